"""What a history says of the market at each close, from that day and those before it alone.

With r the night's log return, y the session's, R = ln(high / low), and M_n a mean that remembers about n days:

    usual gap     N = M_1000[a], where a is |r| with a cap, on ordinary nights
    gap level     ln(M_40[a] / N)
    range level   ln(M_40[R] / M_1000[R])
    burst         ln(M_5[R] / M_40[R])
    trend         M_5[r + y] / M_40[|r + y|]

Without highs and lows, |y| stands in for R. The signals are this project's; docs/forecasts.md has the whole method.
Tested in tests/forecast/test_method.py.
"""

from dataclasses import dataclass, fields

import numpy as np

from engines.arrays import Flags, Floats, Integers

SHORT_MEMORY, MEDIUM_MEMORY, LONG_MEMORY = 5, 40, 1000
# Keeps the ratios finite on prices that do not move.
SMALLEST_MEAN = 1e-6
# One shock must not pass for a new level, so a gap counts as at most this many recent ones, or as 1% if that is more.
GAP_CAP, MIN_GAP_CAP = 5.0, 0.01
# A Brownian path's mean range is twice its mean absolute move, which fills in for a missing high or low.
RANGE_PER_MOVE = 2.0
# Three years of quarterly reports.
REPORTS_REMEMBERED = 12


@dataclass(frozen=True)
class DailyReturns:
    """One entry a session, oldest first, with the night before it. Returns are in logs."""

    nights: Floats
    """NaN for a night that is left out."""
    sessions: Floats
    ranges: Floats
    """NaN where the high or the low is unknown."""
    weekend: Flags
    earnings: Flags
    skipped: Integers
    """The weekdays in the night on which the exchange was closed; 0 throughout if no calendar says."""


@dataclass(frozen=True)
class Signals:
    """The state of the market that a forecast starts from, with one entry a close."""

    usual_gap: Floats
    usual_move: Floats
    gap_level: Floats
    range_level: Floats
    burst: Floats
    trend: Floats
    uses_ranges: Flags
    reports: Floats
    """How many earnings nights are remembered."""
    report_squares: Floats
    """The sum of their squared returns."""

    def at(self, closes: Integers) -> "Signals":
        """Return the signals of these closes."""
        return Signals(**{field.name: getattr(self, field.name)[closes] for field in fields(self)})


def signals_of(days: DailyReturns, weekends_apart: bool = False) -> Signals:
    """Return the signals at each close. With `weekends_apart`, the gap's means are those of weekday nights alone."""
    is_known = ~np.isnan(days.nights)
    is_ordinary, is_report = is_known & ~days.earnings, is_known & days.earnings
    is_counted = is_ordinary & ~days.weekend if weekends_apart else is_ordinary
    gaps = _capped(np.abs(days.nights[is_counted]))
    usual_gap = held(_size(gaps, LONG_MEMORY), is_counted, SMALLEST_MEAN)
    recent_gap = held(_size(gaps, MEDIUM_MEMORY), is_counted, SMALLEST_MEAN)

    moves = np.abs(days.sessions)
    ranges = np.where(np.isnan(days.ranges), RANGE_PER_MOVE * moves, days.ranges)
    # A source that has no highs and lows may copy the open and the close into them.
    has_range = days.ranges > moves + SMALLEST_MEAN
    # Settled day by day, so that rows added later cannot change an earlier forecast.
    uses_ranges = running_mean(has_range.astype(float), MEDIUM_MEMORY) > 0.5
    long_range, medium_range, short_range = (
        np.where(uses_ranges, _size(ranges, memory), _size(moves, memory))
        for memory in (LONG_MEMORY, MEDIUM_MEMORY, SHORT_MEMORY)
    )

    returns = np.where(is_ordinary, days.nights, 0.0) + days.sessions
    squares = days.nights[is_report] ** 2
    sums = [squares[max(count - REPORTS_REMEMBERED, 0) : count].sum() for count in range(1, squares.size + 1)]
    return Signals(
        usual_gap=usual_gap,
        usual_move=_size(moves, LONG_MEMORY),
        gap_level=np.log(recent_gap / usual_gap),
        range_level=np.log(medium_range / long_range),
        burst=np.log(short_range / medium_range),
        trend=running_mean(returns, SHORT_MEMORY) / _size(np.abs(returns), MEDIUM_MEMORY),
        uses_ranges=uses_ranges,
        reports=np.minimum(is_report.cumsum(dtype=float), REPORTS_REMEMBERED),
        report_squares=held(np.array(sums), is_report, 0.0),
    )


def running_mean(values: Floats, memory: int) -> Floats:
    """Return the plain mean of the first `memory` values, and from then on an exponential one."""
    first = values[:memory].cumsum() / np.arange(1, min(values.size, memory) + 1)
    means, weight = first.tolist(), 1 / memory
    mean = means[-1] if means else 0.0
    # SciPy's linear filter takes longer to import than this loop takes on a century of prices.
    means += [mean := mean + weight * (value - mean) for value in values[memory:].tolist()]
    return np.array(means)


def _size(values: Floats, memory: int) -> Floats:
    return running_mean(values, memory) + SMALLEST_MEAN


def _capped(gaps: Floats) -> Floats:
    capped, mean = [], 0.0
    for count, gap in enumerate(gaps.tolist(), start=1):
        capped.append(min(gap, max(GAP_CAP * (mean + SMALLEST_MEAN), MIN_GAP_CAP)))
        mean += (capped[-1] - mean) / min(count, MEDIUM_MEMORY)
    return np.array(capped)


def held(values: Floats, is_new: Flags, initial: float) -> Floats:
    """Spread values that arrive on the flagged days over all days."""
    return np.r_[initial, values][is_new.cumsum()]
