"""The forecast at the last close, as a few steps of constant volatility and one shape.

The first step holds the coming night and session. Each later one holds the mean variance of the days that it covers:

    volatility^2 = 252 * mean over h of variance(h)
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from engines.arrays import Floats
from engines.forecast.ahead import earnings_moves, session_deviations, weekday_nights
from engines.forecast.constants import Pool, constants_of
from engines.forecast.signals import Signals
from engines.problem.clock import SESSIONS_PER_YEAR

# Each step costs a book its own matrices, so they are few, and lengthen as the forecast flattens. The first lasts a
# week because the caller's calendar is unknown: a shorter one could end inside a holiday, before the coming session.
STEP_END_WEEKS = (1, 3, 7, 21, 52)
SESSIONS_PER_WEEK = 5


@dataclass(frozen=True)
class Step:
    """Annual volatilities."""

    end_week: int
    session: float
    night: float
    weekend: float


@dataclass(frozen=True)
class Normal:
    probability: float
    mean: float
    deviation: float


@dataclass(frozen=True)
class TermStructure:
    steps: list[Step]
    shape: list[Normal]
    """The coming night's, with mean 0 and variance 1."""
    earnings_move: float
    uses_ranges: bool


def term_structure(signals: Signals, pool: Pool) -> TermStructure:
    last = signals.at(np.array([-1]))
    uses_ranges = bool(last.uses_ranges.item())
    constants = constants_of(pool, uses_ranges)
    ahead = np.arange(1.0, STEP_END_WEEKS[-1] * SESSIONS_PER_WEEK + 1)
    nights = weekday_nights(last, constants, ahead)
    night_variances = nights.variance()
    volatilities = zip(
        STEP_END_WEEKS,
        _step_volatilities(session_deviations(last, constants, ahead) ** 2),
        _step_volatilities(night_variances),
        strict=True,
    )
    unit = nights.scaled(night_variances**-0.5)
    normals = zip(unit.probabilities[0], unit.centred_means()[0], unit.deviations[0], strict=True)
    return TermStructure(
        steps=[Step(week, session, night, night * constants.night.weekend) for week, session, night in volatilities],
        shape=[Normal(*map(float, normal)) for normal in normals],
        earnings_move=earnings_moves(last, constants).item(),
        uses_ranges=uses_ranges,
    )


def _step_volatilities(variances: Floats) -> list[float]:
    later = (variances[start * SESSIONS_PER_WEEK : end * SESSIONS_PER_WEEK] for start, end in pairwise(STEP_END_WEEKS))
    return [math.sqrt(SESSIONS_PER_YEAR * covered.mean()) for covered in (variances[:1], *later)]
