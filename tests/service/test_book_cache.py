"""What a book keeps between ticks, and when it solves again."""

import gc
import json
import tracemalloc

import pytest

from app.books import answer as books
from app.books.cache import book_cache
from app.books.read.text import KnownTexts, book_text
from app.books.write.output import JSON
from engines.book.single_quotes import SingleQuotes
from engines.book.terms.cohort import Cohort
from tests.support.books import BOOK, assert_rows_match_quotes
from tests.support.issuer import issuer_book, ticked
from tests.support.pricing import changed
from tests.support.samples import MERTON, Draw


@pytest.fixture(autouse=True)
def _empty_cache():
    book_cache.cache_clear()
    yield
    book_cache.cache_clear()


def priced(request):
    """The answer, and how many solves it took."""
    written = books.write_book(book_text(json.dumps(request).encode()), JSON, 0.0)
    return json.loads(written.body), written.cache_misses


def at(request, time, spot):
    return changed(request, market={"spot": spot, "valuation_time": f"2026-12-{time}+01:00"})


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"turbos": {"expiry": None, "horizon": {"nights": 5}}},
        {"turbos": {"monitoring": {"type": "close"}}, "model": {"jumps": MERTON}},
        {"turbos": {"unwind": {"minutes": 30}, "barrier_reset": {"day": 21, "buffer": 0.01}}},
        {"model": {"volatility": [{"until": "2026-12-18", "value": 0.3}, {"until": "2026-12-30", "value": 0.1}]}},
    ],
    ids=str,
)
def test_no_tick_solves_until_the_next_open(change):
    request = changed(BOOK, **change)
    assert priced(at(request, "18T12:00:00", 24040))[1] > 0
    times = ["18T09:00:00", "18T16:00:00", "18T17:29:59", "18T17:30:00", "18T17:30:01", "20T12:00:00", "21T08:59:59"]
    for time, spot in zip(times, [24100, 23950, 23905, 24000, 23850, 24400, 23910], strict=True):
        reply, solves = priced(tick := at(request, time, spot))
        assert solves == 0, time
        assert_rows_match_quotes(tick, range(2), reply)


def today(time):
    return f"2026-12-18T{time}:00+01:00"


STEPS = [{"until": today("13:00"), "value": 0.1}, {"until": today("14:30"), "value": 0.5}]
CURVE = {"volatility": [*STEPS, {"until": "2026-12-30", "value": 0.15}]}
FIXINGS = [*map(today, ("11:00", "13:00", "14:30", "17:00")), "2026-12-21", "2026-12-30"]


@pytest.mark.parametrize(
    "change",
    [
        {"model": CURVE},
        {"model": CURVE, "turbos": {"expiry": None, "horizon": {"nights": 5}, "unwind": {"minutes": 30}}},
        {"model": {**CURVE, "jumps": MERTON}, "turbos": {"expiry": "2026-12-21"}},
        {"market": {"dividends": [{"at": today("13:00"), "amount": 60}]}},
        {"market": {"dividends": [{"at": today("13:00"), "amount": 360}]}, "turbos": {"unwind": {"minutes": 30}}},
        {"market": {"dividends": [{"at": today("17:30"), "amount": 60}]}},
        {"turbos": {"expiry": [today("13:00"), "2026-12-30"]}},
        {"turbos": {"monitoring": {"type": "discrete", "times": FIXINGS}}},
        {"turbos": {"monitoring": {"type": "continuous", "start": today("13:00"), "end": today("14:30")}}},
    ],
    ids=[
        "curve",
        "unwind",
        "jumps",
        "dividend",
        "dividend in a window",
        "dividend at the close",
        "expiry",
        "fixings",
        "window",
    ],
)
def test_a_tick_solves_only_when_a_date_inside_the_session_passes(change, monkeypatch):
    monkeypatch.delattr(SingleQuotes, "fill")
    request = changed(BOOK, **change) | {"fields": ["price", "delta", "gap_premium", "knock_probability", "vega"]}
    assert priced(at(request, "18T10:00:00", 24040))[1] > 0
    times = ["12:59:59", "13:00:00", "13:00:01", "14:30:00", "16:00:00", "17:30:00", "20:00:00"]
    for time, spot in zip(times, [23950, 23890, 23905, 24000, 23880, 24100, 23850], strict=True):
        reply, solves = priced(tick := at(request, f"18T{time}", spot))
        assert solves == 0 or time not in ("13:00:01", "16:00:00", "20:00:00"), time
        assert_rows_match_quotes(tick, range(2), reply)


