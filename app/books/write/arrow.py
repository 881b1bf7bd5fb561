"""A priced book as an Arrow IPC stream: one record batch, with the rest of the answer as JSON in its metadata."""

import io
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import nanoarrow
import numpy as np
import orjson
from nanoarrow.ipc import StreamWriter

from app.books.read.dates import FAILED, States
from app.books.write.output import STATES, PricedBook, errors_json
from app.services.quotes import reply_fields
from engines.arrays import Flags, Floats, Integers
from engines.numerics.cells import joined

NUMBER, WHOLE_NUMBER, TEXT = (
    nanoarrow.c_schema(kind()) for kind in (nanoarrow.float64, nanoarrow.int64, nanoarrow.string)
)
MAX_SCHEMAS = 64
"""A desk asks for a few sets of fields."""


def _spans(texts: list[bytes]) -> tuple[bytes, Integers, Integers]:
    """Gives the texts end to end, and where each starts and ends."""
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    return b"".join(texts), (ends := lengths.cumsum()) - lengths, ends


STATE_TEXT, STATE_STARTS, STATE_ENDS = _spans([(state or "").encode() for state in STATES])


def _array(kind: Any, is_null: Flags, *buffers: Any) -> Any:
    nulls = int(np.count_nonzero(is_null))
    validity = np.packbits(~is_null, bitorder="little") if nulls else None
    return nanoarrow.c_array_from_buffers(kind, len(is_null), [validity, *buffers], nulls, validation_level="none")


def numbers_array(column: Floats) -> Any:
    """Gives a column as an Arrow array, with null for NaN."""
    return _array(NUMBER, np.isnan(column), np.ascontiguousarray(column))


def _texts_array(is_null: Flags, text: bytes, starts: Integers, ends: Integers) -> Any:
    offsets = np.zeros(len(starts) + 1, np.int32)
    offsets[1:] = (ends - starts).cumsum()
    return _array(TEXT, is_null, offsets, joined(np.frombuffer(text, np.uint8), starts, ends))


def _plain_texts(ids_json: bytes) -> tuple[Integers, Integers] | None:
    """Gives where each id starts and ends, if all are text with no escape in it."""
    if b"\\" in ids_json or not (ids_json.startswith(b'["') and ids_json.endswith(b'"]')):
        return None
    opens, closes = np.flatnonzero(np.frombuffer(ids_json, np.uint8) == ord('"')).reshape(-1, 2).T
    return (opens + 1, closes.copy()) if (opens[1:] == closes[:-1] + 2).all() else None


class ArrowIds:
    """Writes a book's ids, or any few, with no step in Python for each. They are text unless all are whole numbers."""

    def __init__(self, ids_json: bytes) -> None:
        self.numbers: Integers | None = None
        if plain := _plain_texts(ids_json):
            self.text, (self.starts, self.ends), self.is_null = ids_json, plain, np.zeros(len(plain[0]), dtype=bool)
            return
        ids = orjson.loads(ids_json)
        kinds, self.is_null = set(map(type, ids)), np.array([each is None for each in ids], dtype=bool)
        if int in kinds and str not in kinds:
            self.numbers, ids = np.array([each or 0 for each in ids], np.int64), []
        self.text, self.starts, self.ends = _spans([b"" if each is None else str(each).encode() for each in ids])

    def take(self, places: Integers | slice) -> Any:
        """Gives the ids at these places as an Arrow array."""
        if self.numbers is not None:
            return _array(WHOLE_NUMBER, self.is_null[places], self.numbers[places])
        return _texts_array(self.is_null[places], self.text, self.starts[places], self.ends[places])

    def whole(self) -> Any:
        """Gives all the ids as an Arrow array."""
        return self.take(slice(None))


def states_array(states: States) -> Any:
    """Gives the states as an Arrow array of text, with null for a row that failed."""
    return _texts_array(states == FAILED, STATE_TEXT, STATE_STARTS.take(states), STATE_ENDS.take(states))


@lru_cache(maxsize=MAX_SCHEMAS)
def _batch_schema(formats: tuple[tuple[str, str], ...]) -> Any:
    kinds = {kind.format: kind for kind in (NUMBER, WHOLE_NUMBER, TEXT)}
    return nanoarrow.c_schema(nanoarrow.struct({name: kinds[letter] for name, letter in formats}, nullable=False))


def arrow_stream(arrays: Mapping[str, Any], metadata: Mapping[str, bytes]) -> bytes:
    """Writes these arrays as a stream of one record batch."""
    columns = _batch_schema(tuple((name, array.schema.format) for name, array in arrays.items()))
    schema, children = columns.modify(metadata=metadata), list(arrays.values())
    batch = nanoarrow.c_array_from_buffers(schema, len(children[0]), [None], children=children, validation_level="none")
    stream = io.BytesIO()
    StreamWriter.from_writable(stream).serialize_stream(batch)
    return stream.getvalue()


def as_arrow(book: PricedBook, started: float) -> bytes:
    """Writes a book's answer as an Arrow stream. `started` is when its request came."""
    labels, states = book.labels, book.states.tobytes()
    if labels.arrow_ids is None:
        labels.arrow_ids = ArrowIds(labels.ids_json).whole()
    if labels.arrow_states is None or labels.arrow_states[0] != states:
        labels.arrow_states = states, states_array(book.states)
    numbers = {name: numbers_array(column) for name, column in book.columns.items()}
    metadata = {name: orjson.dumps(value) for name, value in reply_fields(book.notices, started).items()}
    arrays = {"id": labels.arrow_ids, **numbers, "state": labels.arrow_states[1]}
    return arrow_stream(arrays, {"errors": errors_json(book.faults), **metadata})
