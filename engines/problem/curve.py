"""Piecewise constant inputs: rates, yields, volatilities and barrier levels."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass

import numpy as np

from engines.arrays import Floats


@dataclass(frozen=True)
class Curve:
    """`values[i]` holds up to and including the clock position `ends[i]`; the last value holds on."""

    values: tuple[float, ...]
    ends: tuple[float, ...] = ()

    @classmethod
    def flat(cls, value: float) -> "Curve":
        return cls((value,))

    def at(self, position: float) -> float:
        return self.values[bisect_left(self.ends, position)]

    def after(self, position: float) -> float:
        return self.values[bisect_right(self.ends, position)]

    def sample(self, positions: Floats) -> Floats:
        return np.asarray(self.values)[np.searchsorted(self.ends, positions)]

    def sample_after(self, positions: Floats) -> Floats:
        return np.asarray(self.values)[np.searchsorted(self.ends, positions, "right")]

    def between(self, start: float, end: float) -> tuple[float, ...]:
        """Gives the values that are in force at some time after `start` and up to `end`."""
        first = bisect_right(self.ends, start)
        return self.values[first : max(first, bisect_left(self.ends, end)) + 1]

    def is_flat(self, start: float, end: float) -> bool:
        return not self.ends or len(set(self.between(start, end))) == 1

    def means(self, starts: Floats, ends: Floats) -> Floats | float:
        """Gives the curve's average over each span."""
        if not self.ends:
            return self.values[0]
        means = self.sample((starts + ends) / 2)
        knots = np.asarray(self.ends)
        # Only a night can straddle a knot: every other leg is cut there.
        for leg in np.flatnonzero(np.searchsorted(knots, starts, "right") < np.searchsorted(knots, ends)):
            cuts = np.clip(np.r_[starts[leg], knots, ends[leg]], starts[leg], ends[leg])
            means[leg] = np.diff(cuts) @ self.values / (ends[leg] - starts[leg])
        return means

    def shifted(self, amount: float) -> "Curve":
        return Curve(tuple(value + amount for value in self.values), self.ends)

    def scaled(self, factor: float) -> "Curve":
        return Curve(tuple(value * factor for value in self.values), self.ends)