@pytest.mark.parametrize("volatility", [0.15, [STEPS[0], CURVE["volatility"][-1]]])
@pytest.mark.parametrize("dividends", [[], BOOK["market"]["dividends"]])
def test_with_no_nights_a_tick_solves_only_when_a_date_passes(dividends, volatility):
    turbos = {"financing_rate": [0.03, None, 0.03], "expiry": ["2026-12-30", "2026-12-30", None], "barrier": None}
    turbos |= {"strike": [23800, 23700, 23900], "horizon": [None, None, {"nights": 5}]}
    request = changed(
        BOOK, model={"overnight": None, "volatility": volatility}, market={"dividends": dividends}, turbos=turbos
    )
    assert priced(at(request, "18T10:00:00", 24040))[1] > 0
    for time, has_passed_a_date in (("18T12:12:13", False), ("18T19:00:00", True), ("18T19:30:00", False)):
        reply, solves = priced(tick := at(request, time, 24000))
        assert solves == 0 or has_passed_a_date, time
        assert_rows_match_quotes(tick, range(3), reply)


DEEP = {"strike": [300, 390, 23700], "barrier": [300, 420, 23900]}


@pytest.mark.parametrize(
    "change",
    [
        {"market": {"dividends": [{"at": "2026-12-21", "amount": 250}]}, "turbos": DEEP},
        {"market": {"dividends": [{"at": "2026-12-23", "amount": 250}]}, "turbos": DEEP | {"expiry": None}},
        {"market": {"dividends": [{"at": "2026-12-23", "amount": 15_000}]}},
        {
            "market": {"dividends": [{"at": "2026-12-22", "amount": 15_000}]},
            "turbos": {"direction": "short", "strike": [24300, 24200], "barrier": 24150, "expiry": "2026-12-23"},
        },
        {
            "market": {"dividends": [{"at": "2026-12-21", "amount": 250}]},
            "turbos": {"strike": [400], "barrier": None, "expiry": "2026-12-21"},
            "model": {"jumps": MERTON},
        },
    ],
    ids=["tonight", "open-end", "near the barrier", "short", "jumps"],
)
def test_a_row_whose_level_a_dividend_halves_is_priced_as_a_single_quote(change):
    request = changed(BOOK, **change) | {
        "tolerance": 1e-7,
        "fields": ["price", "delta", "gamma", "gap_premium", "vega"],
    }
    assert priced(at(request, "18T12:00:00", 24040))[1] > 0
    for time, spot in (("18T17:29:59", 23905), ("20T12:00:00", 23850)):
        reply, solves = priced(tick := at(request, time, spot))
        assert solves == 0
        assert_rows_match_quotes(tick, range(len(reply["price"])), reply)


def test_a_row_that_the_grid_refuses_is_not_tried_on_every_tick(monkeypatch):
    turbos = {"strike": [2200, 23700], "barrier": [2300, 23900], "unwind": [{"minutes": 30}, None]}
    request = changed(BOOK, market={"dividends": [{"at": "2026-12-23", "amount": 2000}]}, turbos=turbos)
    first = priced(at(request, "18T12:00:00", 24040))[0]
    monkeypatch.delattr("engines.book.single_quotes.start_quote")
    assert priced(at(request, "18T12:00:01", 24041))[0]["errors"] == first["errors"]
    assert [error["row"] for error in first["errors"]] == [0]


