import csv
import io
import json

import pyarrow
import pytest

from app.books.write.output import ARROW
from app.schemas.books import Book
from engines.book.single_quotes import SingleQuotes
from engines.errors import InputError
from tests.support.books import ALL_FIELDS, BOOK, assert_rows_match_quotes, book_on_real_terms, random_book
from tests.support.issuer import issuer_book
from tests.support.pricing import book, changed, codes
from tests.support.samples import KOU, MERTON, NIGHT_JUMP, Draw


def some_rows(request, draw, count):
    return draw.sample(range(len(request["turbos"]["strike"])), count)


@pytest.mark.parametrize("seed", range(24))
def test_rows_match_single_quotes(seed):
    request, draw = random_book(seed)
    request["tolerance"] = draw.choice([None, None, 1e-6, 1e-4])
    assert_rows_match_quotes(request, some_rows(request, draw, 6))


@pytest.mark.parametrize("seed", range(8))
def test_every_field_matches_single_quotes(seed):
    request, draw = random_book(100 + seed, has_jumps=0)
    reply = book(request := {**request, "fields": ALL_FIELDS})
    Book.model_validate_json(json.dumps(reply))
    assert_rows_match_quotes(request, some_rows(request, draw, 3), reply)


@pytest.mark.parametrize("seed", range(20))
def test_rows_on_real_terms_match_single_quotes(seed):
    request, draw = book_on_real_terms(seed)
    request |= {"fields": ALL_FIELDS} if seed % 3 == 0 else {}
    assert_rows_match_quotes(request, some_rows(request, draw, 4))


@pytest.mark.parametrize(
    ("time", "jumps"),
    [
        *(
            (time, None)
            for time in ("09:00:00", "12:00:00", "17:25:00", "17:29:59", "17:29:59.999", "17:30:00", "21:00:00")
        ),
        *((time, KOU) for time in ("09:00:00", "17:25:00", "17:29:50")),
    ],
    ids=str,
)
def test_rows_beside_their_kinks_at_any_time_of_day(time, jumps):
    """Smart rows step at the barrier, and open-end ones bend where redeeming starts to pay."""
    barriers = [24039.9, 24038, 24000, 23900, 23700, 23400]
    turbos = {
        "strike": [*barriers, *(barrier - 100 for barrier in barriers)],
        "barrier": barriers * 2,
        "monitoring": [None] * 6 + [{"type": "close"}] * 6,
        "expiry": None,
        "horizon": {"nights": 2},
        "minimum_payout": 0.1,
    }
    request = changed(BOOK, turbos=turbos, market={"valuation_time": f"2026-12-18T{time}+01:00"})
    assert_rows_match_quotes(
        changed(request, model={"jumps": jumps}) if jumps else request, range(0, 12, 2 if jumps else 1)
    )


@pytest.mark.parametrize("time", ["18T17:30:01", "21T08:59:00"])
@pytest.mark.parametrize("side", [1, -1])
def test_rows_by_night_out_to_where_the_premium_has_faded(time, side):
    strikes = [24040 * (1 - side * 0.015 * step) for step in range(1, 13)]
    turbos = {"direction": "long" if side > 0 else "short", "strike": strikes, "barrier": None, "expiry": None}
    turbos |= {"horizon": {"nights": 3}, "financing_rate": 0.02 + side * 0.03}
    market = {"spot": 24040, "valuation_time": f"2026-12-{time}+01:00", "dividends": []}
    assert_rows_match_quotes(changed(BOOK, turbos=turbos, market=market), range(12))


@pytest.mark.parametrize("time", ["17:00:00", "17:29:59", "17:30:00", "20:00:00"])
@pytest.mark.parametrize("spot", [23897, 23900.01, 23902])
def test_an_open_window_beside_its_worst_price(time, spot):
    turbos = {"touched": True, "knock_out_time": "2026-12-18T10:00:00+01:00", "unwind": {"until": "next_session"}}
    market = {"spot": spot, "valuation_time": f"2026-12-18T{time}+01:00"}
    assert_rows_match_quotes(changed(BOOK, turbos=turbos, market=market), [1])


