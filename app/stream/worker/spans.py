"""The levels at which a book's rows are hit, and the span of time for which those hold.

A worker reads them off the engine's own problems, so the server needs no calendar and cannot disagree with a price.
A span lasts until the next *boundary*: an open, either end of a lunch break, a close, or a timestamp in the terms.
A boundary is a span of its own, since what counts at a close counts neither just before nor just after.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np

from app.books.read.dates import DatedBook, clock_of, dated_book
from app.books.read.table import BookTable
from app.dates.iso import read_iso
from app.dates.schedules import TradingSchedule, schedule_of
from app.dates.trading_days import ExchangeDays
from app.dates.turbo_days import MAX_WINDOW_NIGHTS
from app.schemas.books import BookRequest
from app.schemas.contracts import Turbo
from app.stream.ticks import Prices, moment_of
from app.stream.worker.terms import BookTerms, RowsText, at_tick
from app.translate.turbos import needs_nights
from engines.arrays import Floats, Integers
from engines.book.hits import Extremes, passed_levels
from engines.book.terms.group import Group, check_now
from engines.book.terms.stages import AT_STRIKE, NO_CHECK
from engines.errors import InputError
from engines.problem.clock import Clock, Period
from engines.problem.contracts import Unwind
from engines.problem.unwind import window_ends

NO_WINDOW, NEXT_SESSION = 0.0, -1.0
EVERY_PRICE = Extremes(low=0.0, high=math.inf)
MICROSECOND = 1e-6
"""The length of a boundary's span: timestamps are no finer."""
MAX_SPANS_AHEAD = 12
"""A day with a lunch break has eight. Fixings at many times of day make more, and those are fetched as they come."""
ROW_ARRAYS = ("strikes", "barriers", "spot_levels", "extreme_levels", "windows")


class DueFixing(NamedTuple):
    """A moment at which some rows' barriers are looked at."""

    moment: float
    places: Integers


class OpenWindows(NamedTuple):
    """The unwind windows that are still open, of rows that are `touched`."""

    places: Integers
    worsts: Floats
    moments: Floats
    """When each row was hit."""
    ends: Floats


class DayHours(NamedTuple):
    """The barrier hours of the last trading day to have opened."""

    open: float
    close: float
    next_open: float


@dataclass(frozen=True)
class BarrierSpan:
    """What a tick from `start` up to `until` is compared with. Each array has an entry a row."""

    start: float
    until: float
    sides: Floats
    strikes: Floats
    barriers: Floats
    spot_levels: Floats
    extreme_levels: Floats
    """A spot, or a `low` or `high`, at or beyond these is a hit. They are NaN for a row that cannot be hit so."""
    windows: Floats
    """Each row's unwind window: seconds of barrier hours, NO_WINDOW or NEXT_SESSION."""
    open_windows: OpenWindows
    fixings: list[DueFixing]
    """Those of this trading day, from `start` on."""
    day: int
    """The trading day's ordinal."""
    hours: DayHours | None
    """None with no calendar."""
    sessions: list[tuple[float, float]]
    """The start and end of today's sessions, and of as many more as a window can reach. A lunch break ends one."""
    stopped_at: float | None
    """When barrier hours ended, if they are not running."""

    @property
    def is_close(self) -> bool:
        return self.hours is not None and self.start == self.hours.close

    def window_end(self, hit: float, window: float) -> float:
        """Gives the moment at which a hit's window ends, by the engine's rule, on a clock made of `sessions`."""
        lengths = (seconds for start, end in self.sessions for seconds in (end - start, 0.0))
        clock = Clock(tuple(Period(0.0, 0.0, seconds=seconds) for seconds in lengths))
        moments, unwind = np.ravel(self.sessions), Unwind(None if window == NEXT_SESSION else window)
        positions = np.arange(len(moments), dtype=float)
        ends = window_ends(clock, unwind, np.interp([hit], moments, positions))
        return round(float(np.interp(ends[0], positions, moments)), 3)


