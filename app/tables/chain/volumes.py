"""Tells volumes from volatilities, since vendors head both Vol, Call Vol and Bid Vol."""

import re

from app.tables.cells import NULLS, Column, keys, shown, text_of
from app.tables.chain.units import WIDEST_SMILE, brackets
from app.tables.reader.headers import header_key
from app.tables.values.numbers import read_beside, says_percent
from engines.errors import Notice

VOLS = keys("vol, call vol, calls vol, c vol, vol call, put vol, puts vol, p vol, vol put")
BID_VOLS = keys("bid vol, vol bid, geld vol")
ODD_SHARE = 0.25
"""Fewer than this share of a chain's volatilities are crossed, or offered at over twice their bid."""
_COUNT = re.compile(r"\d+(?:[.,]0)?|[1-9]\d{0,2}(?:[,.' ]\d{2,3})*[,.' ]\d{3}|[\d.]+ ?[kKM]")


def drop_volumes(columns: dict[str, Column], decimal_mark: str | None, notices: list[Notice]) -> None:
    """Removes the columns that count contracts, though their headers could stand over volatilities."""
    if _are_sizes(columns):
        _warn(columns.pop("bid"), "the size of the bid", "`bid_column` and `ask_column`", notices)
        del columns["ask"]
        if "bid_price" in columns:
            columns["bid"], columns["ask"] = columns["bid_price"], columns["ask_price"]
    if _is_volume(columns, decimal_mark):
        _warn(columns.pop("volatility"), "the volume traded", "`volatility_column`", notices)


def _warn(column: Column, meaning: str, options: str, notices: list[Notice]) -> None:
    message = f"Column {shown(column.header)} holds whole numbers, and was taken for {meaning}."
    notices.append(Notice("unused_input", f"{message} If it holds volatilities, set {options}."))


def _counts(column: Column | None, headers: frozenset[str] | None = None) -> dict[int, int]:
    """Returns the plain whole numbers by row, if the column has one of these headers and could all be counts."""
    if column is None or column.chosen or says_percent(column):
        return {}
    texts = {row: text_of(cell) for row, cell in enumerate(column.cells) if cell not in NULLS}
    if (headers and header_key(column.header) not in headers) or not all(map(_COUNT.fullmatch, texts.values())):
        return {}
    return {row: int(whole[1]) for row, text in texts.items() if (whole := re.fullmatch(r"(\d+)(?:[.,]0)?", text))}


def _are_sizes(columns: dict[str, Column]) -> bool:
    """A bid's volatility lies a little below its ask's, whereas its size may be anything."""
    bids, asks = _counts(columns.get("bid"), BID_VOLS), _counts(columns.get("ask"))
    are_odd = [not bid <= asks[row] <= 2 * bid for row, bid in bids.items() if bid and asks.get(row)]
    return sum(are_odd) > ODD_SHARE * len(are_odd)


def _is_volume(columns: dict[str, Column], decimal_mark: str | None) -> bool:
    """Whole numbers are a volume if they stand beside prices, or are too uneven for a smile."""
    if not (wholes := _counts(columns.get("volatility"), VOLS).values()):
        return False
    if "bid" in columns and "ask" in columns:
        roles = ("bid", "volatility", "ask")
        return not any(wholes) or not brackets(
            *(read_beside(columns[role], columns["strike"], decimal_mark) for role in roles)
        )
    return "price" in columns or "bid_price" in columns or max(wholes) > WIDEST_SMILE * min(wholes)
