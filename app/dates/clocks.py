"""Builds the engines' clock of sessions and nights from trading days."""

from functools import lru_cache

from app.dates.trading_days import Day, TradingDays
from engines.lru import LruCache
from engines.problem.clock import DAYS_PER_YEAR, Clock, Period

_trading_clocks = LruCache[Clock](512)


def trading_clock(days: TradingDays, first: int, stop: int) -> Clock:
    """Gives the clock of the days from `first` up to `stop`. Its position 0 is the open of the first."""

    def build() -> Clock:
        yearly = days.sessions_per_year
        periods = tuple(period for number in range(first, stop) for period in _periods(days.day(number), yearly))
        return Clock(periods, yearly * days.session_seconds, yearly)

    return _trading_clocks.get((days.identity, first, stop), build)


@lru_cache(maxsize=1024)
def _periods(day: Day, sessions_per_year: float) -> tuple[Period, Period]:
    session = Period(day.share / sessions_per_year, 0.0, seconds=day.seconds, break_share=day.break_share)
    accrual = day.days_to_next / DAYS_PER_YEAR
    return session, Period(0.0, accrual, True, day.is_before_weekend, day.days_to_next, day.month_days)
