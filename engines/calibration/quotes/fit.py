"""Robust least squares of a book's prices against quotes, in few solves.

The fit minimises

    sum over quotes of rho((price_i - quote_i) / sigma_i) + sum over pulled parameters of ((value - given) / width)^2

with the rho and sigma of `noise`. A solve of the book is dear, but it then gives prices and deltas at any spot for next
to nothing. So each round solves once, at the values `anchor`, and SciPy's least_squares minimises over

    price(values) = price(spot; anchor) + slopes * (values - anchor)

which is exact in the spot and in a markup, and linear in the rest. The rounds end when the minimum lies at the anchor,
to within a part of a standard error. This is Gauss-Newton with a held Jacobian, the chord method (Kelley, Iterative
Methods for Linear and Nonlinear Equations, 1995). Tested in tests/fit/test_recovery.py.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from engines.arrays import Flags, Floats
from engines.calibration.quotes import noise
from engines.calibration.quotes.parameters import SPOT, Parameter, identified, standard_errors
from engines.errors import InputError
from engines.interrupts import checkpoint

# Real quotes take two or three rounds. The slopes are taken anew in each round after these, as they must be off.
ROUNDS_ON_FIRST_SLOPES, MAX_ROUNDS = 3, 7
# In standard errors: a step to the minimum that is shorter than this is not worth a solve.
SETTLED_STEP = 0.3
# The quotes' standard deviations are estimated between minimisations, until they move by less than this share.
SETTLED_NOISE, MAX_PASSES = 0.1, 12
# A minimisation ends once a step gains less than this share of the loss.
STOPPING_RULE = {"ftol": 1e-5, "xtol": 1e-10, "gtol": None, "max_nfev": 40}
# As a share of the spot, for each unit of the underlying. Real quotes are missed by a twentieth of this.
HOPELESS_RESIDUAL = 0.02


class Marks(NamedTuple):
    """The quoted rows at one spot, per certificate. A row that could not be priced is NaN."""

    prices: Floats
    deltas: Floats
    is_alive: Flags


class QuotedBook(Protocol):
    """The rows that have quotes. Each method solves, and returns a quick function of the spot."""

    def solve(self, values: Floats) -> Callable[[float], Marks]:
        """Price the rows, any markup included, with the parameters at these values."""

    def slopes(self, values: Floats, is_wanted: Flags) -> Callable[[float], Floats]:
        """Give the prices' derivatives there: a column for each parameter, of zeros for the spot."""


class MarketQuotes(NamedTuple):
    """One entry a quoted row."""

    prices: Floats
    units: Floats
    """A certificate's price over the price for one unit of the underlying."""
    precision: float
    """The error of a solve, for one unit."""


@dataclass(frozen=True)
class QuoteFit:
    """The fitted parameters, and what became of each quote."""

    values: Floats
    std_errors: Floats
    """NaN for a parameter that stayed as given."""
    is_used: Flags
    """The quotes whose rows were alive at some spot that the fit settled on."""
    is_outlier: Flags
    typical_residual: float
    """The median size of a residual, for one unit of the underlying."""
    has_converged: bool


def fit_quotes(
    book: QuotedBook, quotes: MarketQuotes, parameters: Sequence[Parameter], is_wanted: Flags, may_move: Flags
) -> QuoteFit:
    """Move the parameters until the book's prices meet the quotes.

    `is_wanted` flags those that the caller does not vouch for. Of them, those in `may_move` are fitted if the quotes
    can tell them. The others stay as given, and widen the standard errors.
    """
    search = _Search(book, quotes, parameters, is_wanted)
    # A first look, with every parameter pulled so that none runs off, shows how noisy the quotes are.
    search.minimise(may_move, may_move, noise.convex_loss)
    search.minimise(may_move, may_move, noise.rejecting_loss)
    search.refuse_if_hopeless()
    is_free = identified(parameters, search.weighted_slopes(), may_move)
    is_pulled = is_free & np.array([each.is_pulled for each in parameters])
    search.values = np.where(is_free, search.values, search.given)
    if (is_free != may_move).any():
        search.minimise(is_free, is_pulled, noise.convex_loss)

    for number in range(1, MAX_ROUNDS + 1):
        search.minimise(is_free, is_pulled, noise.rejecting_loss)
        if has_converged := search.step_from_anchor(is_pulled) < SETTLED_STEP:
            search.return_to_anchor()
            break
        search.solve_here(renews_slopes=number >= ROUNDS_ON_FIRST_SLOPES)

    errors = standard_errors(parameters, search.weighted_slopes(), is_wanted, is_free)
    return QuoteFit(search.values, errors, search.is_used, search.outliers(), search.typical_residual(), has_converged)


