"""Runs a long task so that its worker can answer others in between.

The task runs in a greenlet. Once it has had its slice of time and other work is waiting, it is put aside at
the engines' next checkpoint. The server then asks the same worker to go on, from the back of the queue.
"""

import socket
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from greenlet import getcurrent, greenlet

from app.tasks.bell import is_ringing
from engines.interrupts import give_way

SLICE_SECONDS = 0.003
"""About one tick of a large book, which should not be cut in two. A pause costs a tenth of this."""
ABANDONED_SECONDS = 30.0
"""A task that nobody has asked after for this long is dropped, in case the server's word to do so was lost."""


class Paused(NamedTuple):
    """The task has more to do."""


class Lost(NamedTuple):
    """The worker does not have the task: it has been replaced, or the task was interrupted."""


_paused: dict[bytes, tuple[greenlet, float]] = {}
_idle: list[greenlet] = []
"""One that has finished a task. A new one maps a stack of its own, which takes as long as a small book's tick."""
_slice_ends = 0.0
_bell: socket.socket | None = None


def listen_to(bell: socket.socket) -> None:
    global _bell
    _bell = bell


def pause() -> None:
    """Ends the running task's slice."""
    worker = getcurrent().parent
    assert worker is not None, "This task was not sent with `run_at`."
    worker.switch(Paused())


def _pause_when_due() -> None:
    if time.monotonic() > _slice_ends and _bell and is_ringing(_bell):
        pause()


def _advance(token: bytes, runner: greenlet, *call: Any) -> Any:
    global _slice_ends
    for abandoned in [each for each, (_, since) in _paused.items() if time.monotonic() - since > ABANDONED_SECONDS]:
        drop(abandoned)
    _slice_ends = time.monotonic() + SLICE_SECONDS
    if isinstance(result := runner.switch(*call), Paused):
        _paused[token] = runner, time.monotonic()
        return result
    _idle[:] = [runner]
    return result.pop()


def _run_tasks() -> None:
    """Each result goes in a list that the worker empties, so that nothing of a task stays alive here."""
    give_way.set(_pause_when_due)
    worker, results = getcurrent().parent, list[Any]()
    assert worker is not None
    while True:
        results.append(worker.switch(results)())


def begin(token: bytes, task: Callable[..., Any], *arguments: Any) -> Any:
    if _idle:
        runner = _idle.pop()
    else:
        (runner := greenlet(_run_tasks)).switch()
    return _advance(token, runner, partial(task, *arguments))


def resume(token: bytes) -> Any:
    return _advance(token, _paused.pop(token)[0]) if token in _paused else Lost()


def drop(token: bytes) -> None:
    if token in _paused:
        _paused.pop(token)[0].throw()
