"""Live books on a stream that reconnects, for blocking and for asynchronous callers."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from datetime import datetime
from typing import Any, Generic, Self, TypeVar

from turboquote._answer import Answer
from turboquote._books import TrackedBook
from turboquote._encode import plain
from turboquote._errors import bad_input
from turboquote._frames import any_frame, columns_frame, columns_of, knock_outs_frame
from turboquote._inputs import Part, PathName, Turbos
from turboquote._link import Link
from turboquote._own_book import OwnBook
from turboquote._record import Name, SentMessage, StreamRecord
from turboquote._sockets import Socket
from turboquote._waiting import Pending, finish

Book = TypeVar("Book")
Opened = TypeVar("Opened")
Messages = TypeVar("Messages")
Writer = Callable[[Mapping[str, Any]], Awaitable[str]]
HIT_COLUMNS = ("id", "time", "spot", "strike", "barrier", "unwind_ends")


def _collect(*books: TrackedBook) -> list[Answer]:
    """Take the messages that the caller has not been given yet."""
    frames = {"quotes": columns_frame, "knock_out": knock_outs_frame}
    messages = [Answer(each, frames.get(each["type"], any_frame)) for book in books for each in book.inbox]
    for book in books:
        book.inbox.clear()
    return messages


def _first_had_at(fields: Mapping[str, Any]) -> float:
    """Return when the caller first had a message's price. Its `age` is worked out from that each time it is sent."""
    age = plain(fields.get("age"), "age") or 0
    if not isinstance(age, int | float) or age < 0:
        raise bad_input("age", "Give the seconds since you first had this price: 0 or more.")
    return time.time() - age


def _message(kind: str, name: Name, fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if key != "age"} | {"type": kind, "book": name}


class BaseLiveBook(ABC, Generic[Messages]):
    """This base holds the methods that `LiveBook` and `AsyncLiveBook` share."""

    def __init__(self, state: TrackedBook, link: Link, write: Writer) -> None:
        self._state, self._link, self._write = state, link, write

    @abstractmethod
    def _run(self, work: Pending[list[Answer]]) -> Messages:
        """Return the messages, or something to await for them."""

    @property
    def name(self) -> str | int:
        """The name under which the book was opened."""
        return self._state.name

    @property
    def quotes(self) -> Answer:
        """The latest `quotes`, with every row and not only those that changed. `to_pandas()` makes it a frame."""
        return Answer(self._state.table.whole(), columns_frame)

    @property
    def knock_outs(self) -> Answer:
        """Every knock-out since the book was opened, as columns. `to_pandas()` makes it a frame."""
        messages = self._state.record.knock_outs
        columns = [{name: [each.get(name)] * len(each["id"]) for name in HIT_COLUMNS} for each in messages]
        columns = [shared | columns_of(each) for shared, each in zip(columns, messages, strict=True)]
        return Answer({name: [cell for each in columns for cell in each[name]] for name in HIT_COLUMNS}, columns_frame)

    @property
    def is_current(self) -> bool:
        """Whether `quotes` answers all that has been sent. It is false from a lost connection until the catch-up."""
        state = self._state
        return bool(self._link.connection) and state.talk.is_live and not state.pricing_failure and state.has_answer()

    def tick(
        self, spot: float, valuation_time: datetime | str | None = None, *, wait: bool = True, **fields: Any
    ) -> Messages:
        """Send a price, and wait for its knock-outs and quotes unless `wait` is false.

        Further fields are `low`, `high`, `fx_rate`, `auction` and `age`.
        """
        fields = plain({"spot": spot, "valuation_time": valuation_time, **fields}, "tick")
        return self._run(self._send("tick", {name: each for name, each in fields.items() if each is not None}, wait))

    def update(self, *, wait: bool = True, **fields: Any) -> Messages:
        """Change the book, and wait for its new quotes unless `wait` is false.

        The fields are those of the stream's `update`, such as `model`, `market`, `add`, `remove`, `set` and `halted`.
        """
        return self._run(self._send("update", fields, wait))

    def close(self) -> Messages:
        """Wait for what is unanswered, and then forget the book, on the service and in the record."""
        return self._run(self._close())

    def _check_open(self) -> None:
        if not self._link.is_running:
            raise RuntimeError("Use a live book inside its stream's `with` block.")
        if self._link.books.get(self.name) is not self._state:
            raise bad_input("book", f"{self.name} has been closed: open it again.")

    async def _send(self, kind: str, fields: Mapping[str, Any], wait: bool) -> list[Answer]:
        if (named := fields.get("book", self.name)) != self.name:
            raise bad_input(
                "book", f"This is the book {self.name}. Send the {kind} to `books[{named!r}]`, or drop `book`."
            )
        at, text = _first_had_at(fields), await self._write(_message(kind, self.name, fields))
        self._check_open()
        sent = self._state.submit(kind, text, at)
        if wait:
            await self._wait_for(sent)
        else:
            await self._link.poll()
        return _collect(self._state)

    async def _wait_for(self, sent: SentMessage) -> None:
        state = self._state
        sent.is_awaited, state.pricing_failure = True, None
        try:
            await self._link.wait(lambda: state.has_answer(sent))
        finally:
            sent.is_awaited = False
        if error := sent.refusal or state.failure or state.pricing_failure:
            raise error

    async def _snapshot(self) -> Answer:
        self._check_open()
        state = self._state
        state.snapshot = None
        # A lost connection takes an unanswered request with it.
        while state.snapshot is None:
            await self._wait_for(state.ask_for_snapshot())
        return Answer(state.snapshot)

    async def _close(self) -> list[Answer]:
        if self._link.is_running and self._link.books.get(self.name) is self._state:
            if isinstance(self._state, OwnBook):
                await self._link.wait(self._state.has_answer)
            await self._link.remove(self._state)
        return _collect(self._state)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"


