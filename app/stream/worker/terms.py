"""An `open` or an `update` on a worker. It is checked and solved in full before the server changes anything."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import to_json

from app.books.cache import ParsedBook, TurbosNeededError
from app.books.read.columns import read_table
from app.books.read.dates import clock_of, dated_book
from app.books.read.row_texts import RowTexts
from app.books.read.table import BookTable, RowFaults
from app.books.repricer import Repricer
from app.dates.trading_days import ExchangeDays
from app.dates.turbo_days import date_of
from app.schemas.base import parse_with_warnings, validate
from app.schemas.books import BookRequest
from app.schemas.json_text import read_json
from app.schemas.stream import Encoding, Open, Update
from app.stream.ticks import ModelForm, Prices, check_order, moment_of
from app.stream.worker.pricing import HitRows, RowsText, at_tick, parsed_rows, touched_table
from app.stream.worker.rows import NEW, Edited, Table, edited, pinned, places_of, renamed, with_checked_ids
from app.stream.worker.watch import OpenWindows, Watch, watch_of, whens_of
from engines.arrays import Floats, Integers
from engines.book.measures import QUOTE_FIELDS
from engines.errors import Fault, InputError, Notice

STREAM_TOLERANCE = 1e-6
"""Of the spot. The tick of a listed Turbo is some forty times as large."""
TOTALLED = ("price", "delta", "gamma")
"""Every tick works these out in any case."""


class Terms(NamedTuple):
    """All of a book but its rows and its tick."""

    request: bytes
    """A book request with no rows, and with every field that the stream needs."""
    fields: list[str] | None
    """As the client gave them."""
    encoding: Encoding
    model_form: ModelForm
    notices: list[Notice]


class Version(NamedTuple):
    terms: Terms
    rows: RowsText
    positions: Floats


class Prepared(NamedTuple):
    version: Version
    prices: Prices
    watch: Watch | None = None
    """This and the rest are left out if the update moves no barrier."""
    new_ids: list[Any] | None = None
    """Of the rows that an `open` or an `add` brings."""
    origins: Integers | None = None
    """Where each row stood before; None if no row has changed."""
    windows: OpenWindows | None = None
    """Of the stream's hits."""


def request_of(terms: Terms) -> BookRequest:
    return validate(BookRequest, read_json(terms.request))


def shown_fields(request: BookRequest, fields: list[str] | None) -> list[str]:
    asked = request.model_copy(update={"fields": fields}).wanted
    return list(dict.fromkeys((*asked, *(QUOTE_FIELDS if request.quoting else ()))))


def _terms(document: dict[str, Any], encoding: Encoding, notices: list[Notice]) -> tuple[Terms, BookRequest]:
    given = validate(BookRequest, {**document, "turbos": None})
    clock_of(given)
    needed = [*shown_fields(given, document.get("fields")), *TOTALLED]
    own = {"turbos": None, "fields": list(dict.fromkeys(needed)), "tolerance": given.tolerance or STREAM_TOLERANCE}
    form = ModelForm.of(document["model"])
    terms = Terms(to_json({**document, **own}), document.get("fields"), encoding, form, notices)
    return terms, request_of(terms)


def _prices(request: BookRequest) -> Prices:
    market = request.market
    if len(spots := market.spot if isinstance(market.spot, list) else [market.spot]) > 1:
        raise InputError("market.spot", "A book has one underlying: give one number.")
    moment = moment_of(market.valuation_time, "market.valuation_time")
    return Prices(spots[0], market.valuation_time, moment, market.fx_rate, market.low, market.high)


def _trading_day(request: BookRequest) -> str | None:
    days = clock_of(request).schedule.days
    return date_of(days, 0).isoformat() if isinstance(days, ExchangeDays) else None


def _kept(text: bytes, previous: ParsedBook | None = None) -> tuple[RowsText, ParsedBook]:
    rows = RowsText(hashlib.sha256(text).digest(), text)
    return rows, parsed_rows(rows, previous)


def _moving_dates(request: BookRequest, table: BookTable) -> list[Notice]:
    samples = [terms.sample for terms in table.groups]
    whens = [*(each.at for each in request.market.dividends), *(when for each in samples for when in whens_of(each))]
    notices = []
    if not all(isinstance(when, str | None) for when in whens) or any(
        getattr(each.monitoring, "count", None) for each in samples
    ):
        message = "Years, nights and a `count` of fixings are counted from each tick, so they never come nearer."
        notices.append(Notice("counted_from_tick", f"{message} Give dates."))
    if request.market.calendar is None:
        message = "With no `market.calendar` every tick is in barrier hours, and levels are not rolled to a later day."
        notices.append(Notice("no_calendar", message))
    return notices


def prepare_open(body: bytes) -> Prepared:
    message, notices = parse_with_warnings(Open, body)
    given = message.model_dump(mode="json", exclude_unset=True, exclude={"type", "book", "encoding", "turbos"})
    terms, request = _terms(given, message.encoding, notices)
    request = at_tick(request, prices := _prices(request))
    table = pinned(with_checked_ids(message.turbos), _trading_day(request))
    rows, parsed = _kept(to_json(table, inf_nan_mode="constants"))
    Repricer(request, parsed, rows.key).price(request)
    notices += _moving_dates(request, parsed.table)
    version = Version(terms, rows, parsed.table.positions)
    return Prepared(version, prices, watch_of(request, parsed.table), table["id"])


