"""One client's socket: hands each message to its book, and writes what the books have to say."""

import asyncio
import time
from contextlib import suppress

from starlette.types import Receive, Send

from app.errors import TooLargeError
from app.stream.server.book import TICKS_A_TURN, Backlog, Book, Received, not_open_error
from app.stream.server.capacity import Capacity
from app.stream.server.dispatch import Dispatcher
from app.stream.server.inbox import SMALL_BYTES, Message, read_large, read_small
from app.stream.server.outbox import MOST_WAITING, Frame, Outbox, error_frame
from app.stream.ticks import Name
from engines.errors import InputError

STOPPING = "turboquote.stopping"
"""The event that follows a stream's last message when the server has been told to stop."""
GOING_AWAY = 1001
DRAIN_SECONDS = 5.0
"""For ticks that wait to be checked, and for the client to read what they knock out."""
POLL_SECONDS = 0.005


class Stream:
    def __init__(self, capacity: Capacity, receive: Receive, send: Send) -> None:
        self.capacity, self.settings, self.receive, self.send = capacity, capacity.settings, receive, send
        self.dispatcher, self.outbox, self.backlog = Dispatcher(capacity), Outbox(), Backlog()
        self.books: dict[Name, Book] = {}
        self.messages = 0

    async def serve(self) -> None:
        writer = asyncio.ensure_future(self._write())
        try:
            while (event := await self.receive())["type"] == "websocket.receive":
                await self._take(event.get("bytes") or event.get("text", "").encode())
                await self._make_room(writer)
            if event["type"] == STOPPING:
                await self._drain(writer)
        finally:
            writer.cancel()
            for book in list(self.books.values()):
                book.forget()
            self.dispatcher.close()

    async def _write(self) -> None:
        async def send(frame: Frame) -> None:
            await self.send({"type": "websocket.send", "text" if isinstance(frame, str) else "bytes": frame})

        # uvicorn raises the second once it has closed the socket itself.
        with suppress(OSError, RuntimeError):
            await self.outbox.write(send)

    async def _take(self, body: bytes) -> None:
        received, message = time.monotonic(), None
        try:
            if len(body) > (most := self.settings.max_message_bytes):
                advice = "Open fewer rows and `add` the rest, or raise TURBOQUOTE_MAX_MESSAGE_BYTES."
                raise TooLargeError("body", f"Send at most {most:,} bytes a message. {advice}")
            message = read_small(body) if len(body) <= SMALL_BYTES else await read_large(body, self.capacity.pool)
            self._route(message, Received(message, b"" if message.type == "tick" else body, received))
        except Exception as error:
            self.outbox.put(error_frame(error, message.book, refused=message.type) if message else error_frame(error))

    def _route(self, message: Message, received: Received) -> None:
        if (book := self.books.get(message.book)) is None:
            if message.type != "open":
                raise not_open_error()
            most = self.settings.max_stream_books
            if len(self.books) >= most and sum(not each.is_closing for each in self.books.values()) >= most:
                advice = "Close one, use another stream, or raise TURBOQUOTE_MAX_STREAM_BOOKS."
                raise InputError("book", f"A stream may hold {most:,} books. {advice}")
            book = Book(received, self.capacity, self.dispatcher, self.outbox, self.backlog, self.books.pop)
            self.books[message.book] = book
        book.take(received)

    async def _make_room(self, writer: asyncio.Future[None]) -> None:
        """Reading stops while too much waits, and the socket then holds the client back."""
        self.messages += 1
        if self.messages % TICKS_A_TURN == 0:
            await asyncio.sleep(0)
        while not writer.done() and (
            self.backlog.size > self.settings.max_message_bytes or len(self.outbox) > MOST_WAITING
        ):
            await asyncio.sleep(POLL_SECONDS)

    async def _drain(self, writer: asyncio.Future[None]) -> None:
        with suppress(TimeoutError, OSError, RuntimeError):
            async with asyncio.timeout(DRAIN_SECONDS):
                while not writer.done() and (self.dispatcher.tasks or len(self.outbox) or self._has_quotes_due()):
                    await asyncio.sleep(POLL_SECONDS)
        for book in list(self.books.values()):
            book.forget()
        self.dispatcher.close()
        with suppress(TimeoutError, OSError, RuntimeError):
            async with asyncio.timeout(DRAIN_SECONDS):
                while not writer.done() and len(self.outbox):
                    await asyncio.sleep(POLL_SECONDS)
                await self.send({"type": "websocket.close", "code": GOING_AWAY, "reason": "The server is stopping."})

    def _has_quotes_due(self) -> bool:
        return any(book.feed and book.feed.is_due for book in self.books.values())
