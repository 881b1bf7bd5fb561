"""One named book of a connection. It takes its messages in the order in which they came.

A tick waits only for something that it must be checked against: new rows, or levels that have not been fetched. An
update that moves no barrier is solved aside, while ticks go on under the version before it.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from app.books.placement import placement, weight_of
from app.errors import OverloadedError
from app.metrics import STREAM_REFUSED_TICKS, STREAM_SUSPECT_TICKS
from app.stream.server.capacity import Capacity
from app.stream.server.dispatch import RETRY_SECONDS, Dispatcher
from app.stream.server.errors import NotOpenError, SuspectTickError, error_frame
from app.stream.server.feed import Feed
from app.stream.server.guard import SeenTick, TickGuard, doubt_about
from app.stream.server.inbox import Incoming
from app.stream.server.journal import Journal
from app.stream.server.monitor import BarrierMonitor
from app.stream.server.outbox import Outbox
from app.stream.server.spans import SpanStore
from app.stream.ticks import Name, Prices, check_order
from app.stream.worker.spans import BarrierSpan, fetch_spans
from app.stream.worker.terms import BookVersion
from app.stream.worker.updates import Updated, prepare_open, prepare_update
from engines.errors import TurboquoteError

WAITING_TICK_BYTES = 512
"""What a message takes in memory, beside its text."""
TICKS_A_TURN = 64
"""A connection lets others run after this many messages, which take under a millisecond of the event loop."""


class Received(NamedTuple):
    """A message that waits its turn."""

    message: Incoming
    body: bytes
    """The message's text, for a worker to read. A tick has been read in full, so its body is empty."""
    at: float
    """When it arrived, on the server's monotonic clock."""

    @property
    def size(self) -> int:
        return WAITING_TICK_BYTES + len(self.body)

    def seen(self, prices: Prices) -> SeenTick:
        """Pairs this tick's prices with the real time at which its sender had them."""
        return SeenTick(prices, self.at - self.message.age)


@dataclass
class StreamParts:
    """What the books of one connection have in common."""

    capacity: Capacity
    dispatcher: Dispatcher
    outbox: Outbox
    journal: Journal
    backlog: int = 0
    """The bytes of the messages that wait their turn."""

    def refuse(self, error: Exception, message: Incoming | None, feed: Feed | None = None, **about: Any) -> None:
        """Counts, logs and answers a message that is not taken. The watchers of its book are told too."""
        book = message.book if message else None
        if message:
            about = {"refused": message.type, **about}
        if message and message.type == "tick":
            STREAM_REFUSED_TICKS.inc()
        self.journal.problem("message refused", book, error, **about)
        (feed.say if feed else self.outbox.put)(error_frame(error, book, **about))


