"""An `open` or an `update` on a worker. It is checked and solved in full before the server changes anything."""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import to_json

from app.books.cache import ParsedBook
from app.books.footprint import footprint
from app.books.read.dates import clock_of
from app.books.read.table import BookTable, RowFaults
from app.books.repricer import Repricer
from app.dates.schedules import Schedule
from app.dates.trading_days import ExchangeDays
from app.dates.turbo_days import changes_until, day_of_terms
from app.schemas.base import parse_with_warnings
from app.schemas.books import BookRequest
from app.schemas.market import DiscreteDividend
from app.schemas.stream import Open, StreamOptions, Update
from app.stream.ticks import PendingClose, Prices, check_order, moment_of
from app.stream.worker.edits import RowEdit, day_of_new_levels, faults_under, rows_of
from app.stream.worker.overlay import HitRows
from app.stream.worker.rows import pinned, with_checked_ids
from app.stream.worker.spans import BarrierSpan, OpenWindows, span_at, spans_ahead, whens_of
from app.stream.worker.terms import BookTerms, BookVersion, RowsText, at_tick, without_nulls
from engines.arrays import Integers
from engines.errors import InputError, Notice

COPY_BYTES_A_ROW = 80
"""What a worker keeps of a live book beside its rows and solves: ids, positions and the last quotes."""


class Opened(NamedTuple):
    """What the server needs to start a book."""

    version: BookVersion
    prices: Prices
    age: float
    ids: list[Any]
    spans: list[BarrierSpan]
    pending: PendingClose


class RowChanges(NamedTuple):
    """How the server's record of rows and hits must follow an update that moves barriers. Places are the new ones."""

    origins: Integers
    """Where each row stood before, or NEW."""
    new_ids: list[Any]
    removed_ids: list[Any]
    revived: Integers
    hits: HitRows
    """The hits that are kept, with any `knock_out_spot` that was set."""
    windows: OpenWindows
    """Those of their windows that are open under the new terms and calendar."""
    span: BarrierSpan


class Updated(NamedTuple):
    """What the server needs to take an update."""

    version: BookVersion
    prices: Prices
    age: float
    is_tick: bool
    """Whether the update gives a spot or a time."""
    warnings: list[dict[str, Any]]
    changes: RowChanges | None
    """It is None for an update that moves no barrier."""


def prepare_open(body: bytes) -> Opened:
    """The task that reads and solves an `open`."""
    message, notices = parse_with_warnings(Open, body)
    options = StreamOptions(**{name: getattr(message, name) for name in StreamOptions.model_fields})
    names = BookRequest.model_fields.keys() - {"turbos"}
    terms = BookTerms.of(message.model_dump(mode="json", exclude_unset=True, include=names), options)
    request = at_tick(request := terms.parsed(), prices := _prices(request))
    if options.auctions and request.market.calendar is None:
        raise InputError("auctions", "An auction needs trading days: add `market.calendar`, or leave this out.")
    document = pinned(with_checked_ids(message.turbos), day_of_new_levels(request))
    parsed = (rows := rows_of(to_json(document, inf_nan_mode="constants"))).parsed()
    cache_bytes, table = _solve(request, rows, parsed)[1], parsed.table
    terms = terms._replace(notices=[*notices, *_moving_dates(request, table)])
    version, spans = BookVersion(terms, rows, table.positions, cache_bytes), spans_ahead(request, table, prices)
    pending = PendingClose(message.last_session_spot, message.has_closing_auction)
    return Opened(version, prices, message.age, document["id"], spans, pending)


def prepare_update(rows: RowsText, body: bytes, old: BookVersion, last: Prices, hits: HitRows | None) -> Updated:
    """The task that reads and solves an `update`. `hits` is None for one that moves no barrier."""
    update, notices = parse_with_warnings(Update, body)
    terms = _updated_terms(update, old.terms, last)
    prices = _prices(request := terms.parsed())
    if not (update.rewind and prices.moment < last.moment):
        check_order(prices, last, "market.valuation_time")
    if "dividends" in (update.market or {}) and (kept := _past_dividends(old, rows, at_tick(request, prices), notices)):
        document = terms.document_at(prices)
        document["market"]["dividends"] = [*kept, *document["market"].get("dividends", ())]
        request = (terms := BookTerms.of(document, terms.options)).parsed()
    request = at_tick(request, prices)
    edit, cache_bytes = RowEdit(update, old._replace(rows=rows), hits, request, prices), old.cache_bytes
    table = edit.parsed.table
    if edit.rows.key != rows.key or update.model_fields_set & {"model", "market", "quoting"}:
        faults, cache_bytes = _solve(request, edit.rows, edit.parsed)
        # A row's solve may fail for a while, which its quotes then say. Only its terms are reason to refuse.
        faults = faults_under(request, table) if faults.rows_of else faults
        edit.refuse_new_faults(faults, at_tick(old.terms.parsed(), last if update.rewind else prices))
    terms = terms._replace(notices=_moving_dates(request, table))
    version = BookVersion(terms, old.rows if edit.rows.key == rows.key else edit.rows, edit.positions, cache_bytes)
    changes = None if hits is None else _changes(edit, request, prices, -math.inf if update.rewind else last.moment)
    is_tick = not {"spot", "valuation_time"}.isdisjoint(update.market or ())
    return Updated(version, prices, update.age, is_tick, [*map(vars, notices), *edit.warnings], changes)


