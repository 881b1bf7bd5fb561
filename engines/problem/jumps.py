"""Discontinuities in the price: jumps by day, and the move over a night.

A jump multiplies the spot by exp(J). By day jumps arrive at a Poisson `intensity`, a year of model time, and J is

    Merton     normal, with `mean` and `std`
    Kou        exponential at `up_rate` with `up_probability`, and else minus an exponential at `down_rate`
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from engines.problem.curve import Curve

MIN_SPREAD = 1e-9
"""Of a mixture, over its largest term. Anything smaller is what rounding left of equal means."""


@dataclass(frozen=True)
class MertonJumps:
    """Poisson arrivals of a normal log jump."""

    intensity: float
    mean: float
    std: float

    def moment(self, power: Any) -> Any:
        """Gives E[exp(power * J)], for real or complex powers."""
        return np.exp(power * self.mean + (power * self.std) ** 2 / 2)

    @property
    def mean_square(self) -> float:
        return self.mean**2 + self.std**2

    @property
    def finite_powers(self) -> tuple[float, float]:
        return -math.inf, math.inf


@dataclass(frozen=True)
class KouJumps:
    """Poisson arrivals of a double exponential log jump."""

    intensity: float
    up_probability: float
    up_rate: float
    down_rate: float

    def moment(self, power: Any) -> Any:
        """Gives E[exp(power * J)], for real or complex powers."""
        up = self.up_probability * self.up_rate / (self.up_rate - power)
        return up + (1 - self.up_probability) * self.down_rate / (self.down_rate + power)

    @property
    def mean_square(self) -> float:
        return 2 * (self.up_probability / self.up_rate**2 + (1 - self.up_probability) / self.down_rate**2)

    @property
    def finite_powers(self) -> tuple[float, float]:
        return -self.down_rate, self.up_rate


Jumps = MertonJumps | KouJumps


@dataclass(frozen=True)
class Event:
    """A scheduled move in one night, such as that of an earnings release."""

    at: float
    """The open that ends the event's night."""
    move: float


class Normal(NamedTuple):
    """One component of a mixture."""

    weight: float
    mean: float
    std: float


def standardised(components: Sequence[Normal]) -> tuple[Normal, ...]:
    """Rescales a mixture to total weight 1, mean 0 and variance 1, heaviest first. One with no spread becomes empty."""
    weights, means, stds = np.array(sorted((each for each in components if each.weight), reverse=True)).T
    weights = weights / weights.sum()
    largest = max(np.abs(means).max(), stds.max()) or 1.0
    means, stds = (means - weights @ means) / largest, stds / largest
    spread = math.sqrt(weights @ (means**2 + stds**2))
    if spread < MIN_SPREAD:
        return ()
    return tuple(map(Normal, weights.tolist(), (means / spread).tolist(), (stds / spread).tolist()))


@dataclass(frozen=True)
class Overnight:
    """The law of the price's move while the market is closed."""

    volatility: Curve
    weekend_volatility: Curve
    """A night reads each curve just after the open that ends it."""
    jump: MertonJumps = MertonJumps(0.0, 0.0, 0.0)
    """At most one a night; its `intensity` is the probability."""
    events: tuple[Event, ...] = ()
    shape: tuple[Normal, ...] = ()
    """A `standardised` mixture in place of the night's normal draw; never beside a jump."""

    def lowest_volatility(self) -> float:
        return min(*self.volatility.values, *self.weekend_volatility.values)

    def shifted(self, amount: float) -> "Overnight":
        """Gives the nights that the overnight vega compares with."""
        return replace(
            self, volatility=self.volatility.shifted(amount), weekend_volatility=self.weekend_volatility.shifted(amount)
        )
