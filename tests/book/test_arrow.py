"""Three independent implementations must read what our Arrow writer wrote, and the strictest must find no fault."""

import io
import math

import nanoarrow
import numpy as np
import orjson
import polars
import pyarrow
import pytest

from app.books.write.arrow import arrow_stream, numbers_column
from app.books.write.labels import STATES, Labels
from engines.book.quoting import note_changes, nothing_shown

AWKWARD_IDS = ['a,"b', "\\", '\\",', "]", "{[", ",", "", "é€", 7, None, '","']


def read_by_all(stream):
    table = pyarrow.ipc.open_stream(stream).read_all()
    table.validate(full=True)
    rows = table.to_pylist()
    assert nanoarrow.ArrayStream.from_readable(stream).read_all().to_pylist() == rows
    assert polars.read_ipc_stream(io.BytesIO(stream)).to_dicts() == rows
    return table


@pytest.mark.parametrize(
    "ids", [["a", ",", "", "é€", ","], AWKWARD_IDS, ["a", 1, "b"], ["a", None, "b"], [-(2**63), None, 2**63 - 1], []]
)
def test_ids_reach_arrow_unchanged(ids):
    is_whole = ids and isinstance(ids[0], int)
    expected = ids if is_whole else [each if each is None else str(each) for each in ids]
    column = Labels(orjson.dumps(ids), len(ids)).arrow.column(np.arange(len(ids)))
    assert read_by_all(arrow_stream({"id": column}, {}))["id"].to_pylist() == expected


@pytest.mark.parametrize("seed", range(5))
def test_any_rows_columns_and_metadata_read_back(seed):
    draw = np.random.default_rng(seed)
    ids = ["é" * int(length) + str(row) for row, length in enumerate(draw.integers(0, 9, 70))]
    texts = Labels(orjson.dumps(ids), len(ids)).arrow
    for count in range(20):
        places = np.sort(draw.choice(len(ids), count, replace=False))
        numbers = {"n" * length: draw.normal(size=2 * count)[::2] for length in range(1, draw.integers(2, 11))}
        for column in numbers.values():
            column[draw.random(count) < draw.choice([0, 0.3, 1])] = math.nan
        metadata = {"k" * length: b"v" * draw.integers(0, 20) for length in range(1, draw.integers(2, 11))}
        columns = {"id": texts.column(places), **{name: numbers_column(each) for name, each in numbers.items()}}
        table = read_by_all(arrow_stream(columns, metadata))
        expected = {name: [None if math.isnan(x) else x for x in each] for name, each in numbers.items()}
        assert table.to_pydict() == {"id": [ids[place] for place in places], **expected}
        assert table.schema.metadata == {key.encode(): value for key, value in metadata.items()}


def test_the_last_ticks_labels_serve_the_same_rows_and_states_alone():
    labels = Labels(b'["a","b","c"]', 3)
    for places, states in ([0, 1], [0, 0]), ([0, 1], [0, 0]), ([0, 2], [0, 0]), ([0, 2], [1, 3]), ([], []):
        columns = labels.arrow_columns(np.array(places, np.int64), np.array(states, np.int8))
        table = read_by_all(arrow_stream(dict(zip(("id", "state"), columns, strict=True)), {}))
        assert table.to_pydict() == {"id": ["abc"[place] for place in places], "state": list(STATES[states])}


def test_no_two_quotes_on_a_table_of_ticks_share_a_fingerprint():
    prices = np.append(np.arange(500) / 8, math.nan)
    bids, asks, states = (each.ravel() for each in np.meshgrid(prices, prices, np.arange(4, dtype=np.int8)))
    shown = nothing_shown(len(bids))
    assert len(note_changes(shown, bids, asks, states)) == len(np.unique(shown)) == len(bids)
    bids[7] += 0.01
    assert note_changes(shown, bids, asks, states).tolist() == [7]
