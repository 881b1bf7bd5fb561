"""Recognises a tick file that has no header by what its first rows hold.

MetaTrader, HistData, NinjaTrader, TrueFX and Binance's bars start with the time, and their prices follow it. Binance's
trades have an order of their own.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import takewhile
from statistics import median_high

from app.tables.cells import Column, listed
from app.tables.reader.headers import Header
from app.tables.reader.table import Table
from app.tables.values.numbers import read_numbers
from app.tables.values.stamps import DAY_ALONE, bare_number, stamp_of_text
from engines.errors import InputError, Notice

SAMPLED_ROWS = 20
# As shares of a price. A bid and its ask lie within the first, and the prices of a few rows within the second.
WIDEST_SPREAD, WIDEST_MOVE = 0.02, 0.25
UNHEADED = "no header"
BAR = ("open", "high", "low", "spot")

Rows = Sequence[Sequence[str]]


def unheaded(header: Header, texts: Sequence[list[str]], chosen: Mapping[str, str]) -> Header | None:
    """Takes a row for the first row of data, if all rows above it are titles."""
    filled = sum(map(bool, header.titles))
    if chosen or header.places or filled < 2:
        return None
    if not all(_is_title(row, header.titles) for row in texts[: header.position]):
        return None
    rows = [row for row in texts[header.position :] if sum(map(bool, row)) >= filled][:SAMPLED_ROWS]
    for places_in in (_binance_trades, _time_first):
        places = places_in([row[: len(header.titles)] for row in rows])
        if places and any(header.titles[places["spot"] :]):
            indices = {role: [index] for role, index in places.items()}
            return Header(header.position - 1, header.line, [""] * len(header.titles), indices, layout=UNHEADED)
    return None


def _is_title(row: Sequence[str], first_row: Sequence[str]) -> bool:
    """A row that is nearly as full as the data may be a header or a broken tick, unless it is a label and its value."""
    cells, width = list(filter(None, row)), sum(map(bool, first_row))
    if len(cells) == 2 < width and cells[0][0].isalpha() and cells[1][0].isdigit() and first_row[0][:1].isdigit():
        return True
    return len(cells) < max(2, width - 1)


def unnamed_times(header: Header, texts: Sequence[list[str]], chosen: Mapping[str, str]) -> Header | None:
    """Finds the times of a file that names its prices alone. Dukascopy heads its times with the name of their zone."""
    if "time" in header.places or "time" in chosen or "spot" not in header.places:
        return None
    if any(stamp_of_text(title, None) for title in header.titles):
        # This is a row of data that holds a word such as BID.
        return None
    below = next((row for row in texts[header.position + 1 :] if any(row)), [])
    times = [index for index, cell in enumerate(below[: len(header.titles)]) if stamp_of_text(cell, None)]
    return replace(header, places=header.places | {"time": times}) if len(times) == 1 else None


def _all(rows: Rows, index: int, pattern: str | re.Pattern[str]) -> bool:
    return all(index < len(row) and re.fullmatch(pattern, row[index]) for row in rows)


def _binance_trades(rows: Rows) -> dict[str, int] | None:
    """These have an id, the price, some amounts, the Unix time and then whether the buyer was the maker."""
    for time in (4, 5):
        if _all(rows, time, r"\d{13}|\d{16}") and _all(rows, time + 1, "(?i:true|false)"):
            return {"time": time, "spot": 1}
    return None


def _time_first(rows: Rows) -> dict[str, int] | None:
    """These have perhaps a symbol, then a date, a time or both, and then the prices."""
    has_symbol = _all(rows, 0, r"[A-Za-z^$].*") and not _is_time(rows, 0)
    # Finam and MetaStock put the length of a bar between the symbol and the date.
    has_period = has_symbol and _all(rows, 1, r"\d{1,2}|[DI]") and _all(rows, 2, DAY_ALONE)
    first = has_symbol + has_period
    places = {"underlying": 0} if has_symbol else {}
    if not _all(rows, first, DAY_ALONE):
        time = first
        if not _is_time(rows, time):
            return None
    elif _roles_from(rows, first + 2) != BAR and _roles_from(rows, first + 1) == BAR:
        # Daily bars have no time of day.
        time = first
    else:
        places["date"], time = first, first + 1
        if not _is_time(rows, time):
            return None
    prices = {role: place for place, role in enumerate(_roles_from(rows, time + 1), start=time + 1)}
    return places | {"time": time, "spot": time + 1} | prices if prices else None


def _roles_from(rows: Rows, start: int) -> tuple[str, ...]:
    prices = _leading_numbers([row[start : start + len(BAR)] for row in rows])
    return _roles_of(prices) if prices[0] else ()


def _leading_numbers(rows: Rows) -> list[list[float]]:
    """Returns the numbers with which most rows start. A row that has fewer is left for the reader to refuse."""
    cells = [cell for row in rows for cell in row]
    column = Column("", cells, [0] * len(cells))
    try:
        values = read_numbers({"cells": column}, None)["cells"]
    except InputError:
        values = read_numbers({"cells": column}, "point")["cells"]
    known = {cell: value for cell, value in zip(cells, values, strict=True) if isinstance(value, float)}
    numbers = [[known[cell] for cell in takewhile(known.__contains__, row)] for row in rows]
    width = median_high(map(len, numbers))
    return [row[:width] for row in numbers if len(row) >= width]


def _is_time(rows: Rows, index: int) -> bool:
    cells = [row[index] if index < len(row) else "" for row in rows]
    return all(bare_number(cell) is not None or stamp_of_text(cell, None) for cell in cells)


def _roles_of(prices: list[list[float]]) -> tuple[str, ...]:
    """Names the numbers that follow the time."""
    firsts = [row[0] for row in prices]
    if not 0 < max(firsts) <= min(firsts) * (1 + WIDEST_MOVE):
        return ()

    def are_near(count: int, share: float) -> bool:
        return all(len(row) >= count and max(row[:count]) <= min(row[:count]) * (1 + share) for row in prices)

    if len(prices[0]) == len(BAR):
        if all(0 < low <= min(first, last) <= max(first, last) <= high for first, high, low, last in prices):
            return BAR
        if are_near(len(BAR), WIDEST_MOVE):
            # Four prices in some other order cannot be told apart.
            return ()
    # Three prices are the last trade, the bid and the ask.
    return ("bid", "ask") if are_near(2, WIDEST_SPREAD) and not are_near(3, WIDEST_SPREAD) else ("spot",)


def with_assumed_roles(table: Table) -> Table:
    """Warns of the roles that `unheaded` gave to the columns."""
    is_quotes = "bid" in table.columns
    roles = [
        f"column {column.index + 1} as the {'close' if role == 'spot' and 'open' in table.columns else role}"
        for role, column in sorted(table.columns.items(), key=lambda item: item[1].index)
        if not (role == "spot" and is_quotes)
    ]
    message = f"The file has no header. It was read with {listed(roles, 10)}."
    notice = Notice("columns_assumed", f"{message} Set `time_column`, `spot_column` and their like to be sure.")
    return table.with_columns(table.columns, notice)