class BookQueue:
    """Queues the messages for one name, and applies each to the feed of the book that is open under it."""

    def __init__(self, first: Received, parts: StreamParts, on_gone: Callable[[Name], object]) -> None:
        self.name, self.parts, self.on_gone = first.message.book, parts, on_gone
        self.capacity, self.dispatcher = parts.capacity, parts.dispatcher
        self.feed: Feed | None = None
        self._waiting = deque[Received]()
        self._updates = 0
        """How many updates have been read since the `open`, refused ones included."""
        self._aside: asyncio.Task[None] | None = None
        """The last update that was begun aside, while ticks go on. Each such task waits for the one before it."""
        self._worker = placement(False).least_loaded(self.capacity.pool.worker_ids)
        placement(False).assign(self, self._worker, weight_of(first.body))
        self.capacity.books += 1

    @property
    def is_closing(self) -> bool:
        """Whether the last message in its queue is a `close`, so that it need not count against the limit."""
        return bool(self._waiting) and self._waiting[-1].message == Incoming("close", self.name)

    def forget(self) -> None:
        """Gives back all that the book holds, and its name."""
        self._close()
        placement(False).release(self)
        self.capacity.books -= 1
        self.on_gone(self.name)

    def _close(self) -> None:
        if self.feed:
            self.feed.close()
            self.capacity.shared.withdraw(self.feed)
        self.capacity.release(self)
        self.feed = None

    def take(self, received: Received) -> None:
        """Checks a routine tick at once, and queues any other message."""
        feed, prices = self.feed, received.message.prices
        if prices and feed and not self._waiting and feed.monitor.is_routine(prices):
            tick = received.seen(prices)
            if not doubt_about(tick, feed.guard.last, feed.version.terms.options):
                feed.ticks_read += 1
                feed.take_tick(tick, received.at)
                return
        self._waiting.append(received)
        self.parts.backlog += received.size
        if len(self._waiting) == 1:
            self.dispatcher.begin(self._work())

    async def _work(self) -> None:
        """Empties the queue. A message stays in it while it is handled, so that no routine tick can pass it."""
        while self._waiting:
            received = self._waiting[0]
            try:
                await self._handle(received)
            except Exception as error:
                self._refuse(error, received.message, self._updates)
            if len(self._waiting) % TICKS_A_TURN == 0:
                await asyncio.sleep(0)
            self.parts.backlog -= self._waiting.popleft().size
        if self.feed is None:
            self.forget()

    def _refuse(self, error: Exception, message: Incoming, update: int) -> None:
        feed, about = self.feed, {}
        if feed and message.type == "update":
            about["update"] = update
        elif feed and message.type == "tick":
            feed.ticks_read += 1
            about["ticks_read"] = feed.ticks_read
        self.parts.refuse(error, message, feed, **about)

    async def _handle(self, received: Received) -> None:
        message, feed = received.message, self.feed
        if message.error:
            raise message.error
        if message.type == "open":
            await self._open(received)
        elif feed is None:
            raise NotOpenError
        elif message.prices:
            await self._tick(feed, message.prices, received)
        elif message.type == "update":
            await self._begin_update(feed, received)
        elif message.type == "snapshot":
            await self._finish_aside()
            self.parts.outbox.put(await self.dispatcher.snapshot(feed.state_now()))
        else:
            await self._finish_aside()
            self._close()
            self.parts.journal.note("book closed", book=self.name)

    async def _finish_aside(self) -> None:
        if self._aside:
            await self._aside

    async def _tick(self, feed: Feed, prices: Prices, received: Received) -> None:
        """Takes a tick that had to queue, or that is suspect, an auction's, or beyond the current span."""
        check_order(prices, feed.prices, "valuation_time")
        if prices.auction:
            # This refuses a tick that is far from any auction. Once the guard held it, that would be too late.
            await feed.monitor.look_up(prices.at(prices.moment)._replace(auction=prices.auction))
        try:
            ticks = feed.guard.admit(received.seen(prices), feed.version.terms.options)
        except SuspectTickError as error:
            self._hold(feed, prices, error, received.at)
            return
        for tick in ticks:
            levels = None if feed.monitor.is_routine(tick.prices) else await feed.monitor.look_up(tick.prices)
            feed.take_tick(tick, received.at, levels)
        feed.ticks_read += 1
        self._look_ahead(feed)

    def _hold(self, feed: Feed, prices: Prices, error: SuspectTickError, received: float) -> None:
        STREAM_SUSPECT_TICKS.inc()
        feed.ticks_read += 1
        held = {"spot": prices.spot, "valuation_time": prices.time}
        self.parts.journal.problem("suspect tick", self.name, error, held=held)
        feed.say(error_frame(error, self.name, held=held, ticks_read=feed.ticks_read))
        feed.make_due(received)

    def _span_store(self, spans: list[BarrierSpan], version: BookVersion, prices: Prices) -> SpanStore:
        async def fetch(moment: float, looks_ahead: bool) -> list[BarrierSpan]:
            # With no calendar, a day is that of the ticks' zone, and a book that had no time has no zone yet.
            zoned = prices if prices.time else prices._replace(time="2000-01-01T00:00:00Z")
            while True:
                try:
                    worker = self.feed.worker if self.feed else self._worker
                    arguments = version.rows, version.terms, zoned.at(moment), looks_ahead
                    return (await self.dispatcher.run_on_rows(worker, fetch_spans, *arguments))[1]
                except OverloadedError:
                    # To give up would lose whatever the tick knocks out.
                    await asyncio.sleep(RETRY_SECONDS)

        return SpanStore(spans, fetch)

    def _look_ahead(self, feed: Feed) -> None:
        """Fetches the levels of the coming close and open now, so that their ticks will not wait for a worker."""
        spans, span = feed.monitor.spans, feed.monitor.ledger.span

        async def look_ahead() -> None:
            async with self.dispatcher.solves[feed.worker]:
                # Beyond the calendar's end there is nothing to fetch, and a tick there will be told so.
                with suppress(TurboquoteError):
                    if self.feed is feed and feed.monitor.spans is spans:
                        await spans.look_ahead(span)

        if spans.should_look_ahead(span):
            self.dispatcher.begin_chore(look_ahead())

    async def _open(self, received: Received) -> None:
        """Replaces the feed. All that can refuse the `open` comes first, so a refusal leaves the old book whole."""
        await self._finish_aside()
        old, parts, shared = self.feed, self.parts, self.capacity.shared
        worker = old.worker if old else self._worker
        async with self.dispatcher.solves[worker]:
            worker, opened = await self.dispatcher.run(worker, prepare_open, received.body)
        version, prices, options = opened.version, opened.prices, opened.version.terms.options
        monitor = BarrierMonitor(self._span_store(opened.spans, version, prices), opened.spans[0], options.auctions)
        await monitor.resume(opened.pending)
        levels = await monitor.look_up(prices)
        if options.shared:
            shared.check_free(self.name, old)
        self._claim(version, "turbos")

        guard = TickGuard(SeenTick(prices, received.at - opened.age))
        feed = Feed(self.name, opened, monitor, guard, parts.outbox, parts.journal, self.dispatcher.offer)
        self.feed, self._updates = feed, 0
        feed.assigned_worker = self._worker
        self.dispatcher.settle_on(feed, worker)
        parts.journal.note("book opened", book=self.name, rows=len(feed.ids), shared=options.shared)
        if old:
            old.close()
        if options.shared:
            shared.publish(feed)
        if old:
            # This comes after `publish`, so that watchers get no `closed` when one shared book replaces another.
            shared.withdraw(old)
        feed.take_levels(prices, levels)
        self._finish_change(feed, received.at, is_larger=True)

    def _claim(self, version: BookVersion, field: str) -> None:
        self.capacity.claim(self, self._worker, version, field)
        placement(False).assign(self, self._worker, weight_of(version.rows.text or b""))

    def _finish_change(self, feed: Feed, received: float, is_larger: bool) -> None:
        if is_larger and (warning := self.capacity.cache_warning(self._worker)):
            feed.warn(warning)
        # The worker has just solved this version.
        feed.unsent.needs_solve = False
        feed.make_due(received)
        self.dispatcher.flush()
        self._look_ahead(feed)

    async def _begin_update(self, feed: Feed, received: Received) -> None:
        """Runs an update aside if it is slow and moves no barrier. Otherwise later messages wait for it."""
        self._updates += 1
        outline = received.message.update
        moves_barriers = outline.moves_barriers or outline.model_form not in (None, feed.version.terms.model_form)
        if not moves_barriers and (outline.needs_solve or (self._aside and not self._aside.done())):
            if outline.only_halts:
                feed.early_halts += 1
                feed.make_due(received.at)
            self.parts.backlog += received.size
            self._aside = self.dispatcher.begin(self._update_aside(feed, received, self._updates, self._aside))
        else:
            await self._finish_aside()
            await self._update(feed, received, self._updates, moves_barriers)

    async def _update_aside(
        self, feed: Feed, received: Received, number: int, after: asyncio.Task[None] | None
    ) -> None:
        if after:
            await after
        try:
            await self._update(feed, received, number, moves_barriers=False)
        except Exception as error:
            self._refuse(error, received.message, number)
        feed.early_halts -= received.message.update.only_halts
        self.parts.backlog -= received.size

    async def _prepare(self, feed: Feed, received: Received, moves_barriers: bool) -> Updated:
        """Has a worker check and solve an update. Large rows that stay as they were travel neither way."""
        old, hits = feed.version, feed.monitor.ledger.rows() if moves_barriers else None
        arguments = old.rows, received.body, old._replace(rows=old.rows.spared()), feed.prices, hits
        if received.message.update.needs_solve:
            async with self.dispatcher.solves[feed.worker]:
                worker, updated = await self.dispatcher.run_on_rows(feed.worker, prepare_update, *arguments)
            self.dispatcher.settle_on(feed, worker)
        else:
            updated = (await self.dispatcher.run_on_rows(feed.worker, prepare_update, *arguments))[1]
        rows = updated.version.rows if updated.version.rows.text else old.rows
        return updated._replace(version=updated.version._replace(rows=rows))

    async def _update(self, feed: Feed, received: Received, number: int, moves_barriers: bool) -> None:
        """Takes an update whole or not at all: nothing changes until after `_claim`, the last step that can fail."""
        updated, old = await self._prepare(feed, received, moves_barriers), feed.version
        version, prices, changes = updated.version, updated.prices, updated.changes
        if changes:
            spans = self._span_store([changes.span], version, prices)
            levels = await feed.monitor.look_up(prices, spans)
            while not feed.has_no_job.is_set():
                await feed.has_no_job.wait()
        self._claim(version, "add")
        self.parts.journal.note("book updated", book=self.name, update=number, fields=received.message.update.keys)
        feed.take_version(version, number, updated.warnings)
        if changes:
            if updated.is_tick:
                seen = received.at - updated.age if prices.moment != feed.prices.moment else feed.guard.last.seen
                feed.guard.note_taken(SeenTick(prices, seen))
            feed.take_rows(prices, spans, levels, changes)
        self._finish_change(feed, received.at, is_larger=len(version.positions) > len(old.positions))
