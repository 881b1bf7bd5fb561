"""What waits to be written to one client, in order."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any

import orjson

MAX_WAITING = 10_000
"""A connection is not read while more frames than this wait. A book has one `quotes` here at most, so only a flood of
errors or knock-outs can reach it."""
Frame = str | bytes


def text_frame(message: dict[str, Any]) -> str:
    return orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY).decode()


class Outbox:
    """The frames that wait for one socket. Each may have a callback for when it has been written."""

    def __init__(self) -> None:
        self._waiting = deque[tuple[Frame, Callable[[], None] | None]]()
        self._has_some = asyncio.Event()

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, frame: Frame, on_written: Callable[[], None] | None = None) -> None:
        self._waiting.append((frame, on_written))
        self._has_some.set()

    async def write(self, send: Callable[[Frame], Awaitable[None]]) -> None:
        """Sends frames as they come, for ever. `send` waits while the client's socket is full."""
        while await self._has_some.wait():
            while self._waiting:
                frame, on_written = self._waiting[0]
                await send(frame)
                self._waiting.popleft()
                if on_written:
                    on_written()
            self._has_some.clear()
