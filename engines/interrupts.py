"""Lets a worker drop a long solve whose answer nobody is waiting for, or put it aside for other work."""

from collections.abc import Callable
from contextvars import ContextVar
from threading import Event

requested = Event()
give_way: ContextVar[Callable[[], None] | None] = ContextVar("give_way", default=None)
"""Called at each checkpoint. Other work may run before it returns, so shared state must be whole there."""


class InterruptedSolveError(Exception):
    pass


def checkpoint() -> None:
    if requested.is_set():
        raise InterruptedSolveError
    if pause := give_way.get():
        pause()
