"""Resolves each *when* of a request to a clock position."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from datetime import date, datetime, time
from functools import lru_cache
from typing import NamedTuple

from app.dates.clocks import trading_clock
from app.dates.exchanges import CalendarTerms, ExchangeSessions
from app.dates.iso import read_iso, read_valuation_time
from app.dates.trading_days import SECONDS_PER_YEAR, ExchangeDays, IdealDays, TradingDays
from app.dates.trading_hours import one_night_on, trading_hours_of
from app.schemas.market import CustomHours, MarketInputs
from app.schemas.whens import Nights, When
from app.settings import limits
from engines.errors import InputError, Notice
from engines.problem.clock import (
    CONTINUOUS_CLOCK,
    DAYS_PER_YEAR,
    SESSIONS_PER_YEAR,
    Clock,
    Period,
    day_of,
    is_night,
    next_open,
)
from engines.problem.hours import DayPart, TradingHours

SESSION_COUNT_TOLERANCE = 0.05
"""A calendar whose year is further than this from 252 sessions moves a volatility by more than 2.5% of itself."""


class DayNumber(NamedTuple):
    number: float


class Schedule(ABC):
    """Subclasses place three kinds of moment: years from now, a timestamp, and a trading day's open or close."""

    def __init__(self, days: TradingDays, valuation_time: datetime | None) -> None:
        self.days, self.valuation_time = days, valuation_time
        self.notices: list[Notice] = []
        self.contract_name = "contract"
        """What the request calls its contract. A book's is `turbos`."""
        self.hours: TradingHours | None = None
        self.turns: list[float] = []
        """Positions at which the same request comes to mean something else, such as the trading open."""

    def warn(self, code: str, field: str, text: str) -> None:
        """Adds a warning that starts with the field's name, as the request at hand has it."""
        part, dot, name = field.partition(".")
        self.notices.append(Notice(code, f"`{self.contract_name if part == 'contract' else part}{dot}{name}`{text}"))

    @property
    def day_part(self) -> DayPart | None:
        """Where now stands in the trading hours, if there are any."""
        return self.hours.part_at(self.days.now) if self.hours else None

    def is_evening(self) -> bool:
        """Says whether now is in the evening after a close. A market that never closes has none."""
        return False

    @property
    def default_terms_day(self) -> int:
        """The number of the trading day that a Turbo's levels are for, unless its `terms_as_of` says."""
        return int(self.day_part == "morning")

    @property
    def day_tomorrow(self) -> int:
        """The number of the last day to have opened at the moment that theta looks to."""
        return self.days.day_at(1 / DAYS_PER_YEAR)

    @property
    @abstractmethod
    def now(self) -> float: ...

    @property
    @abstractmethod
    def tomorrow(self) -> float: ...

    @abstractmethod
    def clock(self, until: float) -> Clock: ...

    @abstractmethod
    def _close(self, number: int) -> float: ...

    @abstractmethod
    def _open(self, number: int) -> float: ...

    @abstractmethod
    def _after(self, years: float, field: str, is_given_in_years: bool, forward: bool) -> float: ...

    @abstractmethod
    def _years_to(self, position: float) -> float: ...

    def _read(self, when: When, field: str, forward: bool, warns: bool) -> DayNumber | float:
        """A trading day, or a position."""
        if isinstance(when, Nights):
            return DayNumber(when.nights)
        if not isinstance(when, str):
            return self._after(when, field, True, forward)
        moment = read_iso(when, field)
        if self.valuation_time is None:
            raise InputError("market.valuation_time", f"`{field}` is a date, so say when now is: add `valuation_time`.")
        if isinstance(moment, datetime):
            return self._after(
                (moment.timestamp() - self.valuation_time.timestamp()) / SECONDS_PER_YEAR, field, False, forward
            )
        if not isinstance(self.days, ExchangeDays):
            return self._after((moment - self.valuation_time.date()).days / DAYS_PER_YEAR, field, False, forward)
        number, trades = self.days.day_of(moment, forward)
        if warns and not trades:
            self.warn("rolled_back", field, f": {when} is not a trading day; the close before it is used.")
        return DayNumber(number)

    def position(self, when: When, field: str, warns: bool = False) -> float:
        """Gives the position of a when. A date, or a number of nights, is that day's close."""
        read = self._read(when, field, forward=False, warns=warns)
        if not isinstance(read, DayNumber):
            return read
        return read.number * math.inf if not 0 <= read.number < math.inf else self._close(int(read.number))

    def fixing(self, when: When, field: str) -> float:
        """Gives the position of a when at which the market must be open."""
        return self.position(when, field, warns=True)

    def ex_date(self, when: When, field: str) -> float:
        """Gives the position of an ex-date. A date, or a number of nights, is that day's open."""
        read = self._read(when, field, forward=True, warns=False)
        if not isinstance(read, DayNumber):
            return read
        return -math.inf if read.number < 1 else math.inf if read.number == math.inf else self._open(int(read.number))

    def is_tonight(self, ex_date: float) -> bool:
        """Says whether the market is closed, and this position falls in what is left of the night."""
        return self.days.now > 1 and self.now < ex_date <= self._open(1)

    def expiry(self, when: When, field: str) -> float:
        """Gives the position of an expiry, and refuses one that is too far off."""
        position = self.fixing(when, field)
        limit = limits().max_expiry_years
        if position > self.now and self._years_to(position) > limit:
            raise InputError(field, f"Give an expiry within {limit:g} years.")
        if isinstance(self.days, ExchangeDays) and position >= self.now:
            self._warn_of_days(self.days, position)
        return position

    def _warn_of_days(self, days: ExchangeDays, expiry: float) -> None:
        """Of those up to an expiry that the calendar may have wrong."""
        sessions, exchange = days.sessions, days.terms.exchange
        last_known = sessions.known_count - 1 - days.today
        if sessions.known_count < len(sessions.days) and (last_known < 0 or self._close(last_known) < expiry):
            message = (
                f"The data of {exchange} end on {date.fromordinal(sessions.last_known_day)}. After that every weekday "
                "is taken to trade, but for those in `market.calendar.holidays`."
            )
            self.notices.append(Notice("calendar_ended", message))
        if overridden := sessions.overridden_closes:
            is_over = days.now > 1
            index = bisect_left(overridden, days.today + is_over)
            if index < len(overridden) and self._open(overridden[index] - days.today) < expiry:
                message = (
                    f"{exchange} closes early on {date.fromordinal(sessions.days[overridden[index]])}, but your own "
                    "hours are used. Give each such day's close in `market.calendar.early_closes`."
                )
                self.notices.append(Notice("early_close_ignored", message))

    def closes(self, until: float) -> tuple[float, ...]:
        """Gives the positions of the closes from now up to `until`."""
        closes = []
        for number in range(10**9):
            if not self.days.has_day(number) or (close := self._close(number)) > until * (1 + 1e-12):
                break
            closes.append(min(close, until))
        return tuple(close for close in closes if close >= self.now)


