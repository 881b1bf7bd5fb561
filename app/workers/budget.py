"""Shares out the service's memory, and admits tasks to their share by size.

    budget = the server + each worker at rest + the bodies in progress + the room for tasks

The first three are bounded by settings. A task claims room for its arguments before it begins, and for more through
`engines.interrupts.claim_memory` once it knows its size. It waits in the queue, holding none, until its claim fits.
"""

from dataclasses import dataclass

import psutil

from app.errors import TooLargeError
from app.settings import MEBIBYTE, Limits, Settings
from app.tasks.slices import UNCOUNTED_BYTES
from app.workers.control_groups import memory_limits
from app.workers.cores import available_cores
from app.workers.scheduling import Task

SERVER_BYTES, WORKER_BYTES = 256 * MEBIBYTE, 384 * MEBIBYTE
"""A warm process takes this much without its books. A worker's includes its grid matrices and its blocks of paths."""
LARGEST_BODIES_AT_ONCE, BODIES_SHARE = 4, 1 / 24
"""The bodies in progress may take this share of the budget: at least one of the largest, and at most so many."""
COPIES_OF_A_BODY = 3
"""The server holds a body as it came, cut into its parts, and pickled for a worker."""
BYTES_A_STREAM_ROW = 200
"""The server holds a usual row's text, its id and its last quotes."""
MIN_ROOM_BYTES = 256 * MEBIBYTE
"""Under a budget that leaves less, the service still prices books of usual size, and warns at its start."""
BYTES_BUILT_A_BYTE = 16
"""A number of a few bytes, in JSON or in a file, becomes a Python object in a list while it is read."""
SMALL_SHARE = 1 / 8
"""Claims over this share of the room leave as much free, so that a stream's solve need not wait for a vast book."""


@dataclass(frozen=True)
class MemoryPlan:
    budget_bytes: int
    body_bytes: int
    """The bodies in progress may have so many bytes together."""
    fixed_bytes: int
    """All but the room for tasks."""

    @classmethod
    def of(cls, settings: Settings, limits: Limits) -> "MemoryPlan":
        """Divides the budget. By default that is the cgroup's limit, or else the machine's memory."""
        budget = settings.memory_bytes or min([psutil.virtual_memory().total, *memory_limits()])
        largest_body, workers = limits.max_body_bytes, settings.workers or available_cores()
        bodies = max(largest_body, min(LARGEST_BODIES_AT_ONCE * largest_body, int(BODIES_SHARE * budget)))
        held = limits.cache_bytes // 4 + COPIES_OF_A_BODY * bodies + BYTES_A_STREAM_ROW * settings.max_stream_rows
        return cls(budget, bodies, SERVER_BYTES + held + workers * (WORKER_BYTES + limits.cache_bytes))

    @property
    def room_bytes(self) -> int:
        return max(self.budget_bytes - self.fixed_bytes, MIN_ROOM_BYTES)

    @property
    def is_too_small(self) -> bool:
        return self.fixed_bytes + self.room_bytes > self.budget_bytes


class TaskMemory:
    """Keeps the account of the room for tasks."""

    def __init__(self, room_bytes: int) -> None:
        self.room_bytes, self.granted_bytes = room_bytes, 0
        self._small_bytes = int(SMALL_SHARE * room_bytes)
        self._largest_bytes = room_bytes - self._small_bytes

    def claim_for_arguments(self, task: Task) -> None:
        """Sets a task's first claim. That is a cautious guess, so the largest runs alone and is not refused."""
        if (guess := BYTES_BUILT_A_BYTE * len(task.message[1])) >= UNCOUNTED_BYTES:
            task.claimed_bytes = min(guess, self._largest_bytes)

    def raise_claim(self, task: Task, peak_bytes: int) -> None:
        """Takes a task's own word for what it needs. Raises `TooLargeError` if that could never fit."""
        if peak_bytes > self._largest_bytes:
            sizes = (
                f"about {peak_bytes // MEBIBYTE:,} MiB, and one request may take {self._largest_bytes // MEBIBYTE:,}"
            )
            fix = "Split it, or give the service more memory: see TURBOQUOTE_MEMORY_BYTES."
            raise TooLargeError("request", f"This needs {sizes}. {fix}")
        task.claimed_bytes = max(task.claimed_bytes, peak_bytes)

    def fits(self, task: Task) -> bool:
        """Says whether a task's claim could be granted now."""
        if not (wanted := task.claimed_bytes - task.granted_bytes):
            return True
        ceiling = self.room_bytes if task.claimed_bytes <= self._small_bytes else self._largest_bytes
        return self.granted_bytes + wanted <= ceiling

    def grant(self, task: Task) -> None:
        self.granted_bytes += task.claimed_bytes - task.granted_bytes
        task.granted_bytes = task.claimed_bytes

    def release(self, task: Task) -> None:
        self.granted_bytes -= task.granted_bytes
        task.granted_bytes = 0
