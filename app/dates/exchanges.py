"""An exchange's sessions as plain lists, with the caller's own days and hours applied."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from app.dates.published import BREAK_END, BREAK_START, CLOSE, EPOCH_ORDINAL, OPEN, PublishedCalendar
from app.dates.store import published_calendar
from engines.arrays import Flags, Floats, Integers
from engines.errors import InputError
from engines.problem.clock import SECONDS_PER_DAY

SECONDS_PER_WEEK = 7 * SECONDS_PER_DAY


class CalendarTerms(NamedTuple):
    """An exchange, and what the caller changes. Times are local, as HH:MM."""

    exchange: str
    open: str | None = None
    close: str | None = None
    holidays: frozenset[date] = frozenset()
    trading_days: frozenset[date] = frozenset()
    early_closes: frozenset[tuple[date, str]] = frozenset()


@dataclass(frozen=True, eq=False)
class ExchangeSessions:
    """Times are seconds since 1970. A session with no break has one of no length at its close."""

    zone: tzinfo
    days: list[int]
    """Date ordinals."""
    opens: list[float]
    closes: list[float]
    break_starts: list[float]
    break_ends: list[float]
    regular_seconds: list[float]
    """How long each session would trade if it were not shortened."""
    regular_hours: Integers
    """A row of opens and a row of closes as they would be if no session were shortened, in seconds from midnight."""
    closes_early: Flags
    per_year: float
    """The mean count in the second and third years, which are the valuation's and the next."""
    last_known_day: int
    known_count: int
    """How many of the sessions the exchange's data cover."""
    overridden_closes: list[int]
    """The sessions in which the caller's hours run past the exchange's early close."""
    unused_early_closes: list[date]
    """The caller's, on days that do not trade."""

    def seconds_traded(self, index: int, until: float) -> float:
        paused = min(max(until - self.break_starts[index], 0.0), self.break_ends[index] - self.break_starts[index])
        return until - self.opens[index] - paused

    def length(self, index: int) -> float:
        return self.seconds_traded(index, self.closes[index])


def sessions_of(terms: CalendarTerms, first_year: int, last_year: int) -> ExchangeSessions:
    calendar = published_calendar(terms.exchange)
    zone = ZoneInfo(calendar.zone)
    first, last = max(date(first_year, 1, 1).toordinal(), calendar.days[0]), date(last_year, 12, 31).toordinal()
    days = np.union1d(calendar.days[(first <= calendar.days) & (calendar.days <= last)], _ordinals(terms.trading_days))
    days = np.setdiff1d(days[(first <= days) & (days <= last)], _ordinals(terms.holidays))

    usual, listed = calendar.usual_hours(days), _listed_hours(calendar, days)
    regular, hours = _with_own_hours(usual, usual, terms), _with_own_hours(listed, usual, terms)
    is_overridden = (listed[CLOSE] < usual[CLOSE]) & (listed[CLOSE] < hours[CLOSE])
    unused = []
    for day, time in sorted(terms.early_closes):
        index = np.searchsorted(days, day.toordinal())
        if index < len(days) and days[index] == day.toordinal():
            _check_early_close(day, seconds_of_day(time), hours[OPEN, index], regular[CLOSE, index])
            hours[CLOSE, index], is_overridden[index] = seconds_of_day(time), False
            if listed[BREAK_START, index] >= listed[BREAK_END, index]:
                hours[[BREAK_START, BREAK_END], index] = regular[[BREAK_START, BREAK_END], index]
        elif first <= day.toordinal() <= last:
            unused.append(day)

    times, regular_times = (_instants(days, each, zone) for each in (hours, regular))
    # The caller's own open may come after the exchange has closed early, which leaves no session.
    trades = _lengths(times) > 0
    if np.count_nonzero(trades) < 3:
        raise unknown_dates_error(terms.exchange, "market.valuation_time")
    days, times = days[trades], times[:, trades]
    counted = date(first_year + 1, 1, 1).toordinal(), date(first_year + 3, 1, 1).toordinal()
    return ExchangeSessions(
        zone=zone,
        days=days.tolist(),
        opens=times[OPEN].tolist(),
        closes=times[CLOSE].tolist(),
        break_starts=times[BREAK_START].tolist(),
        break_ends=times[BREAK_END].tolist(),
        regular_seconds=_lengths(regular_times)[trades].tolist(),
        regular_hours=regular[[OPEN, CLOSE]][:, trades],
        closes_early=(hours[CLOSE] < regular[CLOSE])[trades],
        per_year=float(np.diff(np.searchsorted(days, counted))[0] / 2),
        last_known_day=calendar.last_known_day,
        known_count=int(np.searchsorted(days, calendar.last_known_day, "right")),
        overridden_closes=np.flatnonzero(is_overridden[trades]).tolist(),
        unused_early_closes=unused,
    )


