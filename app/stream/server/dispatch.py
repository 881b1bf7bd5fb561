"""Sends one connection's work to the workers that hold its solves."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Coroutine, Hashable
from contextlib import suppress
from typing import Any

from app.books.placement import run_sparing_rows
from app.errors import OverloadedError
from app.stream.server.feed import CLOSED, Feed
from app.stream.worker.quotes import QuotesJob, QuotesResult, run_jobs
from app.stream.worker.snapshot import BookState, write_snapshot
from app.stream.worker.terms import RowsText
from app.stream.worker.updates import solve_version
from app.tasks.pool import Pool, Result
from engines.errors import TurboquoteError

ROWS_A_BOOK = 1000
"""This many rows cost about as much to tick as one more small book."""
WEIGHT_A_TASK = 16.0
"""A task takes this many small books: enough to hide the round trip to a worker, and few enough for some 10 ms."""
OVERDUE_SECONDS = 0.025
"""A worker gets one task at a time, so that ticks wait here, where a newer one can replace them. A task that takes
longer than this is taken to be solving, and the next goes to share the worker with it."""
PATIENCE_SECONDS = 0.5
"""A book waits this long for its worker before another solves it again. A burst of ticks alone can take 0.1 s."""
SOLVES_A_WORKER = 2
"""A connection runs this many solves at once on a worker. They share it with ticks, a slice each in turn."""
RETRY_SECONDS = 1.0
"""The pause before asking again for a worker that was down or overloaded."""


class Dispatcher:
    """Runs a connection's tasks, and gathers the books that are due into one task for each worker."""

    def __init__(self, pool: Pool, deadline_seconds: float) -> None:
        self.pool, self.seconds = pool, deadline_seconds
        self.tasks: set[asyncio.Task[None]] = set()
        """The work that the client's messages have caused, which a server finishes before it stops."""
        self.solves = defaultdict[Hashable, asyncio.Semaphore](lambda: asyncio.Semaphore(SOLVES_A_WORKER))
        self._chores: set[asyncio.Task[None]] = set()
        self._due = defaultdict[Hashable, dict[Feed, None]](dict)
        self._running: dict[Hashable, list[Feed]] = {}
        self._returning: set[Feed] = set()
        self._will_flush = False

    def begin(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Begins work that a stopping server waits for."""
        self.tasks.add(task := asyncio.ensure_future(work))
        task.add_done_callback(self.tasks.discard)
        return task

    def begin_chore(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Begins work that a stopping server need not wait for."""
        self._chores.add(task := asyncio.ensure_future(work))
        task.add_done_callback(self._chores.discard)
        return task

    def close(self) -> None:
        self._due.clear()
        for task in self.tasks | self._chores:
            task.cancel()

    async def _in_time(self, work: Coroutine[Any, Any, Result]) -> Result:
        try:
            async with asyncio.timeout(self.seconds):
                return await work
        except TimeoutError:
            message = f"No answer within the deadline of {self.seconds:g} s. Try again, or ask for less."
            raise OverloadedError("request", message) from None

    async def run(self, worker: Hashable, task: Callable[..., Result], *arguments: Any) -> tuple[Hashable, Result]:
        """Runs a task on a worker, or on another if that one is down or stuck, and says on which."""
        return await self._in_time(self.pool.run_at(worker, task, *arguments, patience=PATIENCE_SECONDS))

    async def run_on_rows(
        self, worker: Hashable, task: Callable[..., Result], rows: RowsText, *others: Any
    ) -> tuple[Hashable, Result]:
        """Runs `task(rows, *others)` as `run` does. The rows' text goes only if the worker asks for it."""

        def arguments(with_rows: bool) -> tuple[Any, ...]:
            return rows if with_rows else rows.spared(), *others

        return await self._in_time(run_sparing_rows(self.pool, worker, task, arguments, PATIENCE_SECONDS))

    async def snapshot(self, state: BookState) -> str:
        """Has any worker write a `snapshot`, which needs no solve."""
        return await self._in_time(self.pool.run(write_snapshot, state))

    def settle_on(self, feed: Feed, worker: Hashable) -> None:
        """Notes which worker has a book's solve. A book that has left its assigned worker returns when it can."""
        feed.worker = worker
        if worker != feed.assigned_worker and feed not in self._returning:
            self._returning.add(feed)
            self.begin_chore(self._return(feed)).add_done_callback(lambda _: self._returning.discard(feed))

    async def _return(self, feed: Feed) -> None:
        """The assigned worker solves the book first, while its ticks go on at the stand-in."""
        assigned = feed.assigned_worker
        while feed.worker != assigned and feed.state is not CLOSED:
            await asyncio.sleep(RETRY_SECONDS)
            with suppress(TurboquoteError):
                if (await self.run(assigned, _answer_roll_call))[0] == assigned:
                    async with self.solves[assigned]:
                        arguments = feed.version.rows, feed.version.terms, feed.prices
                        if (await self.run_on_rows(assigned, solve_version, *arguments))[0] == assigned:
                            feed.worker = assigned

    def offer(self, feed: Feed) -> None:
        """Queues a book whose quotes are due. Those of one turn of the event loop go out together."""
        self._due[feed.worker][feed] = None
        if not self._will_flush:
            self._will_flush = True
            asyncio.get_running_loop().call_soon(self.flush)

    def flush(self) -> None:
        """Gives each worker that has no task of quotes its next."""
        self._will_flush = False
        for worker, due in self._due.items():
            while due and worker not in self._running:
                if feeds := self._next_group(due):
                    self._running[worker] = feeds
                    self.begin(self._price_group(worker, feeds, [feed.start_job() for feed in feeds]))

    def _next_group(self, due: dict[Feed, None]) -> list[Feed]:
        """Takes the books for one task off a worker's queue. Any that may need a solve gets a task of its own."""
        feeds: list[Feed] = []
        weight = 0.0
        while due:
            feed = next(iter(due))
            if (weight := weight + 1 + len(feed.ids) / ROWS_A_BOOK) > WEIGHT_A_TASK and feeds:
                break
            del due[feed]
            if feed.can_be_priced and feed.unsent.needs_solve:
                self.begin(self._price_alone(feed, feed.start_job(), was_sent_back=False))
            elif feed.can_be_priced:
                feeds.append(feed)
        return feeds

    async def _results(
        self, worker: Hashable, jobs: list[QuotesJob]
    ) -> tuple[Hashable, list[QuotesResult | Exception | None]]:
        try:
            worker, results = await self.run(worker, run_jobs, jobs)
        except Exception as error:
            return worker, [error] * len(jobs)
        return worker, list(results)

    async def _price_group(self, worker: Hashable, feeds: list[Feed], jobs: list[QuotesJob]) -> None:
        def make_way() -> None:
            if self._running.get(worker) is feeds:
                del self._running[worker]
                self.flush()

        timer = asyncio.get_running_loop().call_later(OVERDUE_SECONDS, make_way)
        try:
            results = (await self._results(worker, jobs))[1]
        finally:
            timer.cancel()
        make_way()
        for feed, job, result in zip(feeds, jobs, results, strict=True):
            if result is None:
                self.begin(self._price_alone(feed, job, was_sent_back=True))
            else:
                feed.finish_job(job, result)

    async def _price_alone(self, feed: Feed, job: QuotesJob, was_sent_back: bool) -> None:
        """Prices a book that may have to be solved, which must not hold up the ticks of others."""
        async with self.solves[feed.worker]:
            result = None if was_sent_back else (await self._results(feed.worker, [job]))[1][0]
            if result is None:
                worker, (result,) = await self._results(feed.worker, [job := feed.start_job(again=job)])
                self.settle_on(feed, worker)
        assert result is not None
        feed.finish_job(job, result)


def _answer_roll_call() -> None:
    """Does nothing. The pool says which worker ran it, and so whether the one that was asked for is up."""
