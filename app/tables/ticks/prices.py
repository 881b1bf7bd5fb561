"""Reads the prices of a tick file: trades, the middles of bids and asks, or the four prices of a bar."""

from collections.abc import Mapping, Sequence
from math import isclose
from typing import NamedTuple

from app.schemas.base import LARGEST_AMOUNT, SMALLEST_LEVEL
from app.tables.cells import Column, Percentage, Unreadable, on_lines, shown
from app.tables.values.numbers import Number, read_numbers
from engines.errors import InputError, Notice
from engines.interrupts import giving_way

BAR_ROLES = ("open", "low", "high")
ROLES = ("spot", "bid", "ask", *BAR_ROLES, *(f"{side}_{role}" for side in ("bid", "ask") for role in BAR_ROLES))
NO_PRICES = (0, -1)
"""MetaTrader writes 0 for a side or a trade that it lacks, and Interactive Brokers -1."""
WIDEST_QUOTE = 1.1
"""A bid and an ask that differ by more than this factor have no middle that a barrier should follow."""
BAR_SLACK = 1.005
"""An auction may put a bar's open or close outside its range, but not by more than this factor."""

Prices = list[float | None]


class TickPrices(NamedTuple):
    """A tick file's prices, with an entry for each row."""

    spots: Prices
    """None on the first rows of a file of quotes, until it has shown both sides."""
    opens: Prices
    lows: Prices
    highs: Prices


def read_prices(
    found: Mapping[str, Column], oldest_first: slice, decimal_mark: str | None, notices: list[Notice]
) -> TickPrices:
    """Returns the prices in the file's order. `oldest_first` says in which direction an unchanged side is carried."""
    columns = _needed(found, notices)
    numbers = read_numbers(columns, decimal_mark)
    has_quotes = "bid" in columns

    def prices(role: str, *, may_lack: bool = False, is_needed: bool = False) -> Prices:
        if role not in columns:
            return [None] * len(found["spot"].cells)
        return [
            None
            if (value is None and not is_needed) or (may_lack and value in NO_PRICES)
            else _price(columns[role], row, value)
            for row, value in enumerate(giving_way(numbers[role]))
        ]

    spots = prices("spot", may_lack=has_quotes, is_needed=not has_quotes)
    if has_quotes:
        bids, asks = (_carried(prices(side, may_lack=True), oldest_first) for side in ("bid", "ask"))
        spots = _trades_or_middles(spots, _middles(bids, asks), columns["bid"], notices)
        _doubt_quotes(bids, asks, spots, columns["bid"], notices)
    opens, lows, highs = (
        prices(role, may_lack=role == "open")
        if role in columns
        else _middles(prices(f"bid_{role}"), prices(f"ask_{role}"))
        for role in BAR_ROLES
    )
    for row, (low, high) in enumerate(zip(lows, highs, strict=True)):
        if low and high and low > high:
            where = (columns.get("low") or columns["bid_low"]).locate(row)
            raise InputError("body", f"{where}, which is above the high: swap them.")
    found_prices = TickPrices(spots, opens, lows, highs)
    _doubt_bars(found_prices, found["spot"].lines, notices)
    return found_prices


def _doubt_quotes(bids: Prices, asks: Prices, spots: Prices, column: Column, notices: list[Notice]) -> None:
    if lines := [
        line
        for line, bid, ask, spot in giving_way(zip(column.lines, bids, asks, spots, strict=True))
        if bid and ask and spot and max(bid, ask) > WIDEST_QUOTE * min(bid, ask) and isclose(2 * spot, bid + ask)
    ]:
        message = f"The bid and the ask are far apart on {on_lines(lines)}, and their middle may knock out wrongly."
        notices.append(Notice("implausible_prices", f"{message} Check those rows."))


def _doubt_bars(prices: TickPrices, lines: Sequence[int], notices: list[Notice]) -> None:
    if outside := [
        line
        for line, close, opening, low, high in giving_way(zip(lines, *prices, strict=True))
        if close and opening and low and high
        if not low / BAR_SLACK <= min(opening, close) <= max(opening, close) <= high * BAR_SLACK
    ]:
        message = f"The open or the close lies outside the low and the high on {on_lines(outside)}."
        notices.append(Notice("implausible_prices", f"{message} Check those rows, and the order of the columns."))
    if any(prices.opens) and (unopened := [line for line, each in zip(lines, prices.opens, strict=True) if not each]):
        message = f"There is no open on {on_lines(unopened)}, so a gap there knocks out at the barrier, not beyond it."
        notices.append(Notice("open_missing", f"{message} Fill it in."))


def _needed(found: Mapping[str, Column], notices: list[Notice]) -> dict[str, Column]:
    """Quotes are read only where the file has no price on every row, or an option asks for them."""
    columns = {role: found[role] for role in ROLES if role in found}
    spot, sides = columns["spot"], [columns[side] for side in ("bid", "ask") if side in columns]
    is_side = not spot.chosen and any(side.index == spot.index for side in sides)
    is_replaced = is_side or (not spot.chosen and any(side.chosen for side in sides))
    if len(sides) == 2 and is_replaced:
        del columns["spot"]
        return columns
    if len(sides) == 2 and not spot.chosen and not all(map(_shows_a_price, set(spot.cells))):
        return columns
    if is_replaced:
        columns["spot"] = sides[0]
        message = f"The file has one side of the quote alone, so column {shown(sides[0].header)} is the spot."
        notices.append(Notice("one_sided", message))
        side = "bid" if "bid" in columns else "ask"
        columns |= {role: columns[f"{side}_{role}"] for role in BAR_ROLES if f"{side}_{role}" in columns}
    return {role: column for role, column in columns.items() if role in ("spot", *BAR_ROLES)}


def _shows_a_price(cell: str | float) -> bool:
    return any(digit in str(cell) for digit in "123456789") and not str(cell).startswith("-")


def _price(column: Column, row: int, value: Number) -> float:
    if isinstance(value, float) and not isinstance(value, Percentage) and SMALLEST_LEVEL <= value <= LARGEST_AMOUNT:
        return value
    reason = value.reason if isinstance(value, Unreadable) else "write a price above 0"
    raise InputError("body", f"{column.locate(row)}: {reason}.")


def _carried(side: Prices, oldest_first: slice) -> Prices:
    """A side is left empty where it has not changed."""
    last = None
    return [last := price or last for price in side[oldest_first]][oldest_first]


def _middles(bids: Prices, asks: Prices) -> Prices:
    # Fifteen digits drop the binary noise of the sum.
    pairs = giving_way(zip(bids, asks, strict=True))
    return [float(f"{(bid + ask) / 2:.15g}") if bid and ask else None for bid, ask in pairs]


def _trades_or_middles(trades: Prices, middles: Prices, bids: Column, notices: list[Notice]) -> Prices:
    spots = [trade or middle for trade, middle in zip(trades, middles, strict=True)]
    if not any(spots):
        raise InputError("body", f"{bids.locate(0)}, and no row has a price, or both a bid and an ask.")
    if any(trades) and (
        lines := [line for line, trade, spot in zip(bids.lines, trades, spots, strict=True) if spot != trade]
    ):
        message = f"There is no trade on {on_lines(lines)}, so the middle of the bid and the ask is used there."
        notices.append(Notice("middles_used", f"{message} Set `bid_column` and `ask_column` to use it throughout."))
    if lines := [line for line, spot in zip(bids.lines, spots, strict=True) if spot is None]:
        notices.append(Notice("rows_skipped", f"Left out, as only one side is known by then: {on_lines(lines)}."))
    return spots
