"""A book's `turbos` as text that is cut into cells, so that two versions can be compared and spliced unread."""

import re
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from pydantic_core import to_json

from app.schemas.json_text import MAX_FIELDS
from app.settings import limits
from engines.arrays import Bytes, Integers, Marks, Words
from engines.interrupts import checkpoint
from engines.numerics.cells import COMMA, OPEN_LIST, find_cells, joined, unmatch_changed
from engines.numerics.matching import UNMATCHED, mixed, origins_among

MEMBER, END = re.compile(rb'\s*[{,]\s*"(\w+)"\s*:\s*'), re.compile(rb"\s*}\s*")
"""A name that is written in any other way is left to the full reader."""


class ColumnText(NamedTuple):
    """One column as JSON text, with the places at which it can be cut."""

    text: bytes
    marks: Marks | None = None
    """The places of a list's brackets and of the commas between its cells. None for one value for all rows."""

    @classmethod
    def of(cls, listed: bytes) -> "ColumnText":
        """Cuts up a list that is known not to be too long."""
        cut = _cut_up(listed, listed.count(b",") + 1)
        assert cut is not None
        return cut[0]

    @property
    def cell_count(self) -> int:
        """The number of cells, or 0 for one value for all rows."""
        return 0 if self.marks is None else len(self.marks) - 1

    @property
    def codes(self) -> Bytes:
        """The text as an array, which a kernel can read."""
        return np.frombuffer(self.text, np.uint8)


def _cut_up(text: bytes, room: int, first: int = 0) -> tuple[ColumnText, Words] | None:
    """Gives the JSON list that starts at `first`, with the hash of each cell; or None if it has too many cells."""
    room = max(min(room, (len(text) - first) // 2), 1)
    marks, hashes = np.empty(room + 1, np.uint32), np.empty(room, np.uint64)
    if (count := find_cells(np.frombuffer(text, np.uint8, offset=first), marks, hashes)) < 0:
        return None
    text = text[first : first + int(marks[count]) + 1]
    count *= bool(count > 1 or text[1:-1].strip())
    return ColumnText(text, marks[: count + 1].copy()), hashes[:count]


def _value_at(text: bytes, first: int) -> bytes:
    """Gives a member's value, up to the comma or the brace that follows it."""
    marks = np.zeros(2, np.uint32)
    find_cells(np.frombuffer(text, np.uint8, offset=first - 1), marks, np.empty(1, np.uint64))
    return text[first : first - 1 + int(marks[1])].rstrip()


def cells_at(places: Integers, *lists: ColumnText) -> bytes:
    """Gives a JSON list of some of the cells of these lists, which are counted on from one list to the next."""
    if not len(places):
        return b"[]"
    # Cells that follow one another are copied as one, each with the mark before it.
    firsts = list(accumulate((each.cell_count for each in lists[:-1]), initial=0))
    follows = places[1:] == places[:-1] + 1
    for first in firsts[1:]:
        follows &= places[1:] != first
    heads, tails = places[np.append(True, ~follows)], places[np.append(~follows, True)]
    starts, ends, offset = np.empty_like(heads), np.empty_like(tails), np.int64(0)
    for (text, marks), first in zip(lists, firsts, strict=True):
        assert marks is not None
        here = (first <= heads) & (heads < first + len(marks) - 1)
        starts[here], ends[here] = (
            offset + marks[heads[here] - first],
            offset + marks[tails[here] - first + 1],
        )
        offset += len(text)
    listed = joined(np.frombuffer(b"".join(each.text for each in lists), np.uint8), starts, ends)
    listed[(ends - starts).cumsum()[:-1]], listed[0] = COMMA, OPEN_LIST
    return listed.tobytes() + b"]"


def object_of(members: dict[str, bytes]) -> bytes:
    """Gives the JSON object with these members, whose values are JSON already."""
    return b"{%b}" % b",".join(b"%b:%b" % (to_json(name), text) for name, text in members.items())


@dataclass(frozen=True)
class RowTexts:
    """A book's columns as text, with a hash for each row."""

    columns: dict[str, ColumnText]
    hashes: Words
    """Each hash is of one row's cells."""

    @classmethod
    def of(cls, text: bytes) -> "RowTexts | None":
        """Cuts up JSON that has been checked. It gives None unless that is an object of columns of one allowed
        length."""
        if len(text) > np.iinfo(np.uint32).max or not text.startswith(b"{"):
            return None
        columns, cell_hashes, count, place = dict[str, ColumnText](), dict[str, Words](), limits().max_rows, 0
        while member := MEMBER.match(text, place):
            checkpoint()
            if (name := member[1].decode()) in columns or len(columns) == MAX_FIELDS:
                return None
            if not text.startswith(b"[", place := member.end()):
                columns[name] = ColumnText(_value_at(text, place))
            elif (cut := _cut_up(text, count, place)) and not (cell_hashes and len(cut[1]) != count):
                (columns[name], cell_hashes[name]), count = cut, len(cut[1])
            else:
                return None
            place += len(columns[name].text)
        if not (cell_hashes and END.fullmatch(text, place)):
            return None
        return cls(
            columns, reduce(mixed, map(cell_hashes.__getitem__, sorted(cell_hashes)), np.zeros(count, np.uint64))
        )

    def origins_in(self, old: "RowTexts") -> Integers:
        """Gives for each row one of `old` that has the very same text in every column, or UNMATCHED."""
        if self._shared() != old._shared():
            return np.full(len(self.hashes), UNMATCHED)
        origins = origins_among(old.hashes, self.hashes)
        for name, column in self.columns.items():
            if column.marks is not None and (marks := old.columns[name].marks) is not None:
                unmatch_changed(origins, column.codes, column.marks, old.columns[name].codes, marks)
        return origins

    def _shared(self) -> dict[str, bytes | None]:
        return {name: text if marks is None else None for name, (text, marks) in self.columns.items()}

    def text_of(self, places: Integers) -> bytes:
        """Gives the text of `turbos` with these rows alone."""
        cut = {name: each.text if each.marks is None else cells_at(places, each) for name, each in self.columns.items()}
        return object_of(cut)
