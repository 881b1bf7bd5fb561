"""A pool of warm processes, with two queues and a replacement for every worker that dies or hangs.

loky and `concurrent.futures` lose the whole pool with one worker, Pebble polls, and none has
priorities. Each also hands a task through threads, which costs more than a closed-form quote.
"""

import asyncio
import logging
import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from typing import Any, cast

from app.dates.store import CalendarNotBuiltError
from app.errors import OverloadedError
from app.logs import log
from app.metrics import QUEUE_DEPTH, WORKER_RESTARTS, WORKERS
from app.tasks import slices
from app.tasks.pool import PATIENCE_SECONDS, Result
from app.workers.calendars import CalendarBuilder, with_calendar
from app.workers.frames import DONE, INTERRUPTED, REFUSED, frame
from app.workers.handle import Task, Worker
from engines.simulation.moments import Moments
from engines.simulation.plan import Plan, run_chunk

MOST_DEATHS = 3
"""A task that outlives more than this many workers is taken to be what kills them."""
PROMPT_TASKS_PER_BACKGROUND = 32
"""However busy the prompt queue, long jobs still advance."""
RESTART_PAUSE = 1.0
ABANDONED_SECONDS = 10.0
WARMING_PATIENCE = 6
"""Times `stall_seconds`: a warming worker may be all but idle while another compiles a kernel for it."""


class WorkerFailedError(Exception):
    """A task raised something that nobody meant it to; the message is the worker's traceback."""


