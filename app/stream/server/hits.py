"""Checks every tick against a book's barriers, in the server, and remembers the hits."""

import math
from typing import NamedTuple

import numpy as np

from app.stream.ticks import Prices
from app.stream.worker.pricing import HitRows
from app.stream.worker.rows import NEW
from app.stream.worker.watch import NEXT_SESSION, NO_WINDOW, OpenWindows, Watch
from engines.arrays import Flags, Floats, Integers

SLACK_SECONDS = 1e-5
"""A window that ends this near a close ends at it, and not at the next open."""


class KnockOut(NamedTuple):
    places: Integers
    time: str | None
    spot: float


class Range(NamedTuple):
    """Prices strictly inside it change nothing."""

    lower: float
    upper: float


def window_end(sessions: list[tuple[float, float]], hit: float, window: float) -> float:
    """`engines.problem.unwind` does the same with positions on a clock."""
    if window == NEXT_SESSION:
        return sessions[1][1]
    for start, end in sessions:
        start = max(start, hit)
        if window <= end - start + SLACK_SECONDS:
            return min(round(start + window, 3), end)
        window -= end - start
    return sessions[-1][1]


class Hits:
    """Each array has an entry a row. Those of a row that is not hit mean nothing."""

    def __init__(self, watch: Watch) -> None:
        count = len(watch.sides)
        self.is_hit = np.zeros(count, dtype=bool)
        self.strikes, self.barriers = np.zeros(count), np.zeros(count)
        """At the hit, after which they stand still."""
        self.spots = np.zeros(count)
        """At the hit, or the worst in the window so far."""
        self.times = np.full(count, None, dtype=object)
        self.window_ends = np.full(count, np.nan)
        self.has_changed = True
        self._last_price: tuple[int, float] | None = None
        """The latest in barrier hours, with its day."""
        self.follow(watch)

    def follow(self, watch: Watch) -> None:
        self.watch, given = watch, watch.open_windows
        is_new = ~self.is_hit[given.places]
        self._note(places := given.places[is_new], given.worsts[is_new], np.array(given.times, dtype=object)[is_new])
        self.window_ends[places] = given.ends[is_new]
        self._find_ranges(-math.inf)

    def rearranged(self, watch: Watch, origins: Integers | None, windows: OpenWindows) -> "Hits":
        """After an update. `origins` are the rows' old places, and `windows` the hits' under the new calendar."""
        hits = Hits(watch)
        origins = np.arange(len(self.is_hit)) if origins is None else origins
        kept = np.flatnonzero(origins != NEW)
        kept = kept[self.is_hit[origins[kept]]]
        for name in ("is_hit", "strikes", "barriers", "spots", "times"):
            getattr(hits, name)[kept] = getattr(self, name)[origins[kept]]
        hits.window_ends[kept] = np.nan
        hits.window_ends[windows.places] = windows.ends
        hits._last_price = self._last_price
        hits._find_ranges(-math.inf)
        return hits

    def rows(self, now: float) -> HitRows:
        places = np.flatnonzero(self.is_hit)
        is_open = self.window_ends[places] >= now
        times = dict(zip(np.flatnonzero(is_open).tolist(), self.times[places[is_open]], strict=True))
        return HitRows(places, self.strikes[places], self.barriers[places], self.spots[places], times)

    def pass_fixings(self, now: float) -> list[KnockOut]:
        """A fixing or a close that no tick fell on takes that day's last price before it."""
        watch, knock_outs = self.watch, []
        if self._last_price and self._last_price[0] == watch.day:
            price = self._last_price[1]
            for moment, places in watch.fixings:
                is_beyond = watch.sides[places] * (price - watch.barriers[places]) <= 0
                if moment < now and len(hit := places[is_beyond & ~self.is_hit[places]]):
                    self._note(hit, price, time := watch.timestamp(moment))
                    knock_outs.append(KnockOut(hit, time, price))
        return knock_outs

    def check(self, prices: Prices) -> list[KnockOut]:
        """The tick must be within the watch."""
        watch, spot = self.watch, prices.spot
        if watch.stopped_at is None:
            self._last_price = watch.day, spot
        is_quiet = self._for_spot.lower < spot < self._for_spot.upper
        low, high = prices.low or math.inf, prices.high or 0.0
        if is_quiet and self._for_extremes.lower < low and high < self._for_extremes.upper:
            return []

        # Signed by side, so that lower is worse for every row.
        sides, is_live = watch.sides, ~self.is_hit
        extremes = np.where(sides > 0, low, -high)
        by_spot = is_live & (sides * spot <= sides * watch.spot_levels)
        places = np.flatnonzero(by_spot | (is_live & (extremes <= sides * watch.extreme_levels)))
        worsts = extremes if watch.stopped_at is not None else np.minimum(extremes, sides * spot)
        if (is_worse := (self.window_ends >= prices.moment) & (worsts < sides * self.spots)).any():
            self.spots[is_worse], self.has_changed = np.abs(worsts[is_worse]), True

        moment = prices.moment if watch.stopped_at is None else watch.stopped_at
        time = prices.time if watch.stopped_at is None else watch.timestamp(moment)
        windows, spots = watch.windows[places], np.where(by_spot[places], spot, watch.extreme_levels[places])
        self._note(places, spots := np.where(windows == NO_WINDOW, spots, np.abs(worsts[places])), time)
        for window in set(windows.tolist()) - {NO_WINDOW}:
            self.window_ends[places[windows == window]] = window_end(watch.sessions, moment, window)
        self._find_ranges(prices.moment)
        order = np.argsort(spots, kind="stable")
        alike = np.split(order, np.flatnonzero(np.diff(spots[order])) + 1) if len(order) else []
        return [KnockOut(places[each], time, float(spots[each[0]])) for each in alike]

    def _note(self, places: Integers, spots: Floats | float, times: object) -> None:
        self.is_hit[places], self.spots[places], self.times[places] = True, spots, times
        self.strikes[places], self.barriers[places] = self.watch.strikes[places], self.watch.barriers[places]
        self.has_changed |= len(places) > 0

    def _find_ranges(self, now: float) -> None:
        watch, is_long = self.watch, self.watch.sides > 0
        worsts = np.where(self.window_ends >= now, self.spots, np.nan)
        self._for_extremes = _between(np.where(self.is_hit, worsts, watch.extreme_levels), is_long)
        self._for_spot = Range(0.0, math.inf)
        if watch.stopped_at is None:
            self._for_spot = _between(np.where(self.is_hit, worsts, watch.spot_levels), is_long)


def _between(levels: Floats, is_long: Flags) -> Range:
    lower = np.fmax.reduce(np.where(is_long, levels, np.nan), initial=0.0)
    return Range(float(lower), float(np.fmin.reduce(np.where(is_long, np.nan, levels), initial=math.inf)))
