"""The server's side of one worker process."""

import asyncio
import contextlib
import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import psutil

from app.workers.control_groups import out_of_memory_kills
from app.workers.cores import ONE_THREAD
from app.workers.frames import HEADER, IN_BUFFER, Frame, SharedMemory, shared_file
from app.workers.scheduling import Task

SOCKET_BUFFER = 4 << 20


class LossCause(NamedTuple):
    """Why a worker was lost, as the log says it."""

    reason: str
    detail: str


class Worker(asyncio.BufferedProtocol):
    """Starts a worker and speaks to it. Its first message says that it is warm; each later one ends a slice."""

    def __init__(
        self, worker_id: int, on_message: Callable[["Worker", int, Any], None], on_death: Callable[["Worker"], None]
    ) -> None:
        self.id, self.on_message, self.on_death = worker_id, on_message, on_death
        self.is_warm = False
        self.has_left_task_unread = False
        self.task: Task | None = None
        self.slice_started = self._last_progress = time.monotonic()
        self.resident_bytes = 0
        """As the pool's watchdog last saw it."""
        self._cpu_seconds = 0.0
        self._earlier_kills = out_of_memory_kills()
        self._buffer = self._header = memoryview(bytearray(HEADER.size))
        self._filled = 0
        self._transport: asyncio.WriteTransport | None = None
        self._channel, theirs = socket.socketpair()
        with theirs, shared_file() as file:
            self._shared = SharedMemory.of(file.fileno())
            for end in (self._channel, theirs):
                end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SOCKET_BUFFER)
            descriptors = theirs.fileno(), file.fileno()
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
        elif (size := HEADER.unpack(buffer)[0]) == IN_BUFFER:
            self.on_message(self, *pickle.loads(self._shared.answer))
        else:
            self._buffer = memoryview(bytearray(size))

    def connection_lost(self, error: Exception | None) -> None:
        # A socket that closes with data unread is reset, where any other just ends.
        self.has_left_task_unread |= isinstance(error, ConnectionError)
        self.on_death(self)

    def start(self, task: Task, message: Frame) -> None:
        """Has the worker run a slice of a task."""
        assert self._transport is not None
        self.task = task
        self.slice_started = self._last_progress = time.monotonic()
        self.has_left_task_unread = self._transport.is_closing()
        if not self.has_left_task_unread:
            self._transport.writelines(message)

    def limit_slice(self, milliseconds: int) -> None:
        """Has the running task pause at its first checkpoint once its slice is this old."""
        self._shared.slice_limit[0] = milliseconds

    def stalled_seconds(self) -> float:
        """Returns for how long the worker has neither used the CPU nor waited for one, since its slice began."""
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(self.process.pid)
            used = sum(process.cpu_times()[:2])
            self.resident_bytes = process.memory_info().rss or self.resident_bytes
            if used != self._cpu_seconds or process.status() == psutil.STATUS_RUNNING:
                self._cpu_seconds, self._last_progress = used, time.monotonic()
        return time.monotonic() - self._last_progress

    def kill(self) -> None:
        """Ends the process. One that was ending already keeps its own exit code."""
        self.process.kill()
        self.process.wait()
        for memory in self._shared:
            memory.close()
        if self._transport:
            self._transport.abort()
        else:
            self._channel.close()

    def cause_of_death(self) -> LossCause:
        """Says what ended a process that the pool did not."""
        code = self.process.returncode
        if code >= 0:
            return LossCause("exited", f"It exited with code {code}. It logs its own error first, if it can.")
        if code != -signal.SIGKILL:
            reason = "killed" if -code in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP) else "crashed"
            return LossCause(reason, f"It ended on signal {-code} ({signal.strsignal(-code)}).")
        if out_of_memory_kills() > self._earlier_kills:
            fix = "Give the service more memory, or lower TURBOQUOTE_MEMORY_BYTES."
            return LossCause("out_of_memory", f"The kernel killed it for want of memory. {fix}")
        return LossCause("killed", "It got SIGKILL, from another process or from a kernel that was short of memory.")
