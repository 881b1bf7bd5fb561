"""The forecast at the last close, as a few steps of constant variance and one shape.

The first step holds the coming night and session. Each later one holds the mean variance of the days that it covers,
so that the variance up to its end is that of `ahead`. Tested in tests/forecast/test_method.py.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from engines.arrays import Floats
from engines.forecast.ahead import earnings_moves, session_stds, weekday_nights
from engines.forecast.closures import closure_levels, weekend_factors
from engines.forecast.constants import PoolConstants
from engines.forecast.mixtures import NightMixtures
from engines.forecast.signals import DailyReturns, Signals

# Each step costs a book a set of matrices, so they are few, and lengthen as the forecast flattens. The first lasts a
# week because the caller's calendar may be unknown: a shorter one could end inside a holiday.
STEP_END_WEEKS = (1, 3, 7, 21, 52)
SESSIONS_PER_WEEK = 5


@dataclass(frozen=True)
class TermStructure:
    """Each array has an entry a step: the variance of one session, one night, and so on."""

    sessions: Floats
    nights: Floats
    weekends: Floats
    closed_days: Floats
    """What each weekday that does not trade adds to a weekend's variance."""
    shape: NightMixtures
    """The coming night alone, with mean 0 and variance 1."""
    earnings_move: float
    uses_ranges: bool


def term_structure(days: DailyReturns, signals: Signals, pool: PoolConstants) -> TermStructure:
    """Forecast a year of sessions and nights from the history's last close."""
    last = signals.at(np.array([-1]))
    constants = pool.chosen(uses_ranges := bool(last.uses_ranges.item()))
    levels = closure_levels(days, signals, constants)
    ahead = np.arange(1.0, STEP_END_WEEKS[-1] * SESSIONS_PER_WEEK + 1)
    sessions = _step_means(session_stds(last, constants, ahead) ** 2)
    nights = _step_means(weekday_nights(last, constants, ahead).variance())
    return TermStructure(
        sessions=sessions,
        nights=nights,
        weekends=nights * weekend_factors(constants, levels.weekend_excess[-1:], nights, nights + sessions) ** 2,
        closed_days=levels.closure_share[-1] * (nights + sessions),
        shape=weekday_nights(last, constants, ahead[:1]).standardised(),
        earnings_move=earnings_moves(last, constants).item(),
        uses_ranges=uses_ranges,
    )


def _step_means(variances: Floats) -> Floats:
    later = (variances[start * SESSIONS_PER_WEEK : end * SESSIONS_PER_WEEK] for start, end in pairwise(STEP_END_WEEKS))
    return np.array([covered.mean() for covered in (variances[:1], *later)])
