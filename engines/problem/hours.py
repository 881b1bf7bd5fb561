"""The hours in which clients trade, which reach beyond the barrier's and cut the running night into three parts.

                  evening                    dark                   morning
    variance      evening_share * W          what is left of N      morning_share * W
    interest      none                       all                    none

W is the variance of a weekday night and N that of this night. Where N is less than the evening's and the morning's
together, both shrink to fit. Each amount runs off evenly inside its part. A night that has not begun stays whole, so
only the first leg of a timeline depends on this. `tests/service/test_trading_hours.py` checks it against quadrature.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from engines.problem.clock import day_of, is_night

DayPart = Literal["session", "evening", "dark", "morning"]


class DarkSpan(NamedTuple):
    """The clock positions between which nobody trades. Each end itself belongs to trading hours."""

    start: float
    end: float


@dataclass(frozen=True)
class TradingHours:
    """When clients can trade outside the session, and how a night's variance is shared out over those hours."""

    dark_spans: tuple[DarkSpan, ...]
    """One for tonight, and one for the next night, into which theta looks."""
    evening_share: float
    morning_share: float

    def part_at(self, position: float) -> DayPart:
        """Says whether a position is in the session, the evening, the dark or the morning."""
        if not is_night(position):
            return "session"
        dark = self.dark_spans[day_of(position)]
        return "evening" if position <= dark.start else "dark" if position < dark.end else "morning"

    def _left_of_parts(self, position: float) -> tuple[float, float, float]:
        """Gives the shares of the evening, the dark and the morning that are still to run, inside a night."""
        close, (start, end) = math.floor(position), self.dark_spans[day_of(position)]
        if position <= start:
            return (start - position) / (start - close), 1.0, 1.0
        if position < end:
            return 0.0, (end - position) / (end - start), 1.0
        return 0.0, 0.0, (close + 1 - position) / (close + 1 - end)

    def interest_left(self, position: float) -> float:
        """Gives the share of a night's interest and yield that has yet to accrue, at a position inside it."""
        return self._left_of_parts(position)[1]

    def variance_left(self, position: float, weekday_variance: float, night_variance: float) -> float:
        """Gives the share of a night's variance that is still to come, at a position inside it."""
        close, dark = math.floor(position), self.dark_spans[day_of(position)]
        evening, morning = self.evening_share * (dark.start > close), self.morning_share * (dark.end < close + 1)
        # The night's jump is shared out as its variance is, so the shares matter even where there is none.
        if night_variance != weekday_variance and (traded := (evening + morning) * weekday_variance):
            factor = weekday_variance / max(night_variance, traded)
        else:
            factor = float(night_variance == weekday_variance)
        evening, morning = factor * evening, factor * morning
        of_evening, of_dark, of_morning = self._left_of_parts(position)
        return of_evening * evening + of_dark * max(1 - evening - morning, 0.0) + of_morning * morning
