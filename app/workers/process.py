"""A worker: warms up, then runs one task after another until the server goes away."""

import ctypes
import gc
import logging
import mmap
import os
import pickle
import signal
import socket
import sys
import traceback
from contextlib import suppress
from io import BufferedIOBase
from typing import Any

from app.imports import without_collection
from app.logs import configure_logs, log
from app.tasks import slices
from app.workers.frames import DONE, FAILED, HEADER, INTERRUPTED, REFUSED, answer_frame
from app.workers.memory import reuse_large_buffers
from engines import interrupts
from engines.errors import TurboquoteError

SET_PARENT_DEATH_SIGNAL = 1

_is_interruptible = False


def _interrupt(*_: object) -> None:
    """Setting the event takes a lock, which the code under this handler must not be holding."""
    global _is_interruptible
    if _is_interruptible:
        _is_interruptible = False
        interrupts.requested.set()


def _settle_in(server: int) -> None:
    if sys.platform == "linux":
        # The end of the socket stops an idle worker; this stops a busy one too.
        ctypes.CDLL(None).prctl(SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    if os.getppid() != server:
        sys.exit()
    signal.signal(signal.SIGUSR1, _interrupt)


def _answer(stream: BufferedIOBase, size: int) -> tuple[int, Any]:
    global _is_interruptible
    _is_interruptible = False
    interrupts.requested.clear()
    _is_interruptible = True
    try:
        task, arguments = pickle.loads(stream.read(size))
        return DONE, task(*arguments)
    except TurboquoteError as error:
        return REFUSED, error
    except interrupts.InterruptedSolveError:
        return INTERRUPTED, None
    except Exception:
        return FAILED, traceback.format_exc()


def _warm_up() -> None:
    # Importing takes a second, by when the worker must already be tied to the server.
    with without_collection():
        from app.dates.store import leave_building_to_the_server
        from app.settings import default_limits
        from app.warm import warm_up

    with default_limits():
        warm_up()
    leave_building_to_the_server()


def main(descriptor: int, bell: int, tray_descriptor: int, server: int) -> None:
    _settle_in(server)
    reuse_large_buffers()
    configure_logs("warning")
    try:
        _warm_up()
    except Exception:
        log(logging.ERROR, "a worker cannot warm up", traceback=traceback.format_exc())
        sys.exit(1)
    gc.freeze()
    slices.listen_to(socket.socket(fileno=bell))
    tray = mmap.mmap(tray_descriptor, 0)
    # Only blocking calls: `select` fails on a descriptor above 1,023, which a busy server hands out.
    with suppress(ConnectionError), socket.socket(fileno=descriptor) as channel, channel.makefile("rwb") as stream:
        channel.setblocking(True)
        stream.writelines(answer_frame((DONE, None), tray))
        stream.flush()
        while header := stream.read(HEADER.size):
            stream.writelines(answer_frame(_answer(stream, HEADER.unpack(header)[0]), tray))
            stream.flush()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
