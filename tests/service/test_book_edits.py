"""An edited book answers as a fresh one does, having read and solved its new rows alone."""

import json

import numpy as np
import pytest

from app.books import answer as books
from app.books.cache import ParsedBook, book_cache
from app.books.read import edits as book_edits
from app.books.read.row_texts import RowTexts
from app.books.read.text import book_text
from app.books.write.output import JSON
from app.schemas.books import CELL_TYPES
from engines.book.solve import edits, placing, solver
from engines.errors import InputError
from engines.numerics.matching import UNMATCHED, origins_among
from tests.support.books import assert_rows_match_quotes, book_on_real_terms, columns_of
from tests.support.issuer import issuer_book, ticked
from tests.support.samples import Draw

AWKWARD_IDS = ['a,"b', "\\", '\\",', "]", "{[", ",", "", "é€", 7, None, '","']
EXTRAS = [
    {"strike": -1},
    {"direction": "up"},
    {"id": 1.5},
    {"barrier": 1},
    {"spread": 0.02},
    {"markup": -0.01, "position": 5},
    {"expiry": {"nights": 2}},
    {"monitoring": {"type": "discrete", "times": [0.1, 0.2]}},
    {"touched": True, "knock_out_time": "2026-12-17T10:00:00Z", "unwind": {"minutes": 30}},
    {"barrier_reset": {"day": 1, "buffer": 0.02}, "financing_rate": 0.03},
]
NAMES = sorted({"direction", "ratio", *(name for extra in EXTRAS for name in extra)})


@pytest.fixture(autouse=True)
def _every_book_is_large(monkeypatch):
    monkeypatch.setattr("app.books.cache.LARGE_TEXT_BYTES", 0)
    book_cache.cache_clear()
    yield
    book_cache.cache_clear()


def spy(monkeypatch, module, name, measure):
    seen, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: seen.append(measure(*given)) or function(*given))
    return seen


def priced(request):
    return json.loads(books.write_book(book_text(json.dumps(request).encode()), JSON, 0.0).body)


def rows_of(turbos):
    columns = (each if isinstance(each, list) else [each] * len(turbos["strike"]) for each in turbos.values())
    return [dict(zip(turbos, cells, strict=True)) for cells in zip(*columns, strict=True)]


def edit(draw, rows, new_row):
    """Removes, inserts, replaces, repeats and moves a few."""
    rows = list(rows)
    for _ in range(draw.randint(1, 4)):
        removed = rows.pop(draw.randrange(len(rows)))
        for row in draw.choice([[], [new_row()], [new_row(), new_row()], [removed], [removed, removed]]):
            rows.insert(draw.randint(0, len(rows)), row)
    return rows


def contents(parsed):
    table = parsed.table
    arrays = {name: each for name, each in vars(table).items() if getattr(each, "dtype", None) == "f8"} | table.desk
    groups = {each.key: np.c_[each.places, *each.rows][each.places.argsort()] for each in table.groups}
    faults = {fault: np.sort(rows) for fault, rows in table.faults.rows_of.items()}
    return arrays, tuple(table.rows), groups, faults, table.hit_times, table.notices, parsed.labels.ids_json


@pytest.mark.parametrize("seed", range(6))
def test_an_edit_reads_as_the_whole_book_does(monkeypatch, seed):
    draw, indent = Draw(seed), [None, 1][seed % 2]

    def new_row():
        row = {"id": draw.choice(AWKWARD_IDS), "direction": "long", "strike": draw.randint(80, 99), "expiry": 1}
        return row | (draw.choice(EXTRAS) if draw.chance(0.3) else {})

    def text_of(rows):
        columns = {name: [row.get(name) for row in rows] for name in draw.sample(NAMES, len(NAMES))}
        return json.dumps(columns | {"ratio": 0.1}, indent=indent).encode()

    counts = spy(monkeypatch, book_edits, "parse_table", lambda text: len(json.loads(text)["strike"]))
    parsed = ParsedBook.read(text_of(rows := [new_row() for _ in range(60)]))
    for _ in range(12):
        text = text_of(rows := edit(draw, rows, new_row))
        parsed = ParsedBook.read(text, parsed)
        np.testing.assert_equal(contents(parsed), contents(ParsedBook.read(text)))
    assert len(counts) == 12 and max(counts) < 30


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"ratio":0.1', '"ratio":0.2'),
        ('"ratio":0.1', '"parity":0.1'),
        ('"ratio":0.1', '"ratio":0.1,"ratio":0.1'),
        ('"ratio":0.1', '"ratio":[1,1,1,1]'),
        ("{}]", '{"minutes":1,"minutes":2}]'),
        ("93]", "NaN]"),
        ('"ratio":0.1', '"r\\u0061tio":0.2'),
        ("92,93", "9,293"),
    ],
)
def test_no_change_of_text_goes_unnoticed(old, new):
    text = '{"direction":"long","expiry":1,"ratio":0.1,"strike":[90,91,92,93],"unwind":[null,null,null,{}]}'
    previous, text = ParsedBook.read(text.encode()), text.replace(old, new).encode()
    np.testing.assert_equal(contents(ParsedBook.read(text, previous)), contents(ParsedBook.read(text)))


