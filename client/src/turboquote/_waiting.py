"""Lets one copy of the client's logic serve both blocking and asynchronous callers.

The logic is written as coroutines. Under asyncio they await the network. For a blocking caller they are given
connections whose methods block and never suspend, so `finish` runs them to the end with no event loop. That also
works inside a notebook, where a loop is running already.
"""

import time
from collections.abc import Coroutine
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")
Pending: TypeAlias = Coroutine[Any, Any, T]


def finish(work: Pending[T]) -> T:
    """Run a coroutine that never suspends, and return its result."""
    try:
        work.send(None)
    except StopIteration as finished:
        return finished.value
    work.close()
    raise RuntimeError("A blocking call awaited something asynchronous.")


async def blocking_sleep(seconds: float) -> None:
    """Stand in for `asyncio.sleep` under `finish`."""
    time.sleep(seconds)
