"""Decides which levels each tick meets: those of its own moment, of a fixing that it has passed, or of an auction.

A tick is taken in two steps. `look_up` gathers the spans, may wait for a worker, and changes nothing. `check` then
changes the ledger all at once, so no quotes are ever priced from half a tick.
"""

import math
from typing import NamedTuple

import numpy as np

from app.stream.server.hits import AWAITING_AUCTION, KNOCKED_OUT, LIVE, HitLedger, KnockOut
from app.stream.server.spans import SpanStore
from app.stream.ticks import PendingClose, Prices
from app.stream.worker.spans import BarrierSpan
from app.stream.worker.updates import RowChanges
from engines.arrays import Floats, Integers
from engines.errors import InputError

JUST_BEFORE_SECONDS = 1e-3
"""Where a fixing waits for its auction, a plain tick at the very close is taken as this much earlier."""
EARLIEST_AUCTION_SECONDS = 2 * 3600
"""Pre-opening sessions last up to an hour. A price from well before that is not the official one."""


class TickLevels(NamedTuple):
    """The levels that one tick must be compared with."""

    span: BarrierSpan
    moment: float
    """When the tick counts, and is priced."""
    auction: BarrierSpan | None = None
    """The span of the open or the close whose official price the tick is."""
    undated: tuple[Floats, Floats] | None = None
    """For extremes that span a close: the levels that they must pass to hit on every day, and on some day."""


class Findings(NamedTuple):
    """What a tick did."""

    knock_outs: list[KnockOut]
    undated: Integers | None = None
    """The rows that its extremes passed on some of their days, and not on all."""
    missed_auction: float | None = None
    """The close whose auction never came, so that the last price before it has now counted."""


class SessionPrice(NamedTuple):
    """A price in barrier hours."""

    day: int
    spot: float


class AwaitedAuction(NamedTuple):
    """A close whose auction has yet to come, and the price that counts if it never does."""

    close: float
    price: SessionPrice


