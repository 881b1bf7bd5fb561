"""Minimises a fit's loss near one solve of the book.

A solve is dear, but it then gives prices and deltas at any spot for next to nothing. So near the values `anchor` at
which the book was solved, SciPy's least_squares works on

    price(values) = price(spot; anchor) + slopes * (values - anchor)

which is exact in the spot and in a markup, and linear in the rest. Tested in tests/fit/test_recovery.py.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from engines.arrays import Flags, Floats
from engines.calibration.quotes import noise
from engines.calibration.quotes.parameters import SPOT, Parameter
from engines.interrupts import checkpoint

# The quotes' standard deviations are estimated between minimisations, until they move by less than this share.
SETTLED_NOISE, MAX_PASSES = 0.1, 12
# A minimisation ends once a step gains less than a share `ftol` of the loss, which is about half the number of quotes.
STOPPING_RULE = {"ftol": 1e-4, "xtol": 1e-10, "gtol": None, "max_nfev": 40}
# In ticks. Rounding alone misses half of the quotes by a quarter, so a fit within this has no majority left to seek.
CLOSE_TICKS = 1.0
# The search for a majority narrows the quotes' standard deviations by this factor, so many times, and counts as a
# success if the typical residual then falls by that factor too.
NARROWING, NARROWINGS = 3.0, 6


class RowPrices(NamedTuple):
    """The quoted rows at one spot, per certificate. A row that could not be priced is NaN."""

    prices: Floats
    deltas: Floats
    is_alive: Flags


class QuotedBook(Protocol):
    """The rows that have quotes. Each method solves, and returns a quick function of the spot."""

    def solve(self, values: Floats) -> Callable[[float], RowPrices]:
        """Price the rows, any markup included, with the parameters at these values."""

    def slopes(self, values: Floats, is_wanted: Flags) -> Callable[[float], Floats]:
        """Give the prices' derivatives there: a column for each parameter, of zeros for the spot."""


class MarketQuotes(NamedTuple):
    """The quotes, with one entry a row."""

    prices: Floats
    units: Floats
    """A certificate's price over the price for one unit of the underlying."""
    precision: float
    """The error of a solve, for one unit."""


class Anchor(NamedTuple):
    """A solve, and the slopes to use near it."""

    values: Floats
    prices_at: Callable[[float], RowPrices]
    slopes_at: Callable[[float], Floats]


