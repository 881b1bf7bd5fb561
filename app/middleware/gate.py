"""Lets a bounded amount of work in, and stops it when the client leaves or the deadline passes."""

import asyncio
import time
from threading import Semaphore

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.errors import OverloadedError, TooLargeError
from app.metrics import IN_PROGRESS
from app.middleware.problems import problem_response
from app.routes.rules import Rules
from app.services.job import Job
from app.settings import Settings, limits
from app.workers.pool import Pool
from engines.errors import TurboquoteError

LARGEST_BODIES_AT_ONCE = 4
WATCH_AFTER_SECONDS = 0.02
"""A quick request is not worth a task to watch over it."""
GRACE_SECONDS = 1.0
"""Time for a simulation that has met the deadline to write up what it has."""


class _Request:
    """Stands between the server and the route for one request."""

    def __init__(self, receive: Receive, send: Send, deadline: float) -> None:
        self.server_receive, self.server_send = receive, send
        self.task = asyncio.current_task()
        self.parts: list[bytes] = []
        self.size = 0
        self.is_read = self.is_answered = self.has_hung_up = self.is_stopped = False
        self.deadline = deadline
        self.timer = asyncio.get_running_loop().call_later(WATCH_AFTER_SECONDS, self._watch)
        self.listener: asyncio.Task[None] | None = None
        self.is_watched = False

    def _watch(self) -> None:
        self.is_watched = True
        self.timer = asyncio.get_running_loop().call_later(self.deadline + GRACE_SECONDS - time.monotonic(), self._stop)
        self.listen()

    def listen(self) -> None:
        if self.is_watched and self.is_read:
            self.listener = asyncio.ensure_future(self._await_hang_up())

    async def _await_hang_up(self) -> None:
        self.has_hung_up = (await self.server_receive())["type"] == "http.disconnect"
        if self.has_hung_up:
            self._stop()

    def _stop(self) -> None:
        if self.task and not (self.is_answered or self.is_stopped):
            self.is_stopped = self.task.cancel()

    async def receive(self) -> Message:
        return {"type": "http.request", "body": b"".join(self.parts)}

    async def send(self, message: Message) -> None:
        self.is_answered = True
        await self.server_send(message)

    def close(self) -> None:
        self.timer.cancel()
        if self.listener:
            self.listener.cancel()


class Gate:
    def __init__(self, app: ASGIApp, rules: Rules, pool: Pool, settings: Settings) -> None:
        self.app, self.rules, self.pool, self.settings = app, rules, pool, settings
        self.in_progress = self.bytes_held = 0
        self.long_jobs = Semaphore(max(settings.max_queue // 2, 1))
        self.queue_is_full = problem_response(OverloadedError("request", "The queue is full. Try again shortly."))
        IN_PROGRESS.set_function(lambda: self.in_progress)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "POST" or self.rules.of(scope).is_open:
            await self.app(scope, receive, send)
            return
        if self.in_progress >= self.settings.max_queue:
            await self.queue_is_full(scope, receive, send)
            return
        started = time.monotonic()
        job = scope["job"] = Job(self.pool, started, started + self.settings.deadline_seconds, long_jobs=self.long_jobs)
        request = _Request(receive, send, job.deadline)
        self.in_progress += 1
        try:
            if await self._read(scope, request):
                await self.app(scope, request.receive, request.send)
        except TurboquoteError as error:
            await problem_response(error)(scope, receive, request.send)
        except asyncio.CancelledError:
            if not (request.is_stopped and request.task and request.task.uncancel() == 0):
                raise
            if not request.has_hung_up:
                seconds = self.settings.deadline_seconds
                message = f"No answer within the deadline of {seconds:g} s. Try again, or ask for less."
                await problem_response(OverloadedError("request", message))(scope, receive, request.send)
        finally:
            request.close()
            job.close()
            self.in_progress -= 1
            self.bytes_held -= request.size

    async def _read(self, scope: Scope, request: _Request) -> bool:
        """Whether the whole body came."""
        setting = self.rules.of(scope).size_setting
        if (most := getattr(limits(), setting)) > limits().max_body_bytes:
            setting, most = "max_body_bytes", limits().max_body_bytes
        declared = int(dict(scope["headers"]).get(b"content-length", 0))
        while not request.is_read:
            if declared <= most:
                message = await request.server_receive()
                if message["type"] != "http.request":
                    return False
                request.parts.append(part := message.get("body", b""))
                request.size, self.bytes_held = request.size + len(part), self.bytes_held + len(part)
                request.is_read = not message.get("more_body")
            if max(declared, request.size) > most:
                raise TooLargeError(
                    "body",
                    f"Send at most {most:,} bytes here: split the request, or raise TURBOQUOTE_{setting.upper()}.",
                )
            if self.bytes_held > LARGEST_BODIES_AT_ONCE * limits().max_body_bytes:
                raise OverloadedError("request", "Too many large requests are in progress. Try again shortly.")
        request.listen()
        return True