def span_at(request: BookRequest, table: BookTable, prices: Prices) -> BarrierSpan:
    """Works out the span that starts at a tick."""
    request, now, count = at_tick(request, prices), prices.moment, table.count
    clock = clock_of(request)
    dated, schedule, days = dated_book(request, table, clock, 1.0), clock.schedule, clock.schedule.days
    local, hours, sessions, stopped_at = schedule.valuation_time, None, [], None
    if isinstance(days, ExchangeDays):
        sessions = list(_sessions(days))
        day, day_ends = days.sessions.days[days.today], days.sessions.closes[days.today]
        next_open = next((start for start, _ in sessions if start >= day_ends), math.inf)
        hours, boundaries = DayHours(sessions[0][0], day_ends, next_open), {*np.ravel(sessions[:3]).tolist()}
        if isinstance(schedule, TradingSchedule) and not any(start <= now <= end for start, end in sessions[:3]):
            stopped_at = max(end for _, end in sessions if end < now)
    else:
        day = local.toordinal() if local else 0
        day_ends = datetime.combine(local.date() + timedelta(1), time(), local.tzinfo).timestamp() if local else now
        boundaries = {day_ends}
    whens = [each.at for each in request.market.dividends], *map(whens_of, table.samples.values())
    boundaries |= {moment for each in whens for moment in _timestamps(each)}
    ahead = sorted(each for each in boundaries if each >= now)

    strikes, barriers = table.rows.strikes.copy(), table.rows.barriers.copy()
    spot_levels, extreme_levels = np.full(count, np.nan), np.full(count, np.nan)
    windows, fixings = np.full(count, NO_WINDOW), list[DueFixing]()
    for group in dated.groups:
        problem, places = group.problem, group.places
        rows = group.rows if stopped_at is None else group.rows_in_last_session
        strikes[places], barriers[places] = rows.strikes, rows.barriers
        if stopped_at is None and (check := check_now(problem)) != NO_CHECK:
            spot_levels[places] = rows.strikes if check == AT_STRIKE else rows.barriers
        if (levels := passed_levels(group, problem.now, EVERY_PRICE)) is not None:
            extreme_levels[places] = levels
        if unwind := problem.contract.unwind:
            windows[places] = unwind.seconds or NEXT_SESSION
        if local and problem.contract.monitoring.fixings:
            moments = [each for each in ahead if each <= day_ends]
            fixings += _fixings(request, group, table.samples[str(group.key)], moments, prices)
    return BarrierSpan(
        start=now,
        until=max(round(now + MICROSECOND, 6), math.nextafter(now, 0.0)) if now in boundaries else ahead[0],
        sides=table.rows.sides,
        strikes=strikes,
        barriers=barriers,
        spot_levels=spot_levels,
        extreme_levels=extreme_levels,
        windows=windows,
        open_windows=_open_windows(dated, table, days if isinstance(days, ExchangeDays) else None),
        fixings=sorted(fixings, key=lambda fixing: fixing.moment),
        day=day,
        hours=hours,
        sessions=sessions,
        stopped_at=stopped_at,
    )


def spans_ahead(request: BookRequest, table: BookTable, prices: Prices) -> list[BarrierSpan]:
    """Works out the span that starts at a tick, and those that follow it into the next day's session."""
    spans = [first := span_at(request, table, prices)]
    # The calendar may end before then. A tick that gets there will be told so.
    with suppress(InputError):
        while first.hours and spans[-1].start <= first.hours.next_open and len(spans) < MAX_SPANS_AHEAD:
            last, span = spans[-1], span_at(request, table, prices.at(spans[-1].until))
            # Most of a day's spans have the same levels, and one copy of those is enough.
            same = (name for name in ROW_ARRAYS if getattr(span, name).tobytes() == getattr(last, name).tobytes())
            spans.append(replace(span, **{name: getattr(last, name) for name in same}))
    return spans


def fetch_spans(rows: RowsText, terms: BookTerms, prices: Prices, looks_ahead: bool) -> list[BarrierSpan]:
    """The task by which the server gets the span that starts at a tick, and perhaps those ahead."""
    arguments = terms.parsed(), rows.parsed().table, prices
    return spans_ahead(*arguments) if looks_ahead else [span_at(*arguments)]


def _sessions(days: ExchangeDays) -> Iterator[tuple[float, float]]:
    for number in range(MAX_WINDOW_NIGHTS + 2):
        if not days.has_day(number):
            return
        hours, index = days.sessions, days.today + number
        has_break = hours.break_starts[index] < hours.break_ends[index]
        yield hours.opens[index], hours.break_starts[index] if has_break else hours.closes[index]
        if has_break:
            yield hours.break_ends[index], hours.closes[index]


def whens_of(turbo: Turbo) -> list[Any]:
    """Lists the dates in a Turbo's terms that bear on whether it can be hit."""
    monitoring = vars(turbo.monitoring) if turbo.monitoring else {}
    return [turbo.expiry, monitoring.get("start"), monitoring.get("end"), *(monitoring.get("times") or ())]


def _timestamps(whens: list[Any]) -> Iterator[float]:
    for when in whens:
        # The rows with a bad date have been refused already.
        with suppress(InputError):
            if isinstance(when, str) and isinstance(moment := read_iso(when, "turbos"), datetime):
                yield moment.timestamp()


def _fixings(
    request: BookRequest, group: Group, sample: Turbo, moments: list[float], prices: Prices
) -> Iterator[DueFixing]:
    """Picks those of `moments` at which the group's barriers are looked at."""
    fixings = group.problem.contract.monitoring.fixings or ()
    # A `count` of fixings is spread from each tick to expiry, so all but the last keep moving away.
    positions = np.array(fixings[-1:] if getattr(sample.monitoring, "count", None) else fixings)
    schedule = schedule_of(request.market, request.model.overnight is not None, needs_nights(sample))  # type: ignore[union-attr]
    for moment in moments:
        position = schedule.position(prices.stamp(moment) or 0.0, "market.valuation_time")
        if np.isclose(positions, position, rtol=1e-12, atol=1e-12).any():
            yield DueFixing(moment, group.places)


def _open_windows(dated: DatedBook, table: BookTable, days: ExchangeDays | None) -> OpenWindows:
    places = np.concatenate([np.empty(0, np.int64), *(each.places for each in dated.windows)])
    ends = [days.moment_at(end) for each in dated.windows for end in each.ends.tolist()] if days else []
    moments = [moment_of(table.hit_times[place], "turbos.knock_out_time") for place in places.tolist()]
    return OpenWindows(places, table.hit_spots[places], np.array(moments), np.array(ends))
