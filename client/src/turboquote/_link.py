"""Keeps a stream's connection up, and carries each book's messages over it."""

import asyncio
import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from turboquote._answer import ArrowFields
from turboquote._books import TrackedBook
from turboquote._errors import UnavailableError, warn
from turboquote._own_book import OwnBook
from turboquote._record import Name, SentMessage, StreamRecord
from turboquote._sockets import MAX_UNREAD_MESSAGES, ConnectionLostError, Socket
from turboquote._watched_book import WatchedBook

FIRST_PAUSE_SECONDS, MAX_PAUSE_SECONDS = 0.05, 2.0
"""The pause between tries to reconnect doubles from the first to the second."""
TURN_SECONDS = 0.25
"""One wait for a message lasts this long at most, so that timers fire and other tasks get their turn."""
MESSAGE_TOO_BIG = 1009
TOO_LARGE = "The message is too large for the service: send fewer rows, or raise TURBOQUOTE_MAX_MESSAGE_BYTES."


class Link:
    """A link carries all of a stream's books over one connection, and replaces that connection when it breaks.

    It has no thread, so it works only during a call. Under asyncio several calls may wait, and they take turns to read.
    """

    def __init__(self, socket: Socket, records: StreamRecord, timeout: float) -> None:
        self.records, self.timeout = records, timeout
        self.books: dict[Name, TrackedBook] = {}
        self.connection: Socket | None = None
        self.is_running = False
        self._socket = socket
        # A lock that nobody else holds is taken with no event loop, so these serve blocking callers too.
        self._reading, self._writing = asyncio.Lock(), asyncio.Lock()
        self._lost_at: float | None = None
        self._pause, self._next_try, self._reason = FIRST_PAUSE_SECONDS, 0.0, ""

    async def start(self) -> None:
        """Connect for the first time, and bring the record's books up to date. A wrong URL fails at once."""
        if self.is_running or self.books:
            raise RuntimeError("A stream serves one `with` block. Ask the client for another.")
        try:
            self.connection = await self._socket.connected()
        except ConnectionLostError as error:
            raise UnavailableError(f"{self._socket.endpoint} cannot be reached ({error}).") from error
        self.is_running = True
        try:
            self.records.load()
            for name in self.records.books:
                self.add(name, is_new=False)
            await self.wait_for_own_books()
        except BaseException:
            await self.stop()
            raise

    async def wait_for_own_books(self) -> None:
        """Wait until all that has been sent is answered. Watched books are exempt, as their owners may be away."""
        await self.wait(lambda: all(book.has_answer() for book in self.books.values() if isinstance(book, OwnBook)))

    def add(self, name: Name, *, is_new: bool) -> TrackedBook:
        """Take up a book that is on record."""
        kind = WatchedBook if self.records.books[name].opening.kind == "watch" else OwnBook
        book = self.books[name] = kind(name, self.records, is_new=is_new)
        return book

    async def remove(self, book: TrackedBook) -> None:
        """Forget a book, on both sides."""
        del self.books[book.name]
        self.records.forget(book.name)
        if self.connection and book.talk.has_sent_opening and not book.failure:
            # If this fails, the service has forgotten the book anyway.
            with suppress(ConnectionLostError):
                await self.connection.send(json.dumps({"type": "close", "book": book.name}))

    async def stop(self) -> None:
        """Close the connection and the record's file."""
        self.is_running = False
        self.records.close()
        connection, self.connection = self.connection, None
        if connection:
            await connection.close()

    async def wait(self, is_done: Callable[[], bool]) -> None:
        """Carry messages until the condition holds, and raise if the stream's timeout passes first."""
        if not await self.run(is_done, self.timeout):
            raise self._unavailable()

    async def run(self, is_done: Callable[[], bool], seconds: float) -> bool:
        """Carry messages until the condition holds or the time is up, and say whether it holds."""
        deadline = time.monotonic() + seconds
        while not is_done() and (left := deadline - time.monotonic()) > 0:
            await self._turn(is_done, min(left, TURN_SECONDS))
        return is_done()

    async def poll(self) -> None:
        """Send what waits and read what has arrived, with no wait for more."""
        # The bound keeps a steady flow of messages from holding the caller for ever.
        for _ in range(MAX_UNREAD_MESSAGES):
            if not await self._turn(lambda: False, 0.0):
                break

    async def _turn(self, is_done: Callable[[], bool], seconds: float) -> bool:
        """Reconnect if it is time to, send what waits, and read one message. Say whether there was one."""
        if not self.is_running:
            raise UnavailableError("The stream has been closed.")
        if connection := await self._send_what_waits():
            return await self._read(connection, is_done, seconds)
        if self._lost_at is not None and time.monotonic() - self._lost_at > self.timeout:
            raise self._unavailable()
        await self._socket.sleep(min(seconds, self._pause))
        return False

    def _unavailable(self) -> UnavailableError:
        cause = f" The connection was lost: {self._reason}." if self._lost_at is not None else ""
        kept = "What you sent is on record, and the next call carries on from there."
        return UnavailableError(f"{self._socket.endpoint} gave no answer for {self.timeout:g} s.{cause} {kept}")

    async def _send_what_waits(self) -> Socket | None:
        async with self._writing:
            connection = self.connection
            try:
                if connection is None and time.monotonic() >= self._next_try:
                    connection = self.connection = await self._socket.connected()
                    if not self.books:
                        self._note_recovery()
                if connection:
                    for book in [each for each in self.books.values() if each.talk.unsent or not each.talk.is_open]:
                        for text in book.outgoing():
                            await connection.send(text)
            except ConnectionLostError as error:
                await self._lose(connection, error)
            return self.connection

    async def _read(self, connection: Socket, is_done: Callable[[], bool], seconds: float) -> bool:
        if self._reading.locked() and not seconds:
            return False
        async with self._reading:
            if connection is not self.connection or is_done():
                return False
            try:
                frame = await connection.receive(seconds)
                if frame is not None and connection is self.connection:
                    self._take(json.loads(frame) if isinstance(frame, str) else dict(ArrowFields(frame)))
            except ConnectionLostError as error:
                await self._lose(connection, error)
                return False
            return frame is not None

    def _take(self, message: Mapping[str, Any]) -> None:
        if message["book"] is None:
            if message["status"] != 503:
                self._refuse_largest(message)
            # The service did not count a message that it could not read, so the two sides' counts now differ.
            raise ConnectionLostError(message["detail"])
        if book := self.books.get(message["book"]):
            book.take(message)
            if book.talk.is_live or book.failure or message.get("code") == "not_shared":
                self._note_recovery()

    def _refuse_largest(self, problem: Mapping[str, Any]) -> None:
        """Find the message that was too large for the service to tell whose it was, so that it is not sent again."""
        candidates: list[tuple[SentMessage, TrackedBook]] = []
        for book in self.books.values():
            if book.talk.has_sent_opening and not book.talk.is_open:
                candidates.append((book.record.opening, book))
            candidates += [(sent, book) for kind in book.talk.unanswered.values() for sent in kind.values()]
        if candidates:
            sent, book = max(candidates, key=lambda each: len(each[0].text))
            if sent is book.record.opening:
                book.take({**problem, "book": book.name, "refused": sent.kind})
            elif isinstance(book, OwnBook):
                book.take_refusal(sent, {**problem, "book": book.name})

    def _note_recovery(self) -> None:
        self._lost_at, self._pause = None, FIRST_PAUSE_SECONDS

    async def _lose(self, connection: Socket | None, error: ConnectionLostError) -> None:
        if connection is not self.connection:
            return
        if error.code == MESSAGE_TOO_BIG:
            self._refuse_largest({"type": "error", "status": 413, "detail": TOO_LARGE, "errors": []})
        is_news = self._lost_at is None
        self.connection, self._reason, self._lost_at = None, str(error).rstrip("."), self._lost_at or time.monotonic()
        self._next_try, self._pause = time.monotonic() + self._pause, min(2 * self._pause, MAX_PAUSE_SECONDS)
        for book in self.books.values():
            book.begin_again()
        if connection:
            await connection.close()
        if is_news:
            warn("connection_lost", f"The stream is reconnecting, and will catch up by itself: {self._reason}.")
