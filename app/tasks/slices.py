"""Runs each task on a worker in slices, so that the worker can answer others in between.

A task runs in a greenlet. While other work waits, the server sets a limit on the running task's slice, in memory that
the two processes share. At its first checkpoint past that limit the task is put aside, and the server later asks the
same worker to resume it or to drop it.
"""

import itertools
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from mmap import mmap
from typing import Any, NamedTuple

from greenlet import getcurrent, greenlet

from engines import interrupts

NO_LIMIT = 0
UNCOUNTED_BYTES = 8 << 20
"""A smaller claim on memory is not worth a round trip to the server. The budget has an allowance for all of them."""


class Paused(NamedTuple):
    """The answer of a task that has more to do."""

    token: int
    """It names this pause on this worker, for `resume` or `drop`."""
    claimed_bytes: int
    """The memory that it must be granted before it goes on."""


_tokens = itertools.count()
_paused: dict[int, greenlet] = {}
_idle: list[greenlet] = []
"""One that has finished a task. A new one maps a stack of its own, which takes as long as a small book's tick."""
_slice_began = 0.0
_slice_limit: mmap | bytearray = bytearray([NO_LIMIT])


def follow_limit(shared: mmap | bytearray) -> None:
    """Takes the limit on each slice, in milliseconds, from the first byte of this memory."""
    global _slice_limit
    _slice_limit = shared


def pause(claimed_bytes: int = 0) -> None:
    """Ends the running task's slice."""
    worker = getcurrent().parent
    assert worker is not None, "Only a task on a local worker can pause."
    worker.switch(Paused(next(_tokens), claimed_bytes))


def begin(task: Callable[..., Any], *arguments: Any) -> Any:
    """Runs a task's first slice. Returns its result, or else `Paused`."""
    if _idle:
        runner = _idle.pop()
    else:
        (runner := greenlet(_run_tasks)).switch()
    return _advance(runner, partial(task, *arguments))


def resume(token: int) -> Any:
    """Runs a paused task's next slice, and returns as `begin` does."""
    return _advance(_paused.pop(token))


def drop(token: int) -> None:
    """Unwinds a paused task."""
    runner = _paused.pop(token, None)
    # A greenlet is true until it ends. It may meet another checkpoint in a `finally` block.
    while runner:
        with suppress(interrupts.TaskDropped, Exception):
            runner.throw(interrupts.TaskDropped)


def _pause_when_due() -> None:
    if (milliseconds := _slice_limit[0]) and 1000 * (time.monotonic() - _slice_began) > milliseconds:
        pause()


def _await_memory(peak_bytes: int) -> None:
    if peak_bytes >= UNCOUNTED_BYTES:
        pause(peak_bytes)


def _advance(runner: greenlet, *call: Any) -> Any:
    global _slice_began
    _slice_began = time.monotonic()
    if isinstance(result := runner.switch(*call), Paused):
        _paused[result.token] = runner
        return result
    _idle[:] = [runner]
    return result.pop()


def _run_tasks() -> None:
    """Each result goes in a list that the worker empties, so that nothing of a task stays alive here."""
    interrupts.give_way.set(_pause_when_due)
    interrupts.await_memory.set(_await_memory)
    worker, results = getcurrent().parent, list[Any]()
    assert worker is not None
    while True:
        results.append(worker.switch(results)())
