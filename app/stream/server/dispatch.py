"""Sends one connection's work to the workers that hold its solves."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Coroutine, Hashable
from typing import Any

from app.books.cache import TurbosNeededError
from app.errors import OverloadedError
from app.stream.server.capacity import Capacity
from app.stream.server.feed import Feed
from app.stream.worker.pricing import RowsText
from app.stream.worker.quotes import Answer, Order, answer_orders
from app.tasks.pool import Result

ROWS_A_BOOK = 1000
"""So many rows cost about as much to tick as one more small book."""
WEIGHT_A_TASK = 16.0
"""In small books: enough to hide the round trip to a worker, and few enough to tick in some 10 ms."""
OVERDUE_SECONDS = 0.025
"""A worker gets one task at a time, so that ticks wait here, where a newer one can replace them. A task that takes
longer than this is taken to be solving, and the next goes to share the worker with it."""
PATIENCE_SECONDS = 0.5
"""Before a book moves to another worker, and is solved again. A burst of ticks alone can hold one up for 0.1 s."""
SOLVES_A_WORKER = 2
"""They share the worker with ticks, a slice each in turn."""


def weight_of(rows: int) -> float:
    return 1 + rows / ROWS_A_BOOK


class Dispatcher:
    def __init__(self, capacity: Capacity) -> None:
        self.pool, self.seconds = capacity.pool, capacity.settings.deadline_seconds
        self.tasks: set[asyncio.Task[None]] = set()
        self.solves = defaultdict[Hashable, asyncio.Semaphore](lambda: asyncio.Semaphore(SOLVES_A_WORKER))
        self._due = defaultdict[Hashable, dict[Feed, None]](dict)
        self._running: dict[Hashable, list[Feed]] = {}
        self._will_flush = False

    def begin(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        self.tasks.add(task := asyncio.ensure_future(work))
        task.add_done_callback(self.tasks.discard)
        return task

    def close(self) -> None:
        self._due.clear()
        for task in self.tasks:
            task.cancel()

    async def run(self, home: Hashable, task: Callable[..., Result], *arguments: Any) -> tuple[Hashable, Result]:
        try:
            async with asyncio.timeout(self.seconds):
                return await self.pool.run_at(home, task, *arguments, patience=PATIENCE_SECONDS)
        except TimeoutError:
            message = f"No answer within the deadline of {self.seconds:g} s. Try again, or ask for less."
            raise OverloadedError("request", message) from None

    async def run_on_rows(
        self, home: Hashable, task: Callable[..., Result], rows: RowsText, *arguments: Any
    ) -> tuple[Hashable, Result]:
        """The rows' text goes only if the worker asks for it."""
        try:
            return await self.run(home, task, rows._replace(text=None), *arguments)
        except TurbosNeededError:
            return await self.run(home, task, rows, *arguments)

    def offer(self, feed: Feed) -> None:
        self._due[feed.home][feed] = None
        if not self._will_flush:
            self._will_flush = True
            asyncio.get_running_loop().call_soon(self.flush)

    def flush(self) -> None:
        self._will_flush = False
        for home, due in self._due.items():
            while due and home not in self._running:
                if feeds := self._next_group(due):
                    self._running[home] = feeds
                    self.begin(self._price_group(home, feeds, [feed.order() for feed in feeds]))

    def _next_group(self, due: dict[Feed, None]) -> list[Feed]:
        feeds: list[Feed] = []
        weight = 0.0
        while due:
            feed = next(iter(due))
            if (weight := weight + weight_of(len(feed.ids))) > WEIGHT_A_TASK and feeds:
                break
            del due[feed]
            if feed.can_be_priced and feed.may_need_solve:
                self.begin(self._price_alone(feed, feed.order()))
            elif feed.can_be_priced:
                feeds.append(feed)
        return feeds

    async def _answers(self, home: Hashable, orders: list[Order]) -> tuple[Hashable, list[Answer | Exception | None]]:
        try:
            home, answers = await self.run(home, answer_orders, orders)
        except Exception as error:
            return home, [error] * len(orders)
        return home, list(answers)

    async def _price_group(self, home: Hashable, feeds: list[Feed], orders: list[Order]) -> None:
        def make_way() -> None:
            if self._running.get(home) is feeds:
                del self._running[home]
                self.flush()

        timer = asyncio.get_running_loop().call_later(OVERDUE_SECONDS, make_way)
        try:
            answers = (await self._answers(home, orders))[1]
        finally:
            timer.cancel()
        make_way()
        for feed, order, answer in zip(feeds, orders, answers, strict=True):
            if answer is None:
                self.begin(self._price_alone(feed, None))
            else:
                feed.take_answer(order, answer)

    async def _price_alone(self, feed: Feed, order: Order | None) -> None:
        """For a book that may have to be solved, which must not hold up the ticks of others."""
        async with self.solves[feed.home]:
            answer = (await self._answers(feed.home, [order]))[1][0] if order else None
            if order is None or answer is None:
                feed.home, (answer,) = await self._answers(feed.home, [order := feed.order(is_whole=True)])
        assert answer is not None
        feed.take_answer(order, answer)
