"""What the rest of the service needs of a back end."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol, TypeVar

from engines.simulation.moments import Moments
from engines.simulation.plan import Plan

Result = TypeVar("Result")
PATIENCE_SECONDS = 0.05
"""How long a book waits for the worker that has its solve, if another is idle. Solving again takes about as long."""


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many tasks can run at once."""

    @property
    def chunk_slots(self) -> int:
        """How many chunks of a simulation can run at once."""

    @property
    def homes(self) -> Sequence[Hashable]:
        """A name for each worker, which its replacement takes over."""

    @property
    def batch_homes(self) -> Sequence[Hashable]:
        """The workers that a batch of books spreads over."""

    async def run_at(
        self, home: Hashable, task: Callable[..., Result], *arguments: Any, patience: float = PATIENCE_SECONDS
    ) -> tuple[Hashable, Result]:
        """Like `run`, on the worker whose caches will help, or on another after `patience` seconds of waiting.

        Says on which. The task gives way to others at its checkpoints.
        """

    async def run_chunk(self, plan: Plan, first_path: int, size: int, background: bool) -> Moments: ...

    async def run(self, task: Callable[..., Result], *arguments: Any, background: bool = False) -> Result:
        """Call a pure, module-level function on a worker, again if the worker dies.

        A background task (a chunk of a long job) gives way to the others. Cancelling the call
        drops a task that has not started.
        """
