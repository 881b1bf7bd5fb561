"""Which task a worker runs next, and how soon the running one must give way.

Nobody can tell from a request how long it will take, so every task starts as quick and is demoted once it has proved
slow. Ticks never do, and so they pass everything that has run for longer. Tasks of one priority take turns.
"""

import asyncio
from collections import Counter, deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from app.tasks.slices import NO_LIMIT
from app.workers.frames import Frame

QUICK_SECONDS = 0.03
"""A task that has run for longer is slow. The tick of a very large book, or a small book's solve, takes less."""
SLICE_MILLISECONDS = 2
"""A task runs for so long before it gives way to a more urgent one. A pause costs about a tenth of this."""
TURN_MILLISECONDS = 25
"""A task runs for so long before it gives way to one that is no more urgent."""


class Priority(IntEnum):
    QUICK = 0
    SLOW = 1
    """A task that has outlasted `QUICK_SECONDS`, or a chunk of a short simulation."""
    BACKGROUND = 2
    """A part of a long job."""


MAX_TIMES_PASSED = {Priority.SLOW: 8, Priority.BACKGROUND: 32}
"""After so many more urgent slices on a worker, this priority gets a turn. So no load can starve a request."""


@dataclass(eq=False)
class Task:
    name: str
    """The function's name, for the log."""
    message: Frame
    """It begins the task."""
    answer: asyncio.Future[Any] | None
    """None for the pool's own housekeeping."""
    priority: Priority = Priority.QUICK
    is_part: bool = False
    """Whether it is one of many that a request has waiting, as a chunk is. Those gain nothing by taking turns."""
    preferred: Hashable = None
    """The id of the worker that it waits for; None for any."""
    waits_until: float = 0.0
    """From then on any worker may take it."""
    paused_on: int | None = None
    """The id of the worker that has begun it, and alone can go on."""
    token: int = -1
    """That worker's name for the task's last pause."""
    is_overdue: bool = False
    """Whether its present turn comes ahead of more urgent tasks."""
    seconds: float = 0.0
    """The time that it has had on a worker."""
    claimed_bytes: int = 0
    granted_bytes: int = 0
    deaths: int = 0
    """The number of workers that have died under it."""

    @property
    def is_abandoned(self) -> bool:
        return self.answer is not None and self.answer.done()


class TaskQueue:
    """Holds the tasks that wait for a worker, whether they have begun or not."""

    def __init__(self, may_begin: Callable[[int, Task], bool]) -> None:
        """`may_begin` says whether the worker with an id may begin a task now."""
        self._may_begin = may_begin
        self._waiting = {priority: deque[Task]() for priority in Priority}
        self._times_passed = Counter[tuple[int, Priority]]()
        self._parts: dict[tuple[int, Priority], Task] = {}
        """The part that each worker has begun at each priority. With one at a time, their memory has a bound."""
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, task: Task, goes_first: bool = False) -> None:
        """Queues a task, at a lower priority if it has proved slow."""
        if task.priority == Priority.QUICK and task.seconds > QUICK_SECONDS:
            task.priority = Priority.SLOW
        queue = self._waiting[task.priority]
        queue.insert(0 if goes_first else len(queue), task)
        self._count += 1

    def remove(self, task: Task) -> bool:
        """Takes a task out, and says whether it was waiting."""
        if is_waiting := task in (queue := self._waiting[task.priority]):
            queue.remove(task)
            self._count -= 1
        return is_waiting

    def paused_on(self, worker_id: int) -> list[Task]:
        """Lists the waiting tasks that a worker has begun."""
        return [task for queue in self._waiting.values() for task in queue if task.paused_on == worker_id]

    def detach(self, task: Task, worker_id: int) -> None:
        """Notes that a worker no longer has a task. If the task runs again, it does so from its start."""
        task.paused_on = None
        if task.is_part:
            self._parts.pop((worker_id, task.priority), None)

    def take(self, worker_id: int) -> Task | None:
        """Removes and returns the task that a free worker should run."""
        if not (candidates := self._candidates(worker_id)):
            return None
        task = candidates[0]
        for other in candidates[1:]:
            self._times_passed[worker_id, other.priority] += 1
            if self._times_passed[worker_id, other.priority] > MAX_TIMES_PASSED[other.priority]:
                task = other
        self._times_passed[worker_id, task.priority] = 0
        task.is_overdue = task is not candidates[0]
        self.remove(task)
        if task.is_part:
            self._parts[worker_id, task.priority] = task
        return task

    def slice_limit(self, worker_id: int, running: Task) -> int:
        """Returns the milliseconds after which a worker's running task must give way, or `NO_LIMIT`."""
        if running.is_abandoned:
            return SLICE_MILLISECONDS
        if not (self._count and (candidates := self._candidates(worker_id))):
            return NO_LIMIT
        priority = candidates[0].priority
        is_urgent = priority == Priority.QUICK or priority < running.priority
        return SLICE_MILLISECONDS if is_urgent and not running.is_overdue else TURN_MILLISECONDS

    def _candidates(self, worker_id: int) -> list[Task]:
        """Lists the first task of each priority that a worker could run, the most urgent first."""
        candidates = []
        for priority, queue in self._waiting.items():
            for task in queue:
                if task.paused_on is not None:
                    can_run = task.paused_on == worker_id
                else:
                    has_place = not (task.is_part and (worker_id, priority) in self._parts)
                    can_run = has_place and self._may_begin(worker_id, task)
                if can_run:
                    candidates.append(task)
                    break
        return candidates
