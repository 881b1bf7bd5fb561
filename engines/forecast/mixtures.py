"""Gaussian mixtures for the log return X of a night, many nights at once.

With weights w, means m and deviations s, and a strike K = exp(-side * distance) times the close, the gap loss is

    E[max(side * (K - exp(X)), 0)] = side * sum of w * (K N(side * z) - exp(m + s^2 / 2) N(side * (z - s)))

where z = (ln K - m) / s and side is 1 for a long: Black's formula for each normal.
"""

import math
from dataclasses import dataclass

import numpy as np

from engines.arrays import Flags, Floats


@dataclass(frozen=True)
class Mixtures:
    """A row for each night, and a column for each normal."""

    probabilities: Floats
    means: Floats
    deviations: Floats

    def mean_of(self, values: Floats) -> Floats:
        return (self.probabilities * values).sum(axis=1)

    def centred_means(self) -> Floats:
        return self.means - self.mean_of(self.means)[:, None]

    def variance(self) -> Floats:
        return self.mean_of(self.centred_means() ** 2 + self.deviations**2)

    def scaled(self, factors: Floats) -> "Mixtures":
        return Mixtures(self.probabilities, self.means * factors[:, None], self.deviations * factors[:, None])

    def widened(self, moves: Floats) -> "Mixtures":
        """With an independent normal move added to each night."""
        return Mixtures(self.probabilities, self.means, np.hypot(self.deviations, moves[:, None]))

    def where(self, is_kept: Flags, other: "Mixtures") -> "Mixtures":
        """These on the flagged nights, and the other's on the rest."""
        return Mixtures(
            np.where(is_kept[:, None], self.probabilities, other.probabilities),
            np.where(is_kept[:, None], self.means, other.means),
            np.where(is_kept[:, None], self.deviations, other.deviations),
        )

    def as_priced(self) -> "Mixtures":
        """With the drift that prices use at no interest: the mean open is the close."""
        log_growth = self._log_mean_of_exp(self.means + self.deviations**2 / 2)
        return Mixtures(self.probabilities, self.means - log_growth[:, None], self.deviations)

    def log_density(self, returns: Floats) -> Floats:
        exponents = -(((returns[:, None] - self.means) / self.deviations) ** 2) / 2
        return self._log_mean_of_exp(exponents - np.log(self.deviations * math.sqrt(2 * math.pi)))

    def gap_loss(self, side: int, distance: float) -> Floats:
        from scipy.special import ndtr  # Slow to import, and only a backtest needs it.

        log_strike = -side * distance
        scores = (log_strike - self.means) / self.deviations
        forwards = np.exp(self.means + self.deviations**2 / 2)
        losses = math.exp(log_strike) * ndtr(side * scores) - forwards * ndtr(side * (scores - self.deviations))
        return np.maximum(side * self.mean_of(losses), 0.0)

    def _log_mean_of_exp(self, exponents: Floats) -> Floats:
        from scipy.special import logsumexp

        return logsumexp(exponents, axis=1, b=self.probabilities)
