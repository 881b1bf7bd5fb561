"""Rolls a book's levels to a later trading day, by the arithmetic that pricing uses."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import orjson
from pydantic_core import to_json

from app.books.read.cells import cell_a_row, read_document
from app.books.read.columns import read_table
from app.books.read.table import BookTable, RowFaults
from app.books.read.text import book_text
from app.dates.schedules import schedule_of
from app.dates.trading_days import ExchangeDays
from app.dates.turbo_days import changes_until, date_of, trading_day
from app.schemas.base import LARGEST_AMOUNT, LARGEST_FACTOR, SMALLEST_FACTOR, SMALLEST_LEVEL, parse_with_warnings
from app.schemas.books import BookError
from app.schemas.roll import Action, RolledBook, RollRequest, Split
from app.services.quotes import reply_fields
from app.settings import limits
from app.translate.turbos import dividend_adjustment
from engines.arrays import Flags, Floats, Integers
from engines.errors import Fault, InputError, Notice
from engines.interrupts import checkpoint, giving_way
from engines.problem.levels import PRINTED_DIGITS, Levels, Rules, levels_after

MAX_FAULTS = 100_000
"""Reporting one takes about a kilobyte."""

Cells = dict[str, list[Any]]


class _RollTerms(NamedTuple):
    """What each row has from its group."""

    days: Floats
    """The trading day that its levels are for; NaN if it cannot be rolled."""
    is_live: Flags
    dividend_adjustments: Floats
    reset_days: Floats


def roll_book(body: bytes, started: float) -> RolledBook:
    """Rolls the book of a request for `POST /v1/books/roll`. A row that cannot be rolled comes back as it was."""
    text = book_text(body)
    request, notices = parse_with_warnings(RollRequest, text.rest)
    document: Any
    document, repeats = read_document(text.turbos) if text.turbos else (request.turbos, [])
    table = read_table(document)
    count, faults = table.count, table.faults
    cells = {name: cell_a_row(f"turbos.{name}", column, count) for name, column in document.items()}
    schedule = schedule_of(request.market, has_nights=False, is_financed=False)
    days = schedule.days
    if not isinstance(days, ExchangeDays):
        raise InputError("market.calendar", "A roll counts trading days: add a `calendar` and a `valuation_time`.")
    last = 1 if request.to is None else trading_day(days, request.to, "to")
    # For the warning that the calendar's data end before then.
    schedule.expiry(date_of(days, last).isoformat(), "to")
    notices = [*notices, *repeats, *(notice for notice in schedule.notices if notice.code == "calendar_ended")]

    terms = _terms(table, days, schedule.default_terms_day, last)
    notices += _notices(request, table, int(np.count_nonzero(terms.days == last)))
    undated = cells.get("terms_as_of", [None] * count).count(None)
    if undated and schedule.default_terms_day:
        message = f"In the morning of trading hours, the {undated:,} rows with no `terms_as_of` count as rolled to"
        notices.append(Notice("taken_as_rolled", f"{message} {date_of(days, 1)}. If they are not, give their day."))
    cells.setdefault("barrier", [None] * count)
    # A row that is left behind must say so, or tomorrow it would pass for current.
    today, then = date_of(days, schedule.default_terms_day).isoformat(), date_of(days, last).isoformat()
    cells["terms_as_of"] = [today if day is None else day for day in cells.get("terms_as_of", [None] * count)]
    if len(due := np.flatnonzero(terms.days < last)):
        changed = _rolled(cells, table, terms, due, request, days, last)
        for row in giving_way(_write(cells, due, changed, faults)):
            cells["terms_as_of"][row] = then
    if len(faults.rows()) > MAX_FAULTS:
        first = next(iter(faults.rows_of))
        raise InputError(f"turbos.{first.field}", f"Too many cells are bad to list them all. {first.message}")
    errors = [BookError(row=row, **vars(fault)) for row, fault in giving_way(faults.in_order())]
    # Validating would copy every column.
    return RolledBook(turbos={}, errors=errors, **reply_fields(notices, started)).model_copy(update={"turbos": cells})


def roll_json(body: bytes, started: float) -> bytes:
    """Answers `POST /v1/books/roll`. It writes a column at a time, so that ticks need not wait for a large book."""
    book = roll_book(body, started)
    turbos = {name: orjson.Fragment(to_json(column)) for name, column in giving_way(book.turbos.items(), every=1)}
    return orjson.dumps({"turbos": turbos, **book.model_dump(mode="json", exclude={"turbos"})})


def _terms(table: BookTable, days: ExchangeDays, default_day: int, last: int) -> _RollTerms:
    count = table.count
    terms = _RollTerms(np.full(count, np.nan), np.zeros(count, dtype=bool), np.zeros(count), np.zeros(count))
    for group in table.groups:
        turbo, places = group.sample, group.places
        try:
            day = default_day if turbo.terms_as_of is None else trading_day(days, turbo.terms_as_of, "terms_as_of")
            if day > last:
                message = f"These levels are for {date_of(days, day)}, and cannot be rolled back: give a later `to`."
                raise InputError("terms_as_of", message)
        except InputError as error:
            table.faults.add(error.faults, places)
            continue
        terms.days[places], terms.is_live[places] = day, not turbo.touched
        terms.dividend_adjustments[places] = dividend_adjustment(turbo)
        terms.reset_days[places] = turbo.barrier_reset.day if turbo.barrier_reset else 0
    return terms


def _notices(request: RollRequest, table: BookTable, current: int) -> Iterator[Notice]:
    if request.actions and current:
        yield Notice(
            "unused_input", f"`actions` play no part in the {current:,} rows that are rolled that far already."
        )
    if request.market.low or request.market.high:
        message = "`market.low` and `high` play no part in a roll. Mark the rows that were hit as `touched`."
        yield Notice("unused_input", message)
    whens = (when for group in table.groups for when in (group.sample.expiry, group.sample.horizon))
    if any(when is not None and not isinstance(when, str) for when in whens):
        message = "An `expiry` or `horizon` in nights or years is passed on as it is, and then counts from a later day."
        yield Notice("relative_expiry", f"{message} Give dates.")


def _rolled(
    cells: Cells,
    table: BookTable,
    terms: _RollTerms,
    due: Integers,
    request: RollRequest,
    days: ExchangeDays,
    last: int,
) -> dict[str, Floats]:
    """Gives each field that may change, in the rows that are due. It is NaN where it stays as it is."""
    first, rows, is_live = int(terms.days[due].min()), table.rows.take(due), terms.is_live[due]
    if len(due) * (last - first + len(request.market.dividends)) > limits().max_work:
        raise InputError("to", "Too much work: roll fewer rows, or over fewer nights.")

    def due_cells(name: str) -> list[Any]:
        checkpoint()
        return [cells[name][row] for row in due.tolist()] if name in cells else [None] * len(due)

    worsts, ratios, parities = (
        np.array(due_cells(name), dtype=float) for name in ("knock_out_spot", "ratio", "parity")
    )
    with np.errstate(all="ignore"):
        given = np.array([rows.strikes, rows.barriers, worsts])
        (strikes, barriers, worsts), shares = _after_actions(given, rows.sides * is_live, request.actions)
    rules = Rules(
        rows.sides,
        financing_rates=rows.financing_rates,
        dividend_adjustments=terms.dividend_adjustments[due],
        reset_days=terms.reset_days[due],
        reset_buffers=rows.reset_buffers,
        # A hit stops the levels for good.
        as_of=np.where(is_live, 2.0 * terms.days[due] + 1, np.inf),
    ).as_published(strikes, table.strike_steps[due], table.barrier_steps[due])
    changes = changes_until(days, request.market.dividends, first, 2.0 * last)
    strikes, barriers = levels_after(Levels(strikes, barriers), rules, changes)
    checkpoint()
    # Rounding a strike of exactly 0 gives NaN, which must not pass for no change.
    changed = {"strike": np.nan_to_num(strikes), "barrier": np.nan_to_num(barriers), "knock_out_spot": worsts}
    if shares != 1:
        changed["parity"] = parities / shares
        changed["ratio"] = np.where(np.isnan(parities), np.nan_to_num(ratios, nan=1.0) * shares, np.nan)
    return changed


def _after_actions(levels: Floats, fee_sides: Floats, actions: list[Action]) -> tuple[Floats, float]:
    """Gives the levels after the actions, and how many shares each old one has become."""
    shares = 1.0
    for action in actions:
        if isinstance(action, Split):
            levels, shares = levels / action.factor, shares * action.factor
        else:
            levels = levels + (action.new - action.old) + fee_sides * action.fee
    return levels, shares


def _write(cells: Cells, due: Integers, changed: dict[str, Floats], faults: RowFaults) -> list[int]:
    """Gives the rows that were written: those whose new values are all in range."""
    is_sound = np.ones(len(due), dtype=bool)
    for name, values in changed.items():
        is_factor = name in ("ratio", "parity")
        low, high = (SMALLEST_FACTOR, LARGEST_FACTOR) if is_factor else (SMALLEST_LEVEL, LARGEST_AMOUNT)
        if (is_outside := is_sound & ((values < low) | (values > high))).any():
            message = "The roll would make this too small or too large. Check dividends and actions."
            faults.add([Fault(name, message)], due[is_outside])
            is_sound &= ~is_outside
    for name, values in changed.items():
        if (is_new := is_sound & ~np.isnan(values)).any():
            column = cells.setdefault(name, [None] * len(cells["strike"]))
            for row, value in giving_way(zip(due[is_new].tolist(), values[is_new].tolist(), strict=True)):
                column[row] = float(f"{value:.{PRINTED_DIGITS}g}")
    return due[is_sound].tolist()
