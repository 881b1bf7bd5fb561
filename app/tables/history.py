"""Reads a price history into daily opens and closes, oldest first."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

from app.schemas.base import LARGEST_AMOUNT, SMALLEST_LEVEL
from app.schemas.calibrations import CalibrationOptions
from app.tables.cells import NULLS, Percentage, Unreadable, keys, listed, on_lines, shown
from app.tables.dates import NOT_A_DATE, Day, read_dates
from app.tables.headers import Layout
from app.tables.numbers import Number, read_numbers
from app.tables.product_words import UNDERLYING
from app.tables.table import Table, read_table
from engines.errors import InputError, Notice

SATURDAY = 5
PRICE_HISTORY = Layout(
    required=("date", "open", "close"),
    names={
        "date": (
            keys("date, datum, trade date, trading date, exchange date, handelstag, séance, handelsdag"),
            keys("day, tag, jour, dag, datetime, date time, timestamp, time, zeit, dates"),
        ),
        "open": (
            keys(
                "open, open price, opening, opening price, px open, eröffnung, eröffnungskurs, eröffn., "
                "erster, erster kurs, ouverture, ouv., cours d'ouverture, openingskoers, 1. open"
            ),
            keys("first, premier, eerste"),
        ),
        "close": (
            keys(
                "close, close price, closing, closing price, close/last, schluss, schlusskurs, clôture, "
                "clot, cours de clôture, fermeture, slot, slotkoers, 4. close"
            ),
            keys("last, last price, px last, zuletzt, letzter, letzter kurs, dernier, laatste"),
            keys("price, kurs, cours, koers, prijs"),
        ),
        # Never the close itself: opens are not adjusted with it, so every night would hold the difference.
        "adjusted_close": (keys("adj close, adjusted close"),),
        "underlying": (*UNDERLYING, keys("ticker"), keys("symbol"), keys("isin")),
    },
)


@dataclass(frozen=True)
class Session:
    day: date
    open: float
    close: float
    adjusted_close: float | None
    line: int
    after_hole: bool = False
    """Whether a row without usable prices lies between this session and the one before."""


@dataclass(frozen=True)
class History:
    sessions: list[Session]
    notices: list[Notice]


def read_history(data: bytes, options: CalibrationOptions) -> History:
    start, end = options.start or date.min, options.end or date.max
    if start > end:
        raise InputError("start", f"Set `start` on or before `end`, which is {end}.")
    table = read_table(data, PRICE_HISTORY, options)
    days = read_dates(table.columns["date"], options.date_order)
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
    return History(_in_order(by_day, holes), [*table.notices, *notices])


def _read_rows(table: Table, days: list[Day], decimal_mark: str | None) -> tuple[list[Session], dict[int, str]]:
    """The sessions in the file's order, and why each other row is not one."""
    roles = [role for role in ("open", "close", "adjusted_close") if role in table.columns]
    numbers = read_numbers({role: table.columns[role] for role in roles}, decimal_mark)
    prices = {role: list(map(_price, column)) for role, column in numbers.items()}
    sessions, unusable = [], {}
    for row, (day, opening, close) in enumerate(zip(days, prices["open"], prices["close"], strict=True)):
        if isinstance(day, date) and isinstance(opening, float) and isinstance(close, float):
            adjusted = prices["adjusted_close"][row] if "adjusted_close" in prices else None
            adjusted = adjusted if isinstance(adjusted, float) else None
            sessions.append(Session(day, opening, close, adjusted, table.lines[row]))
            continue
        found = {"date": day or NOT_A_DATE, "open": opening, "close": close}
        role, fault = next((role, value) for role, value in found.items() if isinstance(value, Unreadable))
        unusable[row] = table.misshapen.get(row) or f"{table.columns[role].locate(row)}: {fault.reason}."
    return sessions, unusable


def _price(number: Number) -> float | Unreadable:
    if isinstance(number, Unreadable):
        return number
    if number is None or isinstance(number, Percentage) or not SMALLEST_LEVEL <= number <= LARGEST_AMOUNT:
        return Unreadable("write a price above 0")
    return number


def _one_a_day(table: Table, sessions: list[Session]) -> tuple[dict[date, Session], list[Notice]]:
    column = table.columns.get("underlying")
    names = [shown(cell) for cell in dict.fromkeys(column.cells if column else ()) if cell not in NULLS]
    several = f"The file covers {listed(names)}. Set `underlying` to one." if len(names) > 1 else ""
    by_day: dict[date, Session] = {}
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


def _holes(days: list[Day], unusable: list[int], by_day: dict[date, Session]) -> Iterator[date]:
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


def _in_order(by_day: dict[date, Session], holes: set[date]) -> list[Session]:
    sessions, after_hole = [], False
    for day in sorted(by_day.keys() | holes):
        if day in by_day:
            sessions.append(replace(by_day[day], after_hole=True) if after_hole else by_day[day])
        after_hole = day in holes
    return sessions
