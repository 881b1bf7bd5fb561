"""What the rest of the service needs of a back end."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

Result = TypeVar("Result")


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many tasks can run at once."""

    async def run(self, task: Callable[..., Result], *arguments: Any, background: bool = False) -> Result:
        """Call a pure, module-level function on a worker, again if the worker dies.

        A background task (a chunk of a long job) gives way to the others. Cancelling the call
        drops a task that has not started.
        """
