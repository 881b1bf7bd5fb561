"""A pool of warm processes, with a replacement for every worker that dies or hangs.

loky and `concurrent.futures` lose the whole pool with one worker, Pebble polls, and none has priorities. Each also
hands a task through threads, which costs more than a closed-form quote. `scheduling` says which task runs when, and
`budget` whether there is memory for it.
"""

import asyncio
import gc
import logging
import math
import sys
import time
from collections.abc import Callable, Hashable, Sequence
from typing import Any, cast

from app.dates.store import CalendarNotBuiltError
from app.errors import OverloadedError, TooLargeError
from app.logs import log
from app.metrics import CLAIMED_MEMORY, QUEUE_DEPTH, WORKER_RESTARTS, WORKERS
from app.settings import MEBIBYTE
from app.tasks import slices
from app.tasks.pool import PATIENCE_SECONDS, Result
from app.workers.budget import TaskMemory
from app.workers.calendars import CalendarBuilder, with_calendar
from app.workers.frames import DONE, REFUSED, frame
from app.workers.handle import LossCause, Worker
from app.workers.memory import hand_back_memory
from app.workers.scheduling import Priority, Task, TaskQueue
from engines.simulation.moments import Moments
from engines.simulation.plan import Plan, run_chunk

MAX_DEATHS = 3
"""A task that outlives more than this many workers is taken to be what kills them."""
RESTART_PAUSE = 1.0
ABANDONED_SECONDS = 10.0
"""A task that nobody waits for has this long to reach a checkpoint, before its worker is replaced."""
WARMING_PATIENCE = 6
"""Times `stall_seconds`: a warming worker may be all but idle while another compiles a kernel for it."""
HANDED_BACK_BYTES = 96 * MEBIBYTE
"""After a task with a claim this large, its worker returns free memory to the system. Less is kept for the next."""
COLLECTED_BYTES = 256 * MEBIBYTE
"""After a claim this large it first looks for cycles of garbage, which cannot give way and may take tens of ms."""


class WorkerFailedError(Exception):
    """A task raised something that nobody meant it to; the message is the worker's traceback."""


def _clean_up(token: int | None, granted_bytes: int) -> None:
    if token is not None:
        slices.drop(token)
    if granted_bytes >= COLLECTED_BYTES:
        gc.collect()
    if granted_bytes >= HANDED_BACK_BYTES:
        hand_back_memory()


