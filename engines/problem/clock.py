"""Time without dates.

A moment is a *position*: period k, a trading session or a night, spans positions k to k + 1.
Positions do not move as the day goes by, so two ticks see the same numbers beyond today's close.
The continuous clock has one endless period, which makes its positions years.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats

SESSIONS_PER_YEAR = 252
DAYS_PER_YEAR = 365
SECONDS_PER_DAY = 86_400
CLOSING_SLACK = 1e-12
"""As a share of the clock's length. It keeps a time that lands on a close from slipping past the night by rounding."""


def day_of(position: float) -> int:
    """Gives the number of the trading day in whose session, or the night after it, a position lies."""
    return int(position // 2)


def is_night(position: float) -> bool:
    """Says whether a position on a trading clock lies after a close and before the next open."""
    return position % 2 > 1


def next_open(position: float) -> float:
    """Gives the position of the first open after this one, on a trading clock."""
    return 2.0 * day_of(position) + 2.0


class Period(NamedTuple):
    """One session or night, with the model time and the interest that pass in it."""

    duration: float
    """Model time, in years; none passes at night."""
    accrual: float
    """Years of interest and yield."""
    is_night: bool = False
    is_weekend: bool = False
    days: float = 0.0
    """Calendar days of financing, charged at the end of a night."""
    month_days: int = 0
    """Bit d is set if the open that ends this night is the first on or after day d of a month."""
    seconds: float = 0.0
    """Of barrier hours; under an exchange's trading clock alone."""
    break_share: float = 0.0
    """The share of the session that comes before its lunch break; 0 if it has none."""


@dataclass(frozen=True)
class Clock:
    """The sessions and nights from today on. Period k spans the positions from k to k + 1."""

    periods: tuple[Period, ...] = (Period(duration=1.0, accrual=1.0),)
    seconds_per_year: float = DAYS_PER_YEAR * SECONDS_PER_DAY
    """Seconds for which the barrier is watched in a year of model time."""
    sessions_per_year: float = SESSIONS_PER_YEAR
    """A night's variance is the square of its volatility over this."""

    @property
    def is_continuous(self) -> bool:
        return len(self.periods) == 1

    @cached_property
    def table(self) -> Floats:
        """One row for each field of `Period`."""
        return np.array(self.periods, dtype=float).T.copy()

    def column(self, field: str) -> Floats:
        """Gives one field of every period."""
        column: Floats = self.table[Period._fields.index(field)]
        return column

    @cached_property
    def _starts(self) -> Floats:
        return np.concatenate(([0.0], np.cumsum(self.column("duration"))))

    @cached_property
    def _hash(self) -> int:
        return hash((self.table.tobytes(), self.seconds_per_year, self.sessions_per_year))

    def __hash__(self) -> int:
        return self._hash

    def __getstate__(self) -> dict[str, object]:
        # Hashes of bytes differ between processes.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def is_shut(self, position: float) -> bool:
        """Says whether a position lies strictly inside a night."""
        return position % 1 != 0 and self.periods[min(int(position), len(self.periods) - 1)].is_night

    def is_at_break(self, position: float) -> bool:
        share = self.periods[min(int(position), len(self.periods) - 1)].break_share
        return share > 0 and math.isclose(position % 1, share)

    def model_time(self, start: float, end: float) -> float:
        """Gives the model time between two positions."""
        if self.is_continuous:
            return end - start
        return float(np.diff(self.model_times(np.array([start, end])))[0])

    def model_times(self, positions: Floats) -> Floats:
        """Gives the model time from position 0 to each of these."""
        if self.is_continuous:
            return positions
        return np.interp(positions, np.arange(len(self._starts)), self._starts)

    def positions_after(self, start: float, times: Floats) -> Floats:
        """Gives the earliest positions by which these amounts of model time have passed since `start`."""
        if self.is_continuous:
            return start + times
        targets = self.model_times(np.array([start]))[0] + times
        slack = CLOSING_SLACK * (1 + self._starts[-1])
        period = np.clip(np.searchsorted(self._starts, targets - slack) - 1, 0, len(self.periods) - 1)
        left = self._starts[period + 1] - targets
        share = np.where(left <= slack, 1.0, 1 - left / np.maximum(self.column("duration")[period], 1e-300))
        return np.maximum(period + share, start)

    def even_positions(self, start: float, end: float, count: int) -> Floats:
        """Gives the ends of `count` equal spans of model time."""
        positions = self.positions_after(start, np.arange(1, count + 1) * (self.model_time(start, end) / count))
        positions[-1] = end
        return positions


CONTINUOUS_CLOCK = Clock()
