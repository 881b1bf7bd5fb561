"""Gaussian mixtures for the log return X of a night, many nights at once.

With weights w, means m and standard deviations s, and a strike K = exp(-side * distance) times the close, the gap
loss is

    E[max(side * (K - exp(X)), 0)] = side * sum of w * (K N(side * z) - exp(m + s^2 / 2) N(side * (z - s)))

where z = (ln K - m) / s and side is 1 for a long. This is the formula of Black (1976) for each normal. Tested against
quadrature in tests/forecast/test_method.py.
"""

import math
from dataclasses import dataclass

import numpy as np

from engines.arrays import Flags, Floats


@dataclass(frozen=True)
class NightMixtures:
    """Each array has a row for each night, and a column for each normal."""

    probabilities: Floats
    means: Floats
    stds: Floats

    def variance(self) -> Floats:
        """Return each night's variance."""
        return self._mean_of(self._centred_means() ** 2 + self.stds**2)

    def mean_size(self) -> Floats:
        """Return each night's mean absolute move: exactly if the normals have mean 0, and nearly if those are small."""
        return math.sqrt(2 / math.pi) * self._mean_of(np.hypot(self.means, self.stds))

    def scaled(self, factors: Floats) -> "NightMixtures":
        """Return the nights with each one's move multiplied by its factor."""
        return NightMixtures(self.probabilities, self.means * factors[:, None], self.stds * factors[:, None])

    def standardised(self) -> "NightMixtures":
        """Return the nights shifted and scaled to mean 0 and variance 1."""
        return NightMixtures(self.probabilities, self._centred_means(), self.stds).scaled(self.variance() ** -0.5)

    def widened(self, moves: Floats) -> "NightMixtures":
        """Return the nights with an independent normal move of this standard deviation added to each."""
        return NightMixtures(self.probabilities, self.means, np.sqrt(self.stds**2 + moves[:, None] ** 2))

    def where(self, is_kept: Flags, other: "NightMixtures") -> "NightMixtures":
        """Return these mixtures on the flagged nights, and the other's on the rest."""
        return NightMixtures(
            np.where(is_kept[:, None], self.probabilities, other.probabilities),
            np.where(is_kept[:, None], self.means, other.means),
            np.where(is_kept[:, None], self.stds, other.stds),
        )

    def as_priced(self) -> "NightMixtures":
        """Return the nights with the drift that prices use at no interest, under which the mean open is the close."""
        log_growth = self._log_mean_of_exp(self.means + self.stds**2 / 2)
        return NightMixtures(self.probabilities, self.means - log_growth[:, None], self.stds)

    def log_density(self, returns: Floats) -> Floats:
        """Return the log of each night's density at its log return."""
        exponents = -(((returns[:, None] - self.means) / self.stds) ** 2) / 2
        return self._log_mean_of_exp(exponents - np.log(self.stds * math.sqrt(2 * math.pi)))

    def gap_loss(self, side: int, distance: float) -> Floats:
        """Return each night's expected loss beyond a strike that far from the close, as a share of the close."""
        from scipy.special import ndtr  # Slow to import, and only a backtest needs it.

        log_strike = -side * distance
        scores = (log_strike - self.means) / self.stds
        forwards = np.exp(self.means + self.stds**2 / 2)
        losses = math.exp(log_strike) * ndtr(side * scores) - forwards * ndtr(side * (scores - self.stds))
        return np.maximum(side * self._mean_of(losses), 0.0)

    def _mean_of(self, values: Floats) -> Floats:
        means: Floats = np.einsum("ij,ij->i", self.probabilities, values)
        return means

    def _centred_means(self) -> Floats:
        return self.means - self._mean_of(self.means)[:, None]

    def _log_mean_of_exp(self, exponents: Floats) -> Floats:
        # SciPy's logsumexp takes several times as long, which a fit of the constants would feel.
        exponents = np.where(self.probabilities > 0, exponents, -np.inf)
        largest = np.maximum.reduce(exponents.T.copy())
        return largest + np.log(self._mean_of(np.exp(exponents - largest[:, None])))
