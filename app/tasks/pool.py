"""What the rest of the service needs of a back end."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol, TypeVar

from engines.simulation.moments import Moments
from engines.simulation.plan import Plan

Result = TypeVar("Result")
PATIENCE_SECONDS = 0.05
"""How long a book waits for the worker that has its solve, if another is idle. Solving again takes about as long."""


class Pool(Protocol):
    """Runs tasks on workers.

    A task is a module-level function that may be run again from its start, as it is if its worker dies. It gives way
    to more urgent ones at each `engines.interrupts.checkpoint`, and stops there once its call has been cancelled.
    """

    @property
    def size(self) -> int:
        """How many tasks can run at once."""

    @property
    def chunk_slots(self) -> int:
        """How many chunks of a simulation can run at once."""

    @property
    def worker_ids(self) -> Sequence[Hashable]:
        """An id for each worker, which its replacement takes over."""

    @property
    def batch_worker_ids(self) -> Sequence[Hashable]:
        """The ids of the workers that a batch of books spreads over."""

    async def run(self, task: Callable[..., Result], *arguments: Any, background: bool = False) -> Result:
        """Calls a task on any worker. A background task is a part of a long job, and comes after all others."""

    async def run_at(
        self, worker_id: Hashable, task: Callable[..., Result], *arguments: Any, patience: float = PATIENCE_SECONDS
    ) -> tuple[Hashable, Result]:
        """Calls a task on the worker whose caches will help, or on another after `patience` seconds of waiting.

        Returns the id of the worker that ran it, and the result.
        """

    async def run_chunk(self, plan: Plan, first_path: int, size: int, background: bool) -> Moments:
        """Simulates so many of a plan's paths, from `first_path` on."""
