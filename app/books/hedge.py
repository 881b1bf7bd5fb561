"""A book's hedge, where its certificates are in another currency than its underlying.

A row's rate is its `turbos.fx_rate` times `market.fx_rate`. Its delta is in the certificate's currency, so the delta
over that rate counts units of the underlying.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.errors import Notice

SAME_RATE = 1e-9
"""Rates that differ by less than this share differ by rounding alone."""


class Hedge(NamedTuple):
    units: float
    """The units of the underlying that are held."""
    gain: float
    """What they gain, in the certificates' currency, as the spot rises by 1."""


def hedge_of(deltas: Floats, units: Floats, rates: Floats, market_rate: float, given: float | None) -> Hedge:
    """Gives the hedge of so many units, or by default the one that makes the delta zero.

    The arrays hold each row's delta, ratio and exchange rate, the first two times its position. Where the rates
    differ, the units that are part of the default hedge gain at their rows' rates, and any others at the rates' mean.
    """
    is_held = units != 0
    neutral = Hedge(0.0 - float((deltas[is_held] / rates[is_held]).sum()), 0.0 - float(deltas.sum()))
    if given is None:
        return neutral
    mean_rate = float(np.average(rates[is_held], weights=np.abs(units[is_held]))) if is_held.any() else market_rate
    share = min(max(given / neutral.units, 0.0), 1.0) if neutral.units else 0.0
    return Hedge(given, share * neutral.gain + (given - share * neutral.units) * mean_rate)


def rate_notices(units: Floats, rates: Floats) -> Iterator[Notice]:
    """Warns if the rows that are held, whose `units` are not 0, have different exchange rates."""
    held = rates[units != 0]
    if len(held) and held.max() > held.min() * (1 + SAME_RATE):
        message = f"The held rows' exchange rates run from {held.min():.6g} to {held.max():.6g}, and `hedge` takes each"
        advice = "If the certificates are in different currencies, their sums mean nothing: split the book."
        yield Notice("fx_rates_differ", f"{message} row at its rate. {advice}")
