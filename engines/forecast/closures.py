"""What a weekend and a holiday add to a night, as learnt at each close from the nights up to it.

Let s be a weekday night's standard deviation, and d^2 = s^2 + the session's variance be a day's. Then

    weekend    standard deviation = weekend * s + excess * d
    holiday    variance = the weekend's + share * skipped * d^2,   skipped being the weekdays that do not trade

Both are tied to d, because in a market that trades round the clock s is the noise between two ticks. `excess` is a
running mean of what each past weekend implies by its size, and `share` the mean of what each holiday implies by its
square. Each starts from its pooled value, so that a short history loses nothing. The form is this project's, and
docs/forecasts.md gives its evidence. Tested in tests/forecast/test_closures.py.
"""

from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.forecast.ahead import session_stds, weekday_nights
from engines.forecast.constants import ForecastConstants
from engines.forecast.mixtures import NightMixtures
from engines.forecast.signals import DailyReturns, Signals, held, running_mean

# Before this many days, d is too uncertain to measure a night against.
SETTLING_DAYS = 10
# Weekend risk comes in spells, as around a referendum: half a year predicted better than one, two or four.
WEEKEND_MEMORY = 26
# The pooled excess counts as this many weekends, and the pooled share as this many closed weekdays.
POOLED_WEEKENDS, POOLED_CLOSED_DAYS = 8, 20
# One shock must not pass for a new level. No night implies an excess or a share above this.
MAX_IMPLIED = 3.0
# As a part of the pooled share. A run of quiet holidays does not show that the next is no more than a weekend.
MIN_SHARE = 0.5


class ClosureLevels(NamedTuple):
    """What a history has taught of weekends and holidays, with one entry a close."""

    weekend_excess: Floats
    closure_share: Floats


def closure_levels(days: DailyReturns, signals: Signals, constants: ForecastConstants) -> ClosureLevels:
    """Return the weekend's excess and a closed weekday's share, as they stood at each close."""
    is_telling = ~np.isnan(days.nights) & ~days.earnings & (np.arange(days.nights.size) >= SETTLING_DAYS)
    excess = _weekend_excess(days, signals, constants, is_telling & days.weekend & (days.skipped == 0))
    return ClosureLevels(excess, _closure_share(days, signals, constants, is_telling & (days.skipped > 0), excess))


def weekend_factors(constants: ForecastConstants, excess: Floats, night: Floats, day: Floats) -> Floats:
    """Return a weekend's standard deviation over a weekday night's, given the variances of that night and of a day."""
    return constants.night.weekend + excess * np.sqrt(day / night)


def _as_weekdays(signals: Signals, constants: ForecastConstants, rows: Integers) -> tuple[NightMixtures, Floats]:
    """What was forecast for these nights, had they been a weekday's, and for the variance of their whole days."""
    eves, ahead = signals.at(rows - 1), np.ones(1)
    nights = weekday_nights(eves, constants, ahead)
    return nights, nights.variance() + session_stds(eves, constants, ahead) ** 2


def _weekend_excess(days: DailyReturns, signals: Signals, constants: ForecastConstants, is_weekend: Flags) -> Floats:
    if (pooled := constants.night.weekend_excess) is None:
        return np.zeros(days.nights.size)
    nights, day = _as_weekdays(signals, constants, rows := np.flatnonzero(is_weekend))
    factors = np.abs(days.nights[rows]) / nights.mean_size()
    implied = np.minimum((factors - constants.night.weekend) * np.sqrt(nights.variance() / day), MAX_IMPLIED)
    means = running_mean(np.r_[np.full(POOLED_WEEKENDS, pooled), implied], WEEKEND_MEMORY)[POOLED_WEEKENDS:]
    return held(np.maximum(means, 0.0), is_weekend, pooled)


def _closure_share(
    days: DailyReturns, signals: Signals, constants: ForecastConstants, is_holiday: Flags, excess: Floats
) -> Floats:
    nights, day = _as_weekdays(signals, constants, rows := np.flatnonzero(is_holiday))
    night, skipped, pooled = nights.variance(), days.skipped[rows], constants.night.closure
    weekend = night * weekend_factors(constants, excess[rows - 1], night, day) ** 2
    implied = np.minimum((days.nights[rows] ** 2 - weekend) / day, MAX_IMPLIED * skipped)
    shares = (POOLED_CLOSED_DAYS * pooled + implied.cumsum()) / (POOLED_CLOSED_DAYS + skipped.cumsum())
    return held(np.maximum(shares, MIN_SHARE * pooled), is_holiday, pooled)
