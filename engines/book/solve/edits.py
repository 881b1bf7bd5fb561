"""After an edit of a book, the rows that it still has keep their places in the parts that were solved for them."""

import numpy as np

from engines.arrays import Integers, Words
from engines.book.solve.parts import Part
from engines.book.terms.rows import Rows
from engines.numerics.matching import UNMATCHED, mixed, origins_among

SMALL_PART_ROWS, MAX_SMALL_PARTS = 256, 16
"""Each edit adds small parts, and each part costs a little on every tick. Past so many, they are made again as one."""


def _hashes(rows: Rows) -> Words:
    hashes = np.zeros(len(rows.sides), np.uint64)
    for column in rows:
        hashes = mixed(hashes, column.view(np.uint64))
    return hashes


def origins_of(rows: Rows, old: Rows) -> Integers:
    """Gives for each row an old one with exactly its terms, or UNMATCHED."""
    origins = origins_among(_hashes(old), _hashes(rows))
    for ours, theirs in zip(rows, old, strict=True):
        origins[ours != theirs[origins]] = UNMATCHED
    return origins


def worth_keeping(parts: list[Part]) -> list[Part]:
    """Gives the parts to carry over: all of them, or the large ones alone once there are too many small ones."""
    large = [part for part in parts if len(part.rows) >= SMALL_PART_ROWS]
    return large if len(parts) - len(large) > MAX_SMALL_PARTS else parts


def carried(parts: list[Part], old_count: int, origins: Integers) -> list[Part]:
    """Gives the old parts again, with the new rows whose `origins` are in them."""
    starts = np.cumsum([0, *(len(part.rows) for part in parts)])
    # The entry after the last is the one that UNMATCHED reads.
    slots = np.full(old_count + 1, starts[-1])
    for part, start in zip(parts, starts, strict=False):
        slots[part.rows["index"]] = start + np.arange(len(part.rows))
    slots = slots[origins]
    order = slots.argsort()
    slots, kept = slots[order], []
    firsts = slots.searchsorted(starts)
    for part, start, first, end in zip(parts, starts, firsts, firsts[1:], strict=False):
        if first < end:
            members, shortfalls = slots[first:end] - start, part.touch_shortfalls
            rows = part.rows.take(members)
            rows["index"] = order[first:end]
            kept.append(part._replace(rows=rows, touch_shortfalls=None if shortfalls is None else shortfalls[members]))
    return kept
