"""Reads the terms that few lists have: knock-outs, unwind windows, resets, rounding, positions and quoting.

An issuer may mean something else by "Position" or "Monitoring". So a cell that cannot be read costs its row only
where an option named the column, or the header is one of ours with an underscore. Elsewhere it draws a warning.
"""

import json
import re
from collections.abc import Callable, Sequence
from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter

from app.schemas.base import LARGEST_AMOUNT, SMALLEST_LEVEL
from app.schemas.contracts import AnyMonitoring
from app.schemas.product_lists import ProductListOptions
from app.schemas.quotes import Identifier
from app.schemas.whens import IsoText, When
from app.tables.cells import NULLS, Cell, Column, Unreadable, key_of, listed, on_lines, text_of, words_of
from app.tables.products import values, words
from app.tables.reader.headers import header_key
from app.tables.reader.table import Table
from app.tables.values.dates import Day, read_dates
from app.tables.values.numbers import Number, read_beside, with_leading_minus
from engines.errors import Fault, InputError, Notice

Fields = dict[str, list[Any]]

NEXT_SESSION = "next_session"
RANGES = {
    "knock_out_spot": (SMALLEST_LEVEL, LARGEST_AMOUNT),
    "unwind_minutes": (0, LARGEST_AMOUNT),
    "reset_day": (1, 31),
    "reset_buffer": (0, 1),
    "reset_round_to": (SMALLEST_LEVEL, LARGEST_AMOUNT),
    "strike_round_to": (SMALLEST_LEVEL, LARGEST_AMOUNT),
    "position": (-LARGEST_AMOUNT, LARGEST_AMOUNT),
    "spread": (0, LARGEST_AMOUNT),
    "markup": (-LARGEST_AMOUNT, LARGEST_AMOUNT),
}
OBJECTS = {
    "unwind": {"minutes": "unwind_minutes", "until": "unwind_until"},
    "barrier_reset": {"day": "reset_day", "buffer": "reset_buffer", "round_to": "reset_round_to"},
}
"""For each column of objects in a book, the flat column of each key."""
IN_JSON: dict[str, TypeAdapter[Any]] = {
    "id": TypeAdapter(Identifier),
    "expiry": TypeAdapter(When),
    "horizon": TypeAdapter(When),
    "knock_out_time": TypeAdapter(IsoText),
    "terms_as_of": TypeAdapter(IsoText),
    "monitoring": TypeAdapter(AnyMonitoring),
}
"""The columns that may hold values with no flat form, which go in `terms_json`."""
MONITORING = ("continuous", "close")
_ONE_GROUP = re.compile(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*")
_CLOCK = re.compile(r"(?<![\d:+-])(\d{1,2}):(\d\d)(?::(\d\d))?(?: uhr)?$", re.IGNORECASE)


class RareTerms:
    """Reads a list's rare terms. `fields` holds them as a book's columns, with None where a row has none."""

    def __init__(self, table: Table, options: ProductListOptions) -> None:
        self.faults: list[tuple[int, Fault]] = []
        self.notices: list[Notice] = []
        self._table, self._options = table, options
        columns = table.columns
        self._flat = {role: self._checked(role, self._read(role)) for role in words.TERMS if role in columns}
        self._overrides = self._flat.pop("terms_json", [])
        objects = {"unwind": self._unwinds(), "barrier_reset": self._resets()}
        self._mark_knock_outs()
        self._fill("strike_round_to", options.strike_round_to)
        self._fill("terms_as_of", options.terms_as_of and options.terms_as_of.isoformat())
        self.fields: Fields = {
            name: column
            for name, column in (self._flat | objects).items()
            if any(value is not None for value in column)
        }

    def override(self, fields: Fields) -> None:
        """Put the values of `terms_json` in place."""
        for row, given in enumerate(self._overrides):
            for name, value in (given or {}).items():
                if name not in fields:
                    fields[name] = self._blank()
                fields[name][row] = value

    def _blank(self) -> list[Any]:
        return [None] * len(self._table.lines)

    def _read(self, role: str) -> Sequence[Any]:
        column = self._table.columns[role]
        if role in RANGES:
            return self._numbers(role, column)
        if role == "touched":
            is_status = not column.chosen and header_key(column.header) in words.STATUS
            return _statuses(column) if is_status else _each(column, _flag)
        if role == "category":
            return _categories(column)
        if role == "knock_out_time":
            expiries = self._table.columns.get("expiry")
            # A "KO date" that repeats the expiry is the last day on which a barrier is watched.
            if expiries and expiries.cells == column.cells and not column.chosen:
                return self._blank()
            zone = self._options.time_zone
            return [_hit_time(cell, day, zone) for cell, day in zip(column.cells, self._days(column), strict=True)]
        if role in ("terms_as_of", "horizon"):
            return [day.isoformat() if isinstance(day, date) else day for day in self._days(column)]
        readers: dict[str, Callable[[Cell], Any]] = {
            "unwind_until": _until,
            "monitoring": _monitoring,
            "bid_only": _yes_or_no,
            "terms_json": _json_terms,
        }
        return _each(column, readers[role])

    def _numbers(self, role: str, column: Column) -> Sequence[Any]:
        numbers = read_beside(with_leading_minus(column), self._table.columns["strike"], self._options.decimal_mark)
        if role == "position" and not column.chosen and column.header != role and _counts_rows(numbers):
            return [Unreadable("it seems to number the rows; set `position_column` if it does not")] * len(numbers)
        if role == "position":
            self.notices += _doubtful_thousands(column, numbers)
        if role == "reset_buffer":
            numbers = values.read_shares(column, numbers)
        numbers = values.check_range(numbers, *RANGES[role], share=role == "reset_buffer")
        if role == "reset_day":
            return [_whole(number) if isinstance(number, float) else number for number in numbers]
        return numbers

    def _days(self, column: Column) -> Sequence[Day]:
        try:
            days, notices = read_dates(column, self._options.date_order, self._options.time_zone)
        except InputError:
            unsettled = Unreadable("the file does not show the order of its dates; set `date_order`")
            return [None if cell in NULLS else unsettled for cell in column.cells]
        self.notices += [] if column is self._table.columns.get("knock_out_time") else notices
        return days

    def _checked(self, role: str, found: Sequence[Any]) -> list[Any]:
        """Reports the values that cannot be read, and puts None in their place."""
        column = self._table.columns[role]
        bad = {row: value for row, value in enumerate(found) if isinstance(value, Unreadable)}
        messages = ((row, f"{column.locate(row)}: {value.reason}.") for row, value in bad.items())
        if column.chosen or (column.header == role and "_" in role):
            self.faults += [(row, Fault(role, message)) for row, message in messages]
        elif bad:
            where = on_lines([column.lines[row] for row in bad])
            self.notices.append(Notice("column_not_read", f"No `{role}` was read on {where}. {next(messages)[1]}"))
        return [None if row in bad else value for row, value in enumerate(found)]

    def _fill(self, role: str, default: object) -> None:
        if default is not None:
            self._flat[role] = [default if value is None else value for value in self._flat.get(role, self._blank())]

    def _objects(self, name: str) -> list[dict[str, Any]]:
        parts = {key: self._flat.pop(role) for key, role in OBJECTS[name].items() if role in self._flat}
        if not parts:
            return [{}] * len(self._table.lines)
        return [
            {key: column[row] for key, column in parts.items() if column[row] is not None}
            for row in range(len(self._table.lines))
        ]

    def _unwinds(self) -> list[Any]:
        """A row's own columns come first, then its category, then the options."""
        given = {"minutes": self._options.unwind_minutes, "until": self._options.unwind_until}
        default = {key: value for key, value in given.items() if value is not None} or None
        by_category = {"R": {"until": NEXT_SESSION}, "N": None, None: default}
        categories = self._flat.pop("category", self._blank())
        unwinds = self._objects("unwind")
        for row in (row for row, unwind in enumerate(unwinds) if len(unwind) > 1):
            message = f"Line {self._table.lines[row]} has both `unwind_minutes` and `unwind_until`. Clear one."
            self.faults.append((row, Fault("unwind", message)))
        return [unwind or by_category[category] for unwind, category in zip(unwinds, categories, strict=True)]

    def _resets(self) -> list[Any]:
        options = {role: getattr(self._options, role) for role in OBJECTS["barrier_reset"].values()}
        for role, default in options.items():
            self._fill(role, default)
        lacking = [role for role in ("reset_day", "reset_buffer") if role not in self._flat]
        if lacking and any(value is not None for value in options.values()):
            raise InputError(lacking[0], f"A reset needs a day and a buffer. Set `{lacking[0]}` too.")
        resets = self._objects("barrier_reset")
        is_whole = [{"day", "buffer"} <= reset.keys() for reset in resets]
        if lines := [
            line for line, reset, whole in zip(self._table.lines, resets, is_whole, strict=True) if reset and not whole
        ]:
            message = f"No `barrier_reset` was read on {on_lines(lines)}, as it needs both a day and a buffer."
            self.notices.append(Notice("column_not_read", f"{message} Set `reset_day` or `reset_buffer`."))
        return [reset if whole else None for reset, whole in zip(resets, is_whole, strict=True)]

    def _mark_knock_outs(self) -> None:
        """A row with the time or the spot of a knock-out is touched, unless it says otherwise."""
        for role in ("knock_out_time", "knock_out_spot"):
            if any(hits := self._flat.get(role, [])):
                flags = zip(self._flat.get("touched", self._blank()), hits, strict=True)
                self._flat["touched"] = [True if flag is None and hit else flag for flag, hit in flags]
        times = self._flat.get("knock_out_time", [])
        if lines := [self._table.lines[row] for row, time in enumerate(times) if isinstance(time, date)]:
            message = (
                f"The date on {on_lines(lines)} was read as a knock-out that has happened. It has no time with a "
                "zone, so any unwind window counts as over. "
                "Write it as 2027-01-15T10:30:00+08:00, or give a local time and set `time_zone`."
            )
            self.notices.append(Notice("column_not_read", message))
            self._flat["knock_out_time"] = [None if isinstance(time, date) else time for time in times]


def _each(column: Column, read: Callable[[Cell], Any]) -> list[Any]:
    found = {cell: read(cell) for cell in set(column.cells) - NULLS}
    return list(map(found.get, column.cells))


def _whole(number: float) -> int | Unreadable:
    return int(number) if number.is_integer() else Unreadable("write a day of the month")


def _doubtful_thousands(column: Column, numbers: Sequence[Number]) -> list[Notice]:
    """Positions often come from another system than the terms, so 120,000 beside 23950,5 may well be thousands."""
    doubtful, has_fractions = [], False
    for row, (cell, number) in enumerate(zip(column.cells, numbers, strict=True)):
        if isinstance(cell, str) and isinstance(number, float):
            if _ONE_GROUP.fullmatch(cell):
                doubtful += [row] * (abs(number) < 1000)
            else:
                has_fractions |= not number.is_integer()
    if has_fractions or not doubtful:
        return []
    message = f"{column.locate(doubtful[0])}, which was read as {numbers[doubtful[0]]:g} by the file's decimal mark."
    where = on_lines([column.lines[row] for row in doubtful])
    return [Notice("decimal_mark_assumed", f"{message} If thousands are meant, remove the mark on {where}.")]


def _counts_rows(numbers: Sequence[object]) -> bool:
    return len(numbers) > 2 and list(numbers) == list(range(1, len(numbers) + 1))


def speaks_of_knock_out(cell: Cell) -> bool:
    return "knock" in key_of(cell) or not words.KNOCK_WORDS.isdisjoint(words_of(cell))


def _flag(cell: Cell) -> bool | Unreadable:
    key = key_of(cell)
    if key in words.YES or key in words.KNOCKED_OUT or cell in ("✓", "✔"):
        return True
    return False if key in words.NO or key in words.ALIVE else Unreadable("write yes or no")


def _yes_or_no(cell: Cell) -> bool | Unreadable:
    return key_of(cell) in words.YES if key_of(cell) in words.YES | words.NO else Unreadable("write yes or no")


def _statuses(column: Column) -> list[bool | Unreadable | None]:
    """A status has many words, so it counts only where one of them speaks of a knock-out."""

    def read(cell: Cell) -> bool | Unreadable:
        key = key_of(cell)
        if key not in words.KNOCKED_OUT and key not in words.ALIVE and speaks_of_knock_out(cell):
            return Unreadable("write knocked out, or active")
        return key in words.KNOCKED_OUT

    flags = _each(column, read)
    return flags if any(flags) else [None] * len(flags)


def _categories(column: Column) -> list[str | Unreadable | None]:
    """HKEX's: R has a residual value after a call, and N has none."""

    def read(cell: Cell) -> str | Unreadable:
        letter = re.fullmatch(r"(?:category|cat)?([rn])[類类]?", key_of(cell))
        return letter[1].upper() if letter else Unreadable("write R or N")

    found = _each(column, read)
    is_other = header_key(column.header) in words.CATEGORY and any(isinstance(each, Unreadable) for each in found)
    return [None] * len(found) if is_other else found


def zoned_time(text: str) -> datetime | None:
    """Returns the moment in an ISO timestamp, or None unless it has a zone."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment if moment.tzinfo else None


def _hit_time(cell: Cell, day: Day, time_zone: str | None) -> str | Day:
    """A zoned timestamp where the cell gives one, and else its day."""
    if not isinstance(day, date):
        return day
    if day.year >= values.FIRST_OPEN_END_YEAR or day.year < values.FIRST_EXPIRY_YEAR:
        return None
    if moment := zoned_time(text := text_of(cell)):
        return text if "T" in text else moment.isoformat()
    if time_zone and (clock := _CLOCK.search(text)):
        hour, minute, second = map(int, clock.groups("0"))
        if hour < 24 and minute < 60 and second < 60:
            return datetime(day.year, day.month, day.day, hour, minute, second, tzinfo=ZoneInfo(time_zone)).isoformat()
    return day


def _until(cell: Cell) -> str | Unreadable:
    is_known = key_of(cell) == key_of(NEXT_SESSION)
    return NEXT_SESSION if is_known else Unreadable(f"write {NEXT_SESSION}, or use a column `unwind_minutes`")


def _monitoring(cell: Cell) -> dict[str, str] | Unreadable:
    return {"type": key_of(cell)} if key_of(cell) in MONITORING else Unreadable("write continuous or close")


def _json_terms(cell: Cell) -> dict[str, Any] | Unreadable:
    try:
        given = json.loads(text_of(cell))
        for name, value in given.items():
            IN_JSON[name].validate_python(value, strict=True)
    except (ValueError, KeyError, AttributeError, RecursionError):
        return Unreadable(f"write a JSON object with a book's values of any of {listed(list(IN_JSON), 10)}")
    return given
