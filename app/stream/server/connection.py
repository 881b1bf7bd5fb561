"""One client's socket: hands each message to its book, and writes what the books have to say."""

import asyncio
import logging
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from starlette.types import Receive, Send

from app.errors import TooLargeError
from app.stream.server.book import TICKS_A_TURN, BookQueue, Received, StreamParts
from app.stream.server.capacity import Capacity
from app.stream.server.dispatch import Dispatcher
from app.stream.server.errors import NotOpenError, ReadOnlyError
from app.stream.server.inbox import SMALL_BYTES, Incoming, read_large, read_small
from app.stream.server.journal import Journal
from app.stream.server.outbox import MAX_WAITING, Frame, Outbox
from app.stream.server.sharing import Watcher
from app.stream.ticks import Name
from engines.errors import InputError

STOPPING = "turboquote.stopping"
"""The event that follows a stream's last message when the server has been told to stop."""
GOING_AWAY, INTERNAL_ERROR = 1001, 1011
DRAIN_SECONDS = 5.0
"""A stopping server waits this long for ticks to be checked, and again for the client to read what they caused."""
POLL_SECONDS = 0.005


class SocketGoneError(Exception):
    """The socket takes no more frames."""


class StreamConnection:
    """Serves one WebSocket, from the end of its handshake to its close."""

    def __init__(self, capacity: Capacity, receive: Receive, send: Send) -> None:
        self.capacity, self.settings, self.receive, self.send = capacity, capacity.settings, receive, send
        self.dispatcher = Dispatcher(capacity.pool, self.settings.deadline_seconds)
        self.outbox, self.journal = Outbox(), Journal()
        self.parts = StreamParts(capacity, self.dispatcher, self.outbox, self.journal)
        self.books: dict[Name, BookQueue] = {}
        self.watchers: dict[Name, Watcher] = {}
        self.messages = 0

    async def serve(self) -> None:
        """Reads and writes until either ends, and logs why. A stream that cannot write must not go on taking ticks."""
        started, ending = time.monotonic(), dict[str, Any](reason="cancelled")
        reader, writer = asyncio.ensure_future(self._read()), asyncio.ensure_future(self.outbox.write(self._write))
        try:
            await asyncio.wait((reader, writer), return_when=asyncio.FIRST_COMPLETED)
            ending = (reader if reader.done() else writer).result() or {}
        except SocketGoneError as error:
            ending = {"reason": "connection lost", "detail": str(error)}
        except Exception:
            ending = {"reason": "fault"}
            self.journal.note("stream failed", logging.ERROR, traceback=traceback.format_exc())
            await self._close_socket(
                INTERNAL_ERROR, f"This is a fault in the service. Report stream {self.journal.id}."
            )
        finally:
            reader.cancel()
            if not writer.cancel() and not writer.cancelled():
                writer.exception()
            self._forget_books()
            counts = {"messages": self.messages, "problems": self.journal.problems}
            self.journal.note("stream closed", **ending, **counts, seconds=round(time.monotonic() - started, 3))

    def _forget_books(self) -> None:
        for book in list(self.books.values()):
            book.forget()
        while self.watchers:
            self.capacity.shared.remove(self.watchers.popitem()[1])
        self.dispatcher.close()

    async def _read(self) -> dict[str, Any]:
        while (event := await self.receive())["type"] == "websocket.receive":
            await self._take(event.get("bytes") or event.get("text", "").encode())
            await self._make_room()
        if event["type"] != STOPPING:
            return {"reason": "disconnected", "code": event.get("code"), "detail": event.get("reason") or None}
        await self._drain()
        return {"reason": "server stopping"}

    async def _write(self, frame: Frame) -> None:
        await self._send({"type": "websocket.send", "text" if isinstance(frame, str) else "bytes": frame})

    async def _send(self, event: dict[str, Any]) -> None:
        try:
            await self.send(event)
        # uvicorn raises the second once it has closed the socket itself.
        except (OSError, RuntimeError) as error:
            raise SocketGoneError(repr(error)) from None

    async def _close_socket(self, code: int, reason: str) -> None:
        with suppress(SocketGoneError, TimeoutError):
            async with asyncio.timeout(DRAIN_SECONDS):
                await self._send({"type": "websocket.close", "code": code, "reason": reason})

    async def _take(self, body: bytes) -> None:
        received, message = time.monotonic(), None
        try:
            if len(body) > (limit := self.settings.max_message_bytes):
                advice = "Open fewer rows and `add` the rest, or raise TURBOQUOTE_MAX_MESSAGE_BYTES."
                raise TooLargeError("body", f"Send at most {limit:,} bytes a message. {advice}")
            message = read_small(body) if len(body) <= SMALL_BYTES else await read_large(body, self.capacity.pool)
            if message.type == "watch" or message.book in self.watchers:
                self._take_as_watcher(message)
            else:
                self._take_as_owner(Received(message, b"" if message.type == "tick" else body, received))
        except Exception as error:
            self.parts.refuse(error, message)

    def _take_as_owner(self, received: Received) -> None:
        name = received.message.book
        if (book := self.books.get(name)) is None:
            if received.message.type != "open":
                raise NotOpenError
            self._check_room_for_book()
            book = self.books[name] = BookQueue(received, self.parts, self.books.pop)
        book.take(received)

    def _take_as_watcher(self, message: Incoming) -> None:
        name, shared = message.book, self.capacity.shared
        if message.error:
            raise message.error
        if message.type == "watch":
            if name in self.books and not self.books[name].is_closing:
                raise InputError("book", "This connection has its own book of this name: watch on another connection.")
            if name not in self.watchers:
                self._check_room_for_book()
            shared.add(watcher := Watcher(name, message.encoding, self.outbox, self.dispatcher))
            if name in self.watchers:
                shared.remove(self.watchers[name])
            self.watchers[name] = watcher
            self.journal.note("book watched", book=name)
        elif message.type == "snapshot":
            self.watchers[name].ask_for_snapshot()
        elif message.type == "close":
            shared.remove(self.watchers.pop(name))
        else:
            raise ReadOnlyError("type", "This connection only watches the book: it may send `snapshot` and `close`.")

    def _check_room_for_book(self) -> None:
        room = (limit := self.settings.max_stream_books) - len(self.watchers)
        if len(self.books) >= room and sum(not each.is_closing for each in self.books.values()) >= room:
            advice = "Close one, use another stream, or raise TURBOQUOTE_MAX_STREAM_BOOKS."
            raise InputError("book", f"A stream may hold {limit:,} books. {advice}")

    async def _make_room(self) -> None:
        """Stops reading while too much waits. The socket then holds the client back."""
        self.messages += 1
        if self.messages % TICKS_A_TURN == 0:
            await asyncio.sleep(0)
        while self.parts.backlog > self.settings.max_message_bytes or len(self.outbox) > MAX_WAITING:
            await asyncio.sleep(POLL_SECONDS)

    async def _drain(self) -> None:
        """Finishes the messages that have been read, sends what they caused, and closes the socket."""
        await _wait_while(lambda: bool(self.dispatcher.tasks or len(self.outbox)) or self._has_quotes_due())
        self._forget_books()
        await _wait_while(lambda: len(self.outbox) > 0)
        await self._close_socket(GOING_AWAY, "The server is stopping.")

    def _has_quotes_due(self) -> bool:
        return any(book.feed and book.feed.unsent.since is not None for book in self.books.values())


async def _wait_while(is_busy: Callable[[], bool]) -> None:
    gives_up = time.monotonic() + DRAIN_SECONDS
    while is_busy() and time.monotonic() < gives_up:
        await asyncio.sleep(POLL_SECONDS)
