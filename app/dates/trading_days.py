"""The trading days around now: an exchange's, or idealised ones. Day 0 is the last to have opened.

A *place* counts sessions and nights alike: session n spans places 2n to 2n + 1, and its night the next.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Hashable
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from app.dates.exchanges import CalendarTerms, far_sessions, near_sessions, unknown_dates_error
from app.dates.published import LAST_DAY
from app.settings import limits
from engines.problem.clock import DAYS_PER_YEAR, SECONDS_PER_DAY

SECONDS_PER_YEAR = DAYS_PER_YEAR * SECONDS_PER_DAY
IDEAL_SESSION_SECONDS = 8.5 * 3600
NEAR_YEARS = 3


class Day(NamedTuple):
    share: float
    """Of a regular session."""
    days_to_next: float
    is_before_weekend: bool
    month_days: int = 0
    seconds: float = 0.0
    break_share: float = 0.0
    """These three are as in `Period`."""


@lru_cache(maxsize=16_384)
def _month_days(ordinal: int, count: int) -> int:
    """A bit for the day of the month of each of `count` days after a date. A month's last stands for those it lacks."""
    bits = 0
    for later in range(ordinal + 1, ordinal + 1 + count):
        day, is_last = date.fromordinal(later).day, date.fromordinal(later + 1).day == 1
        bits |= (1 << 32) - (1 << day) if is_last else 1 << day
    return bits


class TradingDays(ABC):
    now: float
    """A place."""
    is_paused = resumes = False
    session_seconds = IDEAL_SESSION_SECONDS
    sessions_per_year: float
    identity: Hashable
    """Equal for two objects whose days are the same."""

    @abstractmethod
    def day(self, number: int) -> Day: ...

    @abstractmethod
    def years_to_open(self, number: int) -> float: ...

    @abstractmethod
    def years_to_close(self, number: int) -> float: ...

    @abstractmethod
    def day_at(self, years: float) -> int:
        """Gives the last day to have opened by then."""

    def has_day(self, number: int) -> bool:
        return True

    def one_night_on(self) -> float:
        return self.now + 2


class IdealDays(TradingDays):
    def __init__(self, session_left: float, sessions_per_year: float) -> None:
        self.session_left, self.now = session_left, 1 - session_left
        self.identity = self.sessions_per_year = sessions_per_year

    def day(self, number: int) -> Day:
        return Day(1.0, DAYS_PER_YEAR / self.sessions_per_year, False)

    def years_to_open(self, number: int) -> float:
        return self.years_to_close(number - 1)

    def years_to_close(self, number: int) -> float:
        return (self.session_left + number) / self.sessions_per_year

    def day_at(self, years: float) -> int:
        # A close is the next open too, and belongs to the earlier day.
        return max(math.ceil(years * self.sessions_per_year - self.session_left - 1e-9), 0)


