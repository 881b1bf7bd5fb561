"""Settles what a chain's levels mean: strikes in thousandths, forwards under the underlying's name, prices in coins."""

import math
import re
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from app.tables.cells import NULLS, Column, shown, text_of
from app.tables.chain.words import SPOTS
from app.tables.reader.headers import header_key
from app.tables.reader.table import Table
from engines.arrays import Floats
from engines.errors import InputError, Notice

SAME_LEVEL = 1e-3
"""In log terms. A spot moves about this much while a chain is being saved."""
FURTHEST_STRIKE = math.log(3)
"""In log terms. Every chain has a strike nearer to the spot than this."""
DEEP = 0.02
"""An option that is in the money by this share of the spot is so at any likely forward."""


def with_underlying_prices(table: Table) -> Table:
    """Takes a column "Underlying" for the underlying's prices, if it holds several numbers with decimals."""
    column = table.columns.get("underlying")
    if column is None or column.chosen or "underlying_price" in table.columns:
        return table
    texts = set(map(text_of, set(column.cells) - NULLS))
    if len(texts) < 2 or not all(re.fullmatch(r"[\d.,]+", text) for text in texts) or all(map(str.isdigit, texts)):
        return table
    others = {role: each for role, each in table.columns.items() if role != "underlying"}
    return table.with_columns(others | {"underlying_price": column})


def settle_underlying_price(
    columns: Mapping[str, Column], numbers: dict[str, Floats], expiries: Sequence[Hashable], notices: list[Notice]
) -> None:
    """Makes the column "Underlying price" the spot, or the forward if it goes with the expiry, as Deribit's does."""
    if (prices := numbers.pop("underlying_price", None)) is None or np.isnan(prices).all():
        return
    spots = numbers.get("spot")
    is_apart = spots is not None and bool((np.abs(np.log(prices / spots)) > SAME_LEVEL).any())
    if "forward" not in numbers and (is_apart or _goes_with_expiry(prices, expiries)):
        numbers["forward"] = prices
        header = shown(columns["underlying_price"].header)
        message = f"Column {header} is not one spot for all expiries, so it was read as their forwards."
        notices.append(Notice("columns_assumed", f"{message} Set `forward_column` or `spot_column` to be sure."))
    elif spots is None or not (is_apart or columns["spot"].chosen or header_key(columns["spot"].header) in SPOTS):
        numbers["spot"] = prices


def _goes_with_expiry(prices: Floats, expiries: Sequence[Hashable]) -> bool:
    groups: dict[Hashable, list[float]] = {}
    for expiry, price in zip(expiries, np.log(prices).tolist(), strict=True):
        if not math.isnan(price):
            groups.setdefault(expiry, []).append(price)
    between = np.ptp([np.median(group) for group in groups.values()])
    within = np.median([np.ptp(group) for group in groups.values()])
    return bool(between > max(SAME_LEVEL, 2 * within))


def settle_strikes(header: str, numbers: dict[str, Floats], spot: float | None, notices: list[Notice]) -> None:
    """Divides the strikes by 1,000 if only that brings them near the spot, as OptionMetrics writes them."""
    level, strikes = _level(numbers, spot), numbers["strike"][~np.isnan(numbers["strike"])]
    if level is None or not strikes.size:
        return
    distances = np.log(strikes / level)
    if np.abs(distances).min() > FURTHEST_STRIKE > np.abs(distances - math.log(1000)).min():
        numbers["strike"] = numbers["strike"] / 1000
        message = f"The strikes in column {shown(header)} are about 1,000 times the spot, and were read as thousandths."
        notices.append(Notice("unit_assumed", message))


def check_price_unit(prices: Floats, sides: Floats, numbers: Mapping[str, Floats], spot: float | None) -> None:
    """Refuses prices that are a small part of their options' intrinsic values, as prices in coins are."""
    if (level := _level(numbers, spot)) is None:
        return
    intrinsic = sides * (numbers.get("forward", level) - numbers["strike"])
    is_deep = (intrinsic > DEEP * level) & (prices > 0)
    if is_deep.any() and (prices[is_deep] < intrinsic[is_deep] / 50).all() and np.nanmax(prices) < level / 500:
        raise InputError(
            "body",
            "The prices are far below the options' intrinsic values, so they are not in the strikes' currency. "
            "Convert them, or send implied volatilities.",
        )


def _level(numbers: Mapping[str, Floats], spot: float | None) -> float | None:
    """Returns the spot, or else the file's first spot or forward."""
    levels = np.concatenate([[spot or math.nan], *(numbers[role] for role in ("spot", "forward") if role in numbers)])
    return next(iter(levels[~np.isnan(levels)].tolist()), None)
