"""A shared book that this stream follows, through its own breaks and through its owner's."""

import math
from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from typing import Any

from turboquote._books import Fields, TrackedBook
from turboquote._errors import bad_input, refusal, warn_about
from turboquote._quotes import QuoteTable
from turboquote._record import SentMessage

HitKey = tuple[str, datetime | float | None]
"""A hit is known by its row and its time, or by its row and its spot if it has no time."""


def _seconds(moment: str | None) -> float:
    return datetime.fromisoformat(moment).timestamp() if moment else -math.inf


def _hit_keys(message: Fields) -> list[HitKey]:
    mark = datetime.fromisoformat(message["time"]) if message["time"] else message["spot"]
    return [(str(row), mark) for row in message["id"]]


def _hits_in(request: Fields) -> Iterator[dict[str, Any]]:
    """Yield a `knock_out` for each row that a snapshot holds as `touched`. Its time is None if the row keeps none."""
    turbos = request["turbos"]

    def cell(name: str, row: int) -> Any:
        column = turbos.get(name)
        return column[row] if isinstance(column, list) else column

    for row in range(len(turbos["id"]) if isinstance(turbos["id"], list) else 1):
        if cell("touched", row):
            hit = {"time": cell("knock_out_time", row), "spot": cell("knock_out_spot", row)}
            columns = {name: [cell(name, row)] for name in ("id", "strike", "barrier", "unwind_ends")}
            yield {"type": "knock_out", "book": request["book"], **hit, **columns}


class WatchedBook(TrackedBook):
    """This is the state of a book that the caller watches. Each snapshot starts its quotes afresh."""

    _is_owner_away = False
    _max_time = -math.inf
    """The book's clock has been seen this far on. Earlier quotes come from an owner that is catching up."""
    _hit_in_snapshot: frozenset[str] = frozenset()
    """The last snapshot showed these rows as hit, so a `knock_out` of one follows its revival and is no repeat."""

    @cached_property
    def _known_hits(self) -> set[HitKey]:
        return {key for message in self.record.knock_outs for key in _hit_keys(message)}

    def submit(self, kind: str, text: str, at: float) -> SentMessage:
        raise bad_input("book", f"{self.name} is being watched, and only its owner can send it a {kind}.")

    def _is_caught_up(self) -> bool:
        return self.talk.is_live or self._is_owner_away

    def _take(self, message: Fields) -> None:
        talk = self.talk
        self._max_time = max(self._max_time, _seconds(message.get("valuation_time") or message.get("time")))
        if message["type"] == "snapshot":
            self._take_snapshot(message)
        elif not talk.is_open:
            return
        elif message["type"] == "knock_out":
            self._take_knock_out(message)
        elif message["type"] == "quotes":
            talk.table.take(message)
            talk.is_live, self.table = True, talk.table
            self.inbox.append(message)
            warn_about(message, f"{self.name}: ")
        elif message.get("refused") == "snapshot" and talk.snapshots:
            talk.snapshots.popleft().refusal = refusal(message)
        else:
            if message["type"] == "closed":
                talk.is_live, self._is_owner_away = False, True
            self.inbox.append(message)

    def _take_knock_out(self, message: Fields) -> None:
        # An owner that has reconnected sends its ticks again, and their knock-outs come again.
        known, keys = self._known_hits, _hit_keys(message)
        # One that was learnt from a snapshot, with no time, comes again with its time.
        untimed = {row for row, _ in keys if (row, message["spot"]) in known} - self._hit_in_snapshot
        self._announce(message, [key not in known and key[0] not in untimed for key in keys])
        known.update(keys)

    def _take_missed_hits(self, hits: dict[str, dict[str, Any]]) -> None:
        """Announce those of a snapshot's hits that happened while the connection or this program was down."""
        self._hit_in_snapshot = frozenset(hits)
        if self.record.hit_before_watch is None:
            self._records.begin_watch(self.name, list(hits))
            return
        heard_of = self.record.hit_before_watch | {row for row, _ in self._known_hits}
        # A catch-up shows rows alive again that nobody has revived.
        is_catch_up = _seconds(self.table.valuation_time) < self._max_time
        for row, hit in hits.items():
            state = self.table.state_of(row)
            if is_catch_up and row in heard_of:
                continue
            if state == "alive" or (state is None and row not in heard_of):
                self._take_knock_out(hit)

    def _take_snapshot(self, snapshot: Fields) -> None:
        talk, self.snapshot = self.talk, snapshot
        talk.is_open, self._is_new, self._is_owner_away = True, False, False
        # All rows' quotes follow.
        talk.table = QuoteTable()
        self._take_missed_hits({str(hit["id"][0]): hit for hit in _hits_in(snapshot["request"])})
        if talk.snapshots:
            talk.snapshots.popleft()
        self.inbox.append(snapshot)
