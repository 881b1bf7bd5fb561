"""One live book's side of the conversation: what to send next, and what each message from the service means.

Nothing here touches the network. On each new connection a book *catches up*: it sends its opening, and then its whole
journal. Until all of that is answered its quotes are those of the past, so the caller sees none of them, and hears only
of the knock-outs that are news.
"""

import time
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

from turboquote._encode import compact
from turboquote._errors import RefusedError, refusal, warn
from turboquote._frames import columns_of
from turboquote._quotes import QuoteTable
from turboquote._record import BookRecord, SentMessage, StreamRecord

Fields = Mapping[str, Any]
REOPEN_SECONDS = 0.5
PASSING_REFUSALS = ("name_taken", "not_shared")
"""After a break, the service may still hold the old connection, or a watched book's owner may not be back yet."""


@dataclass
class Conversation:
    """A conversation is what a book has sent and received on one connection.

    The service numbers ticks and updates from 1 on each connection, and its answers refer to those numbers.
    """

    unsent: deque[SentMessage]
    catch_up_to: int
    """The serial of the last message that is being sent again."""
    repeats: Counter[str]
    """By id, the knock-outs that those messages have caused before, and that will now come again."""
    has_sent_opening: bool = False
    is_open: bool = False
    is_live: bool = False
    """Whether the book has caught up."""
    table: QuoteTable = field(default_factory=QuoteTable)
    counts: dict[str, int] = field(default_factory=lambda: {"tick": 0, "update": 0})
    unanswered: dict[str, dict[int, SentMessage]] = field(default_factory=lambda: {"tick": {}, "update": {}})
    snapshots: deque[SentMessage] = field(default_factory=deque)


class TrackedBook(ABC):
    """This base holds what a book that the caller owns has in common with one that it watches."""

    def __init__(self, name: str | int, records: StreamRecord, *, is_new: bool) -> None:
        self.name, self._records = name, records
        self.record: BookRecord = records.books[name]
        self.inbox: list[Fields] = []
        """The messages that the caller has not been given yet."""
        self.table = QuoteTable()
        self.snapshot: Fields | None = None
        self.failure: RefusedError | None = None
        """Why the book could not be opened. It is tried again on the next connection."""
        self.pricing_failure: RefusedError | None = None
        """Why the latest state has no quotes, though it was taken and checked."""
        self._is_new, self._serial, self._reopen_at = is_new, self.record.last_serial, 0.0
        self.begin_again()

    def begin_again(self) -> None:
        """Prepare to catch up on a new connection."""
        record = self.record
        repeats = Counter(str(row) for each in record.knock_outs[record.knock_outs_in_opening :] for row in each["id"])
        self.talk = Conversation(deque(record.journal), record.last_serial, repeats)
        self.failure, self.pricing_failure = self.failure if self._is_new else None, None

    def _waiting(self) -> Iterator[SentMessage]:
        talk = self.talk
        yield from (*talk.unsent, *talk.snapshots)
        for kind in talk.unanswered.values():
            yield from kind.values()

    def has_answer(self, sent: SentMessage | None = None) -> bool:
        """Say whether the wait for this message is over, or with none, the wait for all."""
        if self.failure or self.pricing_failure or (sent and sent.refusal):
            return True
        return self._is_caught_up() and not any(sent is None or each is sent for each in self._waiting())

    def _is_caught_up(self) -> bool:
        return self.talk.is_live

    def outgoing(self) -> Iterator[str]:
        """Yield the texts to send now, and count each as sent."""
        talk = self.talk
        if not (talk.has_sent_opening or self.failure) and time.monotonic() >= self._reopen_at:
            talk.has_sent_opening = True
            yield self._text(self.record.opening)
        # What follows a refused opening would all be refused too, so it waits.
        while talk.is_open and talk.unsent:
            sent = talk.unsent.popleft()
            if sent.kind == "snapshot":
                talk.snapshots.append(sent)
            else:
                talk.counts[sent.kind] += 1
                talk.unanswered[sent.kind][talk.counts[sent.kind]] = sent
            yield self._text(sent)

    @staticmethod
    def _text(sent: SentMessage) -> str:
        if sent.kind in ("watch", "snapshot"):
            return sent.text
        # `max_time_step` holds ticks against real time, so one that is sent late must say how late.
        return f'{sent.text[:-1]},"age":{max(time.time() - sent.at, 0.0):.3f}}}'

    def ask_for_snapshot(self) -> SentMessage:
        """Queue a `snapshot`, which will stand for all messages so far."""
        moment = next((each.at for each in reversed(self.record.journal) if each.kind == "tick"), None)
        text = compact({"type": "snapshot", "book": self.name})
        self.talk.unsent.append(sent := SentMessage(self._serial, "snapshot", text, moment or self.record.opening.at))
        return sent

    def take(self, message: Fields) -> None:
        """Take in one of the service's messages for this book."""
        if message["type"] == "error" and message.get("refused") in ("open", "watch"):
            self._take_refused_opening(message)
        else:
            self._take(message)

    def _take_refused_opening(self, problem: Fields) -> None:
        if not self._is_new and (problem["status"] == 503 or problem.get("code") in PASSING_REFUSALS):
            self.talk.has_sent_opening, self._reopen_at = False, time.monotonic() + REOPEN_SECONDS
            return
        self.failure = refusal(problem)
        if not self._is_new:
            self._report(problem, "book_not_reopened")

    def _report(self, problem: Fields, code: str) -> None:
        self.inbox.append(problem)
        warn(code, f"{self.name}: {problem['detail']}")

    def _announce(self, message: Fields, are_news: list[bool]) -> None:
        """Pass on those rows of a `knock_out` that the caller has not been told of."""
        if any(are_news):
            columns = {name: list(compress(cells, are_news)) for name, cells in columns_of(message).items()}
            self._records.add_knock_out(self.name, message := {**message, **columns})
            self.table.knock_out(message["id"])
            self.inbox.append(message)

    @abstractmethod
    def _take(self, message: Fields) -> None: ...

    @abstractmethod
    def submit(self, kind: str, text: str, at: float) -> SentMessage:
        """Put a tick or an update on record, and queue it."""
