"""What it takes to recreate each live book, in memory and in a file.

A book's record is an `open` message and every message sent since. Sending those again, one for one, brings a new
connection to the same hits, worst prices and levels, with no rule about barriers or calendars on this side. To keep the
record short, the service's `snapshot` replaces the `open` from time to time.

The file has a JSON object on each line: a header with the version, and then events. An event is written before its
message is sent, so the file is never behind the service.
"""

import json
import os
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from turboquote._encode import JsonText, compact, encode_object
from turboquote._errors import RefusedError, bad_input

HEADER = {"format": "turboquote stream record", "version": 1}
REWRITE_FROM_BYTES, REWRITE_GROWTH = 1 << 22, 4
"""The file is rewritten without its stale events once it is this large, and this many times its last fresh size."""
Name = str | int


@dataclass
class SentMessage:
    """One message of a book. `serial` counts them, and `at` is when the caller gave it, in seconds since 1970."""

    serial: int
    kind: str
    text: str
    at: float
    is_awaited: bool = False
    """Whether a call is waiting for it, and will raise its refusal."""
    refusal: RefusedError | None = None


@dataclass
class BookRecord:
    """One book's record: its opening, the journal of messages sent since, and the knock-outs that it has had.

    The opening is an `open` or a `watch`, and stands for all messages up to its serial.
    """

    name: Name
    opening: SentMessage
    journal: deque[SentMessage] = field(default_factory=deque)
    knock_outs: list[Mapping[str, Any]] = field(default_factory=list)
    knock_outs_in_opening: int = 0
    """The opening holds the hits of this many `knock_outs`. Sending the journal again brings the others again."""
    hit_before_watch: frozenset[str] | None = None
    """The ids of a watched book's rows that its first snapshot showed as hit. It is None until that has come."""

    @property
    def last_serial(self) -> int:
        return self.journal[-1].serial if self.journal else self.opening.serial


def _line(event: str, name: Name, **fields: Any) -> bytes:
    return encode_object({"event": event, "book": name, **fields}).encode() + b"\n"


def _message_line(event: str, name: Name, sent: SentMessage, **fields: Any) -> bytes:
    return _line(event, name, serial=sent.serial, at=sent.at, **fields, message=JsonText(sent.text))


class StreamRecord:
    """The records of a stream's books. Every change goes through a method here, which also writes it to any file."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.books: dict[Name, BookRecord] = {}
        self._path = None if path is None else Path(path).absolute()
        self._file: BinaryIO | None = None
        self._rewrite_at = 0

    def load(self) -> None:
        """Read the file if there is one, and keep it up to date from now on."""
        if self._path is None:
            return
        lines = self._path.read_bytes().splitlines(keepends=True) if self._path.exists() else []
        if lines:
            self._check_header(lines[0])
        for number, line in enumerate(lines[1:], start=2):
            try:
                self._apply(json.loads(line))
            except (ValueError, KeyError, TypeError):
                # A crash can cut the last line short, before its line break. Its message was then never sent.
                if line.strip() and line.endswith((b"\n", b"\r")):
                    raise bad_input("record", f"Line {number} of {self._path} is damaged. Restore the file.") from None
        self._rewrite(self._path)

    def _check_header(self, line: bytes) -> None:
        try:
            header = json.loads(line)
        except ValueError:
            header = None
        if not isinstance(header, dict) or header.get("format") != HEADER["format"]:
            raise bad_input("record", f"{self._path} is not a stream's record. Name another file.")
        if header.get("version") != HEADER["version"]:
            raise bad_input("record", f"{self._path} was written by a later client. Upgrade this one.")

    def _apply(self, event: Mapping[str, Any]) -> None:
        name = event["book"]
        match event["event"]:
            case "opened" | "sent" as kind:
                sent = SentMessage(event["serial"], event["message"]["type"], compact(event["message"]), event["at"])
                if kind == "opened":
                    self.set_opening(name, sent, event["knock_outs"])
                else:
                    self.add(name, sent)
            case "refused":
                self.withdraw(name, event["serial"])
            case "knocked_out":
                self.add_knock_out(name, event["message"])
            case "watched":
                self.begin_watch(name, event["hit"])
            case "closed":
                self.forget(name)
            case unknown:
                raise KeyError(unknown)

    def set_opening(self, name: Name, opening: SentMessage, knock_outs: int = 0) -> None:
        """Begin a book's record, or replace its opening and all that the new one stands for."""
        self._write(_message_line("opened", name, opening, knock_outs=knock_outs))
        book = self.books.setdefault(name, BookRecord(name, opening))
        book.opening, book.knock_outs_in_opening = opening, knock_outs
        while book.journal and book.journal[0].serial <= opening.serial:
            book.journal.popleft()

    def add(self, name: Name, sent: SentMessage) -> None:
        """Note a tick or an update that is about to be sent."""
        self._write(_message_line("sent", name, sent))
        self.books[name].journal.append(sent)

    def withdraw(self, name: Name, serial: int) -> None:
        """Take out a message that the service refused, since it changed nothing."""
        self._write(_line("refused", name, serial=serial))
        book = self.books[name]
        book.journal = deque(sent for sent in book.journal if sent.serial != serial)

    def add_knock_out(self, name: Name, message: Mapping[str, Any]) -> None:
        """Note a knock-out, so that it is announced once."""
        self._write(_line("knocked_out", name, message=message))
        self.books[name].knock_outs.append(message)

    def begin_watch(self, name: Name, hit: list[str]) -> None:
        """Note which rows were hit before a watch began, so that a restarted watcher can tell the later ones."""
        self._write(_line("watched", name, hit=hit))
        self.books[name].hit_before_watch = frozenset(hit)

    def forget(self, name: Name) -> None:
        """Drop a book."""
        self._write(_line("closed", name))
        del self.books[name]

    def close(self) -> None:
        """Close the file, which stays on disk."""
        if self._file:
            self._file.close()
            self._file = None

    def _write(self, line: bytes) -> None:
        if self._path and self._file and self._file.tell() > self._rewrite_at:
            self._rewrite(self._path)
        if self._file:
            self._file.write(line)
            self._file.flush()

    def _lines(self) -> Iterator[bytes]:
        yield compact(HEADER).encode() + b"\n"
        for name, book in self.books.items():
            yield _message_line("opened", name, book.opening, knock_outs=book.knock_outs_in_opening)
            if book.hit_before_watch is not None:
                yield _line("watched", name, hit=sorted(book.hit_before_watch))
            yield from (_message_line("sent", name, sent) for sent in book.journal)
            yield from (_line("knocked_out", name, message=message) for message in book.knock_outs)

    def _rewrite(self, path: Path) -> None:
        """Replace the file in one step, so that a crash leaves either the old one or the new."""
        fresh = path.with_name(f"{path.name}.new")
        with fresh.open("wb") as file:
            file.writelines(self._lines())
            file.flush()
            os.fsync(file.fileno())
        # Windows cannot replace a file that is open.
        self.close()
        try:
            fresh.replace(path)
        finally:
            self._file = path.open("ab")
        self._rewrite_at = max(REWRITE_FROM_BYTES, REWRITE_GROWTH * self._file.tell())
