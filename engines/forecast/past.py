"""What was forecast for each night of a history, from the days before that night alone.

A night's standardised gap is

    z = r / sqrt(variance forecast at the close before it)

with r its log return. Rescaled to tonight's forecast, these gaps are the scenarios of a filtered historical simulation
(Barone-Adesi, Giannopoulos and Vosper 1999). Tested in tests/forecast/test_past_nights.py.
"""

import numpy as np

from engines.arrays import Floats, Integers
from engines.forecast.ahead import earnings_moves, weekday_nights
from engines.forecast.constants import Pool, constants_of
from engines.forecast.mixtures import Mixtures
from engines.forecast.signals import Days, Signals

# After about three months the usual gap is known to some 15%, and a standardised gap begins to mean something.
WARM_UP_NIGHTS = 60


def nights_after(days: Days, learning_nights: int) -> Integers:
    """Return the days whose night is known and follows the first `learning_nights` known ones."""
    return np.flatnonzero(~np.isnan(days.nights))[learning_nights:]


def past_forecasts(days: Days, signals: Signals, pool: Pool, rows: Integers) -> Mixtures:
    """Return the distribution that was forecast for the night before each of these days, with its weekend or report."""
    eves = signals.at(rows - 1)

    def under(uses_ranges: bool) -> Mixtures:
        constants = constants_of(pool, uses_ranges)
        weekend = np.where(days.weekend[rows], constants.night.weekend, 1.0)
        nights = weekday_nights(eves, constants, np.ones(1)).scaled(weekend)
        return nights.widened(np.where(days.earnings[rows], earnings_moves(eves, constants), 0.0))

    return under(True).where(eves.uses_ranges, under(False))


def standardised_gaps(days: Days, signals: Signals, pool: Pool, rows: Integers) -> Floats:
    """Return the log move of the night before each of these days, in the standard deviations forecast for it."""
    return days.nights[rows] / np.sqrt(past_forecasts(days, signals, pool, rows).variance())
