"""How accurate a solve must be, how far its mesh must reach, and how quickly the premium bends in each term."""

import math

import numpy as np

from engines.arrays import Floats
from engines.book.kernel.columns import Tolerances
from engines.book.kernel.mesh import Extent
from engines.book.terms.axes import AXES, CASH_UNIT, FINANCING_RATE, FLOOR, OTHER_LEVEL, RESET_BUFFER
from engines.book.terms.cohort import Cohort
from engines.book.terms.rows import Rows
from engines.book.terms.stages import Session
from engines.grid.induction import NEGLIGIBLE_LOG, reach_of
from engines.problem.jumps import MertonJumps
from engines.problem.levels import FINANCING_DAYS_PER_YEAR

DATED_TOLERANCE, ROUGH_TOLERANCE = 1e-8, 1e-7
"""These are the default tolerances, as shares of the spot. The second is for early redemption or jumps by day."""
HIT_TOLERANCES, REDEEMABLE_HIT_TOLERANCE = 20.0, 3e-4
"""The knock probability may err by so many tolerances. Under redemption it steps at each boundary, and has a bound
of its own."""
SPOT_MARGIN = 0.5
"""The spot may move this far, in log terms, before the mesh is too short."""
DEEPEST_DROP = 3.0
"""Cash dividends lengthen the mesh by at most this, in log terms. Further down a Turbo is linear in the spot."""
NARROWEST_STD, USUAL_STD = 1e-5, 0.01
"""A narrower move than the first is left to refinement. The second stands in where nothing moves."""
GAPLESS_SHARE = 0.5
"""With no nights the moves are months long, and nothing smooths a dividend. Measured: most first panels are split."""
NEGLIGIBLE_SCORE = math.sqrt(2 * NEGLIGIBLE_LOG)
RATE_SCALE, RESET_SCALE = 8.0, 2.0
"""The premium bends over so many of the narrowest move's standard deviations in the financing rate, and in a reset's
buffer."""


def tolerance_of(cohort: Cohort, asked: float | None) -> float:
    """Gives the tolerance that was asked for, or the default for the cohort's kind of Turbo."""
    problem = cohort.problem
    return asked or (ROUGH_TOLERANCE if problem.model.jumps or problem.contract.is_open_end else DATED_TOLERANCE)


def tolerances_of(cohort: Cohort, tolerance: float) -> Tolerances:
    """Gives the cohort's errors in the premium and the knock probability, from its tolerance."""
    minimum = REDEEMABLE_HIT_TOLERANCE if cohort.problem.contract.is_open_end else 0.0
    return Tolerances.of(tolerance, max(HIT_TOLERANCES * tolerance, minimum))


def narrowest_std(cohort: Cohort) -> float:
    """Gives the standard deviation of the cohort's narrowest move, which sizes the panels at the barrier."""
    table, moves, first = cohort.stages.table, cohort.stages.moves, cohort.longest_first_move
    stds = [math.sqrt(first.variance)] if first else []
    for move in (moves[place] for place in set(table["move"][1:].tolist())):
        stds += [math.sqrt(move.variance)] if isinstance(move, Session) else [each.std for each in move]
    narrowest = min((each for each in stds if each > NARROWEST_STD), default=USUAL_STD)
    return narrowest * (GAPLESS_SHARE if cohort.is_gapless else 1.0)


def _widest_move(cohort: Cohort) -> float:
    """Gives how far past the barrier one gap or jump can go."""
    jumps = cohort.model.jumps
    normals = [normal for move in cohort.stages.moves if not isinstance(move, Session) for normal in move]
    reaches = [abs(normal.mean) + NEGLIGIBLE_SCORE * normal.std for normal in normals]
    if isinstance(jumps, MertonJumps):
        reaches.append(abs(jumps.mean) + NEGLIGIBLE_SCORE * jumps.std)
    elif jumps:
        reaches.append(NEGLIGIBLE_LOG / min(jumps.down_rate, jumps.up_rate - 1))
    return max(reaches, default=0.0)


def extent_of(members: list[tuple[Cohort, Rows]], spot: float, std: float) -> Extent:
    """Gives the distances that one mesh must span for all these cohorts and their rows."""
    longest = max((cohort for cohort, _ in members), key=lambda cohort: cohort.problem.contract.expiry)
    first, rate = longest.longest_first_move, max(float(np.abs(rows.financing_rates).max()) for _, rows in members)
    reach = reach_of(longest.model, longest.timeline) + NEGLIGIBLE_SCORE * math.sqrt(first.variance if first else 0.0)
    reach += rate * longest.changes.days.sum() / FINANCING_DAYS_PER_YEAR + std
    reach -= math.log(max(1 - longest.cash * math.exp(SPOT_MARGIN) / spot, math.exp(-DEEPEST_DROP)))
    levels = np.concatenate([cohort.watched_levels(rows) for cohort, rows in members])
    # Tomorrow's levels may have been wiped out by a dividend. No mesh will hold those rows.
    levels = np.where(levels > 0, levels, spot)
    spots = max(math.log(spot / levels.min()), math.log(levels.max() / spot)) + SPOT_MARGIN
    return Extent(std, spots, reach, _widest_move(longest) if longest.is_always_watched else spots + reach)


def scales_of(cohort: Cohort, terms: Floats, std: float) -> Floats:
    """Gives the change in each term over which the premium bends. The floor's is a bound; the others only set the
    work."""
    scales, highest = np.empty(AXES), terms.max(axis=0).tolist()
    # A strike far from the barrier is reached by wide moves alone.
    scales[OTHER_LEVEL] = max(std, np.abs(terms[:, OTHER_LEVEL] - 1).min() / 2)
    scales[FLOOR] = std / highest[CASH_UNIT]
    scales[FINANCING_RATE], scales[RESET_BUFFER] = RATE_SCALE * std, RESET_SCALE * std
    scales[CASH_UNIT] = std / (cohort.cash + highest[FLOOR]) if cohort.cash else 1.0
    return scales
