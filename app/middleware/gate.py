"""Lets a bounded amount of work in, and stops it when the client leaves or the deadline passes."""

import asyncio
import time
from threading import Semaphore

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.errors import OverloadedError
from app.metrics import IN_PROGRESS
from app.middleware.forms import is_form, read_form
from app.middleware.problems import problem_response
from app.middleware.uploads import Upload, Uploads
from app.routes.rules import PathRules, Rule
from app.services.job import Job
from app.settings import Settings
from app.tasks.pool import Pool
from app.workers.memory import hand_back_memory
from engines.errors import TurboquoteError

REFUSALS_AT_ONCE, REFUSAL_SECONDS = 4, 0.003
"""About a tenth of a core, and so few in one turn of the event loop that no worker waits long for its next task."""
WATCH_AFTER_SECONDS = 0.02
"""A quick request is not worth a task to watch over it."""
GRACE_SECONDS = 1.0
"""Time for a simulation that has met the deadline to write up what it has."""
HANDED_BACK_BODY_BYTES = 16 << 20
"""After a body this large, the server returns its free memory to the system."""


class _Request:
    """Stands between the server and the route for one request."""

    def __init__(self, receive: Receive, send: Send, deadline: float) -> None:
        self.server_receive, self.server_send = receive, send
        self.task = asyncio.current_task()
        self.body = b""
        self.is_read = self.is_answered = self.has_hung_up = self.is_stopped = False
        self.deadline = deadline
        self.timer = asyncio.get_running_loop().call_later(WATCH_AFTER_SECONDS, self._watch)
        self.listener: asyncio.Task[None] | None = None
        self.is_watched = False

    def _watch(self) -> None:
        self.is_watched = True
        self.timer = asyncio.get_running_loop().call_later(self.deadline + GRACE_SECONDS - time.monotonic(), self._stop)
        self._listen()

    def begin(self, body: bytes) -> None:
        self.body, self.is_read = body, True
        self._listen()

    def _listen(self) -> None:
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
        return {"type": "http.request", "body": self.body}

    async def send(self, message: Message) -> None:
        self.is_answered = True
        await self.server_send(message)

    def close(self) -> None:
        self.body = b""
        self.timer.cancel()
        if self.listener:
            self.listener.cancel()


class Gate:
    """Reads the body of each POST, and gives the request a place in the queue and a `Job`."""

    def __init__(self, app: ASGIApp, rules: PathRules, pool: Pool, settings: Settings, body_bytes: int) -> None:
        """`body_bytes` bounds the bodies of all requests in progress."""
        self.app, self.rules, self.pool, self.settings = app, rules, pool, settings
        self.in_progress = 0
        self.uploads = Uploads(settings.min_upload_rate, body_bytes)
        self.long_jobs = Semaphore(max(settings.max_queue // 2, 1))
        self.queue_is_full = problem_response(OverloadedError("request", "The queue is full. Try again shortly."))
        self.refusals = asyncio.Semaphore(REFUSALS_AT_ONCE)
        IN_PROGRESS.set_function(lambda: self.in_progress)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "POST" or (rule := self.rules.of(scope)).is_open:
            await self.app(scope, receive, send)
        elif self._is_full() or not await self._serve(scope, receive, send, rule):
            await self._await_turn_to_refuse()
            await self.queue_is_full(scope, receive, send)

    def _is_full(self) -> bool:
        return self.in_progress >= self.settings.max_queue

    async def _await_turn_to_refuse(self) -> None:
        """Clients that retry at once would otherwise keep the server refusing, and the workers waiting for it."""
        await self.refusals.acquire()
        asyncio.get_running_loop().call_later(REFUSAL_SECONDS, self.refusals.release)

    async def _serve(self, scope: Scope, receive: Receive, send: Send, rule: Rule) -> bool:
        """Returns False if the queue has filled while the body came. A request takes no place until it is whole."""
        started = time.monotonic()
        job = scope["job"] = Job(self.pool, started, started + self.settings.deadline_seconds, long_jobs=self.long_jobs)
        request, upload = _Request(receive, send, job.deadline), Upload(self.uploads, rule.size_setting)
        try:
            request.begin(await _content(scope, receive, upload, rule))
            if self._is_full():
                return False
            self.in_progress += 1
            try:
                await self.app(scope, request.receive, request.send)
            finally:
                self.in_progress -= 1
        except ClientDisconnect:
            pass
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
            if upload.size >= HANDED_BACK_BODY_BYTES:
                # By then the frames that hold the body and the answer have ended.
                asyncio.get_running_loop().call_later(GRACE_SECONDS, hand_back_memory)
            upload.close()
        return True


async def _content(scope: Scope, receive: Receive, upload: Upload, rule: Rule) -> bytes:
    """Returns what the route reads: the body, unpacked and taken out of any form."""
    headers = dict(scope["headers"])
    body = await upload.read(receive, headers)
    if is_form(content_type := headers.get(b"content-type", b""), body):
        body, scope["query_string"] = await read_form(content_type, body, scope["query_string"], rule.takes_file)
    return body
