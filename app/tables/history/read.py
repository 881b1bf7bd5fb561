"""Reads a price history into daily opens, highs, lows and closes, oldest first."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

from app.schemas.base import LARGEST_AMOUNT, SMALLEST_LEVEL
from app.schemas.calibrations import CalibrationOptions
from app.tables.cells import NULLS, Percentage, Unreadable, listed, on_lines, shown
from app.tables.history.words import PRICE_HISTORY
from app.tables.reader.headers import MissingColumnError
from app.tables.reader.table import Table, read_table
from app.tables.values.dates import NOT_A_DATE, Day, read_dates
from app.tables.values.numbers import CENT, Number, last_digit, read_beside, read_numbers
from app.tables.values.timestamps import SATURDAY
from engines.errors import InputError, Notice
from engines.interrupts import giving_way

# In log terms. An index's open can lie a little outside its range; further out, the range is not this day's.
RANGE_TOLERANCE = 0.02
# A high of more times the low than this is a misprint.
WIDEST_RANGE = 3.0
# In log terms. Vendors keep adjusted closes in single precision, and a smaller dividend would not matter.
SMALLEST_DIVIDEND = 1e-4
# The usual orders of a file with no header: date, perhaps the time, open, high, low, close.
UNHEADED_OPENS = (2, 3)
UNHEADED_AGREEMENT = 0.9


@dataclass(frozen=True)
class DailyBar:
    """One day's prices, and their line in the file."""

    day: date
    open: float
    close: float
    adjusted_close: float | None
    line: int
    high: float | None = None
    low: float | None = None
    """With `high`, a range that holds the open and the close. Both are None where the file has none that fits."""
    after_hole: bool = False
    """Whether a row without usable prices lies between this session and the one before."""
    ex_dividend: bool = False
    """Whether the adjusted close shows a dividend, or a split, in the night before this session."""


@dataclass(frozen=True)
class History:
    sessions: list[DailyBar]
    notices: list[Notice]


def read_history(data: bytes, options: CalibrationOptions) -> History:
    """Reads the days from `start` to `end` out of the bytes of a CSV file or a workbook."""
    start, end = options.start or date.min, options.end or date.max
    if start > end:
        raise InputError("start", f"Set `start` on or before `end`, which is {end}.")
    table = _open(data, options)
    days, date_notices = read_dates(table.columns["date"], options.date_order, options.time_zone)
    sessions, unusable = _read_rows(table, days, options.decimal_mark)
    if not sessions:
        raise InputError("body", f"No row has a date, an open and a close. {next(iter(unusable.values()))}")
    in_range = [session for session in sessions if start <= session.day <= end]
    if not in_range:
        first, last = min(session.day for session in sessions), max(session.day for session in sessions)
        field = "start" if start > first else "end"
        raise InputError(field, f"No row lies between `start` and `end`. The file covers {first} to {last}.")

    by_day, notices = _one_a_day(table, in_range)
    unusable = {
        row: message
        for row, message in unusable.items()
        if not isinstance(day := days[row], date) or start <= day <= end
    }
    if unusable:
        where = on_lines([table.lines[row] for row in unusable])
        message = f"Left out for want of a date or a price, with any night that may span them: {where}."
        notices.append(Notice("rows_skipped", f"{message} {next(iter(unusable.values()))}"))
    holes = set(_holes(days, list(unusable), by_day))
    return History(_in_order(by_day, holes), [*table.notices, *date_notices, *notices])


def _open(data: bytes, options: CalibrationOptions) -> Table:
    try:
        return read_table(data, PRICE_HISTORY, options)
    except MissingColumnError:
        for first in () if options.chosen_columns() else UNHEADED_OPENS:
            with suppress(InputError):
                if table := _unheaded(data, options, first):
                    return table
        raise


def _unheaded(data: bytes, options: CalibrationOptions, first: int) -> Table | None:
    """A file with no header, if its prices from column `first` on can be open, high, low and close."""
    roles = ("open", "high", "low", "close")
    numbers = {"date_column": "1"} | {f"{role}_column": str(first + place) for place, role in enumerate(roles)}
    table = read_table(data, PRICE_HISTORY, options.model_copy(update=numbers))
    prices = _read_prices(table, roles, options.decimal_mark)
    bars = ([price if isinstance(price, float) else math.nan for price in prices[role]] for role in roles)
    fitting = sum(
        low <= opening <= high and low <= close <= high for opening, high, low, close in zip(*bars, strict=True)
    )
    if table.has_header or fitting < UNHEADED_AGREEMENT * len(table.lines):
        return None
    message = (
        f"The file has no header. Column 1 was read as the date, {first} as the open and {first + 3} as the close. "
        "Set `date_column`, `open_column` and `close_column` to be sure."
    )
    return replace(table, notices=[*table.notices, Notice("columns_assumed", message)])


def _read_prices(table: Table, roles: Sequence[str], decimal_mark: str | None) -> dict[str, list[float | Unreadable]]:
    numbers = read_numbers({role: table.columns[role] for role in roles if role in table.columns}, decimal_mark)
    return {role: list(map(_price, column)) for role, column in numbers.items()}


