"""Lets a worker drop a long solve whose answer nobody is waiting for."""

from threading import Event

requested = Event()


class InterruptedSolveError(Exception):
    pass


def checkpoint() -> None:
    if requested.is_set():
        raise InterruptedSolveError
