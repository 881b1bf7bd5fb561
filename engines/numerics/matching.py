"""Finds a table's rows among another's by a hash of each: `origins[i] = j` where `sought[i] == known[j]`.

Equal hashes only suggest that two rows are equal. The caller compares the rows themselves.

Test: tests/service/test_book_edits.py.
"""

import numpy as np

from engines.arrays import Integers, Words
from engines.compiled import kernel, uncounted

UNMATCHED = -1
MIXER = np.uint64(0x9E3779B97F4A7C15)
"""Odd, and 2^64 over the golden ratio, so that every bit of a factor reaches the top of the product."""
SLOTS_A_ROW, MAX_PROBES = 3, 16
"""A table this empty has short runs. Giving up on a long one loses a match, and keeps the work linear."""
_HALF = np.uint64(32)


@kernel
def origins_among(known: Words, sought: Words) -> Integers:
    size = np.uint64(SLOTS_A_ROW * len(known) + 1)
    slots, origins = np.empty(np.int64(size) + MAX_PROBES, np.int32), np.empty(len(sought), np.int64)
    slots[:], origins[:] = UNMATCHED, UNMATCHED
    for row in range(len(known)):
        first = np.int64((((known[row] * MIXER) >> _HALF) * size) >> _HALF)
        for slot in range(first, first + MAX_PROBES):
            if slots[slot] == UNMATCHED or known[slots[slot]] == known[row]:
                slots[slot] = row
                break
    for row in range(len(sought)):
        first = np.int64((((sought[row] * MIXER) >> _HALF) * size) >> _HALF)
        for slot in range(first, first + MAX_PROBES):
            if slots[slot] == UNMATCHED or known[slots[slot]] == sought[row]:
                origins[row] = slots[slot]
                break
    return origins


def mixed(hashes: Words, column: Words) -> Words:
    """Gives the rows' hashes with one more column in them."""
    products = (hashes ^ column) * MIXER
    return products ^ (products >> _HALF)


@uncounted
def scrambled(word: np.uint64) -> np.uint64:
    """Gives a word that depends on every bit of this one. No two words give the same."""
    word *= MIXER
    word = (word ^ (word >> _HALF)) * MIXER
    return word ^ (word >> _HALF)


@uncounted
def hash_with(known: np.uint64, words: Words) -> np.uint64:
    """Gives one hash with all of these in it, and their number."""
    known += np.uint64(len(words))
    for word in words:
        known = scrambled(known ^ word)
    return known
