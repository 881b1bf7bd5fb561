"""Reads LOBSTER's messages, which report every change to an order book, with or without a header."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from app.tables.cells import keys, text_of
from app.tables.reader.headers import Header, header_key
from app.tables.reader.table import Table
from app.tables.values.stamps import bare_number
from engines.errors import InputError, Notice

LOBSTER = "lobster"
PLACES = {"time": [0], "event": [1], "spot": [4]}
EXECUTIONS = ("4", "5", "6")
"""The kinds of message that report a trade: of a visible order, of a hidden one, and in an auction."""
PER_UNIT = 10_000
# Seconds since midnight, the kind of message, an order's id, a size, a price and a side.
_CELLS = (r"\d{5}(?:[.,]\d+)?", "[1-7]", r"-?\d+", r"\d+", r"-?\d+", "-?1")
_KINDS = keys("type, event, event type, message type, order type")


def lobster(header: Header, texts: Sequence[list[str]], chosen: Mapping[str, str]) -> Header | None:
    """Takes a row for the first message, or for a header that a user has put above the messages."""
    has_header = len(header.titles) > 1 and header_key(header.titles[1]) in _KINDS
    rows = [row for row in texts[header.position + has_header :] if any(row)]
    if chosen or (header.places and not has_header) or not rows or not all(map(_is_message, rows)):
        return None
    if has_header:
        return replace(header, places=PLACES, layout=LOBSTER)
    return Header(header.position - 1, header.line, [""] * len(header.titles), PLACES, layout=LOBSTER)


def _is_message(row: Sequence[str]) -> bool:
    return len(row) >= len(_CELLS) and all(map(re.fullmatch, _CELLS, row))


def executions(table: Table) -> Table:
    """Returns the trades among the messages, with their prices in the currency's unit."""
    trades = table.take([row for row, kind in enumerate(table.columns["event"].cells) if text_of(kind) in EXECUTIONS])
    if not trades.lines:
        message = "These look like LOBSTER's messages, and none of them is a trade. Send more of the day."
        raise InputError("body", message)
    prices, times = trades.columns["spot"], trades.columns["time"]
    scaled = [cell if (number := bare_number(cell)) is None else number / PER_UNIT for cell in prices.cells]
    message = (
        "The rows were read as LOBSTER's messages: only executions count, and prices are in ten-thousandths. "
        "Set `time_column` and `spot_column` if they are not."
    )
    columns = {"spot": replace(prices, cells=scaled), "time": replace(times, unit="seconds")}
    return trades.with_columns(columns, Notice("columns_assumed", message))
