"""Finds the column that says on which day each quote was taken, whatever its header, and keeps one day's quotes."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np

from app.schemas.implied import ImpliedOptions
from app.tables.cells import NULLS, Column, key_of, listed, on_lines, shown, text_of
from app.tables.chain.words import NAMES
from app.tables.reader.headers import header_key
from app.tables.reader.table import Table
from app.tables.values.dates import read_dates
from engines.arrays import Floats
from engines.errors import InputError, Notice

REPEATED_SHARE = 0.25
"""If a column's dates tell this share of the rows from an earlier row of the same option, they date the quotes."""
# Any other bare number is more likely a volume or an id than a date.
_DIGITS_OF_A_DATE = re.compile(r"(?:19|20)\d{6}|1\d{9}(?:\d{3}){0,3}")
_SERIAL = re.compile(r"4\d{4}")
LONGEST_SERIAL_SPAN = 31
"""Whole numbers are a spreadsheet's dates only if they lie within so many days of each other."""
_SPEAKS_OF_A_DAY = re.compile("dat|time|day|tag|jour|asof|dt$")
_SPEAKS_OF_ANOTHER_DAY = re.compile("last|letzt|list|issue|creat|start|first|settle|deliver|exp|matur|earn|div")


def dated_columns(table: Table) -> list[str]:
    """Returns the numbers of the unused columns whose first cells are dates."""
    return [] if "date" in table.columns else [str(each.index + 1) for each in table.unused if _holds_dates(each)]


def _holds_dates(column: Column) -> bool:
    texts = [text_of(cell) for cell in column.cells if cell not in NULLS]
    if any(header_key(column.header) in group for group in NAMES["expiry"][:2]):
        return False
    if texts and all(map(_SERIAL.fullmatch, texts)):
        return int(max(texts)) - int(min(texts)) <= LONGEST_SERIAL_SPAN
    if any(
        re.fullmatch(r"[-\d]+(?:[.,]\d+)?", text) and "-" not in text[1:] and not _DIGITS_OF_A_DATE.fullmatch(text)
        for text in texts
    ):
        return False
    return bool(texts) and 2 * sum(day is not None for day in _days(column, None)) > len(texts)


def _days(column: Column, options: ImpliedOptions | None) -> list[date | None]:
    """Where the dates do not show their order, either order tells the days apart."""
    order, zone = (options.date_order, options.time_zone) if options else (None, None)
    try:
        days = read_dates(column, order, zone).days
    except InputError:
        days = read_dates(column, "day_first", zone).days
    return [day if isinstance(day, date) else None for day in days]


def of_one_day(table: Table, options: ImpliedOptions) -> Table:
    """Returns the quotes of `day`. Without it, there must be one day. `table.extra` holds the `dated_columns`."""
    if "date" not in table.columns:
        table = _with_date_column(table, options)
    if (column := table.columns.get("date")) is None:
        if options.day:
            raise InputError(
                "date_column", "No column says when the quotes were taken. Set `date_column`, or remove `day`."
            )
        return table
    days = read_dates(column, options.date_order, options.time_zone).days if options.day else _days(column, options)
    known = sorted({day for day in days if isinstance(day, date)})
    if options.day is None:
        if len(known) > 1:
            message = f"Column {shown(column.header)} holds the quotes of {listed(known)}."
            raise InputError("body", f"{message} Send one day's chain, or set `day`.")
        return table
    if options.day not in known:
        raise InputError("day", f"No quote is of {options.day}. Set `day` to one of {listed(known, 20)}.")
    return table.take([row for row, day in enumerate(days) if day == options.day or row in table.misshapen])


def _with_date_column(table: Table, options: ImpliedOptions) -> Table:
    candidates = [(column, _days(column, options)) for column in table.extra.values()]
    for column, days in candidates:
        if _varies_as_quotes_do(table, column, days):
            return table.with_columns(table.columns | {"date": column})
    if options.valuation_time or not table.columns.keys().isdisjoint(("days", "years")):
        return table
    for column, days in candidates:
        header, known = key_of(column.header), set(days) - {None}
        if len(known) == 1 and _SPEAKS_OF_A_DAY.search(header) and not _SPEAKS_OF_ANOTHER_DAY.search(header):
            message = f"Column {shown(column.header)} was taken for the day of the quotes, {known.pop()}."
            notice = Notice("columns_assumed", f"{message} Set `valuation_time` to be sure.")
            return table.with_columns(table.columns | {"date": replace(column, chosen=False)}, notice)
    return table


def _varies_as_quotes_do(table: Table, column: Column, days: Sequence[date | None]) -> bool:
    """Several days' chains repeat the same options, or follow each other in blocks.

    The day of each option's last trade does neither, and its settlement date goes with its expiry.
    """
    if len(distinct := set(days) - {None}) < 2:
        return False
    roles = ("underlying", "symbol", "expiry", "days", "years", "strike", "type")
    terms = [each.cells for role, each in table.columns.items() if role.removeprefix("call ") in roles]
    options = list(zip(*terms, strict=True))
    if len(set(zip(options, days, strict=True))) - len(set(options)) >= REPEATED_SHARE * len(options):
        return True
    if _SPEAKS_OF_ANOTHER_DAY.search(key_of(column.header)) or len(set(column.cells)) > 2 * len(distinct):
        return False
    changes = sum(first != second for first, second in pairwise(days))
    is_in_blocks = changes < len(distinct) and 2 * len(distinct) <= len(days)
    return is_in_blocks and not _is_an_expiry(table, days)


def _is_an_expiry(table: Table, days: Sequence[date | None]) -> bool:
    """Says whether each of these days goes with one expiry of the file, as a settlement date does."""
    times = next((table.columns[role] for role in ("expiry", "days", "years") if role in table.columns), None)
    if times is None:
        return False
    expiries: defaultdict[date | None, set[Hashable]] = defaultdict(set)
    for day, expiry in zip(days, times.cells, strict=True):
        expiries[day].add(expiry)
    return all(len(found) == 1 for found in expiries.values())


def repeated_options(
    expiries: Sequence[Hashable],
    numbers: Mapping[str, Floats],
    sides: Floats,
    prices: Floats | None,
    lines: Sequence[int],
) -> list[Notice]:
    """Warns if many options are quoted twice, as in several snapshots or tables that no date tells apart."""
    quotes = numbers.get("volatility", numbers.get("bid")) if prices is None else prices
    if quotes is None:
        return []
    rows = [
        row for row in np.flatnonzero((quotes > 0) & (numbers["strike"] > 0)).tolist() if expiries[row] not in NULLS
    ]
    strikes, types, values = numbers["strike"].tolist(), sides.tolist(), quotes.tolist()
    distinct = {(expiries[row], strikes[row], types[row], values[row]): row for row in reversed(rows)}
    counts, repeats = Counter[Hashable](), []
    for (expiry, strike, side, _), row in sorted(distinct.items(), key=lambda item: item[1]):
        counts[expiry, strike, side] += 1
        # With no type, a strike may stand twice: for its call and its put.
        if counts[expiry, strike, side] > (1 if side else 2):
            repeats.append(lines[row])
    if not repeats or len(repeats) < REPEATED_SHARE * len(rows):
        return []
    message = (
        f"Options stand again with other quotes, on {on_lines(sorted(set(repeats)))}, and all are fitted together."
    )
    fix = "Send one snapshot, and give each row its own expiry and type."
    return [Notice("repeated_options", f"{message} {fix}")]
