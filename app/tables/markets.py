"""Reads a markets table, which has a row for each underlying of an issuer. A bad cell costs that underlying alone."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import Any

from app.schemas.files import FileOptions
from app.schemas.markets_table import MarketsTable, UnderlyingRow
from app.schemas.problems import warnings_of
from app.tables.cells import NULLS, Column, Percentage, Unreadable, keys, listed, name_key, on_lines, shown, text_of
from app.tables.reader.headers import FileKind, MissingColumnError
from app.tables.reader.table import Table, read_table
from app.tables.values.dates import read_dates
from app.tables.values.numbers import percent, read_numbers
from engines.errors import InputError, Notice

RATES = ("rate", "dividend_yield")
NUMBERS = ("spot", *RATES, "fx_rate", "hedge")
TIMES = ("trading_open", "trading_close")
PATHS = ("market", "model", "prices")
TEXTS = ("calendar", *PATHS, "kind")
COLUMNS = ("underlying", *NUMBERS, *TIMES, *TEXTS, "earnings")
MARKET_FIELDS = ("spot", "calendar", *RATES, "fx_rate")
HIGHEST_PLAIN_RATE = 0.25
"""A larger rate with no percent sign is more likely a percentage than a decimal."""
MINUTES_A_DAY = 24 * 60

MARKETS = FileKind(
    names={name: (keys(name),) for name in COLUMNS}, required=("underlying",), numeric="underlying", percentages=RATES
)
_TIME_OF_DAY = re.compile(r"(?:[-0-9]{10}[T ])?([0-9]{1,2}):([0-5][0-9])(?::00)?")


def read_markets(data: bytes, options: FileOptions) -> MarketsTable:
    """Reads the bytes of a CSV file or a workbook. It opens none of the files that the table names."""
    table = _open(data, options)
    names, values = _names(table), _values(table, options)
    rows_by_key: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        if name:
            rows_by_key.setdefault(name_key(name), []).append(row)
    underlyings, errors = {}, {}
    for row, *repeats in rows_by_key.values():
        name, given = names[row], {role: cells[row] for role, cells in values.items()}
        given = {role: value for role, value in given.items() if value is not None}
        if repeats:
            lines = on_lines([table.lines[each] for each in (row, *repeats)])
            errors[name] = f"It stands on {lines}, as case and punctuation do not count. Keep one, or rename one."
        elif fault := next(_faults(table, row, given), None):
            errors[name] = fault
        else:
            underlyings[name] = _underlying_row(given)
    return MarketsTable(underlyings=underlyings, errors=errors, warnings=warnings_of(_notices(table, names)))


def _open(data: bytes, options: FileOptions) -> Table:
    """Finds the table. It needs no spots, but any that it has tell an underlying called Total from a row of totals."""
    try:
        table = read_table(data, replace(MARKETS, required=("spot",), numeric="spot"), options)
        if "underlying" in table.columns:
            return table
    except MissingColumnError:
        pass
    return read_table(data, MARKETS, options)


def _names(table: Table) -> list[str]:
    """Gives each row's underlying. A row that does not line up with the header has one only in its first cell."""
    column = table.columns["underlying"]
    firsts = table.first_cells if column.index == 0 else {}
    return [text_of(firsts.get(row, cell)) for row, cell in enumerate(column.cells)]


def _values(table: Table, options: FileOptions) -> dict[str, list[Any]]:
    """Gives each column's values, with None for an empty cell and `Unreadable` for a bad one."""
    columns = table.columns
    values: dict[str, list[Any]] = {}
    values |= read_numbers({role: columns[role] for role in NUMBERS if role in columns}, options.decimal_mark)
    for role, column in columns.items():
        if role in RATES:
            values[role] = [_rate(number, "%" in column.header + column.unit) for number in values[role]]
        elif role in NUMBERS:
            plain = Unreadable("write it with no percent sign")
            values[role] = [plain if isinstance(number, Percentage) else number for number in values[role]]
        elif role in TIMES:
            values[role] = [None if cell in NULLS else _time_of_day(cell) for cell in column.cells]
        elif role in TEXTS:
            values[role] = [None if cell in NULLS else text_of(cell) for cell in column.cells]
        elif role == "earnings":
            values[role] = [_days(column, row, options) for row in range(len(column.cells))]
    return values


