"""A book's `turbos` as text that is cut into cells, so that two versions can be compared and spliced unread."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic_core import to_json

from app.schemas.json_text import read_json, split_object
from app.settings import limits
from engines.arrays import Bytes, Integers, Marks, Words
from engines.numerics.cells import find_cells, list_of, unmatch_changed
from engines.numerics.matching import UNMATCHED, mixed, origins_among


class ColumnText(NamedTuple):
    text: bytes
    marks: Marks | None = None
    """The places of a list's brackets and of the commas between its cells. None for one value for all rows."""

    @classmethod
    def of(cls, listed: bytes) -> "ColumnText":
        """Of a list that is known not to be too long."""
        cut = _cut_up(listed, listed.count(b",") + 1)
        assert cut is not None
        return cut[0]

    @property
    def codes(self) -> Bytes:
        return np.frombuffer(self.text, np.uint8)


def _cut_up(text: bytes, most: int) -> tuple[ColumnText, Words] | None:
    """A JSON list with the hash of each cell; None if it has more than `most`."""
    most = min(max(most, 1), len(text) // 2)
    marks, hashes = np.empty(most + 1, np.uint32), np.empty(most, np.uint64)
    if (count := find_cells(np.frombuffer(text, np.uint8), marks, hashes)) < 0:
        return None
    count *= bool(count > 1 or text[1:-1].strip())
    return ColumnText(text, marks[: count + 1].copy()), hashes[:count]


def cells_at(places: Integers, *lists: ColumnText) -> bytes:
    """A JSON list of some of the cells of these lists, which are counted on from one to the next."""
    if not len(places):
        return b"[]"
    befores, afters, start = [], [], np.int64(0)
    for text, marks in lists:
        assert marks is not None
        befores.append(start + marks[:-1])
        afters.append(start + marks[1:])
        start += len(text)
    codes = np.frombuffer(b"".join(each.text for each in lists), np.uint8)
    return list_of(codes, np.concatenate(befores)[places], np.concatenate(afters)[places]).tobytes()


def object_of(members: dict[str, bytes]) -> bytes:
    return b"{%b}" % b",".join(b"%b:%b" % (to_json(name), text) for name, text in members.items())


@dataclass(frozen=True)
class RowTexts:
    columns: dict[str, ColumnText]
    hashes: Words
    """Of each row's cells."""

    @classmethod
    def of(cls, text: bytes) -> "RowTexts | None":
        """None unless this is an object with no repeated key, and with lists that all have one allowed length."""
        if len(text) > np.iinfo(np.uint32).max:
            return None
        if split := split_object(text, "turbos"):
            if split[1]:
                return None
            members = {name: bytes(member) for name, member in split[0].items()}
        elif isinstance(document := read_json(text), dict):
            members = {name: to_json(column, inf_nan_mode="constants") for name, column in document.items()}
        else:
            return None
        columns, hashes = {name: ColumnText(member) for name, member in members.items()}, None
        for name in sorted(name for name, member in members.items() if member.startswith(b"[")):
            cut = _cut_up(members[name], limits().max_rows if hashes is None else len(hashes))
            if cut is None or (hashes is not None and len(cut[1]) != len(hashes)):
                return None
            columns[name], hashes = cut[0], mixed(np.zeros_like(cut[1]) if hashes is None else hashes, cut[1])
        return None if hashes is None else cls(columns, hashes)

    def origins_in(self, old: "RowTexts") -> Integers:
        """For each row, one of `old` that has the very same text in every column, or UNMATCHED."""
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
        """`turbos` with these rows alone."""
        own = {name: each.text if each.marks is None else cells_at(places, each) for name, each in self.columns.items()}
        return object_of(own)
