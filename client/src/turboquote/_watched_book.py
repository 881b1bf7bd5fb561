"""A shared book that this stream follows, through its own breaks and through its owner's."""

from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from typing import Any

from turboquote._books import Fields, TrackedBook
from turboquote._errors import bad_input, refusal, warn_about
from turboquote._quotes import QuoteTable
from turboquote._record import SentMessage

HitKey = tuple[str, datetime | None]


def _hit_keys(message: Fields) -> list[HitKey]:
    moment = message["time"] and datetime.fromisoformat(message["time"])
    return [(str(row), moment) for row in message["id"]]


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

    @cached_property
    def _known_hits(self) -> set[HitKey]:
        return {key for message in self.record.knock_outs for key in _hit_keys(message)}

    def submit(self, kind: str, text: str) -> SentMessage:
        raise bad_input("book", f"{self.name} is being watched, and only its owner can send it a {kind}.")

    def _is_caught_up(self) -> bool:
        return self.talk.is_live or self._is_owner_away

    def _take(self, message: Fields) -> None:
        talk = self.talk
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
        self._announce(message, [key not in known for key in keys])
        known.update(keys)

    def _take_snapshot(self, snapshot: Fields) -> None:
        talk, self.snapshot = self.talk, snapshot
        talk.is_open, self._is_new, self._is_owner_away = True, False, False
        # All rows' quotes follow.
        talk.table = QuoteTable()
        for hit in _hits_in(snapshot["request"]):
            if self.table.is_alive(hit["id"][0]):
                # This one happened while the connection was down.
                self._take_knock_out(hit)
        if talk.snapshots:
            talk.snapshots.popleft()
        self.inbox.append(snapshot)
