"""Rolls a book's levels to a later trading day, by the arithmetic that pricing uses."""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from app.dates.schedules import schedule_of
from app.dates.trading_days import ExchangeDays
from app.dates.turbo_days import changes_until, date_of, trading_day
from app.schemas.base import LARGEST_AMOUNT, SMALLEST_LEVEL, parse_with_warnings, validate
from app.schemas.books import BookError
from app.schemas.contracts import Turbo
from app.schemas.roll import Action, RolledBook, RollRequest, Split
from app.services.quotes import reply_fields
from app.settings import limits
from app.translate.books import row_count
from app.translate.turbos import dividend_adjustment
from engines.arrays import Floats
from engines.errors import Fault, InputError, Notice
from engines.problem.levels import Levels, Rules, levels_after

LEAST_DECIMALS, LEAST_DIGITS = 4, 8
"""A strike with no `strike_round_to` is published to whichever is finer, which is within a price's accuracy."""
PRINTED_DIGITS = 14
"""Beyond these a level holds only the error of doubles."""

Columns = dict[str, list[Any]]


class _Row(NamedTuple):
    number: int
    turbo: Turbo
    day: int
    """The trading day that its levels are for."""


def roll_book(body: bytes, started: float) -> RolledBook:
    request, notices = parse_with_warnings(RollRequest, body)
    document: Any = request.turbos
    count = row_count(document)
    columns = {name: list(cells) if isinstance(cells, list) else [cells] * count for name, cells in document.items()}
    schedule = schedule_of(request.market, has_nights=False, is_financed=False)
    days = schedule.days
    if not isinstance(days, ExchangeDays):
        raise InputError("market.calendar", "A roll counts trading days: add a `calendar` and a `valuation_time`.")
    last = 1 if request.to is None else trading_day(days, request.to, "to")
    # For the warning that the calendar's data end before then.
    schedule.expiry(date_of(days, last).isoformat(), "to")
    notices = [*notices, *(notice for notice in schedule.notices if notice.code == "calendar_ended")]

    rows, faults = _read_rows(columns, count, days, last)
    due = [row for row in rows if row.day < last]
    if request.actions and len(due) < len(rows):
        message = f"`actions` play no part in the {len(rows) - len(due):,} rows that are rolled that far already."
        notices.append(Notice("unused_input", message))
    for name in ("barrier", "terms_as_of"):
        columns.setdefault(name, [None] * count)
    # A row that is left behind must say so, or tomorrow it would pass for current.
    columns["terms_as_of"] = [date_of(days, 0).isoformat() if day is None else day for day in columns["terms_as_of"]]
    for row, changed in zip(due, _rolled(due, request, days, last), strict=True):
        try:
            _write(columns, row, changed | {"terms_as_of": date_of(days, last).isoformat()})
        except InputError as error:
            faults[row.number] = error.faults
    errors = [BookError(row=row, **vars(fault)) for row in sorted(faults) for fault in faults[row]]
    return RolledBook.model_validate({"turbos": columns, "errors": errors, **reply_fields(notices, started)})


def roll_json(body: bytes, started: float) -> bytes:
    return roll_book(body, started).model_dump_json().encode()


def _read_rows(
    columns: Columns, count: int, days: ExchangeDays, last: int
) -> tuple[list[_Row], dict[int, tuple[Fault, ...]]]:
    terms = {name: cells for name, cells in columns.items() if name in Turbo.model_fields}
    day_of = cache(partial(trading_day, days, field="terms_as_of"))
    rows, faults = [], {}
    for number in range(count):
        fields = {name: cells[number] for name, cells in terms.items() if cells[number] is not None}
        try:
            turbo = validate(Turbo, {"type": "turbo", **fields})
            day = 0 if turbo.terms_as_of is None else day_of(turbo.terms_as_of)
            if day > last:
                message = f"These levels are for {date_of(days, day)}, and cannot be rolled back: give a later `to`."
                raise InputError("terms_as_of", message)
        except InputError as error:
            faults[number] = error.faults
        else:
            rows.append(_Row(number, turbo, day))
    return rows, faults