class LocalPool:
    def __init__(self, size: int, stall_seconds: float = 5.0, longest_task_seconds: float = float("inf")) -> None:
        self.size = self.chunk_slots = size
        self.homes: Sequence[Hashable] = range(size)
        self.batch_homes: Sequence[Hashable] = self.homes
        self.stall_seconds, self.longest_task_seconds = stall_seconds, longest_task_seconds
        self.workers: list[Worker] = []
        self._prompt, self._background = deque[Task](), deque[Task]()
        self._prompt_streak = 0
        self._chores: set[asyncio.Task[None]] = set()
        self._has_been_whole = False
        self._calendars = CalendarBuilder()

    @property
    def warm_workers(self) -> int:
        return sum(worker.is_warm for worker in self.workers)

    @property
    def is_ready(self) -> bool:
        """At the start every worker must be warm; later, one is enough to keep serving."""
        return self._has_been_whole and self.warm_workers > 0

    async def start(self) -> None:
        QUEUE_DEPTH.set_function(lambda: len(self._prompt) + len(self._background))
        WORKERS.set_function(lambda: self.warm_workers)
        for home in range(self.size):
            await self._hire(home)
        self._begin(self._watch())

    async def close(self) -> None:
        workers, self.workers = self.workers, []
        for chore in self._chores:
            chore.cancel()
        for worker in workers:
            worker.kill()
        await self._calendars.close()
        await asyncio.sleep(0)

    async def run_chunk(self, plan: Plan, first_path: int, size: int, background: bool) -> Moments:
        return await self.run(run_chunk, plan, first_path, size, background=background)

    async def run(self, task: Callable[..., Result], *arguments: Any, background: bool = False) -> Result:
        return cast(Result, (await self._run(task, arguments, background))[1])

    async def run_at(
        self, home: Hashable, task: Callable[..., Result], *arguments: Any, patience: float = PATIENCE_SECONDS
    ) -> tuple[Hashable, Result]:
        result: Any = slices.Lost()
        while isinstance(result, slices.Lost):
            token = secrets.token_bytes(8)
            try:
                home, result = await self._run(slices.begin, (token, task, *arguments), home=home, patience=patience)
                while isinstance(result, slices.Paused):
                    result = (await self._run(slices.resume, (token,), home=home, patience=math.inf))[1]
            except asyncio.CancelledError:
                for each in self.homes:
                    self._begin(self._run(slices.drop, (token,), home=each, patience=math.inf))
                raise
        return home, result

    async def _run(
        self,
        task: Callable[..., Any],
        arguments: tuple[Any, ...],
        background: bool = False,
        home: Hashable = None,
        patience: float = 0.0,
    ) -> tuple[Hashable, Any]:
        loop = asyncio.get_running_loop()
        entry = Task(frame((task, arguments)), loop.create_future(), background, home, time.monotonic() + patience)
        (self._background if background else self._prompt).append(entry)
        self._dispatch()
        # The loop's timers can be a millisecond early.
        timer = loop.call_later(patience + 0.002, self._dispatch) if 0 < patience < math.inf else None
        try:
            return await entry.answer
        except asyncio.CancelledError:
            self._abandon(entry)
            raise
        except CalendarNotBuiltError as missing:
            file = await self._calendars.file_of(missing.exchange)
            return await self._run(
                with_calendar, (missing.exchange, file, task, *arguments), background, home, patience
            )
        finally:
            if timer:
                timer.cancel()

    def _abandon(self, task: Task) -> None:
        queue = self._background if task.background else self._prompt
        if task in queue:
            queue.remove(task)
        for worker in self.workers:
            if worker.task is task:
                worker.interrupt()
                worker.task_started = time.monotonic()

    def _dispatch(self) -> None:
        # The first idle worker, not the next in turn: successive quotes then find warm caches.
        for worker in self.workers:
            if not (self._prompt or self._background):
                break
            if worker.is_warm and worker.task is None:
                prompt = next((task for task in self._prompt if self._may_take(worker, task)), None)
                is_overdue = self._prompt_streak >= PROMPT_TASKS_PER_BACKGROUND
                if self._background and (is_overdue or prompt is None):
                    self._prompt_streak = 0
                    worker.start(self._background.popleft())
                elif prompt:
                    self._prompt_streak = self._prompt_streak + 1 if self._background else 0
                    self._prompt.remove(prompt)
                    worker.start(prompt)
        for worker in self.workers:
            # Only a task that came through `run_at` has a home, and can give way.
            if worker.task and worker.task.home is not None:
                is_wanted = any(task.home in (None, worker.home) for task in self._prompt)
                worker.say_others_wait(is_wanted or bool(self._background))

    def _may_take(self, worker: Worker, task: Task) -> bool:
        if task.home is None or task.home == worker.home:
            return True
        own = next((each for each in self.workers if each.home == task.home and each.is_warm), None)
        # A busy event loop makes tasks overdue too, and then their own worker is as free as this one.
        return own is None or (own.task is not None and time.monotonic() >= task.waits_until)

    def _on_message(self, worker: Worker, outcome: int, value: Any) -> None:
        task, worker.task, worker.is_warm = worker.task, None, True
        if task is None:
            self._has_been_whole |= self.warm_workers == self.size
            log(logging.INFO, "worker ready", pid=worker.process.pid)
        elif task.answer.done():
            pass
        elif outcome == DONE:
            task.answer.set_result((worker.home, value))
        elif outcome == INTERRUPTED:
            # The signal was meant for the task before.
            self._prompt.appendleft(task)
        else:
            task.answer.set_exception(value if outcome == REFUSED else WorkerFailedError(value))
        self._dispatch()

    def _on_death(self, worker: Worker) -> None:
        if worker not in self.workers:
            return
        self.workers.remove(worker)
        worker.kill()
        WORKER_RESTARTS.inc()
        log(logging.WARNING, "worker lost", pid=worker.process.pid, exit_code=worker.process.returncode)
        if (task := worker.task) and not task.answer.done():
            # When all die at once, a task passes through those whose death has not been noticed yet.
            task.deaths += not worker.has_left_task_unread
            if task.deaths > MOST_DEATHS:
                task.answer.set_exception(
                    OverloadedError("request", "Workers keep dying on this request. Try a smaller one.")
                )
            else:
                (self._background if task.background else self._prompt).appendleft(task)
        self._begin(self._hire(worker.home, pause=0.0 if worker.is_warm else RESTART_PAUSE))
        self._dispatch()

    async def _hire(self, home: int, pause: float = 0.0) -> None:
        while True:
            await asyncio.sleep(pause)
            try:
                worker = Worker(home, self._on_message, self._on_death)
            except OSError as error:
                log(logging.ERROR, "cannot start a worker", error=str(error))
                pause = RESTART_PAUSE
                continue
            self.workers.append(worker)
            await worker.connect()
            return

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(min(self.stall_seconds / 4, 1.0))
            for worker in list(self.workers):
                if self._is_hung(worker):
                    self._on_death(worker)
                elif worker.task and worker.task.answer.done():
                    # A signal that came while it was still reading the task is lost.
                    worker.interrupt()

    def _is_hung(self, worker: Worker) -> bool:
        if worker.task is None:
            return not worker.is_warm and worker.stalled_seconds() > WARMING_PATIENCE * self.stall_seconds
        longest = ABANDONED_SECONDS if worker.task.answer.done() else self.longest_task_seconds
        return worker.stalled_seconds() > self.stall_seconds or time.monotonic() - worker.task_started > longest

    def _begin(self, chore: Any) -> None:
        task = asyncio.ensure_future(chore)
        self._chores.add(task)
        task.add_done_callback(self._chores.discard)
