"""An exchange rate moves a book's minimum payouts. Its ticks solve nothing, and match single quotes."""

import json

import pytest

from app.books.answer import write_book
from app.books.cache import book_cache
from app.books.read.text import book_text
from app.books.risk import write_risk
from app.books.write.output import JSON
from engines.book.solve import solver
from tests.support.books import ALL_FIELDS, BOOK, assert_rows_match_quotes, book_on_real_terms, columns_of
from tests.support.issuer import issuer_book, ticked
from tests.support.pricing import changed
from tests.support.samples import Draw


@pytest.fixture(autouse=True)
def _empty_cache():
    book_cache.cache_clear()
    yield
    book_cache.cache_clear()


def at_rate(request, fx_rate):
    return changed(request, market={"fx_rate": fx_rate})


def priced(request):
    written = write_book(book_text(json.dumps(request).encode()), JSON, 0.0)
    return json.loads(written.body), written.cache_misses


def foreign_share(seed, spot=100.0):
    request = issuer_book(Draw(seed), 40, spot, is_index=False)
    request["turbos"]["expiry"] = [each and "2027-01-15" for each in request["turbos"]["expiry"]]
    return changed(
        request, turbos={"horizon": [None if each else "2027-01-15" for each in request["turbos"]["expiry"]]}
    )


def nearest_rows(request, count):
    barriers, spot = request["turbos"]["barrier"], request["market"]["spot"]
    return sorted(range(len(barriers)), key=lambda row: abs(barriers[row] - spot))[:count]


@pytest.mark.parametrize(("seed", "tolerance"), [(1, None), (2, 1e-6)])
def test_a_day_of_currency_ticks_solves_nothing(seed, tolerance):
    request = foreign_share(seed) | {"tolerance": tolerance}
    assert priced(at_rate(request, 0.85))[1] > 0
    for time, fx_rate in (("15:00:01", 0.8501), ("17:29:59", 0.825), ("17:30:00", 0.88), ("22:00:00", 0.83)):
        reply, solves = priced(tick := at_rate(ticked(request, 1, time=time), fx_rate))
        assert solves == 0, time
        assert_rows_match_quotes(tick, nearest_rows(request, 3), reply)


@pytest.mark.parametrize("seed", range(6))
def test_every_field_follows_the_rate_on_real_terms(seed):
    request, draw = book_on_real_terms(seed)
    request = changed(request, turbos={"minimum_payout": 0.002}) | {"fields": ALL_FIELDS}
    priced(at_rate(request, 0.9))
    tick = at_rate(request, 0.9 * draw.choice([0.965, 1.035]))
    reply, _ = priced(tick)
    sound = [row for row, state in enumerate(reply["state"]) if state]
    assert_rows_match_quotes(tick, draw.sample(sound, 2), reply | {"errors": []})


def test_the_last_second_of_the_night_pays_the_floor_of_the_moment():
    request = changed(BOOK, turbos={"strike": [24000, 23900], "barrier": 24010, "minimum_payout": 3})
    request = changed(request, market={"spot": 24003, "valuation_time": "2026-12-18T08:59:59+01:00"})
    request["tolerance"] = 1e-7
    priced(at_rate(request, 0.99))
    reply, solves = priced(tick := at_rate(request, 1.01))
    assert solves == 0
    assert_rows_match_quotes(tick, range(2), reply)


@pytest.mark.parametrize(("strike", "fx_rate"), [(23897, 1.02), (23900, 1.2)], ids=["buffer at the floor", "far"])
def test_where_no_line_would_do_it_solves_again(strike, fx_rate):
    request = changed(BOOK, turbos={"strike": [strike, 23700], "barrier": 23900, "minimum_payout": 3})
    priced(at_rate(request, 0.99))
    reply, solves = priced(tick := at_rate(request, fx_rate))
    assert solves > 0
    assert_rows_match_quotes(tick, range(2), reply)


def test_an_edit_after_a_currency_tick_solves_its_new_row_alone(monkeypatch):
    request = foreign_share(3)
    priced(at_rate(request, 0.85))
    turbos = request["turbos"]
    rows = [{name: own[row] if isinstance(own, list) else own for name, own in turbos.items()} for row in range(40)]
    rows.append({**rows[0], "id": "new", "direction": "long", "strike": 80.0, "barrier": 99.5})
    columns, induct = [], solver.induct
    monkeypatch.setattr(solver, "induct", lambda *own: columns.append(len(own[1].floors)) or induct(*own))
    reply, _ = priced(edit := at_rate(request | {"turbos": columns_of(rows)}, 0.87))
    assert columns == [1, 1]
    assert_rows_match_quotes(edit, [40, *nearest_rows(request, 2)], reply)


def test_a_risk_report_after_a_currency_tick_is_that_of_a_fresh_solve():
    def report(fx_rate):
        written = write_risk(book_text(json.dumps(at_rate(request, fx_rate)).encode()), 0.0)
        own = json.loads(written.body)
        return [own["totals"]["value"], *(gap["profit"] for gap in own["gaps"]), *own["overnight"].values()], written

    request = changed(foreign_share(4), turbos={"position": -1000})
    report(0.85)
    followed, written = report(0.88)
    book_cache.cache_clear()
    assert written.cache_misses == 0
    assert followed == pytest.approx(report(0.88)[0], abs=1e-8 * 100 * 0.1 * 1000 * 40)
