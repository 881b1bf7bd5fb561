"""Shared books, and the connections that watch them.

A watcher gets the very frames that the owner gets, and the owner never waits for it. One that falls behind skips
quotes, and catches up with one message that has all rows.
"""

import asyncio
from collections import defaultdict
from enum import Enum, auto
from functools import partial

from app.errors import OverloadedError
from app.schemas.stream import Encoding, SharedBook
from app.settings import MEBIBYTE
from app.stream.server.dispatch import RETRY_SECONDS, Dispatcher
from app.stream.server.errors import NameTakenError, NotSharedError
from app.stream.server.feed import Feed
from app.stream.server.outbox import MAX_WAITING, Frame, Outbox, text_frame
from app.stream.ticks import Name
from app.stream.worker.quotes import QuotesForm

MAX_UNREAD_QUOTES, MAX_UNREAD_BYTES = 32, MEBIBYTE
"""With more than this waiting for its socket, a watcher is better served by the newest quotes than by all of them."""


class WatcherState(Enum):
    """How far a watcher is from the owner's view of the book."""

    JOINING = auto()
    """Its snapshot is being written, and later knock-outs wait behind that."""
    WAITING = auto()
    """It needs a `quotes` with all rows."""
    LIVE = auto()
    """It gets what the owner gets."""
    BEHIND = auto()
    """It gets knock-outs alone until it has read everything, and then it is WAITING."""
    LOST = auto()
    """Even its knock-outs have piled up. It gets nothing until it has read everything, and then it is JOINING."""


JOINING, WAITING, LIVE, BEHIND, LOST = WatcherState


class Watcher:
    """One connection's watch on one name. It lasts while owners come and go."""

    def __init__(self, name: Name, encoding: Encoding | None, outbox: Outbox, dispatcher: Dispatcher) -> None:
        self.name, self.encoding, self.outbox, self.dispatcher = name, encoding, outbox, dispatcher
        self.feed: Feed | None = None
        self.state = JOINING
        self._joining: asyncio.Task[None] | None = None
        self._snapshots_wanted = 0
        self._behind_snapshot: list[Frame] = []
        self._unread = self._unread_quotes = self._unread_bytes = 0

    def follow(self, feed: Feed | None) -> None:
        """Leaves the book that it follows, and starts on another with a snapshot."""
        if self._joining:
            self._joining.cancel()
        if self.feed and self in self.feed.watchers:
            self.feed.watchers.remove(self)
        self.feed, self.state, self._joining, self._snapshots_wanted = feed, JOINING, None, 0
        self._behind_snapshot.clear()
        if feed:
            self.ask_for_snapshot()

    def lose_owner(self) -> None:
        """Sends `closed`. The watch stays, and resumes when the name is shared again."""
        self.follow(None)
        self._put(text_frame({"type": "closed", "book": self.name}))

    def ask_for_snapshot(self) -> None:
        if self.feed is None:
            raise NotSharedError("book", "The owner of this book has gone. A snapshot comes when it is opened again.")
        self._snapshots_wanted += 1
        if self._joining is None:
            self._joining = self.dispatcher.begin_chore(self._join(self.feed))

    async def _join(self, feed: Feed) -> None:
        """Sends each snapshot that is wanted and the knock-outs since it, and then asks for all rows' quotes."""
        while self._snapshots_wanted:
            # A watcher that reads nothing must not collect snapshots.
            while self._unread_bytes > MAX_UNREAD_BYTES:
                await asyncio.sleep(RETRY_SECONDS)
            state, self.state = feed.state_now(), JOINING
            if self not in feed.watchers:
                feed.watchers.append(self)
            try:
                snapshot = await self.dispatcher.snapshot(state)
            except OverloadedError:
                await asyncio.sleep(RETRY_SECONDS)
                continue
            for frame in (snapshot, *self._behind_snapshot):
                self._put(frame)
            self._behind_snapshot.clear()
            self._snapshots_wanted, self.state = self._snapshots_wanted - 1, WAITING
        self._joining = None
        feed.make_due_for_watcher()

    @property
    def wanted_form(self) -> QuotesForm | None:
        if self.feed is None or self.state not in (WAITING, LIVE):
            return None
        return QuotesForm(self.encoding or self.feed.version.terms.options.encoding, self.state is WAITING)

    def take_quotes(self, frames: dict[QuotesForm, Frame]) -> None:
        if (form := self.wanted_form) is None or form not in frames:
            return
        if self.state is LIVE and (self._unread_quotes >= MAX_UNREAD_QUOTES or self._unread_bytes > MAX_UNREAD_BYTES):
            self.state = BEHIND
        else:
            self.state = LIVE
            self._put(frames[form], quotes=1)

    def take_event(self, frame: Frame, is_knock_out: bool) -> None:
        if self.state is JOINING:
            self._behind_snapshot += [frame] if is_knock_out else []
        elif self._unread >= MAX_WAITING:
            self.state = LOST
        elif self.state is not LOST and (is_knock_out or self.state is not BEHIND):
            self._put(frame)

    def _put(self, frame: Frame, quotes: int = 0) -> None:
        self._count(1, quotes, len(frame))
        self.outbox.put(frame, partial(self._on_written, quotes, len(frame)))

    def _count(self, frames: int, quotes: int, size: int) -> None:
        self._unread += frames
        self._unread_quotes += quotes
        self._unread_bytes += size

    def _on_written(self, quotes: int, size: int) -> None:
        self._count(-1, -quotes, -size)
        if self.feed and not self._unread:
            if self.state is BEHIND:
                self.state = WAITING
                self.feed.make_due_for_watcher()
            elif self.state is LOST:
                self.follow(self.feed)


