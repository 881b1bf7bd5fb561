"""Bids and asks on a table of ticks.

    mid = price + markup,    bid = max(down(mid - spread / 2), 0),    ask = max(up(mid + spread / 2), bid + tick)

`down` and `up` round to a multiple of the tick of the amount that they round. A tick is held as a ratio of whole
numbers, so a multiple of it takes one correctly rounded division, and is the double that prints as its decimal. The
first band starts at the exchange's least price: a lower bid is 0, and a lower ask is raised to it.

Source: derived above. Test: tests/service/test_quoting.py.
"""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.arrays import Flags, Floats, Integers, Words
from engines.compiled import kernel, uncounted
from engines.numerics.matching import scrambled

ON_TICK = 1e-9
"""An amount this near a tick is on it, so that an error in its last digits does not widen a quote."""
DOUBLE_ERROR = 1e-15
"""As a share of the amount. Beyond a million, doubles are too coarse for ON_TICK alone."""
START, NUMERATOR, DENOMINATOR, TICKS_A_UNIT = range(4)


def tick_table(bounds: Sequence[float], ticks: Sequence[float], min_price: float = 0.0) -> Floats:
    """Gives bands x START to TICKS_A_UNIT. `bounds` are the prices at which one tick gives way to the next."""
    ratios = (Decimal(repr(tick)).as_integer_ratio() for tick in ticks)
    bands = zip((min_price, *bounds), ratios, strict=True)
    return np.array([(start, top, bottom, bottom / top) for start, (top, bottom) in bands], dtype=float)


class Margins(NamedTuple):
    """A book's spread and markup, in currency per certificate."""

    spread: float
    markup: float
    spreads: Floats
    markups: Floats
    """Each row's own, NaN where it has none; empty if no row has."""


@uncounted
def _band(table: Floats, amount: float) -> int:
    band = 0
    for later in range(1, len(table)):
        band += amount >= table[later, START]
    return band


@uncounted
def _slack(amount: float) -> float:
    return ON_TICK + DOUBLE_ERROR * abs(amount)


@uncounted
def _tick_below(table: Floats, amount: float, ticks_up: float) -> float:
    amount += _slack(amount)
    band = _band(table, amount)
    return (np.floor(amount * table[band, TICKS_A_UNIT]) + ticks_up) * table[band, NUMERATOR] / table[band, DENOMINATOR]


@uncounted
def _tick_above(table: Floats, amount: float) -> float:
    band = _band(table, amount + _slack(amount))
    ticks = np.ceil((amount - _slack(amount)) * table[band, TICKS_A_UNIT])
    return ticks * table[band, NUMERATOR] / table[band, DENOMINATOR]


@uncounted
def _bid_at(table: Floats, amount: float) -> float:
    bid = _tick_below(table, max(amount, 0.0), 0.0)
    return 0.0 if bid < table[0, START] else bid


@uncounted
def _given_or(given: Floats, row: int, usual: float) -> float:
    return given[row] if len(given) and not math.isnan(given[row]) else usual


@kernel
def bids_and_asks(
    table: Floats,
    margins: Margins,
    prices: Floats,
    min_prices: Floats,
    scales: Floats,
    is_alive: Flags,
    spot: float,
    max_leverage: float,
) -> tuple[Floats, Floats]:
    """Gives each row's bid and ask. The ask is NaN for a row that is not on offer.

    Prices are per unit of the underlying, and `scales` turn them into a certificate's. `min_prices` may be empty.
    """
    bids, asks = np.empty(len(prices)), np.empty(len(prices))
    spreads, markups = margins.spreads, margins.markups
    for row in range(len(prices)):
        price = prices[row]
        if not is_alive[row]:
            bids[row], asks[row] = _bid_at(table, price * scales[row]), math.nan
            continue
        mid = max(price, _given_or(min_prices, row, price)) * scales[row] + _given_or(markups, row, margins.markup)
        half = 0.5 * _given_or(spreads, row, margins.spread)
        bid, ask = _bid_at(table, mid - half), max(_tick_above(table, mid + half), table[0, START])
        if ask <= bid:
            ask = _tick_below(table, bid, 1.0)
        bids[row], asks[row] = bid, math.nan if spot / price > max_leverage else ask
    return bids, asks


def nothing_shown(count: int) -> Words:
    """Gives the fingerprints of rows that have not been quoted, from which their first quotes differ."""
    return np.zeros(count, np.uint64)


@kernel
def note_changes(shown: Words, bids: Floats, asks: Floats, states: NDArray[np.int8]) -> Integers:
    """Gives the rows whose bid, ask or state is new, and brings their fingerprints in `shown` up to date.

    The server keeps a copy of `shown`, so it travels with every tick. A fingerprint is a third of the size of what it
    stands for. It misses no change of one number, and a change of several once in some 2^64 times.
    """
    places, count = np.empty(len(states), np.int64), 0
    bid_bits, ask_bits = bids.view(np.uint64), asks.view(np.uint64)
    for row in range(len(states)):
        fingerprint = scrambled(scrambled(scrambled(np.uint64(states[row] + 1)) ^ bid_bits[row]) ^ ask_bits[row])
        places[count], count = row, count + (fingerprint != shown[row])
        shown[row] = fingerprint
    return places[:count]
