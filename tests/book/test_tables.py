"""The tables of terms, of measures and of rows: nothing can be added to a book and then forgotten."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from app.books.read.columns import read_table
from app.books.terms import TERMS, Role, Term, check_feeds
from engines.book.measures import MEASURES, Measure, Source, Unit, check_calculations
from engines.book.valuation import Valuation
from tests.support.books import ALL_FIELDS, BOOK, assert_rows_match_quotes, columns_of
from tests.support.pricing import book, changed
from tests.support.samples import Draw

WITH_A_CAP = """
import pydantic, app.schemas.contracts as contracts
contracts.Turbo = pydantic.create_model("Turbo", __base__=contracts.Turbo, cap=(float | None, None))
import app.books.read.columns
"""
WITH_A_FIELD = """
import json, sys
from engines.book import measures
entry = measures.Measure("Delta times the spot.", measures.Unit.MONEY, measures.Source.PRICE, reads=("delta",))
measures.MEASURES["cash_delta"] = entry
check, measures.check_calculations = measures.check_calculations, lambda *_: None
from app.books.write.columns import DerivedColumns
DerivedColumns.cash_delta = lambda self: self.found["delta"] * self.spot
check(DerivedColumns, measures.Source.PRICE)
from app.schemas.books import Book
from tests.support.pricing import book
assert "cash_delta" in Book.model_fields
print(json.dumps(book(json.loads(sys.argv[1]))))
"""
PLAIN = {"direction": "long", "strike": 23700, "barrier": 23900, "expiry": "2026-12-30", "financing_rate": 0.03}
TOUCHED = {"touched": True, "unwind": {"minutes": 30}, "knock_out_time": "2026-12-18T17:10:00+01:00"}
CHANGES = {
    "direction": ({"strike": 24000, "barrier": None}, "short"),
    "strike": ({}, 23650),
    "barrier": ({}, 23950),
    "ratio": ({}, 0.1),
    "parity": ({}, 10),
    "fx_rate": ({}, 0.9),
    "minimum_payout": ({}, 250),
    "financing_rate": ({}, 0.06),
    "barrier_reset": ({}, {"day": 21, "buffer": 0.002}),
    "expiry": ({}, "2026-12-22"),
    "horizon": ({"expiry": None, "financing_rate": -0.05}, {"nights": 2}),
    "monitoring": ({}, {"type": "close"}),
    "dividend_adjustment": ({}, 0.5),
    "touched": ({}, True),
    "unwind": ({}, {"minutes": 30}),
    "terms_as_of": ({}, "2026-12-14"),
    "strike_round_to": ({"terms_as_of": "2026-12-14"}, 10),
    "knock_out_spot": ({"touched": True}, 23850),
    "knock_out_time": (TOUCHED | {"knock_out_spot": 23900}, "2026-12-18T10:00:00+01:00"),
}
"""For each term that bears on a price: the other terms under which it does, and a value that changes it."""


def run(program, *arguments):
    root = Path(__file__).parents[2]
    return subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True, cwd=root)


def test_a_turbo_field_with_no_role_fails_at_import():
    assert "TypeError: Books would ignore ['cap']" in run(WITH_A_CAP).stderr


def test_a_term_of_the_rows_with_no_column_fails():
    with pytest.raises(TypeError, match="Books would ignore `cap`"):
        check_feeds(["strikes"], {"strike": TERMS["strike"], "cap": Term(Role.ROW)})


@pytest.mark.parametrize(
    "name", [name for name, term in TERMS.items() if term.role in (Role.ROW, Role.GROUP, Role.HIT)]
)
def test_each_term_moves_a_row_as_it_moves_a_quote(name):
    others, value = CHANGES[name]
    request = {**BOOK, "turbos": columns_of([PLAIN | others, PLAIN | others | {name: value}]), "fields": ALL_FIELDS}
    reply = book(request)
    assert abs(reply["price"][1] - reply["price"][0]) > 1e-3
    assert_rows_match_quotes(request, range(2), reply)
    for time in ("2026-12-18T20:00:00+01:00", "2026-12-30T14:00:00+01:00"):
        assert_rows_match_quotes(changed(request, market={"valuation_time": time}), [1])


def test_a_new_field_takes_one_entry_and_its_calculation():
    rows = [PLAIN, PLAIN | {"touched": True}, PLAIN | TOUCHED | {"knock_out_spot": 24030}]
    rows[2] |= {"barrier": 24035, "strike": 23900}
    request = {**BOOK, "turbos": columns_of(rows)}
    deltas = book(request | {"fields": ["delta"]})["delta"]
    reply = json.loads(run(WITH_A_FIELD, json.dumps(request | {"fields": ["cash_delta"]})).stdout)
    assert deltas[0] > 0.5 and deltas[2] > 0.05
    assert reply["cash_delta"] == pytest.approx([24040 * delta for delta in deltas])


def test_a_sensitivity_that_nobody_has_worked_out_for_an_open_window_fails_that_row(monkeypatch):
    monkeypatch.setitem(MEASURES, "gap_premium", MEASURES["gap_premium"]._replace(runs_in_a_window=True))
    reply = book({**BOOK, "turbos": columns_of([PLAIN, PLAIN | TOUCHED])})
    assert reply["state"] == ["alive", None]


def test_the_oracle_knows_every_measure_that_is_read_from_the_solves():
    assert {name for name, each in MEASURES.items() if each.source is Source.SOLVES} <= set(ALL_FIELDS)


def test_a_measure_with_no_calculation_fails(monkeypatch):
    monkeypatch.setitem(MEASURES, "rho", Measure("Change in the price per 1.00 of the rate.", Unit.MONEY))
    with pytest.raises(TypeError, match="`rho` has no calculation"):
        check_calculations(Valuation, Source.SOLVES)


def test_the_oracle_fails_an_answer_that_lacks_a_number():
    reply = book(BOOK)
    with pytest.raises(AssertionError):
        assert_rows_match_quotes(BOOK, range(2), {name: each for name, each in reply.items() if name != "gamma"})


def contents(table):
    groups = {each.key: np.c_[each.places, *each.rows] for each in table.groups}
    columns = {name: each for name, each in vars(table).items() if getattr(each, "dtype", None) == "f8"}
    return table.ids, tuple(table.rows), columns, table.desk, table.hit_times, groups, table.faults.rows_of


@pytest.mark.parametrize("seed", range(5))
def test_cutting_and_joining_tables_is_reading_those_rows(seed):
    draw = Draw(seed)
    extras = [{}, {"spread": 0.1}, {"position": -5}, {"expiry": "2027-01-15"}, {"strike": -1}, {"ratio": 0.1}, TOUCHED]
    rows = [{"id": f'"{row},', **PLAIN, **draw.choice(extras)} for row in range(12)]
    places = [draw.randrange(12) for _ in range(6)]
    joined = read_table(columns_of(rows[:4])).concat(read_table(columns_of(rows[4:])))
    np.testing.assert_equal(contents(joined), contents(read_table(columns_of(rows))))
    picked = read_table(columns_of([rows[place] for place in places]))
    np.testing.assert_equal(contents(joined.take(np.array(places))), contents(picked))