class ContinuousSchedule(Schedule):
    """No nights: positions are years, counted ACT/365."""

    @property
    def now(self) -> float:
        return self._place(0.0)

    @property
    def tomorrow(self) -> float:
        return self._place(1 / DAYS_PER_YEAR)

    def clock(self, until: float) -> Clock:
        return CONTINUOUS_CLOCK

    def _place(self, years: float) -> float:
        return years

    def _close(self, number: int) -> float:
        return self._place(self.days.years_to_close(number))

    def _open(self, number: int) -> float:
        return self.days.years_to_open(number)

    def _after(self, years: float, field: str, is_given_in_years: bool, forward: bool) -> float:
        return self._place(years)

    def _years_to(self, position: float) -> float:
        return position


class DailySchedule(ContinuousSchedule):
    """No gaps either, but an instant before each open at which financing is charged."""

    def _span(self, number: int) -> tuple[float, float]:
        start, end = self.days.years_to_open(number), self.days.years_to_open(number + 1)
        return start, (end if end < math.inf else self.days.years_to_close(number)) - start

    def _place(self, years: float) -> float:
        if not 0 <= years <= limits().max_expiry_years + 1:
            return math.copysign(math.inf, years)
        number = self.days.day_at(years)
        if not self.days.has_day(number):
            return math.inf
        start, length = self._span(number)
        share = max((years - start) / length, 0.0)
        return 2 * number + (1.0 if share > 1 - 1e-9 else share)

    def _open(self, number: int) -> float:
        return 2.0 * number

    def _years_to(self, position: float) -> float:
        return self.days.years_to_open(day_of(position)) if position < math.inf else position

    def clock(self, until: float) -> Clock:
        periods = []
        for number in range(int(max(until, 0) // 2) + 1):
            length, day = self._span(number)[1], self.days.day(number)
            periods += [
                Period(length, length),
                Period(0.0, 0.0, is_night=True, days=day.days_to_next, month_days=day.month_days),
            ]
        return Clock(tuple(periods))


class TradingSchedule(Schedule):
    """Sessions and nights: positions are the places of `trading_days`."""

    @property
    def now(self) -> float:
        return self.days.now

    @property
    def tomorrow(self) -> float:
        if self.hours and isinstance(self.days, ExchangeDays):
            return one_night_on(self.days, self.hours)
        return self.days.one_night_on()

    @property
    def day_tomorrow(self) -> int:
        return 1

    def is_evening(self) -> bool:
        """With no trading hours the evening lasts until the exchange's midnight, which then becomes one of `turns`."""
        if self.hours or not isinstance(days := self.days, ExchangeDays):
            return self.day_part == "evening"
        next_date = date.fromordinal(days.sessions.days[days.today] + 1)
        midnight = days.place(datetime.combine(next_date, time(), days.sessions.zone).timestamp())
        self.turns.append(midnight)
        return 1 < self.now < midnight

    def _close(self, number: int) -> float:
        return 2.0 * number + 1 if self.days.has_day(number) else math.inf

    def _open(self, number: int) -> float:
        return 2.0 * number

    def _after(self, years: float, field: str, is_given_in_years: bool, forward: bool) -> float:
        if is_given_in_years and years:
            message = (
                'With `overnight` the clock counts sessions and nights: give a date, a timestamp or {"nights": n}.'
            )
            raise InputError(field, message)
        if isinstance(self.days, ExchangeDays):
            return self.days.place(round(self.days.moment + years * SECONDS_PER_YEAR, 6)) if years else self.now
        if years < 0 or is_given_in_years:
            return -math.inf if years else self.now
        yearly = self.days.sessions_per_year
        nights = max(round(years * yearly), int(forward and years > 0))
        message = (
            f"With no `calendar`, `{field}` is taken as the day {nights} nights away, at {yearly:g} nights a year."
        )
        self.notices.append(Notice("no_calendar", message))
        return 2.0 * nights + (not forward)

    def _years_to(self, position: float) -> float:
        return self.days.years_to_open(day_of(position)) if position < math.inf else position

    def fixing(self, when: When, field: str) -> float:
        position = super().fixing(when, field)
        if 0 < position < math.inf and is_night(position):
            self.warn("rolled_back", field, ": the market is closed then; the close before it is used.")
            return next_open(position) - 1
        return position

    def ex_date(self, when: When, field: str) -> float:
        position = super().ex_date(when, field)
        if not (self.now < position < math.inf and is_night(position)):
            return position
        self.turns.append(position)
        return float(math.ceil(position))

    def clock(self, until: float) -> Clock:
        return trading_clock(self.days, 0, int(max(until, 0) // 2) + 1)


def schedule_of(market: MarketInputs, has_nights: bool, is_financed: bool) -> Schedule:
    """Chooses the clock for a request, and gives the schedule that turns its whens into positions on it."""
    valuation_time = _valuation_time(market)
    days = _trading_days(market, valuation_time)
    schedule: Schedule
    if has_nights:
        schedule = TradingSchedule(days, valuation_time)
        if valuation_time and market.calendar is None and market.session_left is None:
            message = (
                "With no `calendar`, `valuation_time` does not give the time of day: the session is taken as whole."
            )
            schedule.notices.append(Notice("no_calendar", message))
    else:
        # Idealised days have no time between a close and the next open, so only a clock with nights can order them.
        needs_order = market.calendar is None and any(isinstance(paid.at, Nights) for paid in market.dividends)
        schedule = (DailySchedule if is_financed or needs_order else ContinuousSchedule)(days, valuation_time)
    if isinstance(days, ExchangeDays):
        _warn_of_calendar(market, days.sessions, has_nights, schedule.notices)
    if market.trading_hours:
        schedule.hours = trading_hours_of(market.trading_hours, days)
        schedule.turns += schedule.hours.dark_spans[0]
    return schedule


def _warn_of_calendar(
    market: MarketInputs, sessions: ExchangeSessions, has_nights: bool, notices: list[Notice]
) -> None:
    if market.sessions_per_year and not has_nights:
        message = "With a `calendar` and no `model.overnight`, `market.sessions_per_year` plays no part."
        notices.append(Notice("unused_input", message))
    is_unusual = abs(sessions.per_year / SESSIONS_PER_YEAR - 1) > SESSION_COUNT_TOLERANCE
    if is_unusual and has_nights and not market.sessions_per_year:
        message = (
            f"This calendar has {sessions.per_year:.0f} sessions a year, but each takes 1/{SESSIONS_PER_YEAR} of a "
            "year's variance. Set `market.sessions_per_year` to the count that your volatilities assume."
        )
        notices.append(Notice("sessions_per_year", message))
    if sessions.unused_early_closes:
        days = ", ".join(map(str, sessions.unused_early_closes))
        message = f"`market.calendar.early_closes` names days that do not trade: {days}. Add them to `trading_days`."
        notices.append(Notice("unused_input", message))


def _valuation_time(market: MarketInputs) -> datetime | None:
    if market.valuation_time is None:
        return None
    return read_valuation_time(market.valuation_time, "market.valuation_time")


def _trading_days(market: MarketInputs, valuation_time: datetime | None) -> TradingDays:
    calendar, sessions_per_year = market.calendar, market.sessions_per_year or SESSIONS_PER_YEAR
    if calendar is None:
        return IdealDays(1.0 if market.session_left is None else market.session_left, sessions_per_year)
    if valuation_time is None:
        raise InputError("market.valuation_time", "A `calendar` needs to know when now is: add `valuation_time`.")
    if market.session_left is not None:
        raise InputError(
            "market.session_left", "With a `calendar`, `valuation_time` gives the time of day: remove this."
        )
    terms = _exchange_terms(calendar) if isinstance(calendar, str) else _own_terms(calendar)
    return ExchangeDays(terms, valuation_time, sessions_per_year)


_exchange_terms = lru_cache(maxsize=256)(CalendarTerms)


def _own_terms(calendar: CustomHours) -> CalendarTerms:
    if not (calendar.holidays or calendar.trading_days or calendar.early_closes):
        return _exchange_terms(calendar.exchange, calendar.open, calendar.close)
    return CalendarTerms(
        calendar.exchange,
        calendar.open,
        calendar.close,
        frozenset(calendar.holidays),
        frozenset(calendar.trading_days),
        frozenset(calendar.early_closes.items()),
    )