def _rolled(rows: list[_Row], request: RollRequest, days: ExchangeDays, last: int) -> list[dict[str, Any]]:
    """For each row, the fields that change."""
    if not rows:
        return []
    first, turbos = min(row.day for row in rows), [row.turbo for row in rows]
    if len(rows) * (last - first + len(request.market.dividends)) > limits().max_work:
        raise InputError("to", "Too much work: roll fewer rows, or over fewer nights.")
    is_live = np.array([not turbo.touched for turbo in turbos])
    sides = np.array([1.0 if turbo.direction == "long" else -1.0 for turbo in turbos])
    given = np.array([(each.strike, each.barrier or each.strike, each.knock_out_spot or np.nan) for each in turbos]).T
    with np.errstate(all="ignore"):
        (strikes, barriers, worsts), shares = _after_actions(given, sides * is_live, request.actions)
        usual_steps = 10.0 ** np.minimum(np.floor(np.log10(np.abs(strikes))) + 1 - LEAST_DIGITS, -LEAST_DECIMALS)
    resets = [turbo.barrier_reset for turbo in turbos]
    rules = Rules(
        sides,
        financing_rates=np.array([turbo.financing_rate or 0.0 for turbo in turbos]),
        dividend_adjustments=np.array([dividend_adjustment(turbo) for turbo in turbos]),
        reset_days=np.array([reset.day if reset else 0.0 for reset in resets]),
        reset_buffers=np.array([reset.buffer if reset else 0.0 for reset in resets]),
        # A hit stops the levels for good.
        as_of=np.where(is_live, [2.0 * row.day + 1 for row in rows], np.inf),
        strike_steps=np.array([turbo.strike_round_to or step for turbo, step in zip(turbos, usual_steps, strict=True)]),
        barrier_steps=np.array([(reset and reset.round_to) or 0.0 for reset in resets]),
    )
    changes = changes_until(days, request.market.dividends, first, 2.0 * last)
    strikes, barriers = levels_after(Levels(strikes, barriers), rules, changes)
    levels = zip(turbos, strikes.tolist(), barriers.tolist(), worsts.tolist(), strict=True)
    return [_changed_fields(*each, shares) for each in levels]


def _after_actions(levels: Floats, fee_sides: Floats, actions: list[Action]) -> tuple[Floats, float]:
    """The levels, and how many shares each old one has become."""
    shares = 1.0
    for action in actions:
        if isinstance(action, Split):
            levels, shares = levels / action.factor, shares * action.factor
        else:
            levels = levels + (action.new - action.old) + fee_sides * action.fee
    return levels, shares


def _changed_fields(turbo: Turbo, strike: float, barrier: float, worst: float, shares: float) -> dict[str, Any]:
    fields = {"strike": strike, "barrier": barrier}
    if turbo.knock_out_spot:
        fields["knock_out_spot"] = worst
    if shares != 1 and turbo.parity:
        fields["parity"] = turbo.parity / shares
    elif shares != 1:
        fields["ratio"] = (turbo.ratio or 1.0) * shares
    return {name: float(f"{value:.{PRINTED_DIGITS}g}") for name, value in fields.items()}


def _write(columns: Columns, row: _Row, changed: dict[str, Any]) -> None:
    is_usual = all(SMALLEST_LEVEL <= changed[name] <= LARGEST_AMOUNT for name in ("strike", "barrier"))
    if not is_usual or changed.keys() & {"ratio", "parity", "knock_out_spot"}:
        try:
            validate(Turbo, row.turbo.model_dump(exclude_unset=True) | changed)
        except InputError as error:
            name = error.faults[0].field
            message = f"The roll would make this {changed[name]:g}, which is out of range. Check dividends and actions."
            raise InputError(name, message) from None
    for name, value in changed.items():
        if name not in columns:
            columns[name] = [None] * len(columns["strike"])
        columns[name][row.number] = value
