"""Robust least squares of a book's prices against quotes, in few solves.

The fit minimises

    sum over quotes of c^2 rho(((price - quote) / (c sigma))^2) + sum over pulled values of ((value - given) / width)^2

with the rho, c and sigma of `noise`. Each round minimises near one solve, as `search` does, and solves again there. The
new solve shows how far the slopes were off, and so whether they need renewing, and whether the next step can be taken
on trust. A step that made the loss worse is taken back and shortened. This is Gauss-Newton with a trust region (Nocedal
and Wright, Numerical Optimization, chapters 4 and 10). Tested in tests/fit/test_recovery.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engines.arrays import Flags, Floats
from engines.calibration.quotes import noise
from engines.calibration.quotes.parameters import SPOT, Parameter, identified, standard_errors
from engines.calibration.quotes.search import Anchor, LocalSearch, MarketQuotes, QuotedBook
from engines.errors import InputError

# Dated Turbos take one round. An open-end one has a kink where it becomes worth holding, and takes several.
MAX_ROUNDS = 10
# In standard errors: an error of the linear prices that is smaller than this is not worth a solve.
SETTLED_ERROR = 0.3
# Slopes that missed more than this share of a step's effect on the prices are taken anew.
STALE_SLOPES = 0.2
# After a step that made the loss worse, the next may go this part of the way.
SHORTENING = 0.3
# As a share of the spot, for each unit of the underlying. Real quotes are missed by a fortieth of this.
HOPELESS_RESIDUAL = 0.02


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
    typical_ticks: float
    """The same in the quotes' ticks."""
    has_converged: bool


def fit_quotes(
    book: QuotedBook, quotes: MarketQuotes, parameters: Sequence[Parameter], is_wanted: Flags, may_move: Flags
) -> QuoteFit:
    """Move the parameters until the book's prices meet the quotes.

    `is_wanted` flags those that the caller does not vouch for. Of them, those in `may_move` are fitted if the quotes
    can tell them. The others stay as given, and widen the standard errors.
    """
    given = np.array([each.given for each in parameters])
    is_exact = np.array([each.is_exact for each in parameters])
    first = Anchor(given, book.solve(given), book.slopes(given, is_wanted))
    search = LocalSearch(quotes, parameters, first)
    # A first look, with every parameter pulled so that none runs off, shows how noisy the quotes are.
    search.minimise(may_move, may_move, noise.convex_loss)
    search.minimise(may_move, may_move, noise.rejecting_loss)
    if (share := search.typical_residual() / given[SPOT]) > HOPELESS_RESIDUAL:
        raise InputError(
            "turbos.quote",
            f"These are not the prices of these Turbos: the best fit misses half of them by over {share:.1%} of the "
            "spot for each unit. Check the quotes' currency, the order of the rows, `ratio` and the spot.",
        )
    is_free, told = may_move, identified(parameters, search.weighted_slopes(), may_move)
    while True:
        is_pulled = told & np.array([each.is_pulled for each in parameters])
        if (told != is_free).any():
            search.move_to(np.where(is_free := told, search.values, given), first)
            search.minimise(is_free, is_pulled, noise.convex_loss)
        has_converged = _settle(book, search, is_wanted, is_free, is_pulled, is_exact)
        # New slopes may show that a parameter has run to where the prices no longer depend on it.
        has_new_slopes = search.anchor.slopes_at is not first.slopes_at
        if not has_new_slopes or ((told := identified(parameters, search.weighted_slopes(), is_free)) == is_free).all():
            break
    errors = standard_errors(parameters, search.weighted_slopes(), is_wanted, is_free)
    return QuoteFit(
        values=search.values,
        std_errors=errors,
        is_used=search.is_used,
        is_outlier=search.outliers(),
        typical_residual=search.typical_residual(),
        typical_ticks=search.typical_ticks(),
        has_converged=has_converged,
    )


def _settle(
    book: QuotedBook, search: LocalSearch, is_wanted: Flags, is_free: Flags, is_pulled: Flags, is_exact: Flags
) -> bool:
    """Minimise and solve in turns, until the linear prices can be trusted at the minimum. Say whether they can."""
    missed_share, reach = 1.0, np.full(is_free.size, np.inf)
    for _ in range(MAX_ROUNDS):
        search.minimise(is_free, is_pulled, noise.rejecting_loss, reach)
        search.seek_majority(is_free, is_pulled, reach)
        last, values = search.anchor, search.values
        step, slopes = values - last.values, search.weighted_slopes()
        linear_step = np.where(is_exact, 0.0, step)
        # Where the spot and the markup undo most of the others' effect, the whole step is the smaller.
        if missed_share * min(np.linalg.norm(slopes @ linear_step), np.linalg.norm(slopes @ step)) < SETTLED_ERROR:
            return True
        anchor = Anchor(values, book.solve(values), last.slopes_at)
        exact = (anchor.prices_at(float(values[SPOT])).prices - search.quotes.prices)[search.is_used]
        missed = np.nan_to_num(exact - search.residuals) / search.sigmas
        missed_share = min(float(np.linalg.norm(missed) / np.linalg.norm(slopes @ linear_step)), 1.0)
        if missed_share <= STALE_SLOPES:
            search.move_to(values, anchor)
        elif search.loss_at(anchor, is_pulled) > search.loss_at(last, is_pulled):
            widths_moved = np.abs(linear_step / search.widths).max()
            reach = np.where(is_exact, np.inf, SHORTENING * widths_moved * search.widths)
            search.move_to(last.values)
        else:
            search.move_to(values, anchor._replace(slopes_at=book.slopes(values, is_wanted)))
            # The quotes that looked like outliers under the old slopes get another chance.
            search.minimise(is_free, is_pulled, noise.convex_loss, reach)
    return False
