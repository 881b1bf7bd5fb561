"""A worker: warms up, then runs one slice of a task after another until the server goes away."""

import ctypes
import gc
import logging
import os
import pickle
import signal
import socket
import sys
import traceback
from io import BufferedIOBase
from typing import Any

from app.imports import without_collection
from app.logs import configure_logs, log
from app.tasks import slices
from app.workers.frames import DONE, FAILED, HEADER, REFUSED, SharedMemory, answer_frame
from app.workers.memory import reuse_large_buffers
from engines.errors import TurboquoteError

SET_PARENT_DEATH_SIGNAL = 1


def _die_with(server: int) -> None:
    if sys.platform == "linux":
        # The end of the socket stops an idle worker; this stops a busy one too.
        ctypes.CDLL(None).prctl(SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    if os.getppid() != server:
        sys.exit()


def _warm_up() -> None:
    # Importing takes a second, by when the worker must already be tied to the server.
    with without_collection():
        from app.dates.store import leave_building_to_the_server
        from app.settings import default_limits
        from app.warm import warm_up

    with default_limits():
        warm_up()
    leave_building_to_the_server()
    gc.freeze()


def _answer(stream: BufferedIOBase, size: int) -> tuple[int, Any]:
    # A failure to read must end the worker, since the rest of the message would be taken for the next.
    message = stream.read(size)
    try:
        call, arguments = pickle.loads(message)
        del message
        return DONE, call(*arguments)
    except TurboquoteError as error:
        return REFUSED, error
    except MemoryError:
        from app.errors import OverloadedError

        log(logging.WARNING, "a task ran out of memory", pid=os.getpid())
        return REFUSED, OverloadedError("request", "A worker ran out of memory. Try again shortly, or ask for less.")
    except Exception:
        return FAILED, traceback.format_exc()


def _serve(stream: BufferedIOBase, shared: SharedMemory) -> None:
    slices.follow_limit(shared.slice_limit)
    stream.writelines(answer_frame((DONE, None), shared.answer))
    stream.flush()
    while header := stream.read(HEADER.size):
        stream.writelines(answer_frame(_answer(stream, HEADER.unpack(header)[0]), shared.answer))
        stream.flush()


def main(descriptor: int, shared_descriptor: int, server: int) -> None:
    """Serves on the socket with this descriptor, for as long as the process `server` lives."""
    _die_with(server)
    reuse_large_buffers()
    configure_logs("warning")
    # The socket closes only with the process, so that the server finds the true exit code.
    channel = socket.socket(fileno=os.dup(descriptor))
    # Only blocking calls: `select` fails on a descriptor above 1,023, which a busy server hands out.
    channel.setblocking(True)
    failure = "a worker cannot warm up"
    try:
        _warm_up()
        failure = "a worker failed"
        with channel, channel.makefile("rwb") as stream:
            _serve(stream, SharedMemory.of(shared_descriptor))
    except ConnectionError:
        pass
    except Exception:
        log(logging.ERROR, failure, pid=os.getpid(), traceback=traceback.format_exc())
        sys.exit(1)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
