"""What was forecast for each night of a history, from the days before that night alone.

A night's standardised gap is

    z = r / sqrt(variance forecast at the close before it)

with r its log return. Rescaled to tonight's forecast, these gaps are the scenarios of a filtered historical simulation
(Barone-Adesi, Giannopoulos and Vosper 1999). Tested in tests/forecast/test_past_nights.py.
"""

import numpy as np

from engines.arrays import Floats, Integers
from engines.forecast.ahead import earnings_moves, session_stds, weekday_nights
from engines.forecast.closures import closure_levels, weekend_factors
from engines.forecast.constants import ForecastConstants, PoolConstants
from engines.forecast.mixtures import NightMixtures
from engines.forecast.signals import DailyReturns, Signals
from engines.interrupts import checkpoint

# After about three months the usual gap is known to some 15%, and a standardised gap begins to mean something.
WARM_UP_NIGHTS = 60


def nights_after(days: DailyReturns, learning_nights: int) -> Integers:
    """Return the days whose night is known and follows the first `learning_nights` known ones."""
    return np.flatnonzero(~np.isnan(days.nights))[learning_nights:]


def forecasts_from(
    days: DailyReturns, signals: Signals, constants: ForecastConstants, closes: Integers, rows: Integers
) -> NightMixtures:
    """Return what each of these closes forecast for the night before the matching row, with its closure or report."""
    checkpoint()
    seen, ahead = signals.at(closes), (rows - closes).astype(float)
    levels, nights = closure_levels(days, signals, constants), weekday_nights(seen, constants, ahead)
    night = nights.variance()
    day = night + session_stds(seen, constants, ahead) ** 2
    factors = np.where(days.weekend[rows], weekend_factors(constants, levels.weekend_excess[closes], night, day), 1.0)
    events = levels.closure_share[closes] * days.skipped[rows] * day
    events += np.where(days.earnings[rows], earnings_moves(seen, constants) ** 2, 0.0)
    return nights.scaled(factors).widened(np.sqrt(events))


def past_forecasts(days: DailyReturns, signals: Signals, pool: PoolConstants, rows: Integers) -> NightMixtures:
    """Return the distribution that was forecast for the night before each of these days, at the close before it."""
    ranged, plain = (forecasts_from(days, signals, constants, rows - 1, rows) for constants in pool)
    return ranged.where(signals.uses_ranges[rows - 1], plain)


def standardised_gaps(days: DailyReturns, signals: Signals, pool: PoolConstants, rows: Integers) -> Floats:
    """Return the log move of the night before each of these days, in the standard deviations forecast for it."""
    return days.nights[rows] / np.sqrt(past_forecasts(days, signals, pool, rows).variance())