class LocalPool:
    """The `Pool` of this machine's worker processes."""

    def __init__(
        self,
        size: int,
        stall_seconds: float = 5.0,
        longest_task_seconds: float = math.inf,
        room_bytes: int = sys.maxsize,
    ) -> None:
        self.size = self.chunk_slots = size
        self.worker_ids: Sequence[Hashable] = range(size)
        self.batch_worker_ids: Sequence[Hashable] = self.worker_ids
        self.stall_seconds, self.longest_task_seconds = stall_seconds, longest_task_seconds
        self.workers: list[Worker] = []
        self.memory = TaskMemory(room_bytes)
        self._queue = TaskQueue(self._may_begin)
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
        QUEUE_DEPTH.set_function(lambda: len(self._queue))
        WORKERS.set_function(lambda: self.warm_workers)
        CLAIMED_MEMORY.set_function(lambda: self.memory.granted_bytes)
        for worker_id in range(self.size):
            await self._spawn(worker_id)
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
        priority = Priority.BACKGROUND if background else Priority.SLOW
        return cast(Moments, (await self._run(run_chunk, (plan, first_path, size), priority))[1])

    async def run(self, task: Callable[..., Result], *arguments: Any, background: bool = False) -> Result:
        priority = Priority.BACKGROUND if background else Priority.QUICK
        return cast(Result, (await self._run(task, arguments, priority))[1])

    async def run_at(
        self, worker_id: Hashable, task: Callable[..., Result], *arguments: Any, patience: float = PATIENCE_SECONDS
    ) -> tuple[Hashable, Result]:
        return await self._run(task, arguments, Priority.QUICK, worker_id, patience)

    async def _run(
        self,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        priority: Priority,
        preferred: Hashable = None,
        patience: float = 0.0,
    ) -> tuple[Hashable, Any]:
        loop = asyncio.get_running_loop()
        name, message = getattr(function, "__name__", "task"), frame((slices.begin, (function, *arguments)))
        answer, is_part = loop.create_future(), priority != Priority.QUICK
        task = Task(name, message, answer, priority, is_part, preferred, time.monotonic() + patience)
        self.memory.claim_for_arguments(task)
        self._queue.add(task)
        self._dispatch()
        # The loop's timers can be a millisecond early.
        timer = loop.call_later(patience + 0.002, self._dispatch) if 0 < patience < math.inf else None
        try:
            return await answer
        except asyncio.CancelledError:
            self._abandon(task)
            raise
        except CalendarNotBuiltError as missing:
            file = await self._calendars.file_of(missing.exchange)
            arguments = (missing.exchange, file, function, *arguments)
            return await self._run(with_calendar, arguments, priority, preferred, patience)
        finally:
            if timer:
                timer.cancel()

    def _abandon(self, task: Task) -> None:
        if self._queue.remove(task) and task.paused_on is not None:
            self._let_go(task, task.paused_on)
        for worker in self.workers:
            if worker.task is task:
                worker.slice_started = time.monotonic()
        self._dispatch()

    def _dispatch(self) -> None:
        # The first idle worker, not the next in turn: successive quotes then find warm caches.
        for worker in self.workers:
            if self._queue and worker.is_warm and worker.task is None and (task := self._queue.take(worker.id)):
                self.memory.grant(task)
                is_begun = task.paused_on is not None and task.answer is not None
                worker.start(task, frame((slices.resume, (task.token,))) if is_begun else task.message)
        for worker in self.workers:
            if worker.task:
                worker.limit_slice(self._queue.slice_limit(worker.id, worker.task))

    def _may_begin(self, worker_id: int, task: Task) -> bool:
        if not self.memory.fits(task):
            return False
        if task.preferred is None or task.preferred == worker_id:
            return True
        preferred = next((each for each in self.workers if each.id == task.preferred and each.is_warm), None)
        # A busy event loop makes tasks overdue too, and then their own worker is as free as this one.
        return preferred is None or (preferred.task is not None and time.monotonic() >= task.waits_until)

    def _on_message(self, worker: Worker, outcome: int, value: Any) -> None:
        task, worker.task, worker.is_warm = worker.task, None, True
        if task is None:
            self._has_been_whole |= self.warm_workers == self.size
            log(logging.INFO, "worker ready", pid=worker.process.pid)
        elif task.answer is None:
            self.memory.release(task)
        elif isinstance(value, slices.Paused):
            task.paused_on, task.token = worker.id, value.token
            task.seconds += time.monotonic() - worker.slice_started
            self._on_pause(task, worker.id, value.claimed_bytes)
        else:
            task.paused_on = None
            self._let_go(task, worker.id)
            if task.is_abandoned:
                pass
            elif outcome == DONE:
                task.answer.set_result((worker.id, value))
            else:
                task.answer.set_exception(value if outcome == REFUSED else WorkerFailedError(value))
        self._dispatch()

    def _on_pause(self, task: Task, worker_id: int, claimed_bytes: int) -> None:
        assert task.answer is not None
        try:
            self.memory.raise_claim(task, claimed_bytes)
        except TooLargeError as error:
            if not task.is_abandoned:
                task.answer.set_exception(error)
        if not task.is_abandoned and self.memory.fits(task):
            self.memory.grant(task)
        else:
            # Tasks that kept their memory while they waited for more could all wait for each other.
            self._let_go(task, worker_id)
        if not task.is_abandoned:
            self._queue.add(task)

    def _let_go(self, task: Task, worker_id: int) -> None:
        """Frees a worker of a task. A large claim stands until the worker has handed the memory back."""
        if task.paused_on is not None or task.granted_bytes >= HANDED_BACK_BYTES:
            token = None if task.paused_on is None else task.token
            message, granted = frame((_clean_up, (token, task.granted_bytes))), task.granted_bytes
            clean_up = Task(_clean_up.__name__, message, None, paused_on=worker_id)
            clean_up.claimed_bytes, clean_up.granted_bytes, task.granted_bytes = granted, granted, 0
            self._queue.add(clean_up, goes_first=True)
        self.memory.release(task)
        self._queue.detach(task, worker_id)

    def _on_death(self, worker: Worker, cause: LossCause | None = None) -> None:
        if worker not in self.workers:
            return
        self.workers.remove(worker)
        worker.kill()
        WORKER_RESTARTS.inc()
        log(
            logging.WARNING,
            "worker lost",
            pid=worker.process.pid,
            **(cause or worker.cause_of_death())._asdict(),
            exit_code=worker.process.returncode,
            task=worker.task.name if worker.task else None if worker.is_warm else "warming up",
            resident_bytes=worker.resident_bytes or None,
        )
        if worker.task:
            # When all die at once, a task passes through those whose death has not been noticed yet.
            worker.task.deaths += not worker.has_left_task_unread
        for task in filter(None, (*self._queue.paused_on(worker.id), worker.task)):
            self._start_again(task, worker.id)
        self._begin(self._spawn(worker.id, pause=0.0 if worker.is_warm else RESTART_PAUSE))
        self._dispatch()

    def _start_again(self, task: Task, lost_worker_id: int) -> None:
        self._queue.remove(task)
        self._queue.detach(task, lost_worker_id)
        self.memory.release(task)
        if task.answer is None or task.is_abandoned:
            return
        if task.deaths > MAX_DEATHS:
            message = "Workers keep dying on this request. Try a smaller one."
            task.answer.set_exception(OverloadedError("request", message))
        else:
            self._queue.add(task, goes_first=True)

    async def _spawn(self, worker_id: int, pause: float = 0.0) -> None:
        while True:
            await asyncio.sleep(pause)
            try:
                worker = Worker(worker_id, self._on_message, self._on_death)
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
                if cause := self._hang_of(worker):
                    self._on_death(worker, cause)

    def _hang_of(self, worker: Worker) -> LossCause | None:
        """Says why a living worker must be replaced, if it must."""
        if worker.is_warm and worker.task is None:
            return None
        patience = self.stall_seconds * (1 if worker.is_warm else WARMING_PATIENCE)
        if worker.stalled_seconds() > patience:
            return LossCause("stalled", f"It used no CPU for {patience:g} s: see TURBOQUOTE_STALL_SECONDS.")
        if worker.task:
            longest = ABANDONED_SECONDS if worker.task.is_abandoned else self.longest_task_seconds
            if time.monotonic() - worker.slice_started > longest:
                since = " after its request had ended" if worker.task.is_abandoned else ""
                return LossCause("overran", f"Its task ran for {longest:g} s{since} without giving way.")
        return None

    def _begin(self, chore: Any) -> None:
        task = asyncio.ensure_future(chore)
        self._chores.add(task)
        task.add_done_callback(self._chores.discard)