class LiveBook(BaseLiveBook[list[Answer]]):
    """A live book takes ticks and updates, and keeps its current `quotes` and its `knock_outs`.

    It comes from a stream's `open` or `watch`. Each method that sends returns the book's messages that the caller has
    not been given yet, oldest first.
    """

    def _run(self, work: Pending[list[Answer]]) -> list[Answer]:
        return finish(work)

    def snapshot(self) -> Answer:
        """Return a `snapshot`, whose `request` is the book as it stands: today's levels, hits and worst prices."""
        return finish(self._snapshot())


class AsyncLiveBook(BaseLiveBook[Pending[list[Answer]]]):
    """This is `LiveBook` for asyncio. Its methods are awaited."""

    def _run(self, work: Pending[list[Answer]]) -> Pending[list[Answer]]:
        return work

    async def snapshot(self) -> Answer:
        """Return a `snapshot`, as `LiveBook.snapshot` does."""
        return await self._snapshot()


class BaseStream(ABC, Generic[Book, Opened, Messages]):
    """This base holds the methods that `Stream` and `AsyncStream` share."""

    def __init__(self, socket: Socket, write: Writer, record: PathName | None, timeout: float) -> None:
        self._link, self._write = Link(socket, StreamRecord(record), timeout), write

    @abstractmethod
    def _book(self, state: TrackedBook) -> Book: ...

    @abstractmethod
    def _run_opening(self, work: Pending[Book]) -> Opened: ...

    @abstractmethod
    def _run(self, work: Pending[list[Answer]]) -> Messages: ...

    @property
    def books(self) -> Mapping[str | int, Book]:
        """The books that are open or watched, by name. Those of a loaded record are among them."""
        return {name: self._book(state) for name, state in self._link.books.items()}

    def open(self, name: str | int, turbos: Turbos, *, market: Part, model: Part, **fields: Any) -> Opened:
        """Open a book, and wait for its first quotes. The fields are those of the stream's `open`."""
        request = {"turbos": turbos, "market": market, "model": model, **fields}
        return self._run_opening(self._open("open", name, request))

    def watch(self, name: str | int, **fields: Any) -> Opened:
        """Follow a book that another connection has opened with `shared=True`. Its messages come from `receive`."""
        return self._run_opening(self._open("watch", name, fields))

    def receive(self, timeout: float | None = None) -> Messages:
        """Wait until any book has a message, and return all that have come: none, if `timeout` seconds pass."""
        return self._run(self._receive(math.inf if timeout is None else timeout))

    def drain(self) -> Messages:
        """Wait until all that has been sent is answered, and return the messages of every book."""
        return self._run(self._drain())

    async def _open(self, kind: str, name: Name, fields: Mapping[str, Any]) -> Book:
        link, name = self._started(), plain(name, "name")
        at, text = _first_had_at(fields), await self._write(_message(kind, name, fields))
        if isinstance(name, bool) or not isinstance(name, str | int) or len(str(name)) > 256:
            raise bad_input("name", "Give an integer, or text of up to 256 characters.")
        if name in link.books:
            raise bad_input("name", f"{name} is open already. Take it from `books`, or close it to forget its hits.")
        link.records.set_opening(name, SentMessage(0, kind, text, at))
        state = link.add(name, is_new=True)
        try:
            await link.wait(state.has_answer)
            if error := state.failure or state.pricing_failure:
                raise error
        except BaseException:
            await link.remove(state)
            raise
        return self._book(state)

    async def _receive(self, seconds: float) -> list[Answer]:
        link = self._started()
        await link.run(lambda: any(book.inbox for book in link.books.values()), seconds)
        await link.poll()
        return _collect(*link.books.values())

    async def _drain(self) -> list[Answer]:
        await self._started().wait_for_own_books()
        return _collect(*self._link.books.values())

    def _started(self) -> Link:
        if not self._link.is_running:
            raise RuntimeError("Use a stream inside its `with` block.")
        return self._link

    async def _leave(self, has_failed: bool) -> None:
        """End the `with` block. Ticks that were sent without waiting still get their knock-outs on record."""
        try:
            if not has_failed:
                await self._link.wait_for_own_books()
        finally:
            await self._link.stop()


