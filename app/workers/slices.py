"""Runs a long task a few milliseconds at a time, so that its worker can answer others in between.

The task runs in a greenlet, which is put aside at a checkpoint of the engines once its slice is used up.
The server then asks the same worker to go on, from the back of the queue.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from greenlet import getcurrent, greenlet

from engines.interrupts import give_way

SLICE_SECONDS = 0.005
"""About one tick of a large book. Each pause costs a round trip to the server, some 3% of this."""
ABANDONED_SECONDS = 30.0
"""A task that nobody has asked after for this long is dropped, in case the server's word to do so was lost."""


class Paused(NamedTuple):
    """The task has more to do."""


class Lost(NamedTuple):
    """The worker does not have the task: it has been replaced, or the task was interrupted."""


_paused: dict[bytes, tuple[greenlet, float]] = {}
_slice_ends = 0.0


def pause() -> None:
    """Ends the running task's slice."""
    worker = getcurrent().parent
    assert worker is not None, "This task was not sent with `run_at`."
    worker.switch(Paused())


def _pause_when_due() -> None:
    if time.monotonic() > _slice_ends:
        pause()


def _advance(token: bytes, task: greenlet) -> Any:
    global _slice_ends
    for abandoned in [each for each, (_, since) in _paused.items() if time.monotonic() - since > ABANDONED_SECONDS]:
        drop(abandoned)
    _slice_ends = time.monotonic() + SLICE_SECONDS
    result = task.switch()
    if not task.dead:
        _paused[token] = task, time.monotonic()
    return result


def begin(token: bytes, task: Callable[..., Any], *arguments: Any) -> Any:
    def run() -> Any:
        give_way.set(_pause_when_due)
        return task(*arguments)

    return _advance(token, greenlet(run))


def resume(token: bytes) -> Any:
    return _advance(token, _paused.pop(token)[0]) if token in _paused else Lost()


def drop(token: bytes) -> None:
    if token in _paused:
        _paused.pop(token)[0].throw()