class SharedBooks:
    """The server's shared books by name, and who watches each name."""

    def __init__(self) -> None:
        self._feeds: dict[Name, Feed] = {}
        self._watchers = defaultdict[Name, list[Watcher]](list)

    @property
    def watcher_count(self) -> int:
        return sum(map(len, self._watchers.values()))

    def listing(self) -> list[SharedBook]:
        return [
            SharedBook(book=name, rows=len(feed.ids), spot=feed.prices.spot, valuation_time=feed.prices.time)
            for name, feed in self._feeds.items()
        ]

    def check_free(self, name: Name, replaced: Feed | None) -> None:
        """Refuses a name that is shared already, unless by the book that is being replaced."""
        if self._feeds.get(name, replaced) is not replaced:
            advice = "Choose another, or try again once that connection has ended."
            raise NameTakenError("book", f"Another connection shares a book of this name. {advice}")

    def publish(self, feed: Feed) -> None:
        """Shares a book, and moves any watchers of its name on to it."""
        self._feeds[feed.name] = feed
        for watcher in self._watchers.get(feed.name, ()):
            watcher.follow(feed)

    def withdraw(self, feed: Feed) -> None:
        """Tells the watchers that a book has gone. It does nothing for one that is not shared, or was replaced."""
        if self._feeds.get(feed.name) is feed:
            del self._feeds[feed.name]
            for watcher in self._watchers.get(feed.name, ()):
                watcher.lose_owner()

    def add(self, watcher: Watcher) -> None:
        """Starts a watch, or raises a NotSharedError."""
        if watcher.name not in self._feeds:
            advice = "GET /v1/stream/books lists them; a book is shared if its `open` has `shared: true`."
            raise NotSharedError("book", f"No shared book has this name. {advice}")
        self._watchers[watcher.name].append(watcher)
        watcher.follow(self._feeds[watcher.name])

    def remove(self, watcher: Watcher) -> None:
        watcher.follow(None)
        self._watchers[watcher.name].remove(watcher)
        if not self._watchers[watcher.name]:
            del self._watchers[watcher.name]
