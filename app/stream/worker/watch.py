"""The levels at which a book's rows are hit, and for how long those hold.

A worker reads them off the engine's own problems, so the server needs no calendar and cannot disagree with a price.
They hold until the next *boundary*: an open, either end of a lunch break, a close, or a timestamp in the terms.
A boundary is a moment of its own, since what counts at a close counts neither just before nor just after.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import Any, NamedTuple

import numpy as np

from app.books.read.dates import DatedBook, clock_of, dated_book
from app.books.read.table import BookTable
from app.dates.schedules import Schedule, TradingSchedule, read_iso, schedule_of
from app.dates.trading_days import ExchangeDays
from app.dates.turbo_days import MOST_WINDOW_NIGHTS
from app.schemas.books import BookRequest
from app.schemas.contracts import Turbo
from app.stream.ticks import moment_of
from app.translate.turbos import needs_nights
from engines.arrays import Floats, Integers
from engines.book.hits import Extremes, passed_levels
from engines.book.terms.group import Group, check_now
from engines.book.terms.stages import AT_STRIKE, NO_CHECK
from engines.errors import InputError

NO_WINDOW, NEXT_SESSION = 0.0, -1.0
EVERY_PRICE = Extremes(low=0.0, high=math.inf)


class Fixing(NamedTuple):
    moment: float
    places: Integers


class OpenWindows(NamedTuple):
    """Of rows that came `touched`."""

    places: Integers
    worsts: Floats
    ends: Floats
    times: list[str]


@dataclass(frozen=True)
class Watch:
    """Moments are seconds since 1970, and each array has an entry a row."""

    until: float
    """It holds for ticks before this."""
    sides: Floats
    strikes: Floats
    barriers: Floats
    spot_levels: Floats
    extreme_levels: Floats
    """A spot, or a `low` or `high`, at or beyond these is a hit. NaN for a row that is not watched."""
    windows: Floats
    """Seconds of barrier hours, NO_WINDOW or NEXT_SESSION."""
    open_windows: OpenWindows
    fixings: list[Fixing]
    """Those still to come on this day."""
    day: int
    zone: tzinfo
    sessions: list[tuple[float, float]]
    """The start and end of the last to have begun, and of as many more as a window can reach."""
    stopped_at: float | None
    """When barrier hours ended, if they are not running."""

    def timestamp(self, moment: float) -> str:
        return datetime.fromtimestamp(moment, self.zone).isoformat()


def watch_of(request: BookRequest, table: BookTable) -> Watch:
    clock, count = clock_of(request), table.count
    dated = dated_book(request, table, clock, request.market.fx_rate or 1.0)
    schedule, days = clock.schedule, clock.schedule.days
    now, local = moment_of(request.market.valuation_time, "market.valuation_time"), schedule.valuation_time
    zone, sessions, stopped_at = (local and local.tzinfo) or UTC, [], None
    if isinstance(days, ExchangeDays):
        sessions, day = list(_sessions(days)), days.sessions.days[days.today]
        day_ends = days.sessions.closes[days.today]
        boundaries = {each for session in sessions[:2] for each in session}
        if isinstance(schedule, TradingSchedule) and now > sessions[0][1]:
            stopped_at = sessions[0][1]
    else:
        day = local.toordinal() if local else 0
        day_ends = datetime.combine(local.date() + timedelta(1), time(), zone).timestamp() if local else now
        boundaries = {day_ends}
    samples = {terms.key: terms.sample for terms in table.groups}
    whens = [each.at for each in request.market.dividends], *map(whens_of, samples.values())
    boundaries |= {moment for each in whens for moment in _timestamps(each)}
    ahead = sorted(each for each in boundaries if each > now)

    barriers, spot_levels, extreme_levels = table.rows.barriers.copy(), np.full(count, np.nan), np.full(count, np.nan)
    windows, fixings = np.full(count, NO_WINDOW), list[Fixing]()
    for group in dated.groups:
        problem, rows, places = group.problem, group.rows, group.places
        barriers[places] = rows.barriers
        if stopped_at is None and (check := check_now(problem)) != NO_CHECK:
            spot_levels[places] = rows.strikes if check == AT_STRIKE else rows.barriers
        if (levels := passed_levels(group, problem.now, EVERY_PRICE)) is not None:
            extreme_levels[places] = levels
        if unwind := problem.contract.unwind:
            windows[places] = unwind.seconds or NEXT_SESSION
        if local and problem.contract.monitoring.fixings:
            moments = [each for each in ahead if each <= day_ends]
            fixings += _fixings(request, group, samples[str(group.key)], moments, zone)
    return Watch(
        until=math.nextafter(now, math.inf) if now in boundaries else min(ahead, default=now),
        sides=table.rows.sides,
        strikes=dated.strikes,
        barriers=barriers,
        spot_levels=spot_levels,
        extreme_levels=extreme_levels,
        windows=windows,
        open_windows=_open_windows(dated, table, schedule),
        fixings=sorted(fixings, key=lambda fixing: fixing.moment),
        day=day,
        zone=zone,
        sessions=sessions,
        stopped_at=stopped_at,
    )


def _sessions(days: ExchangeDays) -> Iterator[tuple[float, float]]:
    """A lunch break ends one."""
    for number in range(MOST_WINDOW_NIGHTS + 2):
        if not days.has_day(number):
            return
        hours, index = days.sessions, days.today + number
        has_break = hours.break_starts[index] < hours.break_ends[index]
        if number or not has_break or days.moment < hours.break_ends[index]:
            yield hours.opens[index], hours.break_starts[index] if has_break else hours.closes[index]
        if has_break:
            yield hours.break_ends[index], hours.closes[index]


def whens_of(turbo: Turbo) -> list[Any]:
    """Those that bear on whether it can be hit."""
    monitoring = vars(turbo.monitoring) if turbo.monitoring else {}
    return [turbo.expiry, monitoring.get("start"), monitoring.get("end"), *(monitoring.get("times") or ())]


def _timestamps(whens: list[Any]) -> Iterator[float]:
    for when in whens:
        try:
            if isinstance(when, str) and isinstance(moment := read_iso(when, "turbos"), datetime):
                yield moment.timestamp()
        except InputError:
            # Its rows have been refused already.
            continue


def _fixings(request: BookRequest, group: Group, sample: Turbo, moments: list[float], zone: tzinfo) -> Iterator[Fixing]:
    """Those of `moments` at which the group's barriers are looked at."""
    fixings = group.problem.contract.monitoring.fixings or ()
    # A `count` of fixings is spread from each tick to expiry, so all but the last keep moving away.
    positions = np.array(fixings[-1:] if getattr(sample.monitoring, "count", None) else fixings)
    schedule = schedule_of(request.market, request.model.overnight is not None, needs_nights(sample))  # type: ignore[union-attr]
    for moment in moments:
        position = schedule.position(datetime.fromtimestamp(moment, zone).isoformat(), "market.valuation_time")
        if np.isclose(positions, position, rtol=1e-12, atol=1e-12).any():
            yield Fixing(moment, group.places)


def _open_windows(dated: DatedBook, table: BookTable, schedule: Schedule) -> OpenWindows:
    days = schedule.days
    places = np.concatenate([np.empty(0, np.int64), *(each.places for each in dated.windows)])
    ends = [end for each in dated.windows for end in each.ends.tolist()]
    moments = [days.moment_at(end) for end in ends] if isinstance(days, ExchangeDays) else []
    times = [table.hit_times[place] for place in places.tolist()]
    return OpenWindows(places, table.hit_spots[places], np.array(moments), times)
