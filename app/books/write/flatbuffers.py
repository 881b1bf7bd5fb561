"""FlatBuffers, in which Arrow writes the header of each message. The format is at flatbuffers.dev/internals.

A book's headers differ from tick to tick in a few values alone. So a header is laid out once, with holes, and each tick
fills those in. Everything is written front to back, and starts at a multiple of eight bytes.
"""

import struct
from collections.abc import Iterable
from typing import NamedTuple

SLOT = 8
"""Every field gets so many bytes. They are little-endian, so a reader finds a narrower number at the same place."""
NUMBER, OFFSET, VECTOR_HEAD = struct.Struct("<q"), struct.Struct("<I"), struct.Struct("<4xI")


class Hole:
    """It stands for a field whose value `Template.filled` is given."""


class Vector(NamedTuple):
    """A vector of bytes or structs, already packed. A string is a vector of its UTF-8 bytes."""

    length: int
    packed: bytes


Field = int | str | Hole | list["Table"] | tuple["Field", ...] | None
Table = tuple[Field, ...]
"""A table is its fields in the order of their ids, with None for one that is left out."""


def _append_vector(buffer: bytearray, slot: int, length: int, packed: bytes) -> None:
    OFFSET.pack_into(buffer, slot, len(buffer) + OFFSET.size - slot)
    # A string must end in a zero, so there is always some padding.
    buffer += VECTOR_HEAD.pack(length) + packed + bytes(SLOT - len(packed) % SLOT)


class Template:
    """A FlatBuffer that is laid out but for its holes."""

    def __init__(self, root: Table) -> None:
        self._buffer, self._holes = bytearray(SLOT), list[int]()
        self._put(0, root)

    def filled(self, values: Iterable[int | bytes | Vector]) -> bytearray:
        """Gives the buffer with a value in each hole, in the order in which the holes were written."""
        buffer = self._buffer.copy()
        for slot, value in zip(self._holes, values, strict=True):
            if isinstance(value, bytes):
                _append_vector(buffer, slot, len(value), value)
            elif isinstance(value, int):
                NUMBER.pack_into(buffer, slot, value)
            else:
                _append_vector(buffer, slot, *value)
        return buffer

    def _put(self, slot: int, field: Field) -> None:
        """Writes a number into its slot. Anything larger goes at the end, and the slot gets the distance to it."""
        buffer = self._buffer
        if isinstance(field, Hole):
            self._holes.append(slot)
        elif isinstance(field, int):
            NUMBER.pack_into(buffer, slot, field)
        elif isinstance(field, str):
            _append_vector(buffer, slot, len(text := field.encode()), text)
        elif isinstance(field, list):
            first = len(buffer) + VECTOR_HEAD.size
            _append_vector(buffer, slot, len(field), bytes(OFFSET.size * len(field)))
            for place, table in enumerate(field):
                self._put(first + OFFSET.size * place, table)
        elif field is not None:
            self._put_table(slot, field)

    def _put_table(self, slot: int, fields: Table) -> None:
        """A table starts with the distance back to its vtable, which says where each of its fields is."""
        buffer, size = self._buffer, SLOT * (len(fields) + 1)
        places = [0 if field is None else SLOT * place for place, field in enumerate(fields, start=1)]
        vtable = struct.pack(f"<{len(fields) + 2}H", 2 * len(fields) + 4, size, *places)
        vtable += bytes(-len(vtable) % SLOT)
        start = len(buffer) + len(vtable)
        OFFSET.pack_into(buffer, slot, start - slot)
        buffer += vtable + OFFSET.pack(len(vtable)).ljust(size, b"\0")
        for place, field in zip(places, fields, strict=True):
            self._put(start + place, field)
