"""A worker: warms up, then runs one task after another until the server goes away."""

import ctypes
import gc
import logging
import os
import pickle
import select
import signal
import socket
import sys
import time
import traceback
from typing import Any

from app.logs import configure_logs, log
from app.workers.frames import DONE, FAILED, HEADER, INTERRUPTED, REFUSED, frame
from engines import interrupts
from engines.errors import TurboquoteError

LINGER_SECONDS = 0.002
SET_PARENT_DEATH_SIGNAL = 1
TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3

_is_interruptible = False


def _interrupt(*_: object) -> None:
    """Setting the event takes a lock, which the code under this handler must not be holding."""
    global _is_interruptible
    if _is_interruptible:
        _is_interruptible = False
        interrupts.requested.set()


def _settle_in(server: int) -> None:
    if sys.platform == "linux":
        library = ctypes.CDLL(None)
        # The end of the socket stops an idle worker; this stops a busy one too.
        library.prctl(SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        if hasattr(library, "mallopt"):
            # By default glibc hands each large array back, and the next one faults its pages in afresh.
            library.mallopt(MMAP_THRESHOLD, 32 << 20)
            library.mallopt(TRIM_THRESHOLD, 64 << 20)
    if os.getppid() != server:
        sys.exit()
    signal.signal(signal.SIGUSR1, _interrupt)


def _answer(payload: bytes) -> tuple[int, Any]:
    global _is_interruptible
    _is_interruptible = False
    interrupts.requested.clear()
    _is_interruptible = True
    try:
        task, arguments = pickle.loads(payload)
        return DONE, task(*arguments)
    except TurboquoteError as error:
        return REFUSED, error
    except interrupts.InterruptedSolveError:
        return INTERRUPTED, None
    except Exception:
        return FAILED, traceback.format_exc()


def _linger(channel: socket.socket) -> None:
    """Stay awake a moment: a core that has slept runs the next quote from cold caches, at far greater cost."""
    until = time.monotonic() + LINGER_SECONDS
    while not select.select([channel], [], [], 0)[0] and time.monotonic() < until:
        os.sched_yield()


def _warm_up() -> None:
    # Importing takes a second, by when the worker must already be tied to the server.
    from app.dates.store import leave_building_to_the_server
    from app.settings import default_limits
    from app.warm import warm_up

    with default_limits():
        warm_up()
    leave_building_to_the_server()


def main(descriptor: int, server: int) -> None:
    _settle_in(server)
    configure_logs("warning")
    try:
        _warm_up()
    except Exception:
        log(logging.ERROR, "a worker cannot warm up", traceback=traceback.format_exc())
        sys.exit(1)
    gc.freeze()
    with socket.socket(fileno=descriptor) as channel, channel.makefile("rb") as incoming:
        channel.setblocking(True)
        answer: tuple[int, Any] = DONE, None
        try:
            while True:
                channel.sendall(b"".join(frame(answer)))
                _linger(channel)
                if not (header := incoming.read(HEADER.size)):
                    return
                answer = _answer(incoming.read(HEADER.unpack(header)[0]))
        except ConnectionError:
            return


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