class Stream(BaseStream[LiveBook, LiveBook, list[Answer]]):
    """A stream keeps live books on one connection, and reconnects and catches up by itself.

    It comes from `Client.stream`, and is for one thread and one `with` block. Iterating yields its books' messages.
    """

    def _book(self, state: TrackedBook) -> LiveBook:
        return LiveBook(state, self._link, self._write)

    def _run_opening(self, work: Pending[LiveBook]) -> LiveBook:
        return finish(work)

    def _run(self, work: Pending[list[Answer]]) -> list[Answer]:
        return finish(work)

    def __iter__(self) -> Iterator[Answer]:
        while self._link.books:
            yield from self.receive()

    def __enter__(self) -> Self:
        finish(self._link.start())
        return self

    def __exit__(self, kind: object, *details: object) -> None:
        finish(self._leave(has_failed=kind is not None))


class AsyncStream(BaseStream[AsyncLiveBook, Pending[AsyncLiveBook], Pending[list[Answer]]]):
    """This is `Stream` for asyncio. Its methods are awaited, and several tasks may share it."""

    def _book(self, state: TrackedBook) -> AsyncLiveBook:
        return AsyncLiveBook(state, self._link, self._write)

    def _run_opening(self, work: Pending[AsyncLiveBook]) -> Pending[AsyncLiveBook]:
        return work

    def _run(self, work: Pending[list[Answer]]) -> Pending[list[Answer]]:
        return work

    async def __aiter__(self) -> AsyncIterator[Answer]:
        while self._link.books:
            for message in await self.receive():
                yield message

    async def __aenter__(self) -> Self:
        await self._link.start()
        return self

    async def __aexit__(self, kind: object, *details: object) -> None:
        await self._leave(has_failed=kind is not None)