def test_every_column_may_be_empty():
    request = issuer_book(Draw(1), 3, 100.0, is_index=False)
    assert priced({**request, "turbos": {name: [] for name in CELL_TYPES}})["price"] == []


def test_an_edit_that_leaves_a_column_short_is_refused():
    previous = ParsedBook.read(b'{"direction":"long","expiry":[1,1,1],"strike":[90,91,92]}')
    with pytest.raises(InputError, match=r"turbos\.expiry: This column has length 3, and another has 2"):
        ParsedBook.read(b'{"direction":"long","expiry":[1,1,1],"strike":[90,91]}', previous)


def test_rows_with_equal_hashes_are_told_apart(monkeypatch):
    for module in ("app.books.read.row_texts", "engines.book.solve.edits"):
        monkeypatch.setattr(f"{module}.mixed", lambda hashes, column: np.zeros_like(hashes))
    request = issuer_book(Draw(1), 30, 100.0, is_index=False)
    prices = priced(request)["price"]
    assert priced({**request, "turbos": columns_of(rows_of(request["turbos"]))})["price"] == prices
    backwards = priced({**request, "turbos": columns_of(rows_of(request["turbos"])[::-1])})
    assert backwards["price"] == pytest.approx(prices[::-1], rel=1e-12)


def test_hashes_find_their_rows():
    known = np.random.default_rng(1).integers(2**63, size=5000).astype(np.uint64)
    origins = origins_among(known[:4000], known[::-1].copy())
    assert origins.tolist() == [UNMATCHED] * 1000 + list(range(3999, -1, -1))


@pytest.mark.parametrize("time", ["15:00:30", "17:30:00", "20:00:00"])
def test_an_edit_places_and_solves_its_own_rows_alone(monkeypatch, time):
    request = issuer_book(Draw(1), 600, 24000.0, is_index=True)
    rows = rows_of(request["turbos"])
    solved = spy(monkeypatch, solver, "induct", lambda stages, columns, *_: len(columns.floors))
    placed = spy(monkeypatch, placing, "fill_rows", lambda rows, *_: len(rows))
    priced(request)
    assert sum(solved) > 50
    solved[:] = placed[:] = []
    priced({**ticked(request, 0, 0, time), "turbos": columns_of(rows[5:])})
    assert solved == placed == []
    new = {**rows[0], "direction": "long", "strike": 21000, "barrier": 23900, "expiry": None, "financing_rate": 0.09}
    reply = priced(edited := {**ticked(request, 30, 0, time), "turbos": columns_of([*rows[5:], new])})
    assert solved == placed == [1]
    assert_rows_match_quotes(edited, [*range(0, 595, 60), 595], reply)


def test_a_run_of_edits_pushes_out_its_own_versions_and_no_other_book(monkeypatch):
    other, request = (issuer_book(Draw(seed), 600, 24000.0, is_index=True) for seed in (2, 1))
    priced(other)
    monkeypatch.setattr(book_cache(), "max_bytes", 4 * book_cache().bytes)
    for first in range(10):
        priced({**request, "turbos": columns_of(rows_of(request["turbos"])[first:])})
    solves = spy(monkeypatch, solver, "induct", lambda *arguments: 1)
    assert len(priced(other)["price"]) == 600
    assert solves == []


@pytest.mark.parametrize("indent", [None, 1])
def test_a_books_text_is_cut_into_the_cells_that_json_reads(indent):
    turbos = {
        "ratio": 0.1,
        "id": AWKWARD_IDS,
        "unwind": {"until": "a]"},
        "expiry": [{"a": [1, 2]}] * 11,
        "parity": None,
    }
    texts = RowTexts.of(json.dumps(turbos, indent=indent).encode())
    places = [10, 0, 1, 2, 5, 5]
    taken = {
        name: [each[place] for place in places] if isinstance(each, list) else each for name, each in turbos.items()
    }
    assert json.loads(texts.text_of(np.array(places))) == taken


@pytest.mark.parametrize("seed", range(4))
def test_a_run_of_edits_prices_as_a_fresh_book_does(monkeypatch, seed):
    monkeypatch.setattr(edits, "MAX_SMALL_PARTS", 4)
    request, draw = book_on_real_terms(seed)
    request |= {"tolerance": 1e-6, "fields": ["price", "gap_premium", "theta"]}
    rows = rows_of(request["turbos"]) * 2

    def new_row():
        row = draw.choice(rows)
        return {**row, **draw.turbo_levels(row["direction"])}

    for _ in range(6):
        rows = edit(draw, rows, new_row)
        market = {**request["market"], "spot": request["market"]["spot"] * draw.uniform(0.99, 1.01)}
        reply = priced(request := {**request, "market": market, "turbos": columns_of(rows)})
    book_cache.cache_clear()
    fresh = priced(request)
    assert (reply["state"], reply["errors"]) == (fresh["state"], fresh["errors"])
    for name in request["fields"]:
        assert reply[name] == pytest.approx(fresh[name], abs=1e-6 * market["spot"])
