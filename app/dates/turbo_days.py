"""The dates in a Turbo's terms: the day of its levels, the time of its hit, and the end of its unwind window."""

import math
from collections.abc import Sequence
from datetime import date, datetime

import numpy as np

from app.dates.clocks import trading_clock
from app.dates.iso import read_iso
from app.dates.schedules import Schedule, TradingSchedule
from app.dates.trading_days import ExchangeDays
from app.schemas.market import DiscreteDividend
from app.schemas.whens import Nights
from engines.errors import InputError
from engines.problem.contracts import Unwind
from engines.problem.levels import Changes, changes_between
from engines.problem.problem import Dividend
from engines.problem.unwind import window_ends

MAX_WINDOW_NIGHTS = 20


def exchange_days(schedule: Schedule, term: str) -> ExchangeDays:
    """Gives the schedule's trading days, or refuses a term that means nothing without them."""
    if not isinstance(schedule.days, ExchangeDays):
        raise InputError(f"contract.{term}", f"`{term}` needs trading days: add `market.calendar`, or remove it.")
    return schedule.days


def date_of(days: ExchangeDays, number: int) -> date:
    """Gives the date of a trading day."""
    return date.fromordinal(days.sessions.days[days.today + number])


def trading_day(days: ExchangeDays, text: str, field: str) -> int:
    """Gives the number of a date that must be a trading day."""
    day = read_iso(text, field)
    if isinstance(day, datetime):
        raise InputError(field, "Give the trading day alone, such as 2027-01-15.")
    number, trades = days.day_of(day, forward=False)
    if number < -days.today or number == math.inf or not days.has_day(int(number) + 1):
        raise InputError(field, f"{day} is too far from `market.valuation_time`: check the year.")
    if not trades:
        before, after = date_of(days, int(number)), date_of(days, int(number) + 1)
        raise InputError(field, f"{day} is not a trading day: give {before} or {after}.")
    return int(number)


def day_of_terms(schedule: Schedule, terms_as_of: str | None) -> int:
    """Gives the number of the trading day for which a Turbo's levels are given."""
    if terms_as_of is None:
        return schedule.default_terms_day
    days = exchange_days(schedule, "terms_as_of")
    number, latest = trading_day(days, terms_as_of, "contract.terms_as_of"), int(days.now > 1)
    if number > latest:
        message = f"Give the levels for {date_of(days, latest)} or earlier."
        hint = "" if latest else " The next session's are taken only once the market has closed."
        raise InputError("contract.terms_as_of", message + hint)
    return number


def changes_until(days: ExchangeDays, dividends: Sequence[DiscreteDividend], first: int, until: float) -> Changes:
    """Gives the nights and dividends from the close of day `first` to a position, past ones included."""
    shift = 2 * first
    paid = (
        Dividend(at - shift, each.fraction or 0.0, each.amount or 0.0)
        for index, each in enumerate(dividends)
        if (at := _ex_place(days, each, f"market.dividends.{index}.at", until)) is not None
    )
    clock = trading_clock(days, first, int(until // 2) + 1)
    changes = changes_between(clock, paid, 1.0, until - shift)
    return changes._replace(at=changes.at + shift)


def past_changes(schedule: Schedule, dividends: Sequence[DiscreteDividend], first: int) -> Changes:
    """Gives the changes that bring the levels of day `first` up to date. The running night's are the timeline's."""
    days = exchange_days(schedule, "terms_as_of")
    until = min(days.now, 1.0) if isinstance(schedule, TradingSchedule) else days.now
    return changes_until(days, dividends, first, until)


def _ex_place(days: ExchangeDays, dividend: DiscreteDividend, field: str, until: float) -> float | None:
    """None if it comes after `until`."""
    if isinstance(dividend.at, Nights):
        place = 2.0 * dividend.at.nights
    elif not isinstance(dividend.at, str):
        place = days.place_after(dividend.at)
    elif isinstance(moment := read_iso(dividend.at, field), datetime):
        place = days.place(moment.timestamp())
    else:
        place = 2.0 * days.day_of(moment, forward=True)[0]
    if place > until:
        return None
    return min(float(math.ceil(place)), until) if place % 2 > 1 else place


def last_day_of_window(days: ExchangeDays, unwind: Unwind, day: int) -> int:
    """Gives the latest day that the window of a hit on this trading day can reach."""
    left = unwind.seconds or 0.0
    for last in range(day + 1, day + 1 + MAX_WINDOW_NIGHTS):
        if not days.has_day(last):
            break
        if (left := left - days.day(last).seconds) <= 0:
            return last
    message = f"A window may cross at most {MAX_WINDOW_NIGHTS} nights, within the calendar: give fewer minutes."
    raise InputError("contract.unwind", message)


def running_window_end(schedule: Schedule, unwind: Unwind, knock_out_time: str) -> float | None:
    """Gives the position at which the window of an earlier hit ends, or None if it is over."""
    days, field = exchange_days(schedule, "unwind"), "contract.knock_out_time"
    moment = read_iso(knock_out_time, field)
    if not isinstance(moment, datetime):
        raise InputError(field, "Add the time of day and its zone: 2027-01-15T10:05:00+08:00.")
    if moment.timestamp() > days.moment:
        raise InputError(field, "This is later than `market.valuation_time`: check both, and their zones.")
    if days.place(moment.timestamp()) < -2 * (MAX_WINDOW_NIGHTS + 1):
        return None
    hit = days.nearest_trading_moment(moment.timestamp())
    if hit != moment.timestamp():
        schedule.warn("rolled_back", field, f": the barrier is not watched then; {days.timestamp(hit)} is used.")
    place = days.place(hit)
    day = int(place // 2)
    clock = trading_clock(days, day, last_day_of_window(days, unwind, day) + 1)
    ends = 2 * day + float(window_ends(clock, unwind, np.array([place - 2 * day]), days.resumes_at(hit))[0])
    return max(ends, days.now) if days.moment_at(ends) >= days.moment else None
