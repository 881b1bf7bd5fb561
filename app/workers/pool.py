"""What the rest of the service needs of a back end."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from engines.simulation.moments import Moments
from engines.simulation.plan import Plan

Result = TypeVar("Result")


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many tasks can run at once."""

    @property
    def chunk_slots(self) -> int:
        """How many chunks of a simulation can run at once."""

    async def run_chunk(self, plan: Plan, first_path: int, size: int, background: bool) -> Moments: ...

    async def run(self, task: Callable[..., Result], *arguments: Any, background: bool = False) -> Result:
        """Call a pure, module-level function on a worker, again if the worker dies.

        A background task (a chunk of a long job) gives way to the others. Cancelling the call
        drops a task that has not started.
        """
