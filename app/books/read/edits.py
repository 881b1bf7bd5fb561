"""Reads a book that is an edit of another: only the rows whose text has changed are checked and grouped."""

from typing import NamedTuple

import numpy as np
import orjson

from app.books.read.columns import MOST_GROUPS, MOST_REPEATED_BYTES, Columns, RowFaults, SharedTerms, parse_columns
from app.books.read.row_texts import ColumnText, RowTexts, cells_at
from engines.arrays import Floats, Integers
from engines.book.terms.rows import Rows
from engines.errors import InputError
from engines.numerics.matching import UNMATCHED

MOST_FRESH_SHARE = 0.7
"""Beyond it, reading the whole book is as quick."""


class Edit(NamedTuple):
    columns: Columns
    """Without its ids."""
    ids_json: bytes


def read_edit(texts: RowTexts, old_texts: RowTexts, old: Columns, old_ids_json: bytes) -> Edit | None:
    """None if the book is to be read whole. Any error or warning about all of it is worded there."""
    origins, count = texts.origins_in(old_texts), len(texts.hashes)
    if old.faults.rows_of:
        origins[np.isin(origins, old.faults.rows())] = UNMATCHED
    places = np.flatnonzero(origins == UNMATCHED)
    if old.notices or len(places) >= MOST_FRESH_SHARE * count:
        return None
    try:
        fresh = parse_columns(texts.text_of(places))
    except InputError:
        return None
    if fresh.notices or len(old.groups) + len(fresh.groups) >= MOST_GROUPS:
        return None
    origins[places] = len(old.scales) + np.arange(len(places))
    ids_json = cells_at(origins, ColumnText.of(old_ids_json), ColumnText.of(orjson.dumps(fresh.ids)))
    return Edit(_merged(old, fresh, origins, places), ids_json) if len(ids_json) <= MOST_REPEATED_BYTES else None


def _merged(old: Columns, fresh: Columns, sources: Integers, places: Integers) -> Columns:
    """`sources` counts the old rows and then the fresh ones, which come to stand at `places`."""

    def taken(first: Floats, second: Floats) -> Floats:
        return np.concatenate((first, second))[sources]

    def margins(first: Floats, second: Floats) -> Floats:
        if not (len(first) or len(second)):
            return first
        pairs = (first, old), (second, fresh)
        both = taken(*(own if len(own) else np.full(len(columns.scales), np.nan) for own, columns in pairs))
        return np.empty(0) if np.isnan(both).all() else both

    rows = Rows(*map(taken, old.rows, fresh.rows))
    times = old.hit_times | {len(old.scales) + row: time for row, time in fresh.hit_times.items()}
    timed = np.flatnonzero(np.isin(sources, list(times))).tolist() if times else []
    return Columns(
        ids=[],
        scales=taken(old.scales, fresh.scales),
        rows=rows,
        hit_spots=taken(old.hit_spots, fresh.hit_spots),
        hit_times={place: times[int(sources[place])] for place in timed},
        groups=_groups(old, fresh, sources, rows),
        faults=RowFaults({fault: places[own].astype(np.int32) for fault, own in fresh.faults.rows_of.items()}),
        notices=[],
        ratios=taken(old.ratios, fresh.ratios),
        positions=taken(old.positions, fresh.positions),
        spreads=margins(old.spreads, fresh.spreads),
        markups=margins(old.markups, fresh.markups),
    )


def _groups(old: Columns, fresh: Columns, sources: Integers, rows: Rows) -> list[SharedTerms]:
    samples = {terms.key: terms.sample for terms in (*old.groups, *fresh.groups)}
    numbers = {key: number for number, key in enumerate(samples)}
    # Rows with faults are in no group, and so sort last.
    codes = np.full(len(old.scales) + len(fresh.scales), len(numbers), np.int16)
    for first, columns in ((0, old), (len(old.scales), fresh)):
        for terms in columns.groups:
            codes[first + terms.places] = numbers[terms.key]
    codes = codes[sources]
    ends = np.bincount(codes, minlength=len(numbers) + 1).cumsum()
    members = np.split(np.argsort(codes, kind="stable"), ends[:-1])
    return [
        SharedTerms(key, sample, places, rows.take(places))
        for (key, sample), places in zip(samples.items(), members, strict=False)
        if len(places)
    ]
