"""What waits to be written to one client, in order."""

import asyncio
import logging
import secrets
import traceback
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any

import orjson

from app.errors import problem_document
from app.logs import log
from app.stream.ticks import Name
from engines.errors import TurboquoteError

MOST_WAITING = 10_000
"""Messages. A book has one `quotes` here at most, so only a flood of errors or knock-outs can reach this."""
Frame = str | bytes


def error_frame(error: Exception, book: Name | None = None, **about: Any) -> str:
    status = None
    if not isinstance(error, TurboquoteError):
        report = secrets.token_hex(8)
        log(logging.ERROR, "stream failed", request_id=report, traceback="".join(traceback.format_exception(error)))
        error, status = TurboquoteError("request", f"This is a fault in the service. Report request {report}."), 500
    problem = problem_document(error, status).model_dump()
    return orjson.dumps({**problem, "type": "error", "book": book, **about}).decode()


class Outbox:
    def __init__(self) -> None:
        self._waiting = deque[tuple[Frame, Callable[[], None] | None]]()
        self._has_some = asyncio.Event()

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, frame: Frame, on_written: Callable[[], None] | None = None) -> None:
        self._waiting.append((frame, on_written))
        self._has_some.set()

    async def write(self, send: Callable[[Frame], Awaitable[None]]) -> None:
        """`send` waits while the client's socket is full."""
        while await self._has_some.wait():
            while self._waiting:
                frame, on_written = self._waiting[0]
                await send(frame)
                self._waiting.popleft()
                if on_written:
                    on_written()
            self._has_some.clear()