class ExchangeDays(TradingDays):
    """An exchange's trading days, counted from the last to have opened, which is day 0."""

    def __init__(self, terms: CalendarTerms, valuation_time: datetime, sessions_per_year: float) -> None:
        self.terms, self.valuation_time, self.sessions_per_year = terms, valuation_time, sessions_per_year
        self.moment = valuation_time.timestamp()
        self.sessions = sessions = near_sessions(terms, valuation_time.year - 1, valuation_time.year + NEAR_YEARS)
        self.today = today = bisect_right(sessions.opens, self.moment) - 1
        if today > 0 and self.moment == sessions.closes[today - 1]:
            self.today = today = today - 1
        if today < 0 or (today + 1 == len(sessions.days) and self.moment > sessions.closes[today]):
            raise unknown_dates_error(terms.exchange, "market.valuation_time")
        self.now = self.place(self.moment)
        self.is_paused = self.is_paused_at(self.moment)
        self.resumes = self.resumes_at(self.moment)
        self.session_seconds = sessions.regular_seconds[today]
        self.identity = terms, sessions.days[today], sessions_per_year

    def _look_further(self) -> None:
        year = self.valuation_time.year
        last_year = min(year + math.ceil(limits().max_expiry_years) + 1, LAST_DAY.year)
        self.sessions = far_sessions(self.terms, year - 1, max(last_year, year + NEAR_YEARS))

    def has_day(self, number: int) -> bool:
        """Says whether the calendar knows this day."""
        if self.today + number >= len(self.sessions.days) - 2:
            self._look_further()
        return self.today + number < len(self.sessions.days)

    def day(self, number: int) -> Day:
        """Describes one trading day and the night after it."""
        sessions, index = self.sessions, self.today + number
        days = sessions.days[index + 1] - sessions.days[index] if index + 1 < len(sessions.days) else 1
        seconds, has_break = sessions.length(index), sessions.break_starts[index] < sessions.break_ends[index]
        return Day(
            seconds / sessions.regular_seconds[index],
            float(days),
            days > 1,
            _month_days(sessions.days[index], days),
            seconds,
            sessions.seconds_traded(index, sessions.break_starts[index]) / seconds if has_break else 0.0,
        )

    def years_to_open(self, number: int) -> float:
        return self._years(self.sessions.opens[self.today + number]) if self.has_day(number) else math.inf

    def years_to_close(self, number: int) -> float:
        return self._years(self.sessions.closes[self.today + number]) if self.has_day(number) else math.inf

    def _years(self, moment: float) -> float:
        return (moment - self.moment) / SECONDS_PER_YEAR

    def day_at(self, years: float) -> int:
        return int(min(self.place_after(years) // 2, 1e9))

    def day_of(self, day: date, forward: bool) -> tuple[float, bool]:
        """Gives the number of that trading day, or else of the next or the last, and whether it trades.

        The number is infinite beyond what the calendar knows.
        """
        ordinal = day.toordinal()
        if ordinal > self.sessions.days[-3]:
            self._look_further()
        days = self.sessions.days
        if ordinal > days[-1]:
            return math.inf, True
        index = bisect_left(days, ordinal) if forward else bisect_right(days, ordinal) - 1
        return index - self.today, index < 0 or days[index] == ordinal

    def place(self, moment: float) -> float:
        """Gives the position of a moment in seconds since 1970."""
        if moment > self.sessions.opens[-3]:
            self._look_further()
        sessions = self.sessions
        index = bisect_left(sessions.closes, moment)
        if index == len(sessions.days):
            return 2e9
        if moment >= sessions.opens[index] or index == 0:
            return 2 * (index - self.today) + sessions.seconds_traded(index, moment) / sessions.length(index)
        night = sessions.opens[index] - sessions.closes[index - 1]
        return 2 * (index - self.today) - (sessions.opens[index] - moment) / night

    def place_after(self, years: float) -> float:
        return self.place(self.moment + years * SECONDS_PER_YEAR)

    def moment_at(self, place: float) -> float:
        """Gives the first moment at a position in a session, to the millisecond."""
        sessions, index = self.sessions, self.today + int(place // 2)
        moment = round(sessions.opens[index] + place % 2 * sessions.length(index), 3)
        lunch = sessions.break_ends[index] - sessions.break_starts[index]
        return moment + lunch if moment > sessions.break_starts[index] else moment

    def timestamp(self, moment: float) -> str:
        return datetime.fromtimestamp(moment, self.sessions.zone).isoformat()

    def is_paused_at(self, moment: float) -> bool:
        """Says whether a moment is in today's lunch break."""
        return self.sessions.break_starts[self.today] < moment < self.sessions.break_ends[self.today]

    def resumes_at(self, moment: float) -> bool:
        """Says whether a moment is in a lunch break, or at its very end."""
        index = bisect_right(self.sessions.opens, moment) - 1
        return self.sessions.break_starts[index] < moment <= self.sessions.break_ends[index]

    def nearest_trading_moment(self, moment: float) -> float:
        """Moves a moment just outside the hours, such as an auction's, to the session beside it."""
        sessions, index = self.sessions, max(bisect_right(self.sessions.opens, moment) - 1, 0)
        next_open = sessions.opens[min(index + 1, len(sessions.opens) - 1)]
        pauses = (sessions.break_starts[index], sessions.break_ends[index]), (sessions.closes[index], next_open)
        for start, end in pauses:
            if start < moment < end:
                return start if moment - start <= end - moment else end
        return moment

    def one_night_on(self) -> float:
        """Gives the same time of day after the next night, kept within that session or the night after it."""
        if not self.has_day(2):
            return self.now + 2
        days, local = self.sessions.days, self.valuation_time.astimezone(self.sessions.zone)
        place = self.place((local + timedelta(days[self.today + 1] - days[self.today])).timestamp())
        if self.now <= 1:
            return min(max(place, 2.0), 3.0)
        return place if 3 < place < 4 else self.now + 2
