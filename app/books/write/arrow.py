"""Writes columns as an Arrow IPC stream: a schema with metadata, and one record batch.

The layout is Arrow's columnar format, and the fields of its headers are those of `Message.fbs` and `Schema.fbs`.
A library takes longer to describe a small book's columns than the engine takes to price them, so they are written here.
tests/book/test_arrow.py has three other implementations read the result.
"""

import struct
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from app.books.write.flatbuffers import SLOT, Hole, Table, Template, Vector
from engines.arrays import Flags, Floats, Integers
from engines.numerics.cells import picked

VERSION_5, SCHEMA, RECORD_BATCH = 4, 1, 3
NUMBER, WHOLE_NUMBER, TEXT = (3, (2,)), (2, (64, True)), (5, ())
"""Each type is its place in Arrow's union of types, and its table: double precision, 64 signed bits, and UTF-8."""
ArrowType = tuple[int, tuple[int, ...]]
MESSAGE_HEAD = struct.Struct("<ii")
"""A message starts with -1 and the size of its header. A size of 0 ends the stream."""
MAX_SCHEMAS = 64
"""A desk asks for a few sets of fields."""
_BATCH = Template((VERSION_5, RECORD_BATCH, (Hole(), Hole(), Hole()), Hole()))
"""Its holes are the number of rows, each column's counts, each buffer's place and size, and the size of the body."""


class ArrowColumn(NamedTuple):
    """One column of a record batch."""

    type: ArrowType
    is_null: Flags
    buffers: tuple[Any, ...]
    """Contiguous arrays: the values, or for text the offsets and the bytes."""


def numbers_column(numbers: Floats) -> ArrowColumn:
    """Gives a column of numbers, with null for NaN."""
    return ArrowColumn(NUMBER, np.isnan(numbers), (np.ascontiguousarray(numbers),))


class Texts(NamedTuple):
    """Texts from which a column can be picked with no step in Python for each. Each is a span of `joined`."""

    joined: bytes
    starts: Integers
    ends: Integers
    is_null: Flags

    @classmethod
    def of(cls, values: list[Any]) -> "Texts":
        """Writes each value as text. None is null."""
        texts = [b"" if each is None else str(each).encode() for each in values]
        lengths = np.fromiter(map(len, texts), np.int64, len(texts))
        is_null = np.array([each is None for each in values], dtype=bool)
        return cls(b"".join(texts), (ends := lengths.cumsum()) - lengths, ends, is_null)

    def column(self, places: Integers) -> ArrowColumn:
        """Gives a column of the texts at these places."""
        joined = np.frombuffer(self.joined, np.uint8)
        offsets, text, is_null = picked(joined, self.starts, self.ends, self.is_null, places)
        return ArrowColumn(TEXT, is_null, (offsets, text))


class WholeNumbers(NamedTuple):
    """Whole numbers from which a column can be picked."""

    numbers: Integers
    is_null: Flags

    def column(self, places: Integers) -> ArrowColumn:
        """Gives a column of the numbers at these places."""
        return ArrowColumn(WHOLE_NUMBER, self.is_null[places], (self.numbers[places],))


@lru_cache(maxsize=MAX_SCHEMAS)
def _schema(names: tuple[str, ...], types: tuple[ArrowType, ...], keys: tuple[str, ...]) -> Template:
    """Lays out a schema whose columns may hold nulls and have no children. Its holes are the metadata's values."""
    fields: list[Table] = [(name, True, *kind, None, []) for name, kind in zip(names, types, strict=True)]
    return Template((VERSION_5, SCHEMA, (None, fields, [(key, Hole()) for key in keys])))


def _pairs(numbers: list[int]) -> Vector:
    return Vector(len(numbers) // 2, struct.pack(f"<{len(numbers)}q", *numbers))


def arrow_stream(columns: Mapping[str, ArrowColumn], metadata: Mapping[str, bytes]) -> bytes:
    """Writes columns of one length as a stream of one record batch."""
    body: list[Any] = []
    counts: list[int] = []
    spans: list[int] = []
    size = 0
    for _, is_null, buffers in columns.values():
        counts += len(is_null), (nulls := int(np.count_nonzero(is_null)))
        validity = np.packbits(~is_null, bitorder="little") if nulls else is_null[:0]
        for buffer in (validity, *buffers):
            spans += size, (length := buffer.nbytes)
            body += buffer, (padding := bytes(-length % SLOT))
            size += length + len(padding)
    types = tuple([column.type for column in columns.values()])
    schema = _schema(tuple(columns), types, tuple(metadata)).filled(metadata.values())
    batch = _BATCH.filled((counts[0], _pairs(counts), _pairs(spans), size))
    head = MESSAGE_HEAD.pack
    return b"".join((head(-1, len(schema)), schema, head(-1, len(batch)), batch, *body, head(-1, 0)))