def _updated_terms(update: Update, old: Terms, last: Prices, notices: list[Notice]) -> tuple[Terms, BookRequest]:
    document = {**read_json(old.request), "fields": old.fields}
    tick = {"spot": last.spot, "valuation_time": last.time, "fx_rate": last.fx_rate, "low": None, "high": None}
    market = {name: value for name, value in (document["market"] | tick).items() if value is not None}
    changes = update.market or {}
    if "calendar" in changes and (changes["calendar"] is None) != ("calendar" not in market):
        raise InputError("market.calendar", "An update cannot add or remove the calendar: `open` the book again.")
    document["market"] = {name: value for name, value in (market | changes).items() if value is not None}
    document |= {name: getattr(update, name) for name in ("model", "quoting") if name in update.model_fields_set}
    return _terms(document, old.encoding, notices)


def _refuse_rows(faults: RowFaults, new_ids: list[Any], origins: Integers) -> None:
    ids = dict(zip(np.flatnonzero(origins == NEW).tolist(), new_ids, strict=True))
    for row, fault in faults.in_order():
        if row in ids:
            raise InputError.of([Fault(f"add.{fault.field}", f"Row {ids[row]!r}: {fault.message}")])


def _refuse_new_faults(old: BookRequest, new: BookRequest, parsed: ParsedBook) -> None:
    """A row that cannot be priced is not watched either, so no model or market may make it so."""
    if len((faults := _faults_under(new, parsed.table)).rows()) > len(parsed.table.faults.rows()):
        known = set(_faults_under(old, parsed.table).rows().tolist())
        for row, fault in faults.in_order():
            if row not in known:
                name = parsed.labels.ids[row]
                raise InputError(f"turbos.{fault.field}", f"Row {name!r} could no longer be priced. {fault.message}")


def _faults_under(request: BookRequest, table: BookTable) -> RowFaults:
    return dated_book(request, table, clock_of(request), 1.0).faults


def _edited_rows(update: Update, rows: RowsText, day: str | None) -> tuple[RowsText, ParsedBook, Edited]:
    old = parsed_rows(rows)
    if not (texts := old.texts or (rows.text and RowTexts.of(rows.text))):
        raise TurbosNeededError
    added: Table = {"id": []}
    if update.add is not None:
        try:
            added = pinned(with_checked_ids(update.add), day)
            faults = read_table(added).faults
        except InputError as error:
            raise renamed(error, "add") from None
        _refuse_rows(faults, added["id"], np.full(len(added["id"]), NEW))
    edit = edited(texts, old.labels.ids, update.remove or [], added)
    return *_kept(edit.text, old), edit


def _moved(hits: HitRows, origins: Integers) -> HitRows:
    kept, indices = np.intersect1d(origins, hits.places, return_indices=True)[1:]
    times = {new: hits.times[old] for new, old in enumerate(indices.tolist()) if old in hits.times}
    return HitRows(kept, hits.strikes[indices], hits.barriers[indices], hits.spots[indices], times)


def prepare_update(rows: RowsText, body: bytes, old: Version, last: Prices, hits: HitRows | None) -> Prepared:
    """`hits` is None for an update that moves no barrier."""
    update, notices = parse_with_warnings(Update, body)
    terms, request = _updated_terms(update, old.terms, last, notices)
    check_order(prices := _prices(request), last, "market.valuation_time")
    request, positions, new_ids, origins = at_tick(request, prices), old.positions.copy(), None, None
    if update.add is None and update.remove is None:
        parsed, rows = parsed_rows(rows), old.rows
    else:
        rows, parsed, (_, origins, new_ids) = _edited_rows(update, rows, _trading_day(request))
        positions = parsed.table.positions.copy()
        positions[origins != NEW] = old.positions[origins[origins != NEW]]
    if update.positions:
        places = places_of(update.positions, parsed.labels.ids, "positions")
        positions[places] = np.array(list(update.positions.values()), dtype=float)
    if update.model_fields_set - {"type", "book", "positions"}:
        book = Repricer(request, parsed, rows.key).price(request).book
        if new_ids is not None and origins is not None:
            _refuse_rows(book.faults, new_ids, origins)
        if update.model or update.market:
            _refuse_new_faults(at_tick(request_of(old.terms), prices), request, parsed)
    if hits is None:
        return Prepared(Version(terms, rows, positions), prices)
    notices += _moving_dates(request, parsed.table)
    hits = hits if origins is None else _moved(hits, origins)
    windows = watch_of(request, touched_table(parsed.table, hits)).open_windows
    windows = windows._replace(places=hits.places[windows.places])
    return Prepared(Version(terms, rows, positions), prices, watch_of(request, parsed.table), new_ids, origins, windows)


def prepare_watch(rows: RowsText, terms: Terms, prices: Prices) -> Watch:
    return watch_of(at_tick(request_of(terms), prices), parsed_rows(rows).table)
