"""One named book of a connection. It takes its messages in the order in which they came.

A tick waits only for something that it must be checked against: new rows, or the levels beyond a boundary. An update
that moves no barrier is solved aside, while ticks go on under the version before it.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from app.books.placement import placement, weight_of
from app.errors import OverloadedError
from app.metrics import STREAM_TICKS
from app.stream.server.capacity import Capacity
from app.stream.server.dispatch import Dispatcher
from app.stream.server.feed import Feed
from app.stream.server.inbox import Message
from app.stream.server.outbox import Outbox, error_frame
from app.stream.ticks import Name, Prices, check_order
from app.stream.worker.pricing import HitRows
from app.stream.worker.terms import Prepared, prepare_open, prepare_update, prepare_watch
from engines.errors import InputError

RETRY_SECONDS = 1.0
WAITING_TICK_BYTES = 512
"""What a message takes in memory, beside its text."""
TICKS_A_TURN = 64
"""Under a millisecond of the event loop."""


class Received(NamedTuple):
    message: Message
    body: bytes
    """Empty for a tick."""
    at: float

    @property
    def size(self) -> int:
        return WAITING_TICK_BYTES + len(self.body)


class Backlog:
    """The bytes of a connection's messages that wait their turn."""

    size = 0


def not_open_error() -> InputError:
    return InputError("book", "No book of this name is open: send `open` first.")


class Book:
    def __init__(
        self,
        first: Received,
        capacity: Capacity,
        dispatcher: Dispatcher,
        outbox: Outbox,
        backlog: Backlog,
        on_gone: Callable[[Name], object],
    ) -> None:
        self.name, self.capacity, self.dispatcher, self.outbox = first.message.book, capacity, dispatcher, outbox
        self.backlog, self.on_gone = backlog, on_gone
        self.feed: Feed | None = None
        self._waiting, self._updates, self._rows = deque[Received](), 0, 0
        self._aside: asyncio.Task[None] | None = None
        self._home = placement(False).least_loaded(capacity.pool.homes)
        placement(False).assign(self, self._home, weight_of(first.body))
        capacity.books += 1

    @property
    def is_closing(self) -> bool:
        return bool(self._waiting) and self._waiting[-1].message == Message("close", self.name)

    def forget(self) -> None:
        self._close()
        placement(False).release(self)
        self.capacity.books -= 1
        self.on_gone(self.name)

    def _close(self) -> None:
        if self.feed:
            self.feed.close()
        self.capacity.rows -= self._rows
        self.feed, self._rows = None, 0

    def take(self, received: Received) -> None:
        feed, prices = self.feed, received.message.prices
        if prices and feed and not self._waiting and feed.prices.moment <= prices.moment < feed.hits.watch.until:
            STREAM_TICKS.inc()
            feed.take_tick(prices, received.at)
            return
        self._waiting.append(received)
        self.backlog.size += received.size
        if len(self._waiting) == 1:
            self.dispatcher.begin(self._work())

    async def _work(self) -> None:
        while self._waiting:
            received = self._waiting[0]
            try:
                await self._handle(received)
            except Exception as error:
                self._refuse(error, received.message, self._updates)
            if len(self._waiting) % TICKS_A_TURN == 0:
                await asyncio.sleep(0)
            self.backlog.size -= self._waiting.popleft().size
        if self.feed is None:
            self.forget()

    def _refuse(self, error: Exception, message: Message, update: int) -> None:
        about = {"update": update} if message.type == "update" and self.feed else {}
        self.outbox.put(error_frame(error, self.name, refused=message.type, **about))

    async def _handle(self, received: Received) -> None:
        message, feed = received.message, self.feed
        if message.error:
            raise message.error
        if message.type == "open":
            await self._open(received)
        elif feed is None:
            raise not_open_error()
        elif message.prices:
            await self._tick(feed, message.prices, received.at)
        elif message.type == "close":
            await self._finish_aside()
            self._close()
        else:
            self._updates += 1
            moves_barriers = message.moves_barriers or message.model_form not in (None, feed.version.terms.model_form)
            if not moves_barriers and (message.needs_solve or (self._aside and not self._aside.done())):
                self.backlog.size += received.size
                self._aside = self.dispatcher.begin(self._update_aside(feed, received, self._updates, self._aside))
            else:
                await self._finish_aside()
                await self._update(feed, received, self._updates, moves_barriers)

    async def _finish_aside(self) -> None:
        if self._aside:
            await self._aside

    async def _tick(self, feed: Feed, prices: Prices, received: float) -> None:
        check_order(prices, feed.prices, "valuation_time")
        while prices.moment >= (old := feed.hits.watch).until:
            version = feed.version
            try:
                watch = (
                    await self.dispatcher.run_on_rows(feed.home, prepare_watch, version.rows, version.terms, prices)
                )[1]
            except OverloadedError:
                # To give up would lose whatever this tick knocks out.
                await asyncio.sleep(RETRY_SECONDS)
                continue
            feed.announce(feed.hits.pass_fixings(prices.moment))
            feed.hits.follow(watch)
            feed.may_need_solve |= watch.day != old.day or watch.stopped_at != old.stopped_at
            break
        STREAM_TICKS.inc()
        feed.take_tick(prices, received)

    def _claim_rows(self, prepared: Prepared, field: str) -> None:
        if prepared.new_ids is not None:
            text_bytes = len(prepared.version.rows.text or b"") + len(prepared.version.terms.request)
            self._rows = self.capacity.claim_rows(self._rows, len(prepared.version.positions), text_bytes, field)

    async def _open(self, received: Received) -> None:
        await self._finish_aside()
        home = self.feed.home if self.feed else self._home
        async with self.dispatcher.solves[home]:
            home, prepared = await self.dispatcher.run(home, prepare_open, received.body)
        self._claim_rows(prepared, "turbos")
        if self.feed:
            self.feed.close()
        self.feed, self._updates = Feed(self.name, prepared, self.outbox, self.dispatcher.offer), 0
        self.feed.home = home
        self.feed.take_prices(prepared.prices, received.at)
        self.dispatcher.flush()

    async def _prepare(self, feed: Feed, received: Received, hits: HitRows | None) -> Prepared:
        version = feed.version
        old = version._replace(rows=version.rows._replace(text=None))
        arguments = prepare_update, version.rows, received.body, old, feed.prices, hits
        if received.message.needs_solve:
            async with self.dispatcher.solves[feed.home]:
                feed.home, prepared = await self.dispatcher.run_on_rows(feed.home, *arguments)
        else:
            prepared = (await self.dispatcher.run_on_rows(feed.home, *arguments))[1]
        rows = prepared.version.rows if prepared.version.rows.text else version.rows
        return prepared._replace(version=prepared.version._replace(rows=rows))

    async def _update(self, feed: Feed, received: Received, number: int, moves_barriers: bool) -> None:
        prepared = await self._prepare(feed, received, feed.hits.rows(feed.prices.moment) if moves_barriers else None)
        while moves_barriers and not feed.is_priced.is_set():
            await feed.is_priced.wait()
        self._claim_rows(prepared, "add")
        feed.take_version(prepared.version, number)
        if moves_barriers:
            feed.take_rows(prepared)
            feed.take_prices(prepared.prices, received.at)
        else:
            feed.make_due(received.at)
        self.dispatcher.flush()

    async def _update_aside(
        self, feed: Feed, received: Received, number: int, after: asyncio.Task[None] | None
    ) -> None:
        if after:
            await after
        try:
            await self._update(feed, received, number, moves_barriers=False)
        except Exception as error:
            self._refuse(error, received.message, number)
        self.backlog.size -= received.size