# A few years take a quarter of a megabyte, and a desk may have a calendar for each underlying.
near_sessions = lru_cache(maxsize=256)(sessions_of)
far_sessions = lru_cache(maxsize=32)(sessions_of)


def unknown_dates_error(exchange: str, field: str) -> InputError:
    return InputError(
        field, f"The trading days of {exchange} are not known for that time. Give a nearer date, or no `calendar`."
    )


def _ordinals(days: frozenset[date]) -> Integers:
    return np.array([day.toordinal() for day in days], dtype=np.int64)


def seconds_of_day(time: str) -> int:
    return 3600 * int(time[:2]) + 60 * int(time[3:])


def _listed_hours(calendar: PublishedCalendar, days: Integers) -> Integers:
    """The exchange's hours on each day; on one that the caller added, its usual ones."""
    index = np.minimum(np.searchsorted(calendar.days, days), len(calendar.days) - 1)
    return np.where(calendar.days[index] == days, calendar.hours[:, index], calendar.usual_hours(days))


def _with_own_hours(listed: Integers, usual: Integers, terms: CalendarTerms) -> Integers:
    hours = listed.copy()
    if not (terms.open or terms.close):
        return hours
    if terms.open:
        hours[OPEN] = seconds_of_day(terms.open)
    if terms.close:
        hours[CLOSE] = seconds_of_day(terms.close)
    opens_the_day_before = (hours if terms.close else usual)[CLOSE] <= (hours if terms.open else usual)[OPEN]
    hours[OPEN] -= SECONDS_PER_DAY * opens_the_day_before
    if terms.open and terms.close:
        hours[BREAK_START] = hours[BREAK_END] = hours[CLOSE]
    return hours


def _check_early_close(day: date, close: int, opens: int, usual_close: int) -> None:
    if not opens < close <= usual_close:
        fix = (
            "after that day's open, or list the day in `holidays`"
            if close <= opens
            else "no later than the usual close"
        )
        raise InputError(f"market.calendar.early_closes.{day}", f"Give a local time {fix}.")


def _instants(days: Integers, hours: Integers, zone: tzinfo) -> Floats:
    """Local hours as seconds since 1970, with each break inside its session and no two sessions overlapping."""
    local = (days - EPOCH_ORDINAL) * SECONDS_PER_DAY + hours
    opens, break_starts, break_ends, closes = _from_local(local, zone) if len(days) else local.astype(float)
    opens[1:] = np.maximum(opens[1:], closes[:-1])
    opens = np.where((break_starts <= opens) & (opens < break_ends), break_ends, opens)
    closes = np.where((break_starts < closes) & (closes <= break_ends), break_starts, closes)
    has_break = (opens < break_starts) & (break_starts < break_ends) & (break_ends < closes)
    return np.array([opens, np.where(has_break, break_starts, closes), np.where(has_break, break_ends, closes), closes])


def _lengths(times: Floats) -> Floats:
    return times[CLOSE] - times[OPEN] - (times[BREAK_END] - times[BREAK_START])


def _from_local(local: Integers, zone: tzinfo) -> Floats:
    """Asks the zone once a week, and for each time only in a week when the clocks change."""

    def offset(seconds: int) -> float:
        clock = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=seconds)
        # A time that the clocks skip becomes the moment of the change; of two that repeat, the first counts.
        is_skipped = clock.timestamp() > clock.replace(fold=1).timestamp()
        return seconds - (clock.replace(minute=0, second=0) if is_skipped else clock).timestamp()

    weeks = local // SECONDS_PER_WEEK
    first = int(weeks.min())
    weekly = np.array([offset(week * SECONDS_PER_WEEK) for week in range(first, int(weeks.max()) + 2)])
    offsets = weekly[weeks - first]
    is_changing = offsets != weekly[weeks - first + 1]
    offsets[is_changing] = [offset(seconds) for seconds in local[is_changing].tolist()]
    return local - offsets