class BarrierMonitor:
    """Takes one book's ticks in order, and keeps what the fixings need to know of earlier ones."""

    def __init__(self, spans: SpanStore, span: BarrierSpan, waits_for_auctions: bool) -> None:
        self.spans, self.ledger, self.waits_for_auctions = spans, HitLedger(span), waits_for_auctions
        self.moment = -math.inf
        """When the last tick counted."""
        self._last_price: SessionPrice | None = None
        self._awaited: AwaitedAuction | None = None
        self._auctioned_close = -math.inf
        """The last close whose auction has come. It may lie ahead, since an auction can be stamped early."""

    def pending(self) -> PendingClose:
        """Gives what a snapshot must hold, so that the book which it opens fixes as this one would."""
        span, last, spot = self.ledger.span, self._last_price, None
        if self._awaited:
            spot = self._awaited.price.spot
        elif last and last.day == span.day and span.stopped_at is not None and span.fixings:
            spot = last.spot
        return PendingClose(spot, has_closing_auction=self._auctioned_close >= self.moment > -math.inf)

    async def resume(self, pending: PendingClose) -> None:
        """Takes up the day's fixings where a snapshot left them. It is called before the first tick."""
        span = self.ledger.span
        if pending.has_closing_auction:
            if span.hours is None:
                raise InputError("has_closing_auction", "An auction needs trading days: add `market.calendar`.")
            self._auctioned_close = span.hours.close
        if pending.last_session_spot is None:
            return
        if span.stopped_at is None:
            message = "This is for a book that is opened outside barrier hours. In them the spot is the last price."
            raise InputError("last_session_spot", message)
        self._last_price = SessionPrice(span.day, pending.last_session_spot)
        if span.hours and span.stopped_at == span.hours.close:
            self.ledger.enter(await self.spans.at(span.hours.close))

    def is_routine(self, prices: Prices) -> bool:
        """Says whether a tick meets the current span's levels and no others, so that it needs no `look_up`."""
        span = self.ledger.span
        return self.moment <= prices.moment < span.until and not (prices.auction or span.is_close)

    def check_routine(self, prices: Prices) -> list[KnockOut]:
        """Records what a tick hits in the current span."""
        self.moment, span = prices.moment, self.ledger.span
        if span.stopped_at is None:
            self._last_price = SessionPrice(span.day, prices.spot)
        return self.ledger.check(prices)

    async def look_up(self, prices: Prices, spans: SpanStore | None = None) -> TickLevels:
        """Gathers the levels for a tick, from the book's spans or from those of its next version."""
        spans, moment = spans or self.spans, prices.moment
        span, auction = await spans.at(moment), None
        if prices.auction:
            auction = await spans.at(_auction_moment(prices, span))
        elif self.waits_for_auctions and span.is_close and span.fixings:
            span = await spans.at(moment := moment - JUST_BEFORE_SECONDS)
        has_new_day = span.hours is not None and span.day > self.ledger.span.day and self.moment > -math.inf
        undated = await self._undated_levels(spans, span) if has_new_day and (prices.low or prices.high) else None
        return TickLevels(span, moment, auction, undated)

    async def _undated_levels(self, spans: SpanStore, last: BarrierSpan) -> tuple[Floats, Floats] | None:
        """Gives `TickLevels.undated` for the barrier hours since the last tick, or None if they lie in one day."""
        # Levels are signed by side here, so that the lowest is the hardest to reach for every row.
        sides, moment, days = last.sides, self.moment, set[int]()
        on_all = on_any = sides * last.extreme_levels
        while moment <= last.start:
            span = await spans.at(moment) if moment < last.start else last
            if span.stopped_at is None and not (span.is_close and moment == self.moment):
                days.add(span.day)
                levels = sides * span.extreme_levels
                on_all, on_any = np.minimum(on_all, levels), np.fmax(on_any, levels)
            spans.forget_before(span.day)
            moment = span.until
        return (sides * on_all, sides * on_any) if days - {last.day} else None

    def pass_fixings(self, prices: Prices, levels: TickLevels) -> Findings:
        """Settles the fixings that no tick fell on. Each takes its day's last earlier price, or awaits its auction."""
        ledger, span, last, knock_outs = self.ledger, self.ledger.span, self._last_price, []
        if levels.auction and prices.auction == "close":
            self._auctioned_close = levels.auction.start
        for moment, places in span.fixings:
            if last and last.day == span.day and self.moment < moment < levels.moment:
                if self.waits_for_auctions and span.hours and moment == span.hours.close:
                    self._awaited = AwaitedAuction(moment, last)
                    ledger.fix(places, moment, last.spot, AWAITING_AUCTION)
                elif moment != self._auctioned_close:
                    knock_outs += ledger.fix(places, moment, last.spot)
        if self._awaited:
            close, last = self._awaited
            if close == self._auctioned_close or levels.moment <= close:
                # The auction decides in place of the last price, or the clock has been set back before the close.
                self._awaited = None
                ledger.end_wait(LIVE)
            elif (levels.auction or levels.span).day > last.day:
                self._awaited = None
                if len(places := ledger.end_wait(KNOCKED_OUT)):
                    knock_outs.append(KnockOut(places, close, last.spot))
                return Findings(knock_outs, missed_auction=close)
        return Findings(knock_outs)

    def take_version(self, spans: SpanStore, levels: TickLevels, changes: RowChanges) -> None:
        """Moves on to the rows and spans that an update brings. `pass_fixings` comes before this, `check` after."""
        self.spans, self.ledger = spans, self.ledger.edited(levels.span, changes)
        if levels.moment < self.moment - JUST_BEFORE_SECONDS:
            self.ledger.rewind(levels.moment)
            self._last_price, self._auctioned_close = None, -math.inf

    def check(self, prices: Prices, levels: TickLevels) -> Findings:
        """Records what a tick hits, as an auction's price and at its own moment. `pass_fixings` comes before this."""
        ledger, span, auction = self.ledger, levels.span, levels.auction
        # Before the open, the tick's extremes are those of the last session, and so came before its auction.
        is_auction_last = bool(auction and auction.day > span.day)
        knock_outs = [] if is_auction_last else self._check_auction(prices, auction)
        ledger.enter(span)
        self.moment = levels.moment
        if span.stopped_at is None:
            self._last_price = SessionPrice(span.day, prices.spot)
        knock_outs += ledger.check(prices, levels.undated and levels.undated[0])
        undated = np.flatnonzero(ledger.passed_by_extremes(prices, levels.undated[1])) if levels.undated else None
        if is_auction_last:
            knock_outs += self._check_auction(prices, auction)
            ledger.enter(span)
        self.spans.forget_before(span.day)
        return Findings(knock_outs, undated)

    def _check_auction(self, prices: Prices, auction: BarrierSpan | None) -> list[KnockOut]:
        if auction is None:
            return []
        self.ledger.enter(auction)
        return self.ledger.check(prices.at(auction.start))


def _auction_moment(prices: Prices, span: BarrierSpan) -> float:
    """Finds the open or the close to which an auction's price belongs."""
    if (hours := span.hours) is None:
        raise InputError("auction", "An auction needs trading days: open the book with `market.calendar`.")
    is_night = prices.moment > hours.close
    moment = hours.close if prices.auction == "close" else hours.next_open if is_night else hours.open
    if moment - prices.moment > EARLIEST_AUCTION_SECONDS:
        message = f"The next {prices.auction} is at {prices.stamp(moment)}, over two hours after this tick."
        raise InputError("auction", f"{message} Check `valuation_time`, or leave `auction` out.")
    return moment
