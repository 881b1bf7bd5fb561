"""Discontinuities in the price: jumps by day, and the move over a night."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class MertonJumps:
    """Poisson arrivals of a normal log jump."""

    intensity: float
    mean: float
    std: float

    def moment(self, power: Any) -> Any:
        """E[exp(power * J)], for real or complex powers."""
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
        """E[exp(power * J)], for real or complex powers."""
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
    at: float
    """The open that ends the event's night."""
    move: float


@dataclass(frozen=True)
class Overnight:
    volatility: float
    weekend_volatility: float
    jump: MertonJumps = MertonJumps(0.0, 0.0, 0.0)
    """At most one a night; its `intensity` is the probability."""
    events: tuple[Event, ...] = ()
