"""The cells of a bracketed list, as spans of its bytes: cell i lies between `marks[i]` and `marks[i + 1]`.

The list's syntax must have been checked. Nothing is built for a cell, so a pass takes about a nanosecond a byte.

Test: tests/service/test_book_edits.py.
"""

import numpy as np
from numpy.typing import NDArray

from engines.arrays import Bytes, Flags, Integers, Marks, Words
from engines.compiled import kernel, uncounted
from engines.numerics.matching import UNMATCHED

COMMA, QUOTE, BACKSLASH, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT = b',"\\[]{}'
_IS_MARK = np.isin(np.arange(256), list(b',"\\[]{}'))
_TURN, _TURN_BACK = np.uint64(7), np.uint64(57)


@kernel
def find_cells(text: Bytes, marks: Marks, hashes: Words) -> int:
    """Fills in the marks and each cell's hash, from after the first byte to the bracket that closes it.

    Gives the count, or -1 once `hashes` is full and more cells follow. `[]` has one cell.
    """
    count, depth, cell_hash, is_quoted, escaped = 0, 0, np.uint64(0), False, 0
    marks[0] = 0
    for place in range(1, len(text)):
        byte = text[np.uint64(place)]
        if _IS_MARK[byte] and place != escaped:
            if byte == QUOTE:
                is_quoted = not is_quoted
            elif is_quoted:
                escaped = place + 1 if byte == BACKSLASH else escaped
            elif byte in (OPEN_LIST, OPEN_OBJECT):
                depth += 1
            elif depth:
                depth -= byte != COMMA
            else:
                marks[count + 1], hashes[count] = place, cell_hash
                count, cell_hash = count + 1, np.uint64(0)
                if byte != COMMA or count == len(hashes):
                    return -1 if byte == COMMA else count
                continue
        cell_hash = ((cell_hash << _TURN) | (cell_hash >> _TURN_BACK)) + np.uint64(byte)
    return -1


@kernel
def unmatch_changed(origins: Integers, text: Bytes, marks: Marks, old_text: Bytes, old_marks: Marks) -> None:
    """Marks as unmatched each cell that is not, byte for byte, the old cell that `origins` names."""
    row = 0
    while row < len(origins):
        origin, end = origins[row], row + 1
        if origin != UNMATCHED:
            # Most cells follow on as they did before, and one long comparison is far quicker than many short ones.
            while end < len(origins) and origins[end] == origin + end - row:
                end += 1
            if not _is_same(text, marks[row], marks[end], old_text, old_marks[origin], old_marks[origin + end - row]):
                for each in range(row, end):
                    old = origins[each]
                    if not _is_same(text, marks[each], marks[each + 1], old_text, old_marks[old], old_marks[old + 1]):
                        origins[each] = UNMATCHED
        row = end


@uncounted
def _is_same(text: Bytes, mark: int, next_mark: int, other: Bytes, other_mark: int, other_next_mark: int) -> bool:
    if next_mark - mark != other_next_mark - other_mark:
        return False
    differences = np.uint8(0)
    for place in range(1, next_mark - mark):
        differences |= text[np.uint64(mark + place)] ^ other[np.uint64(other_mark + place)]
    return bool(differences == 0)


@kernel
def joined(text: Bytes, starts: Integers, ends: Integers) -> Bytes:
    """Copies these spans of the text, end to end."""
    size = 0
    for span in range(len(starts)):
        size += ends[span] - starts[span]
    result, filled = np.empty(size, np.uint8), 0
    for span in range(len(starts)):
        for place in range(ends[span] - starts[span]):
            result[np.uint64(filled + place)] = text[np.uint64(starts[span] + place)]
        filled += ends[span] - starts[span]
    return result


@kernel
def picked(
    text: Bytes, starts: Integers, ends: Integers, flags: Flags, places: Integers
) -> tuple[NDArray[np.int32], Bytes, Flags]:
    """Copies the spans at these places end to end. It gives their offsets in the copy, the copy, and their flags."""
    firsts, lasts, offsets = starts[places], ends[places], np.zeros(len(places) + 1, np.int32)
    offsets[1:] = np.cumsum(lasts - firsts)
    return offsets, joined(text, firsts, lasts), flags[places]