def solve_version(rows: RowsText, terms: BookTerms, prices: Prices) -> None:
    """The task that puts a book's solves into a worker's cache, before its ticks move there."""
    _solve(at_tick(terms.parsed(), prices), rows, rows.parsed())


def _solve(request: BookRequest, rows: RowsText, parsed: ParsedBook) -> tuple[RowFaults, int]:
    """Prices a book once. It gives the rows' faults, and the bytes that the book takes in the cache."""
    with Repricer(request, parsed, rows.key).pricing(request) as pricing:
        return pricing.book.faults, footprint((parsed, pricing.store)).unshared + COPY_BYTES_A_ROW * parsed.table.count


def _prices(request: BookRequest) -> Prices:
    market = request.market
    if len(spots := market.spot if isinstance(market.spot, list) else [market.spot]) > 1:
        raise InputError("market.spot", "A book has one underlying: give one number.")
    moment = moment_of(market.valuation_time, "market.valuation_time")
    return Prices(spots[0], market.valuation_time, moment, market.fx_rate, market.low, market.high)


def _moving_dates(request: BookRequest, table: BookTable) -> list[Notice]:
    """Warns of terms that mean something else on a stream than in one request, because the clock moves on."""
    samples, notices = table.samples.values(), []
    whens = [*(each.at for each in request.market.dividends), *(when for each in samples for when in whens_of(each))]
    has_count = any(getattr(each.monitoring, "count", None) for each in samples)
    if has_count or not all(isinstance(when, str | None) for when in whens):
        message = "Years, nights and a `count` of fixings are counted from each tick, so they never come nearer."
        notices.append(Notice("counted_from_tick", f"{message} Give dates."))
    if request.market.calendar is None:
        message = "With no `market.calendar` every tick is in barrier hours, and levels are not rolled to a later day."
        notices.append(Notice("no_calendar", message))
    return notices


def _updated_terms(update: Update, old: BookTerms, last: Prices) -> BookTerms:
    document, changes = old.document_at(last), update.market or {}
    if "calendar" in changes and (changes["calendar"] is None) != ("calendar" not in document["market"]):
        raise InputError("market.calendar", "An update cannot add or remove the calendar: `open` the book again.")
    document["market"] = without_nulls(document["market"] | changes)
    given = {name: getattr(update, name) for name in update.model_fields_set}
    document |= {name: given[name] for name in ("model", "quoting") if name in given}
    options = {name: value for name, value in given.items() if name in StreamOptions.model_fields}
    return BookTerms.of(document, old.options.model_copy(update=options))


def _past_dividends(old: BookVersion, rows: RowsText, request: BookRequest, notices: list[Notice]) -> list[Any]:
    """Lists the dividends that have adjusted some row's levels, and that the new request drops, and warns of them.

    A live row is always rolled from its `terms_as_of`, so without them its levels would jump back. A new dividend
    with the same ex-date corrects the old one.
    """
    schedule = clock_of(request).schedule
    if not isinstance(days := schedule.days, ExchangeDays):
        return []
    table, until = rows.parsed().table, max(days.now, 2.0 * day_of_terms(schedule, None))
    first = min((_first_day(schedule, each.terms_as_of) for each in table.samples.values()), default=0)

    def ex_place(dividend: DiscreteDividend) -> float | None:
        changes = changes_until(days, [dividend], min(first, 0), until)
        places = changes.at[changes.days == 0].tolist()
        return places[0] if places and isinstance(dividend.at, str) else None

    olds, news = old.terms.parsed().market.dividends, request.market.dividends
    corrected = {None, *(ex_place(each) for each in news if each not in olds)}
    if kept := [each for each in olds if each not in news and ex_place(each) not in corrected]:
        message = f"The levels keep their adjustment for the dividend of {', '.join(str(each.at) for each in kept)}."
        notices.append(Notice("dividend_kept", f"{message} To undo one, send it with an `amount` of 0."))
    return [each.model_dump(exclude_none=True) for each in kept]


def _first_day(schedule: Schedule, terms_as_of: str | None) -> int:
    try:
        return day_of_terms(schedule, terms_as_of)
    except InputError:
        return 0


def _changes(edit: RowEdit, request: BookRequest, prices: Prices, open_at: float) -> RowChanges:
    """Sums up an edit for the server. It works out again the end of each window that was open at `open_at`."""
    table, hits = edit.parsed.table, edit.hits
    windows = span_at(request, hits.touched_table(table, hits.times(prices, open_at)), prices).open_windows
    windows, revived = windows._replace(places=hits.places[windows.places]), np.isin(edit.origins, edit.revived)
    span = span_at(request, table, prices)
    return RowChanges(edit.origins, edit.new_ids, edit.removed_ids, np.flatnonzero(revived), hits, windows, span)
