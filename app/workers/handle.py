"""The server's side of one worker process."""

import asyncio
import contextlib
import mmap
import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import psutil

from app.tasks.bell import Bell
from app.workers.cores import ONE_THREAD
from app.workers.frames import HEADER, IN_TRAY, tray_file

SOCKET_BUFFER = 4 << 20


@dataclass(eq=False)
class Task:
    message: tuple[bytes, bytes]
    answer: asyncio.Future[Any]
    background: bool
    home: Hashable = None
    """The worker that it waits for; None for any."""
    waits_until: float = 0.0
    """From then on any worker may take it."""
    deaths: int = 0
    """Workers that have died under it."""


class Worker(asyncio.BufferedProtocol):
    """Its first message says that it is warm; each later one answers the task that it holds."""

    def __init__(
        self, home: int, on_message: Callable[["Worker", int, Any], None], on_death: Callable[["Worker"], None]
    ) -> None:
        self.home, self.on_message, self.on_death = home, on_message, on_death
        self.is_warm = False
        self.has_left_task_unread = False
        self.task: Task | None = None
        self.task_started = self._last_progress = time.monotonic()
        self._cpu_seconds = 0.0
        self._buffer = self._header = memoryview(bytearray(HEADER.size))
        self._filled = 0
        self._transport: asyncio.WriteTransport | None = None
        self._channel, theirs = socket.socketpair()
        self._bell = Bell()
        with theirs, tray_file() as tray:
            self._tray = mmap.mmap(tray.fileno(), 0)
            for end in (self._channel, theirs):
                end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SOCKET_BUFFER)
            descriptors = theirs.fileno(), self._bell.listening.fileno(), tray.fileno()
            # -P keeps a folder named `app` in the user's directory from shadowing ours. A session of
            # its own keeps Ctrl-C from reaching the worker before the server has drained.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "app.workers.process", *map(str, descriptors), str(os.getpid())],
                env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)},
                stdin=subprocess.DEVNULL,
                pass_fds=descriptors,
                start_new_session=True,
            )

    async def connect(self) -> None:
        await asyncio.get_running_loop().create_unix_connection(lambda: self, sock=self._channel)

    def connection_made(self, transport: Any) -> None:
        self._transport = transport

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer[self._filled :]

    def buffer_updated(self, nbytes: int) -> None:
        self._filled, buffer = self._filled + nbytes, self._buffer
        if self._filled < len(buffer):
            return
        self._buffer, self._filled = self._header, 0
        if buffer is not self._header:
            self.on_message(self, *pickle.loads(buffer))
        elif (size := HEADER.unpack(buffer)[0]) == IN_TRAY:
            self.on_message(self, *pickle.loads(self._tray))
        else:
            self._buffer = memoryview(bytearray(size))

    def connection_lost(self, error: Exception | None) -> None:
        # A socket that closes with data unread is reset, where any other just ends.
        self.has_left_task_unread |= isinstance(error, ConnectionError)
        self.on_death(self)

    def start(self, task: Task) -> None:
        assert self._transport is not None
        self.task = task
        self.task_started = self._last_progress = time.monotonic()
        self.has_left_task_unread = self._transport.is_closing()
        if not self.has_left_task_unread:
            self._transport.writelines(task.message)

    def say_others_wait(self, is_so: bool) -> None:
        self._bell.set(is_so)

    def interrupt(self) -> None:
        self.process.send_signal(signal.SIGUSR1)

    def stalled_seconds(self) -> float:
        """For how long it has neither used the CPU nor waited for one, since its task began."""
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(self.process.pid)
            used = sum(process.cpu_times()[:2])
            if used != self._cpu_seconds or process.status() == psutil.STATUS_RUNNING:
                self._cpu_seconds, self._last_progress = used, time.monotonic()
        return time.monotonic() - self._last_progress

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        self._bell.close()
        self._tray.close()
        if self._transport:
            self._transport.abort()
        else:
            self._channel.close()
