"""A book's ids and states, in the forms that its answers need."""

from functools import cached_property
from typing import Any

import numpy as np
import orjson

from app.books.read.dates import States
from app.books.write.arrow import ArrowColumn, Texts, WholeNumbers
from engines.arrays import Integers

STATES = np.array(["alive", "knocked_out", "expired", None], dtype=object)
STATE_TEXTS = Texts.of(STATES.tolist())
ARROW_BYTES_A_ROW = 48
"""Beside its id's text, a row takes a span and a flag to pick the id by, its two last columns, and their key."""


class Labels:
    """Keeps a book's ids as they came, since JSON answers can repeat that text."""

    def __init__(self, ids_json: bytes, count: int) -> None:
        self.ids_json, self.max_arrow_bytes = ids_json, len(ids_json) + ARROW_BYTES_A_ROW * count
        self._last: tuple[bytes, tuple[ArrowColumn, ArrowColumn]] | None = None

    def arrow_columns(self, places: Integers, states: States) -> tuple[ArrowColumn, ArrowColumn]:
        """Gives the columns of the ids at these places and of their states. Most ticks can reuse the last tick's."""
        key = places.tobytes() + states.tobytes()
        if self._last is None or self._last[0] != key:
            self._last = key, (self.arrow.column(places), STATE_TEXTS.column(states.astype(np.int64)))
        return self._last[1]

    @property
    def ids(self) -> list[Any]:
        """The ids, read anew on each call."""
        return orjson.loads(self.ids_json)

    @cached_property
    def arrow(self) -> Texts | WholeNumbers:
        """The ids as Arrow takes them. They are text unless all are whole numbers."""
        if plain := _plain_texts(self.ids_json):
            return plain
        kinds = set(map(type, ids := self.ids))
        if int not in kinds or str in kinds:
            return Texts.of(ids)
        return WholeNumbers(np.array([each or 0 for each in ids], np.int64), np.array([each is None for each in ids]))


def _plain_texts(ids_json: bytes) -> Texts | None:
    """Finds the ids in the JSON itself, if all are text with no escape in it."""
    if b"\\" in ids_json or not (ids_json.startswith(b'["') and ids_json.endswith(b'"]')):
        return None
    opens, closes = np.flatnonzero(np.frombuffer(ids_json, np.uint8) == ord('"')).reshape(-1, 2).T
    is_plain = (opens[1:] == closes[:-1] + 2).all()
    return Texts(ids_json, opens + 1, closes.copy(), np.zeros(len(opens), dtype=bool)) if is_plain else None
