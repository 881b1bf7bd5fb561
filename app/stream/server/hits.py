"""The record of a book's hits, and the comparison of one price with every row's level."""

import math
from typing import NamedTuple

import numpy as np

from app.stream.ticks import Prices
from app.stream.worker.overlay import HIT, HitRows
from app.stream.worker.rows import NEW
from app.stream.worker.spans import NO_WINDOW, BarrierSpan
from app.stream.worker.updates import RowChanges
from engines.arrays import Flags, Floats, Integers

LIVE, AWAITING_AUCTION, KNOCKED_OUT = range(3)
"""A row awaits the auction if the last price before the close was beyond its barrier."""


class KnockOut(NamedTuple):
    """Rows that were hit at one moment and one price."""

    places: Integers
    moment: float
    spot: float


class QuietRange(NamedTuple):
    """The range between the nearest levels on each side. A price strictly inside it changes nothing."""

    lower: float
    upper: float


class HitLedger:
    """Holds a state and a HIT record for each row, and the span whose levels count now."""

    def __init__(self, span: BarrierSpan) -> None:
        self.states = np.full(len(span.sides), LIVE, np.int8)
        self.records = np.zeros(len(span.sides), HIT)
        """The record of a live row means nothing."""
        self.has_changed = True
        """Whether a worker must be told of the hits again. The feed clears it."""
        self.enter(span)

    def enter(self, span: BarrierSpan) -> None:
        """Makes a span the current one. Rows that came `touched` join the record while their windows are open."""
        self.span, windows = span, span.open_windows
        is_new = self.states[windows.places] != KNOCKED_OUT
        self._note(places := windows.places[is_new], windows.moments[is_new], windows.worsts[is_new])
        self.records["window_end"][places], self.records["day"][places] = windows.ends[is_new], 0
        self._find_ranges(span.start)

    def edited(self, span: BarrierSpan, changes: RowChanges) -> "HitLedger":
        """Gives the ledger of the book's next version, whose first span this is."""
        ledger, origins = HitLedger(span), changes.origins
        is_kept = origins != NEW
        is_kept[changes.revived] = False
        kept = np.flatnonzero(is_kept)
        kept = kept[self.states[origins[kept]] != LIVE]
        ledger.states[kept], ledger.records[kept] = self.states[origins[kept]], self.records[origins[kept]]
        ends, hits = ledger.records["window_end"], changes.hits
        ledger.records["spot"][hits.places] = hits.records["spot"]
        # Every window counts as over, but for those that the worker has found open under the new terms.
        ends[kept[~np.isnan(ends[kept])]] = -math.inf
        ends[changes.windows.places] = changes.windows.ends
        ledger._find_ranges(span.start)
        return ledger

    def rewind(self, moment: float) -> None:
        """Dates the hits of a clock that ran ahead at the moment to which it has been set back."""
        for field, latest in (("moment", moment), ("day", self.span.day)):
            self.records[field] = np.minimum(self.records[field], latest)

    def rows(self) -> HitRows:
        """Gives a copy of the records of the rows that are knocked out."""
        places = np.flatnonzero(self.states == KNOCKED_OUT)
        return HitRows(places, self.records[places])

    def fix(self, places: Integers, moment: float, price: float, state: int = KNOCKED_OUT) -> list[KnockOut]:
        """Compares the barriers of some rows with the price of a fixing."""
        span = self.span
        is_beyond = span.sides[places] * (price - span.barriers[places]) <= 0
        self._note(hit := places[is_beyond & (self.states[places] == LIVE)], moment, price, state)
        self._find_ranges(moment)
        return [KnockOut(hit, moment, price)] if len(hit) and state == KNOCKED_OUT else []

    def end_wait(self, state: int) -> Integers:
        """Gives the rows that await the auction their final state, and lists them."""
        self.states[places := np.flatnonzero(self.states == AWAITING_AUCTION)] = state
        self.has_changed |= len(places) > 0
        return places

    def is_quiet(self, prices: Prices) -> bool:
        """Says quickly that a tick within the span hits no row and worsens no window's price."""
        is_quiet = self._for_spot.lower < prices.spot < self._for_spot.upper
        low, high = prices.low or math.inf, prices.high or 0.0
        return is_quiet and self._for_extremes.lower < low and high < self._for_extremes.upper

    def passed_by_extremes(self, prices: Prices, levels: Floats) -> Flags:
        """Marks the live rows whose level the tick's `low` or `high` reaches."""
        return (self.states != KNOCKED_OUT) & (self._extremes(prices) <= self.span.sides * levels)

    def check(self, prices: Prices, extreme_levels: Floats | None = None) -> list[KnockOut]:
        """Records what a tick within the span hits. Its extremes meet the span's levels, unless others are given."""
        if self.is_quiet(prices):
            return []
        # Prices are signed by side here, so that lower is worse for every row.
        span, spot, records = self.span, prices.spot, self.records
        sides, extremes = span.sides, self._extremes(prices)
        by_spot = (self.states != KNOCKED_OUT) & (sides * spot <= sides * span.spot_levels)
        by_extremes = self.passed_by_extremes(prices, span.extreme_levels if extreme_levels is None else extreme_levels)
        worsts = extremes if span.stopped_at is not None else np.minimum(extremes, sides * spot)
        if (is_worse := self._in_window(prices.moment) & (worsts < sides * records["spot"])).any():
            records["spot"][is_worse], self.has_changed = np.abs(worsts[is_worse]), True

        places = np.flatnonzero(by_spot | by_extremes)
        moment = prices.moment if span.stopped_at is None else span.stopped_at
        windows, spots = span.windows[places], np.where(by_spot[places], spot, span.extreme_levels[places])
        spots = np.where(windows == NO_WINDOW, spots, np.abs(worsts[places]))
        self._note(places, moment, spots)
        for window in set(windows.tolist()) - {NO_WINDOW}:
            records["window_end"][places[windows == window]] = span.window_end(moment, window)
        self._find_ranges(prices.moment)
        # A `knock_out` has one spot, so the rows are grouped by theirs.
        order = np.argsort(spots, kind="stable")
        alike = np.split(order, np.flatnonzero(np.diff(spots[order])) + 1) if len(order) else []
        return [KnockOut(places[each], moment, float(spots[each[0]])) for each in alike]

    def _extremes(self, prices: Prices) -> Floats:
        return np.where(self.span.sides > 0, prices.low or math.inf, -(prices.high or 0.0))

    def _in_window(self, now: float) -> Flags:
        return (self.states == KNOCKED_OUT) & (self.records["window_end"] >= now)

    def _note(self, places: Integers, moments: Floats | float, spots: Floats | float, state: int = KNOCKED_OUT) -> None:
        span, records = self.span, self.records
        self.states[places], records["moment"][places], records["spot"][places] = state, moments, spots
        records["strike"][places], records["barrier"][places] = span.strikes[places], span.barriers[places]
        records["window_end"][places], records["day"][places] = np.nan, span.day
        self.has_changed |= len(places) > 0

    def _find_ranges(self, now: float) -> None:
        """Finds the quiet ranges, from the levels of live rows and the worst prices in open windows."""
        span, is_long, is_hit = self.span, self.span.sides > 0, self.states == KNOCKED_OUT
        worsts = np.where(self._in_window(now), self.records["spot"], np.nan)
        self._for_extremes = _between(np.where(is_hit, worsts, span.extreme_levels), is_long)
        self._for_spot = QuietRange(0.0, math.inf)
        if span.stopped_at is None:
            self._for_spot = _between(np.where(is_hit, worsts, span.spot_levels), is_long)


def _between(levels: Floats, is_long: Flags) -> QuietRange:
    lower = np.fmax.reduce(np.where(is_long, levels, np.nan), initial=0.0)
    return QuietRange(float(lower), float(np.fmin.reduce(np.where(is_long, np.nan, levels), initial=math.inf)))
