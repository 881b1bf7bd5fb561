"""Lets a worker put a long task aside for other work, or drop it when nobody waits for its answer.

A task says where that is safe by calling `checkpoint`, every few milliseconds of its work. Outside a worker, as on the
command line, nothing here has any effect.
"""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
ITEMS_BETWEEN_CHECKPOINTS = 256
"""So many rows of a file or a book take about a millisecond."""

give_way: ContextVar[Callable[[], None] | None] = ContextVar("give_way", default=None)
"""A worker sets this to what it does at each checkpoint."""
await_memory: ContextVar[Callable[[int], None] | None] = ContextVar("await_memory", default=None)
"""A worker sets this to what it does with each claim on memory."""


class TaskDropped(BaseException):
    """A worker raises this at a checkpoint to unwind a task. Code that catches `BaseException` must pass it on."""


def checkpoint() -> None:
    """Lets other tasks run, if any are waiting.

    The caller must hold no lock, and must have left shared state whole. If the task is dropped here, this raises
    `TaskDropped`.
    """
    if pause := give_way.get():
        pause()


def giving_way(items: Iterable[Item], every: int = ITEMS_BETWEEN_CHECKPOINTS) -> Iterator[Item]:
    """Yields the items, with a checkpoint before the first and after each `every` of them."""
    for index, item in enumerate(items):
        if not index % every:
            checkpoint()
        yield item


def claim_memory(peak_bytes: int) -> None:
    """Returns once the service's memory budget has room for this task to hold so many bytes in all.

    It is a checkpoint too. If there is no room now, the task is dropped, and starts again when there is.
    """
    if wait := await_memory.get():
        wait(peak_bytes)