def _rate(number: float | Unreadable | None, is_percent: bool) -> float | Unreadable | None:
    if not isinstance(number, float) or isinstance(number, Percentage):
        return number
    if is_percent:
        return percent(number)
    return number if abs(number) <= HIGHEST_PLAIN_RATE else Unreadable("write a decimal, or add a percent sign")


def _time_of_day(cell: str | float) -> str | Unreadable:
    """Reads a time such as 8:00, which a workbook may hold as a share of the day."""
    if isinstance(cell, float):
        minutes = round(cell * MINUTES_A_DAY) if 0 <= cell <= 1 else None
    else:
        minutes = 60 * int(found[1]) + int(found[2]) if (found := _TIME_OF_DAY.fullmatch(cell)) else None
    if minutes is None or minutes > MINUTES_A_DAY:
        return Unreadable("write a local time, such as 08:00")
    return f"{minutes // 60:02}:{minutes % 60:02}"


def _days(column: Column, row: int, options: FileOptions) -> list[date] | Unreadable | None:
    """Reads the several dates in one cell."""
    if (cell := column.cells[row]) in NULLS:
        return None
    # A workbook's date may come with its midnight.
    parts = [cell] if isinstance(cell, float) else re.findall(r"[^\s,;|]+", cell.replace(" 00:00:00", ""))
    unreadable = Unreadable("write ISO dates with spaces between them, such as 2026-10-29 2027-01-28")
    try:
        days = read_dates(replace(column, cells=parts, lines=[column.lines[row]] * len(parts)), options.date_order).days
    except InputError:
        return unreadable
    dates = [day for day in days if isinstance(day, date)]
    return dates if len(dates) == len(days) else unreadable


def _faults(table: Table, row: int, given: dict[str, Any]) -> Iterator[str]:
    """Yields what is wrong with a row, given the values of the cells that it fills."""
    if row in table.misshapen:
        yield table.misshapen[row]
    for role, value in given.items():
        if isinstance(value, Unreadable):
            yield f"{table.columns[role].locate(row)}: {value.reason}."
    line = f"Line {table.lines[row]}"
    if len(given.keys() & TIMES) == 1:
        yield f"{line} needs both `trading_open` and `trading_close`, or neither."
    if "model" in given and "prices" in given:
        yield f"{line} has a `model` and `prices` to forecast one from. Keep one of them."
    if "prices" in given and "kind" not in given:
        yield f"{line} has `prices` and no `kind`. Give one, such as index or share."


def _underlying_row(given: dict[str, Any]) -> UnderlyingRow:
    inputs = {name: float(given[name]) if name in NUMBERS else given[name] for name in MARKET_FIELDS if name in given}
    if "trading_open" in given:
        inputs["trading_hours"] = {"open": given["trading_open"], "close": given["trading_close"]}
    return UnderlyingRow(
        inputs=inputs,
        kind=given["kind"].lower() if "kind" in given else None,
        earnings=given.get("earnings", []),
        hedge=given.get("hedge"),
        # A table is often saved on Windows and read on Linux, and a slash serves on both.
        **{name: given[name].replace("\\", "/") if name in given else None for name in PATHS},
    )


def _notices(table: Table, names: list[str]) -> Iterator[Notice]:
    yield from table.notices
    if lines := [line for line, name in zip(table.lines, names, strict=True) if not name]:
        message = f"No underlying can be read on {on_lines(lines)} of the markets table."
        yield Notice("rows_skipped", f"{message} Name one, and give each column one cell.")
    if table.unused:
        unused = listed([shown(column.header) for column in table.unused])
        yield Notice("column_not_read", f"The markets table has {unused}, and only {', '.join(COLUMNS)} are read.")