def _read_rows(table: Table, days: list[Day], decimal_mark: str | None) -> tuple[list[DailyBar], dict[int, str]]:
    """The sessions in the file's order, and why each other row is not one."""
    prices = _read_prices(table, ("open", "close", "adjusted_close"), decimal_mark)
    highs, lows = (
        read_beside(table.columns.get(role), table.columns["close"], decimal_mark) for role in ("high", "low")
    )
    sessions, unusable = [], {}
    for row, (day, opening, close) in giving_way(enumerate(zip(days, prices["open"], prices["close"], strict=True))):
        if isinstance(day, date) and isinstance(opening, float) and isinstance(close, float):
            adjusted = prices["adjusted_close"][row] if "adjusted_close" in prices else None
            adjusted = adjusted if isinstance(adjusted, float) else None
            high, low = _range(opening, close, highs[row], lows[row])
            sessions.append(DailyBar(day, opening, close, adjusted, table.lines[row], high, low))
            continue
        found = {"date": day or NOT_A_DATE, "open": opening, "close": close}
        role, fault = next((role, value) for role, value in found.items() if isinstance(value, Unreadable))
        unusable[row] = table.misshapen.get(row) or f"{table.columns[role].locate(row)}: {fault.reason}."
    return sessions, unusable


def _range(opening: float, close: float, high: Number, low: Number) -> tuple[float | None, float | None]:
    if not (isinstance(high, float) and isinstance(low, float) and 0 < low <= high):
        return None, None
    top, bottom = max(opening, close, high), min(opening, close, low)
    if math.log(top / high * low / bottom) > RANGE_TOLERANCE or top > WIDEST_RANGE * bottom:
        return None, None
    return top, bottom


def _price(number: Number) -> float | Unreadable:
    if isinstance(number, Unreadable):
        return number
    if number is None or isinstance(number, Percentage) or not SMALLEST_LEVEL <= number <= LARGEST_AMOUNT:
        return Unreadable("write a price above 0")
    return number


def _one_a_day(table: Table, sessions: list[DailyBar]) -> tuple[dict[date, DailyBar], list[Notice]]:
    column = table.columns.get("underlying")
    names = [shown(cell) for cell in dict.fromkeys(column.cells if column else ()) if cell not in NULLS]
    several = f"The file covers {listed(names)}. Set `underlying` to one." if len(names) > 1 else ""
    by_day: dict[date, DailyBar] = {}
    repeated = []
    for session in sessions:
        first = by_day.setdefault(session.day, session)
        if (first.open, first.close) != (session.open, session.close):
            clash = f"Lines {first.line} and {session.line} give different prices for {session.day}."
            fix = several or "Send one row a day, for one underlying."
            raise InputError("underlying" if several else "body", f"{clash} {fix}")
        if first is not session:
            repeated.append(session.line)
    notices = [Notice("several_underlyings", several)] if several else []
    if repeated:
        notices.append(Notice("duplicate_rows", f"Left out as copies of other rows: {on_lines(repeated)}."))
    return by_day, notices


def _holes(days: list[Day], unusable: list[int], by_day: dict[date, DailyBar]) -> Iterator[date]:
    """For each row that may hide a session, a day whose next session follows that row."""
    for row in unusable:
        day = days[row]
        if isinstance(day, date) and day not in by_day and day.weekday() < SATURDAY:
            yield day
    # A row with no date hides a session only where its neighbours in the file leave a day for it.
    dated = [(row, day) for row, day in enumerate(days) if isinstance(day, date)]
    for (row, day), (next_row, next_day) in pairwise(dated):
        if next_row > row + 1 and abs((next_day - day).days) > 1:
            yield min(day, next_day)


def _in_order(by_day: dict[date, DailyBar], holes: set[date]) -> list[DailyBar]:
    sessions: list[DailyBar] = []
    after_hole = False
    for day in giving_way(sorted(by_day.keys() | holes)):
        if session := by_day.get(day):
            ex_dividend = bool(sessions) and _is_ex_dividend(sessions[-1], session)
            marked = after_hole or ex_dividend
            sessions.append(replace(session, after_hole=after_hole, ex_dividend=ex_dividend) if marked else session)
        after_hole = day in holes
    return sessions


def adjustment(before: DailyBar, after: DailyBar) -> float:
    """Returns the log of what the adjusted close adds back over a night for a dividend or a split, or else 0."""
    if not (before.adjusted_close and after.adjusted_close):
        return 0.0
    return math.log(after.adjusted_close / after.close * before.close / before.adjusted_close)


def _is_ex_dividend(before: DailyBar, after: DailyBar) -> bool:
    """Judged from these two rows alone, so that later prices cannot change it."""
    step = adjustment(before, after)
    if step <= SMALLEST_DIVIDEND:
        return False
    pairs = ((before.close, after.close), (before.adjusted_close or 0, after.adjusted_close or 0))
    return step > SMALLEST_DIVIDEND + sum(min(CENT, *map(last_digit, pair)) / min(pair) for pair in pairs)
