"""Reads a book that is an edit of another: only the rows whose text has changed are checked and grouped."""

import numpy as np

from app.books.read.cells import MAX_REPEATED_BYTES
from app.books.read.columns import MAX_GROUPS, parse_table
from app.books.read.row_texts import RowTexts
from app.books.read.table import BookTable
from engines.errors import InputError
from engines.numerics.matching import UNMATCHED

MAX_FRESH_SHARE = 0.7
"""When more of the rows are new, reading the whole book is as quick."""


def read_edit(texts: RowTexts, old_texts: RowTexts, old: BookTable) -> BookTable | None:
    """Gives the table for `texts`, taking from `old` the rows that `old_texts` has too.

    None means that the caller should read the whole book. Any error or warning about all of it is worded there.
    """
    origins = texts.origins_in(old_texts)
    if old.faults.rows_of:
        origins[np.isin(origins, old.faults.rows())] = UNMATCHED
    places = np.flatnonzero(origins == UNMATCHED)
    if old.notices or len(places) >= MAX_FRESH_SHARE * len(origins):
        return None
    try:
        fresh = parse_table(texts.text_of(places))
    except InputError:
        return None
    if fresh.notices or len(old.samples) + len(fresh.samples) >= MAX_GROUPS:
        return None
    origins[places] = old.count + np.arange(len(places))
    table = old.concat(fresh).take(origins)
    return table if len(table.ids_json) <= MAX_REPEATED_BYTES else None