class _Search:
    """The values reached so far, with the solve and the slopes from which prices near them are read."""

    def __init__(
        self, book: QuotedBook, quotes: MarketQuotes, parameters: Sequence[Parameter], is_wanted: Flags
    ) -> None:
        self.book, self.quotes, self.is_wanted = book, quotes, is_wanted
        self.given, self.widths, self.lower, self.upper = np.array(
            [(each.given, each.width, each.lower, each.upper) for each in parameters]
        ).T
        self.values, self.is_used = self.given, np.zeros(quotes.prices.size, dtype=bool)
        self.rounding = np.hypot(noise.ticks_of(quotes.prices) / np.sqrt(12), quotes.precision * quotes.units)
        self.fitted_count = 0
        self.solve_here(renews_slopes=True)

    def solve_here(self, renews_slopes: bool) -> None:
        self.anchor, self.marks_at = self.values, self.book.solve(self.values)
        if renews_slopes:
            self.slopes_at = self.book.slopes(self.values, self.is_wanted)
        self._take_stock()

    def return_to_anchor(self) -> None:
        """Go back to where the prices are exact."""
        self.values = self.anchor
        self._take_stock()

    def minimise(self, is_free: Flags, is_pulled: Flags, loss: noise.Loss) -> None:
        self.fitted_count = int(is_free.sum())
        self._take_stock()
        for _ in range(MAX_PASSES if is_free.any() else 0):
            before = np.median(self.sigmas)
            self.values = self._least_squares(is_free, is_pulled, loss)
            self._take_stock()
            if abs(np.median(self.sigmas) / before - 1) < SETTLED_NOISE:
                break

    def outliers(self) -> Flags:
        is_outlier = np.zeros_like(self.is_used)
        is_outlier[self.is_used] = np.abs(self.residuals) > noise.OUTLIER_SCORE * self.sigmas
        return is_outlier

    def typical_residual(self) -> float:
        return noise.robust_size(np.abs(self.residuals) / self.quotes.units[self.is_used], self.fitted_count)

    def weighted_slopes(self) -> Floats:
        """The derivatives of the sound quotes' prices, each row over its standard deviation."""
        is_sound = ~self.outliers()[self.is_used]
        scores = (self.residuals / self.sigmas)[is_sound]
        # The median misses tails that are fatter than a normal's, and the mean square does not.
        inflation = max(float(scores @ scores) / max(scores.size - self.fitted_count, 1), 1.0) ** 0.5
        return (self.jacobian / (inflation * self.sigmas[:, None]))[is_sound]

    def step_from_anchor(self, is_pulled: Flags) -> float:
        """The distance from the anchor in standard errors, which bounds that of each parameter in its own."""
        step = self.values - self.anchor
        return float(np.linalg.norm(np.r_[self.weighted_slopes() @ step, (step / self.widths)[is_pulled]]))

    def refuse_if_hopeless(self) -> None:
        if (share := self.typical_residual() / self.given[SPOT]) > HOPELESS_RESIDUAL:
            raise InputError(
                "turbos.quote",
                f"These are not the prices of these Turbos: the best fit misses half of them by over {share:.1%} of "
                "the spot for each unit. Check the quotes' currency, the order of the rows, `ratio` and the spot.",
            )

    def _take_stock(self) -> None:
        """Renew the slopes, the residuals and their standard deviations, at the values reached."""
        spot = float(self.values[SPOT])
        marks = self.marks_at(spot)
        # A row never leaves, or the spot could shed a bad quote by knocking its row out.
        self.is_used = (self.is_used | marks.is_alive) & np.isfinite(marks.prices)
        self.slopes = np.nan_to_num(self.slopes_at(spot)[self.is_used])
        self.residuals, self.jacobian = self._linearised(self.values, marks)
        rounding, units = self.rounding[self.is_used], self.quotes.units[self.is_used]
        self.sigmas = noise.standard_deviations(self.residuals, rounding, units, self.fitted_count)

    def _linearised(self, values: Floats, marks: Marks) -> tuple[Floats, Floats]:
        residuals = (marks.prices - self.quotes.prices)[self.is_used] + self.slopes @ (values - self.anchor)
        jacobian = self.slopes.copy()
        jacobian[:, SPOT] = marks.deltas[self.is_used]
        return residuals, jacobian

    def _least_squares(self, is_free: Flags, is_pulled: Flags, loss: noise.Loss) -> Floats:
        """Minimise over the free parameters, in widths from their given values, under the present sigmas."""
        from scipy.optimize import least_squares  # Slow to import, and nothing at start-up needs it.

        given, widths = self.given[is_free], self.widths[is_free]
        pulls = np.eye(given.size)[is_pulled[is_free]]
        jacobians: dict[bytes, Floats] = {}

        def values_of(moves: Floats) -> Floats:
            values = self.values.copy()
            values[is_free] = np.clip(given + moves * widths, self.lower[is_free], self.upper[is_free])
            return values

        def scores(moves: Floats) -> Floats:
            checkpoint()
            values = values_of(moves)
            residuals, jacobian = self._linearised(values, self.marks_at(float(values[SPOT])))
            # SciPy asks for the Jacobian only where it has just had the residuals.
            jacobians.clear()
            jacobians[moves.tobytes()] = np.vstack([jacobian[:, is_free] * widths / self.sigmas[:, None], pulls])
            return np.concatenate([residuals / self.sigmas, pulls @ moves])

        def jacobian(moves: Floats) -> Floats:
            if moves.tobytes() not in jacobians:
                scores(moves)
            return jacobians[moves.tobytes()].copy()

        start, lower, upper = ((each[is_free] - given) / widths for each in (self.values, self.lower, self.upper))
        mixed = noise.on_quotes_alone(loss, self.sigmas.size)
        found = least_squares(
            scores, start, jacobian, (lower, upper), loss=mixed, f_scale=noise.LOSS_SCALE, **STOPPING_RULE
        )
        return values_of(found.x)