class LocalSearch:
    """The values reached so far, with their residuals. Arrays over quotes hold those in `is_used` alone."""

    def __init__(self, quotes: MarketQuotes, parameters: Sequence[Parameter], anchor: Anchor) -> None:
        self.quotes = quotes
        self.given, self.widths, self.lower, self.upper = np.array(
            [(each.given, each.width, each.lower, each.upper) for each in parameters]
        ).T
        self.rounding = np.hypot(noise.ticks_of(quotes.prices) / np.sqrt(12), quotes.precision * quotes.units)
        self.is_used, self.fitted_count = np.zeros(quotes.prices.size, dtype=bool), 0
        self.move_to(anchor.values, anchor)

    def move_to(self, values: Floats, anchor: Anchor | None = None) -> None:
        """Renew the residuals, their slopes and their standard deviations, at these values and near this anchor."""
        self.values, spot = values, float(values[SPOT])
        self.anchor: Anchor = anchor or self.anchor
        priced = self.anchor.prices_at(spot)
        # A row never leaves, or the spot could shed a bad quote by knocking its row out.
        self.is_used = (self.is_used | priced.is_alive) & np.isfinite(priced.prices)
        self.slopes = np.nan_to_num(self.anchor.slopes_at(spot)[self.is_used])
        self.residuals, self.jacobian = self._linearised(values, priced)
        rounding, units = self.rounding[self.is_used], self.quotes.units[self.is_used]
        self.sigmas = noise.standard_deviations(self.residuals, rounding, units, self.fitted_count)

    def minimise(self, is_free: Flags, is_pulled: Flags, loss: noise.Loss, reach: Floats | None = None) -> None:
        """Move the free parameters to the minimum, each at most its `reach` from the anchor."""
        self.fitted_count = int(is_free.sum())
        for _ in range(MAX_PASSES if is_free.any() else 0):
            before = np.median(self.sigmas)
            self.move_to(self._least_squares(is_free, is_pulled, loss, reach))
            if abs(np.median(self.sigmas) / before - 1) < SETTLED_NOISE:
                break

    def seek_majority(self, is_free: Flags, is_pulled: Flags, reach: Floats) -> None:
        """Move to a fit that most quotes meet far more closely than this one, if there is such a fit.

        Many quotes that are stale alike draw a fit between them and the sound ones, and then pass for noise. Under a
        narrower loss the larger group wins.
        """
        if not is_free.any() or self.typical_ticks() <= CLOSE_TICKS:
            return
        start, residual = self.values, self.typical_residual()
        for _ in range(NARROWINGS):
            self.sigmas = np.maximum(self.sigmas / NARROWING, self.rounding[self.is_used])
            self.move_to(self._least_squares(is_free, is_pulled, noise.rejecting_loss, reach))
        if self.typical_residual() < residual / NARROWING:
            self.minimise(is_free, is_pulled, noise.rejecting_loss, reach)
        else:
            self.move_to(start)

    def typical_ticks(self) -> float:
        """Return the median size of a residual, in ticks. A solve's error stands in for a tick that is finer."""
        ticks = np.abs(self.residuals) / (np.sqrt(12) * self.rounding[self.is_used])
        return noise.robust_size(ticks, self.fitted_count)

    def loss_at(self, anchor: Anchor, is_pulled: Flags) -> float:
        """Return the exact loss at a solve, under the present standard deviations."""
        residuals = (anchor.prices_at(float(anchor.values[SPOT])).prices - self.quotes.prices)[self.is_used]
        squares = np.nan_to_num(residuals / (noise.LOSS_SCALE * self.sigmas)) ** 2
        pulls = ((anchor.values - self.given) / self.widths)[is_pulled]
        return float(noise.LOSS_SCALE**2 * noise.rejecting_loss(squares)[0].sum() + pulls @ pulls)

    def outliers(self) -> Flags:
        """Flag the outliers among all the quotes."""
        is_outlier = np.zeros_like(self.is_used)
        is_outlier[self.is_used] = np.abs(self.residuals) > noise.OUTLIER_SCORE * self.sigmas
        return is_outlier

    def typical_residual(self) -> float:
        """Return the median size of a residual, for one unit of the underlying."""
        return noise.robust_size(np.abs(self.residuals) / self.quotes.units[self.is_used], self.fitted_count)

    def weighted_slopes(self) -> Floats:
        """Return the derivatives of the sound quotes' prices, each row over its standard deviation."""
        is_sound = ~self.outliers()[self.is_used]
        scores = (self.residuals / self.sigmas)[is_sound]
        # The median misses tails that are fatter than a normal's, and the mean square does not.
        inflation = max(float(scores @ scores) / max(scores.size - self.fitted_count, 1), 1.0) ** 0.5
        return (self.jacobian / (inflation * self.sigmas[:, None]))[is_sound]

    def _linearised(self, values: Floats, priced: RowPrices) -> tuple[Floats, Floats]:
        residuals = (priced.prices - self.quotes.prices)[self.is_used] + self.slopes @ (values - self.anchor.values)
        jacobian = self.slopes.copy()
        jacobian[:, SPOT] = priced.deltas[self.is_used]
        return residuals, jacobian

    def _least_squares(self, is_free: Flags, is_pulled: Flags, loss: noise.Loss, reach: Floats | None) -> Floats:
        """Minimise over the free parameters, in widths from their given values, under the present sigmas."""
        from scipy.optimize import least_squares  # Slow to import, and only a fit needs it.

        bounds = self.lower, self.upper
        if reach is not None:
            centre = self.anchor.values
            bounds = np.maximum(self.lower, centre - reach), np.minimum(self.upper, centre + reach)
        # SciPy sizes its first step by the start. An offset of one width keeps that from being next to nothing.
        origin, widths = (self.given - self.widths)[is_free], self.widths[is_free]
        pulls = np.eye(origin.size)[is_pulled[is_free]]

        def values_of(moves: Floats) -> Floats:
            values = self.values.copy()
            # A start that has not moved keeps its digits, and so its tick.
            values[is_free] = np.clip(values[is_free] + (moves - start) * widths, *(each[is_free] for each in bounds))
            return values

        def linearised(moves: Floats) -> tuple[Floats, Floats]:
            checkpoint()
            values = values_of(moves)
            return self._linearised(values, self.anchor.prices_at(float(values[SPOT])))

        def scores(moves: Floats) -> Floats:
            return np.concatenate([linearised(moves)[0] / self.sigmas, pulls @ (moves - 1)])

        def jacobian(moves: Floats) -> Floats:
            return np.vstack([linearised(moves)[1][:, is_free] * widths / self.sigmas[:, None], pulls])

        start, lower, upper = ((each[is_free] - origin) / widths for each in (self.values, *bounds))
        mixed = noise.on_quotes_alone(loss, self.sigmas.size)
        found = least_squares(
            scores, start, jacobian, (lower, upper), loss=mixed, f_scale=noise.LOSS_SCALE, **STOPPING_RULE
        )
        return values_of(found.x)
