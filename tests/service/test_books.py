import csv
import io
import json

import pytest

from app.schemas.books import Book
from app.services import books
from engines.errors import InputError
from tests.support.pricing import book, changed, quote
from tests.support.samples import DAX_TURBO, MERTON, NIGHT_JUMP, Draw

BOOK = {
    "market": {**DAX_TURBO["market"], "dividends": [{"at": "2026-12-22", "fraction": 0.01}]},
    "model": {"type": "black_scholes", "volatility": 0.15, "overnight": {"volatility": 0.11, "jump": NIGHT_JUMP}},
    "turbos": {
        "direction": "long",
        "strike": [23800, 23700],
        "barrier": [23800, 23900],
        "expiry": "2026-12-30",
        "financing_rate": 0.03,
    },
}


def row_of(request, row):
    terms = {name: column[row] if isinstance(column, list) else column for name, column in request["turbos"].items()}
    contract = {name: cell for name, cell in terms.items() if cell is not None and name != "id"}
    return {"contract": {"type": "turbo", **contract}, "market": request["market"], "model": request["model"]}


def assert_rows_match_quotes(request, rows):
    reply = book(request)
    Book.model_validate_json(json.dumps(reply))
    assert reply["errors"] == []
    for row in rows:
        single = row_of(request, row)
        contract, alone = single["contract"], quote(single, "grid", ["delta", "gamma"])
        is_rough = "expiry" not in contract or "jumps" in request["model"]
        ratio = contract.get("ratio", 1)
        tolerance = (1e-7 if is_rough else 1e-8) * request["market"]["spot"] * ratio
        assert reply["state"][row] == alone["state"]
        assert reply["price"][row] == pytest.approx(alone["price"], abs=tolerance)
        assert reply["gap_premium"][row] == pytest.approx(alone["details"].get("gap_premium", 0), abs=tolerance)
        assert reply["delta"][row] == pytest.approx(alone["greeks"]["delta"]["value"], abs=1e-4 * ratio)
        assert reply["gamma"][row] == pytest.approx(alone["greeks"]["gamma"]["value"], rel=1e-2, abs=1e-2 * ratio)
        assert reply["knock_probability"][row] == pytest.approx(alone["details"]["knock_probability"], abs=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_rows_match_single_quotes(seed):
    draw, rows = Draw(seed), []
    setting = draw.turbo_setting(has_jumps=0.1)
    for _ in range(2):
        terms = draw.turbo_terms(open_end=0.3)
        rows += [{**terms, **draw.turbo_levels(terms["direction"])} for _ in range(draw.choice([3, 120]))]
    columns = {name: [row.get(name) for row in rows] for name in sorted({name for row in rows for name in row})}
    assert_rows_match_quotes({**setting, "turbos": columns}, draw.sample(range(len(rows)), 6))


def test_rows_that_each_have_their_own_financing_rate():
    draw = Draw(1)
    turbos = {
        "strike": [draw.uniform(23000, 24000) for _ in range(200)],
        "barrier": None,
        "financing_rate": [draw.uniform(0.02, 0.07) for _ in range(200)],
    }
    assert_rows_match_quotes(changed(BOOK, turbos=turbos), range(0, 200, 25))


@pytest.mark.parametrize(
    "change",
    [
        {"market": {"spot": 24000}},
        {"market": {"valuation_time": "2026-12-18T11:00:00+01:00"}},
        {"market": {"valuation_time": "2026-12-18T20:00:00+01:00"}},
        {"market": {"valuation_time": "2026-12-21T17:15:00+01:00"}},
        {"market": {"rate": 0.0201}},
        {"market": {"rate": [{"until": "2026-12-23", "value": 0.02}, {"until": "2026-12-30", "value": 0.03}]}},
        {"market": {"dividend_yield": 0.01}},
        {"market": {"dividends": [{"at": "2026-12-23", "fraction": 0.01}]}},
        {"market": {"dividends": [{"at": "2026-12-22", "fraction": 0.02}]}},
        {"market": {"dividends": [{"at": "2026-12-22", "amount": 100}]}},
        {"market": {"calendar": "XPAR"}},
        {"market": {"calendar": {"exchange": "XETR", "open": "08:00", "close": "22:00"}}},
        {"model": {"volatility": 0.1501}},
        {"model": {"jumps": MERTON}},
        {"model": {"overnight": None}},
        {"model": {"overnight": {"volatility": 0.1101, "jump": NIGHT_JUMP}}},
        {"model": {"overnight": {"volatility": 0.11, "jump": NIGHT_JUMP, "weekend_volatility": 0.12}}},
        {
            "model": {
                "overnight": {"volatility": 0.11, "jump": NIGHT_JUMP, "events": [{"at": "2026-12-28", "move": 0.03}]}
            }
        },
        *({"model": {"overnight": {"volatility": 0.11, "jump": {**NIGHT_JUMP, name: 0.03}}}} for name in NIGHT_JUMP),
        {"turbos": {"strike": [23799, 23700]}},
        {"turbos": {"barrier": [23801, 23900]}},
        {"turbos": {"expiry": "2026-12-29"}},
        {"turbos": {"expiry": None, "horizon": "2026-12-30"}},
        {"turbos": {"financing_rate": 0.031}},
        {"turbos": {"dividend_adjustment": 0.5}},
        {"turbos": {"minimum_payout": 1}},
        {"turbos": {"ratio": 0.5}},
        {"turbos": {"monitoring": {"type": "close"}}},
        {"turbos": {"direction": "short", "strike": [24100, 24300], "barrier": None}},
    ],
    ids=str,
)
def test_no_change_is_answered_from_a_stale_cache(change):
    before, request = book(BOOK)["price"], changed(BOOK, **change)
    assert book(request)["price"] != before
    assert_rows_match_quotes(request, range(2))


def test_a_tick_reuses_the_solves_and_gives_the_digits_of_a_fresh_one():
    book(BOOK)
    tick = changed(BOOK, market={"spot": 24011, "valuation_time": "2026-12-18T12:34:56+01:00"})
    written = books.write_book(json.dumps(tick).encode(), False, 0.0)
    assert written.cache_misses == 0 < written.cache_hits
    books._tails.cache_clear()
    assert book(tick)["price"] == json.loads(written.body)["price"]


def test_the_cache_stays_within_its_bytes(monkeypatch):
    cache = books._tails()
    monkeypatch.setattr(cache, "most_bytes", 30_000)
    for step in range(12):
        book(changed(BOOK, model={"volatility": 0.2 + step / 100}))
        assert 0 < cache.bytes <= 30_000


def test_a_bad_row_gets_its_own_error():
    turbos = {
        "id": list("abcdefghi"),
        "direction": ["long", "sideways", "long", "long", "long", "long", "long", None, "long"],
        "strike": [23800, 23800, -1, True, 23800, 23800, float("nan"), 23800, 23800],
        "expiry": ["2027-01-15"] * 4 + ["soon", None] + ["2027-01-15"] * 3,
        "knock_out_spot": [None] * 8 + [23000],
    }
    reply = book({**BOOK, "turbos": turbos})
    fields = ["direction", "strike", "strike", "expiry", "financing_rate", "strike", "direction", "knock_out_spot"]
    assert [(error["row"], error["field"]) for error in reply["errors"]] == list(enumerate(fields, start=1))
    assert reply["price"][0] > 0 and reply["price"][1:] == reply["state"][1:] == [None] * 8
    assert reply["id"] == turbos["id"]


def test_dead_and_expired_rows():
    turbos = {
        "direction": "long",
        "strike": 23900,
        "barrier": [24100, 24000, 23900],
        "touched": [None, True, False],
        "expiry": ["2027-01-15", "2027-01-15", "2026-12-01"],
    }
    reply = book({**BOOK, "turbos": turbos})
    assert (reply["price"], reply["state"]) == ([140, 100, 0], ["knocked_out", "knocked_out", "expired"])


@pytest.mark.parametrize(
    ("turbos", "field"),
    [({"barrier": [1, 2, 3]}, "turbos.barrier"), ({"strikes": 1}, "turbos.strikes"), ({"ratio": -1}, "turbos.ratio")],
)
def test_a_fault_in_a_whole_column_refuses_the_book(turbos, field):
    with pytest.raises(InputError) as refusal:
        book(changed(BOOK, turbos=turbos))
    assert refusal.value.faults[0].field == field


def test_an_empty_book():
    assert book(changed(BOOK, turbos={"strike": [], "barrier": []}))["price"] == []


def test_csv_keeps_ids_as_text_and_errors_in_their_rows(server):
    request = changed(BOOK, turbos={"id": ["=1+1", '007,"x"'], "strike": [23800, 24000]})
    response = server.client.post("/v1/books", json=request, headers={"Accept": "text/csv"})
    first, second = csv.DictReader(io.StringIO(response.text))
    assert (first["id"], float(first["price"])) == ("'=1+1", pytest.approx(book(request)["price"][0], abs=1e-9))
    assert (second["id"], second["price"], second["error"][:8]) == ('007,"x"', "", "barrier:")


def test_a_touched_row_still_has_its_expiry_read():
    reply = book(changed(BOOK, turbos={"touched": True, "expiry": ["2026-12-01", "2027-13-45"]}))
    assert reply["state"] == ["expired", None] and reply["errors"][0]["field"] == "expiry"
