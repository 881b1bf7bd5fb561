"""Mends two habits of vendors' levels: strikes in thousandths, and forwards under the underlying's name."""

import math
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from app.tables.cells import Column, shown
from app.tables.chain.words import SPOTS
from app.tables.reader.headers import header_key
from engines.arrays import Floats
from engines.errors import Notice

SAME_LEVEL = 1e-3
"""In log terms. A spot moves about this much while a chain is being saved."""
FURTHEST_STRIKE = math.log(3)
"""In log terms. Every chain has a strike nearer to the spot than this."""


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
    levels = np.concatenate([[spot or math.nan], *(numbers[role] for role in ("spot", "forward") if role in numbers)])
    levels, strikes = levels[~np.isnan(levels)], numbers["strike"][~np.isnan(numbers["strike"])]
    if not (levels.size and strikes.size):
        return
    distances = np.log(strikes / levels[0])
    if np.abs(distances).min() > FURTHEST_STRIKE > np.abs(distances - math.log(1000)).min():
        numbers["strike"] = numbers["strike"] / 1000
        message = f"The strikes in column {shown(header)} are about 1,000 times the spot, and were read as thousandths."
        notices.append(Notice("unit_assumed", message))
