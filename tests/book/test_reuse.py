"""The layer `reuse`: each condition of the rule that says when a solve serves."""

import pytest

from app.translate.problems import allowance
from engines.book.reuse.serving import Validity
from engines.book.reuse.store import SolveStore
from engines.book.terms.cohort import Cohort
from tests.support.book_engine import groups_at
from tests.support.books import BOOK
from tests.support.pricing import changed

REQUEST = changed(BOOK, market={"dividends": [], "valuation_time": "2026-12-17T12:00:00+01:00"})


def solves_for(store, request, floors_may_move=False):
    """Hands the store the request's groups, prices them, and counts the solves that this took."""
    groups, moment = groups_at(request)
    before = store.solved
    store.take(groups, Validity(moment.now, 1.0), moment.spot, floors_may_move)
    store.values(store.base, moment)
    return store.solved - before


@pytest.fixture
def store():
    store = SolveStore(2, None, allowance())
    assert solves_for(store, REQUEST) == 1
    return store


@pytest.mark.parametrize(
    ("change", "solves"),
    [
        ({}, 0),
        ({"turbos": {"strike": [23800, 23600]}}, 1),
        ({"market": {"spot": 1.6 * 24040}}, 0),
        ({"market": {"spot": 1.7 * 24040}}, 1),
        ({"market": {"valuation_time": "2026-12-17T09:00:00+01:00"}}, 0),
        ({"market": {"valuation_time": "2026-12-18T08:59:00+01:00"}}, 0),
        ({"market": {"valuation_time": "2026-12-18T09:00:00+01:00"}}, 1),
    ],
    ids=["the same", "other rows", "a far spot", "too far a spot", "earlier", "the night", "the next open"],
)
def test_a_solve_serves_the_same_rows_within_its_mesh_until_the_next_open(store, change, solves):
    assert solves_for(store, changed(REQUEST, **change)) == solves


def test_the_close_needs_no_timeline(store, monkeypatch):
    monkeypatch.delattr(Cohort, "of")
    assert solves_for(store, changed(REQUEST, market={"valuation_time": "2026-12-17T17:30:01+01:00"})) == 0


def test_the_groups_are_current_only_for_the_times_that_they_were_dated_for(store):
    moment = groups_at(REQUEST)[1]
    assert [store.has_groups_for(moment._replace(now=now)) for now in (0.0, moment.now, 0.99, 1.0)] == [0, 1, 1, 0]


@pytest.mark.parametrize(("may_move", "solves", "reach"), [(False, 1, [1, 0, 0]), (True, 2, [1, 1, 0])])
def test_a_second_solve_lets_the_minimum_payouts_move(may_move, solves, reach):
    store, request = SolveStore(2, None, allowance()), changed(REQUEST, turbos={"minimum_payout": 0.1})
    assert solves_for(store, request, may_move) == solves
    moment = groups_at(request)[1]
    assert [store.has_groups_for(moment._replace(floor_scale=scale)) for scale in (1.0, 1.03, 1.05)] == reach
