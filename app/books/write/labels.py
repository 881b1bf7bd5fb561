"""A book's ids, in the forms that its answers need."""

from functools import cached_property
from typing import Any

import numpy as np
import orjson

from app.books.write.arrow import Texts, WholeNumbers

ARROW_BYTES_A_ROW = 17
"""Beside its text, an id that is ready for Arrow takes its start, its end and a flag."""


class Labels:
    """Keeps a book's ids as they came, since JSON answers can repeat that text."""

    def __init__(self, ids_json: bytes, count: int) -> None:
        self.ids_json, self.max_arrow_bytes = ids_json, len(ids_json) + ARROW_BYTES_A_ROW * count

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