def test_a_tick_gives_the_digits_of_a_fresh_solve():
    priced(BOOK)
    ticked = priced(tick := at(BOOK, "18T17:20:00", 24011))[0]
    book_cache.cache_clear()
    assert priced(tick)[0]["price"] == pytest.approx(ticked["price"], rel=1e-11)


def test_a_field_is_solved_for_only_when_it_is_asked_for():
    request = changed(BOOK, market={"dividends": []})
    asked = (["price"], None, ["leverage", "intrinsic_value"], ["vega"], ["vega", "theta"], ["theta", "vega"])
    assert [priced({**request, "fields": fields})[1] for fields in asked] == [1, 0, 0, 2, 1, 0]


def test_a_small_move_in_the_exchange_rate_solves_nothing_and_pays_the_minimum_exactly():
    request = changed(BOOK, turbos={"ratio": 0.01, "minimum_payout": 0.001, "barrier": None, "strike": [23800, 24100]})
    priced(changed({**request, "tolerance": 1e-6}, market={"fx_rate": 0.9}))
    reply, solves = priced(tick := changed({**request, "tolerance": 1e-6}, market={"fx_rate": 0.91}))
    assert solves == 0 and reply["price"][1] == pytest.approx(0.001, rel=1e-14)
    assert_rows_match_quotes(tick, range(2), reply)


def test_old_volatilities_leave_the_cache_before_a_quiet_book_does():
    quiet, busy = (issuer_book(Draw(seed), 100, 50.0, is_index=False) | {"tolerance": 1e-4} for seed in (1, 2))
    priced(quiet)
    priced(busy)
    book_cache().max_bytes = 2 * book_cache().bytes
    assert all(priced(ticked(busy, 0, mark))[1] for mark in range(1, 10))
    assert priced(quiet)[1] == 0


def test_the_close_needs_no_new_timeline(monkeypatch):
    request = changed(BOOK, market={"dividends": []}, turbos={"expiry": [None, "2026-12-30"]})
    priced(at(request, "18T17:00:00", 24040))
    monkeypatch.delattr(Cohort, "of")
    replies = {time: priced(at(request, time, 23950))[0] for time in ("18T17:30:00", "18T17:30:01", "20T10:00:00")}
    monkeypatch.undo()
    for time, reply in replies.items():
        assert_rows_match_quotes(at(request, time, 23950), range(2), reply)


@pytest.mark.parametrize("bad_rows", [0, 10_000])
def test_the_cache_keeps_to_its_bytes_by_real_size(monkeypatch, bad_rows):
    def request(seed):
        own = issuer_book(Draw(seed), 100, 50.0, is_index=False) | {"tolerance": 1e-4}
        return changed(BOOK, turbos={"strike": [-seed - 1] * bad_rows, "barrier": None}) if bad_rows else own

    monkeypatch.setattr(cache := book_cache(), "max_bytes", 2 << 20 if bad_rows else 1 << 20)
    priced(request(99))
    tracemalloc.start()
    for seed in range(6):
        priced(request(seed))
        assert 0 < cache.bytes <= cache.max_bytes
    gc.collect()
    held, charged = tracemalloc.get_traced_memory()[0], cache.bytes
    book_cache.cache_clear()
    cache._values.clear()
    gc.collect()
    freed = held - tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 0.5 * charged < freed < 1.1 * charged


def test_known_turbos_are_recognised_only_where_they_count():
    request = issuer_book(Draw(2), 2000, 100.0, is_index=False)
    body, known = json.dumps(request).encode(), KnownTexts(1 << 20)
    known.learn(first := book_text(body))
    assert known.recognised(body) == first
    reordered = json.dumps({"market": request["market"], **request}).encode()
    assert known.recognised(reordered) == book_text(reordered)
    for other in (
        b'{"model": %b, "turbos": 1}' % body,
        body[:-1] + b', "turbos": {}}',
        body.replace(b"T1999", b"T2000"),
    ):
        assert known.recognised(other) is None