@pytest.mark.parametrize(
    "change",
    [
        {"model": {"volatility": 0}},
        {"model": {"volatility": 0.002, "overnight": None}, "turbos": {"financing_rate": None}},
        {"model": {"overnight": {"volatility": 1e-5}}},
        {
            "market": {"rate": -0.03, "dividend_yield": -0.04125},
            "model": {"overnight": None},
            "turbos": {"financing_rate": None},
        },
        {"market": {"spot": 2_400_000}},
        {"market": {"dividends": [{"at": "2026-12-22", "amount": 20_000}]}},
        {"market": {"dividends": [{"at": "2026-12-21T17:30:00+01:00", "amount": 200}]}, "turbos": {"expiry": None}},
        {
            "market": {"dividends": [{"at": "2026-12-22", "amount": 30_000}]},
            "turbos": {"direction": "short", "strike": 25_000, "barrier": [25_000, 24_500], "dividend_adjustment": 0},
        },
    ],
    ids=str,
)
def test_degenerate_inputs_match_single_quotes(change):
    assert_rows_match_quotes(changed(BOOK, **change), range(2))


def test_a_level_that_tonights_dividend_wipes_out_fails_alone():
    turbos = {"strike": [1200, 21600], "barrier": None, "expiry": "2026-12-22"}
    request = changed(BOOK, market={"dividends": [{"at": "2026-12-21", "amount": 2900}]}, turbos=turbos)
    reply = book(request := {**request, "fields": ["price", "theta"]})
    assert [error["row"] for error in reply["errors"]] == [0]
    assert_rows_match_quotes(request, [1], {**reply, "errors": []})


@pytest.mark.parametrize("seed", [30, 31, 32, 33])
def test_an_issuers_share_is_held_on_one_mesh(seed, monkeypatch):
    """A cash dividend puts a kink far below a short's barrier, where the mesh is coarse."""
    draw = Draw(seed)
    request = changed(
        issuer_book(draw, 100, 9.0, is_index=False), market={"dividends": [{"at": "2027-01-12", "amount": 0.18}]}
    )
    request["turbos"]["financing_rate"] = [
        rate and rate + draw.uniform(-0.03, 0.03) for rate in request["turbos"]["financing_rate"]
    ]
    monkeypatch.delattr(SingleQuotes, "fill")
    assert_rows_match_quotes({**request, "tolerance": draw.choice([None, 1e-6])}, range(0, 100, 25))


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
        {"market": {"discount_rate": 0.05}},
        {"market": {"fx_rate": 0.5}, "turbos": {"minimum_payout": 1}},
        {"market": {"low": 23850}},
        {"turbos": {"unwind": {"minutes": 30}}},
        {"turbos": {"barrier_reset": {"day": 22, "buffer": 0.01}}},
        {"turbos": {"terms_as_of": "2026-12-16"}},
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


def test_an_id_cannot_start_a_formula_under_another_delimiter(server):
    request = changed(BOOK, turbos={"id": ["x;=1+1;", "y"], "expiry": ["2026-12-30", "z;=1+1"]})
    text = server.client.post("/v1/books", json=request, headers={"Accept": "text/csv"}).text
    cells = [cell for line in csv.reader(io.StringIO(text), delimiter=";") for cell in line]
    assert len(cells) > 3 and not any(cell.startswith("=") for cell in cells)


def test_csv_carries_its_warnings_in_a_header(server):
    request = changed(BOOK, turbos={"expiry": "2026-12-26"})
    response = server.client.post("/v1/books", json=request, headers={"Accept": "text/csv"})
    assert json.loads(response.headers["X-Warnings"]) == book(request)["warnings"] != []


