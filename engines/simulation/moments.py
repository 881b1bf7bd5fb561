"""What a chunk returns, and how chunks become an estimate.

With Y a path's value, and X its controls, whose true mean is zero, the estimate is `mean(Y) - b . mean(X)` for
`b = Cov(X)^-1 Cov(X, Y)`. Its variance is that of `Y - b . X` over the number of samples; or, for Sobol points, the
variance of the scrambles' means over their number. Chunks merge by their means and their comoments about them.

Source: derived above. Test: tests/engines/test_error_bars.py.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from engines.arrays import Floats
from engines.compiled import summing_kernel
from engines.simulation.sobol import SCRAMBLES

MIN_SAMPLES_FOR_CONTROLS = 64
"""Fitting b on the same sample leaves a bias of order one over the samples."""
RIDGE = 1e-13
"""Keeps the regression solvable when two controls are the same."""


class Estimate(NamedTuple):
    value: float
    variance: float
    degrees_of_freedom: int

    def half_width(self) -> float:
        """Half the width of the 95% interval."""
        return float(stdtrit(self.degrees_of_freedom, 0.975)) * math.sqrt(self.variance)


@summing_kernel
def _about_the_mean(columns: Floats) -> tuple[Floats, Floats]:
    """Means and comoments. BLAS would round them differently with each number of threads."""
    measures, width, samples = columns.shape
    means, comoments = np.empty((measures, width)), np.empty((measures, width, width))
    for measure in range(measures):
        for first in range(width):
            total = 0.0
            for sample in range(samples):
                total += columns[measure, first, sample]
            means[measure, first] = total / samples
            for second in range(first + 1):
                total, one, other = 0.0, means[measure, first], means[measure, second]
                for sample in range(samples):
                    total += (columns[measure, first, sample] - one) * (columns[measure, second, sample] - other)
                comoments[measure, first, second] = comoments[measure, second, first] = total
    return means, comoments


@dataclass(frozen=True)
class Moments:
    """The means and comoments of some paths, by measure (the price, a bound or a Greek) and by column.

    A measure's columns are its value, then its controls.
    """

    samples: int
    means: Floats
    """Measures x columns."""
    comoments: Floats
    """Measures x columns x columns, about the means."""
    scramble_sums: Floats | None
    """Measures x columns x scrambles, for Sobol points."""
    paths: int
    draws: int
    knocked: float

    @classmethod
    def of(cls, columns: Floats, group: int, sobol: bool, draws: int, knocked: float) -> "Moments":
        """Sums up `columns`, which is measures x columns x paths. Each `group` neighbouring paths make one sample."""
        paths = columns.shape[2]
        if group > 1:
            columns = sum((columns[:, :, member::group] for member in range(1, group)), columns[:, :, ::group]) / group
        samples, scramble_sums = paths // group, None
        if sobol:
            padded = np.pad(columns, ((0, 0), (0, 0), (0, -samples % SCRAMBLES)))
            scramble_sums = padded.reshape(*columns.shape[:2], -1, SCRAMBLES).sum(axis=2)
        return cls(samples, *_about_the_mean(np.ascontiguousarray(columns)), scramble_sums, paths, draws, knocked)

    def merged(self, later: "Moments") -> "Moments":
        """Joins two sets of paths. Rounding depends on the order, so chunks are always merged by index."""
        samples = self.samples + later.samples
        shift = later.means - self.means
        between = shift[:, :, None] * shift[:, None, :] * (self.samples * later.samples / samples)
        return Moments(
            samples,
            self.means + shift * (later.samples / samples),
            self.comoments + later.comoments + between,
            None
            if self.scramble_sums is None or later.scramble_sums is None
            else self.scramble_sums + later.scramble_sums,
            self.paths + later.paths,
            self.draws + later.draws,
            self.knocked + later.knocked,
        )

    def regression_weights(self, measure: int, rounding: Floats) -> Floats:
        """Gives 1 for the value, and minus its regression coefficient for each control.

        A control that varies by no more than its `rounding` has nothing to explain, and gets no weight.
        """
        comoments = self.comoments[measure]
        weights = np.zeros(len(comoments))
        weights[0] = 1.0
        scales = np.sqrt(np.diagonal(comoments))
        varying = scales[1:] > math.sqrt(self.samples) * rounding[: len(scales) - 1]
        controls = 1 + np.flatnonzero(varying & (self.samples >= MIN_SAMPLES_FOR_CONTROLS))
        if len(controls):
            units = scales[controls]
            correlations = comoments[np.ix_(controls, controls)] / np.outer(units, units)
            ridge = RIDGE * np.eye(len(controls))
            weights[controls] = -np.linalg.solve(correlations + ridge, comoments[0, controls] / units) / units
        return weights

    def combined(self, measure: int, weights: Floats) -> Estimate:
        """Estimates the mean of a weighted sum of the measure's columns."""
        value = float(weights @ self.means[measure])
        if self.scramble_sums is not None and self.samples >= SCRAMBLES:
            counts = (self.samples + SCRAMBLES - 1 - np.arange(SCRAMBLES)) // SCRAMBLES
            spread = np.var(weights @ self.scramble_sums[measure] / counts, ddof=1)
            return Estimate(value, float(spread) / SCRAMBLES, SCRAMBLES - 1)
        freedom = max(self.samples - int(np.count_nonzero(weights)), 1)
        squares = max(float(weights @ self.comoments[measure] @ weights), 0.0)
        return Estimate(value, squares / (freedom * self.samples), freedom)