@pytest.mark.parametrize("ids", [["a", "ü€"], [7, None], None], ids=str)
def test_arrow_holds_what_json_does(server, ids):
    request = changed(BOOK, turbos={"id": ids, "strike": [23800, 24000], "expiry": "2026-12-26"})
    request["fields"] = ["vega", "price"]
    response, reply = (
        server.client.post("/v1/books", json=request, headers={"Accept": ARROW}),
        server.post("/v1/books", request),
    )
    table = pyarrow.ipc.open_stream(response.content).read_all()
    table.validate(full=True)
    metadata = {name.decode(): json.loads(value) for name, value in table.schema.metadata.items()}
    assert response.headers["content-type"] == ARROW and table.column_names == ["id", "vega", "price", "state"]
    assert {**table.to_pydict(), **metadata, "elapsed_ms": 0} == {**reply, "elapsed_ms": 0}
    assert reply["errors"] and reply["warnings"]


def test_a_repeated_key_is_warned_of_on_every_tick(server):
    body = json.dumps(BOOK).replace('"direction"', '"strike": 1, "direction"').replace('"spot"', '"spot": 1, "spot"')
    for _ in range(2):
        reply = server.client.post("/v1/books", content=body).json()
        assert [each["code"] for each in reply["warnings"]] == ["duplicate_key"] * 2 + ["fraction_off_levels"]
        assert reply["price"] == pytest.approx(book(BOOK)["price"], abs=1e-4)


@pytest.mark.parametrize("time", ["09:30", "13:00", "13:01", "15:30"])
def test_gamma_holds_right_beside_a_call_level(time):
    barriers = [25900 - distance for distance in (1e-6, 1e-3, 0.1, 1)]
    turbos = {"direction": "long", "strike": 25800, "barrier": barriers, "expiry": "2027-01-14"}
    market = {"spot": 25900, "rate": 0.03, "calendar": "XHKG", "valuation_time": f"2027-01-12T{time}:00+08:00"}
    model = {"type": "black_scholes", "volatility": 0.17, "overnight": {"volatility": 0.13}}
    request = {"turbos": turbos | {"unwind": {"until": "next_session"}}, "market": market, "model": model}
    assert_rows_match_quotes(request | {"fields": ["price", "delta", "gamma"]}, range(4))


def test_a_fault_in_a_real_term_is_its_rows_alone():
    turbos = {
        "strike": [23800] * 5,
        "barrier": 23900,
        "terms_as_of": [None, "2026-12-22", None, None, "2026-12-16"],
        "unwind": {"minutes": 30},
        "touched": [None, None, True, None, None],
        "knock_out_time": [None, None, "2026-12-19T10:00:00Z", "2026-12-18T10:00:00Z", None],
    }
    reply = book(changed(BOOK, turbos=turbos))
    assert [(error["row"], error["field"]) for error in reply["errors"]] == [
        (1, "terms_as_of"),
        (2, "knock_out_time"),
        (3, "knock_out_time"),
    ]
    assert reply["state"] == ["alive", None, None, None, "alive"]
    assert codes(reply) == {"terms_rolled", "fraction_off_levels", "worst_price_assumed"}


@pytest.mark.parametrize(("fields", "field"), [({"fields": ["rho"]}, "fields.0"), ({"tolerance": 1e-9}, "tolerance")])
def test_a_bad_option_is_named(fields, field):
    with pytest.raises(InputError) as refusal:
        book({**BOOK, **fields})
    assert refusal.value.faults[0].field == field


def test_a_row_beyond_its_barrier_at_night_has_its_minimum_payout_as_continuous_price():
    turbos = {"direction": "long", "strike": 100.5, "minimum_payout": 0.01, "expiry": "2026-12-29"}
    market = {"spot": 100, "rate": 0.03, "calendar": "XETR", "valuation_time": "2026-12-21T08:00:00+01:00"}
    model = {"type": "black_scholes", "volatility": 0.2, "overnight": {"volatility": 0.1}}
    reply = book({"turbos": turbos | {"barrier_reset": {"day": 22, "buffer": 0.03}}, "market": market, "model": model})
    assert reply["price"][0] - reply["gap_premium"][0] == pytest.approx(0.01)
