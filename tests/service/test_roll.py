"""Rolling a book overnight."""

import json
import random

import pytest

from app.books.roll import roll_json
from app.command.main import main
from engines.errors import InputError
from tests.support.pricing import book, codes, price

FRIDAY = {"spot": 100, "rate": 0.02, "calendar": "XETR", "valuation_time": "2027-01-29T18:00:00+01:00"}
MODEL = {"type": "black_scholes", "volatility": 0.3, "overnight": {"volatility": 0.2}}
LONG = {"direction": "long", "strike": 90, "barrier": 92, "financing_rate": 0.036}


def roll(turbos, market=None, **fields):
    return json.loads(
        roll_json(json.dumps({"turbos": turbos, "market": FRIDAY | (market or {}), **fields}).encode(), 0)
    )


def row_of(reply, row=0):
    return {name: cells[row] for name, cells in reply["turbos"].items() if cells[row] is not None}


def priced(turbo, **market):
    return price({"contract": {"type": "turbo", **turbo}, "market": FRIDAY | market, "model": MODEL})


@pytest.mark.parametrize("seed", range(12))
def test_a_roll_leaves_the_price_at_the_next_open_unchanged(seed):
    draw = random.Random(seed)
    side = draw.choice((1, -1))
    strike = 100 - side * draw.uniform(6, 10)
    turbo = {
        "direction": "long" if side > 0 else "short",
        "strike": strike,
        "barrier": strike + side * draw.choice((0, 0.01, 2)),
        "financing_rate": draw.uniform(-0.1, 0.2),
        "dividend_adjustment": draw.choice((None, 0.7)),
        draw.choice(("expiry", "horizon")): "2027-02-04",
        "barrier_reset": draw.choice((None, {"day": draw.choice((1, 3, 31)), "buffer": 0.02})),
        "unwind": draw.choice((None, {"minutes": 60})),
    }
    dividend, spot = draw.choice((({"amount": 0}, 100), ({"amount": 2}, 102), ({"fraction": 0.02}, 100 / 0.98)))
    market = {"dividends": [{"at": "2027-02-01", **dividend}]}
    rolled = row_of(roll(turbo, market))
    assert rolled["terms_as_of"] == "2027-02-01"
    # A millisecond before the open the spot has yet to drop, and the night has yet to be charged.
    before = {**market, "valuation_time": "2027-02-01T08:59:59.999+01:00", "spot": spot}
    at_open = {**market, "valuation_time": "2027-02-01T09:00:00+01:00"}
    prices = (
        priced(turbo, **before),
        priced(rolled, **before),
        priced({**turbo, "terms_as_of": "2027-01-29"}, **at_open),
    )
    assert prices == pytest.approx([priced(rolled, **at_open)] * 3, abs=1e-5)


def test_a_week_at_once_is_five_nights_in_turn_and_a_second_roll_changes_nothing():
    turbos = {**LONG, "strike_round_to": 0.01, "barrier_reset": [None, {"day": 3, "buffer": 0.03, "round_to": 0.5}]}
    market = {"dividends": [{"at": "2027-02-03", "amount": 1.234}]}
    at_once = roll(turbos, market, to="2027-02-05")["turbos"]
    for day in range(1, 6):
        turbos = roll(turbos, market, to=f"2027-02-0{day}")["turbos"]
    assert turbos == at_once
    assert at_once["strike"] == [88.84, 88.84] and at_once["barrier"][1] == 91.5
    again = roll(at_once, market, to="2027-02-05", actions=[{"type": "split", "factor": 2}])
    assert again["turbos"] == at_once and codes(again) == {"unused_input"}


@pytest.mark.parametrize(
    ("evening", "day", "is_reset"),
    [("2027-02-26", 31, True), ("2027-02-25", 31, False), ("2027-04-29", 31, True), ("2027-03-25", 27, True)],
)
def test_a_reset_waits_for_a_trading_day_and_a_short_month_has_one(evening, day, is_reset):
    turbo = {**LONG, "financing_rate": 0, "barrier_reset": {"day": day, "buffer": 0.1, "round_to": 1}}
    assert row_of(roll(turbo, {"valuation_time": f"{evening}T20:00:00Z"}))["barrier"] == (99 if is_reset else 92)


def test_a_strike_that_overtakes_the_barrier_takes_it_along():
    rolled = row_of(roll({**LONG, "barrier": 90.01, "barrier_reset": {"day": 15, "buffer": 0.02}}))
    assert rolled["strike"] == rolled["barrier"] == 90.027


def test_a_split_keeps_the_value_of_live_and_knocked_out_rows():
    turbos = {**LONG, "parity": [10, None], "touched": [False, True], "knock_out_spot": [None, 91]}
    reply = roll(turbos, actions=[{"type": "split", "factor": 4}])
    assert (row_of(reply)["strike"], row_of(reply)["parity"]) == (90.027 / 4, 2.5)
    assert priced(row_of(reply, 1), spot=25) == pytest.approx(1.0)


def test_bad_rows_are_named_and_kept_with_their_day():
    turbos = {
        "id": ["good", "crossed", "text", "holiday", "ahead", "spent"],
        "direction": "long",
        "strike": [90, 95, "ninety", 90, 90, 1],
        "barrier": [92, 92, 92, 92, 92, 1],
        "financing_rate": 0.036,
        "terms_as_of": [None, None, None, "2027-01-01", "2027-02-02", None],
        "minimum_payout": 0.001,
    }
    reply = roll(turbos, {"dividends": [{"at": "2027-02-01", "amount": 2}]})
    faults = [(error["row"], error["field"]) for error in reply["errors"]]
    assert faults == [(1, "barrier"), (2, "strike"), (3, "terms_as_of"), (4, "terms_as_of"), (5, "strike")]
    assert reply["turbos"]["strike"] == [88.027, *turbos["strike"][1:]]
    assert reply["turbos"]["terms_as_of"][:3] == ["2027-02-01", "2027-01-29", "2027-01-29"]
    assert (reply["turbos"]["id"], reply["turbos"]["minimum_payout"]) == (turbos["id"], [0.001] * 6)


@pytest.mark.parametrize(
    ("market", "fields", "named"),
    [({"calendar": None}, {}, "market.calendar"), ({}, {"to": "2027-01-30"}, "to"), ({}, {"to": "2999-01-01"}, "to")],
)
def test_refusals_name_the_field(market, fields, named):
    with pytest.raises(InputError) as error:
        roll(LONG, market, **fields)
    assert error.value.faults[0].field == named


def test_what_a_roll_cannot_carry_over_draws_a_warning():
    assert codes(roll({**LONG, "expiry": {"nights": 3}})) == {"relative_expiry"}
    assert codes(roll(LONG, {"low": 91})) == {"unused_input"}


def test_a_window_that_outlasts_the_expiry_is_not_called_worthless():
    hit = {"touched": True, "knock_out_time": "2027-01-28T17:00:00+01:00", "unwind": {"until": "next_session"}}
    market = FRIDAY | {"valuation_time": "2027-01-29T10:00:00+01:00"}
    reply = book({"turbos": {**LONG, **hit, "expiry": "2027-01-28"}, "market": market, "model": MODEL})
    assert reply["price"] == pytest.approx([2], abs=1e-4) and codes(reply) == {"worst_price_assumed"}


def test_too_many_bad_cells_are_refused_with_the_first(monkeypatch):
    monkeypatch.setattr("app.books.roll.MAX_FAULTS", 2)
    with pytest.raises(InputError, match=r"turbos\.strike: Too many cells"):
        roll({**LONG, "strike": [0, 0, 0]})


def test_the_command_names_the_flag_at_fault(tmp_path, capsys):
    (saved := tmp_path / "book.json").write_text(json.dumps({"turbos": LONG, "market": FRIDAY}))
    (table := tmp_path / "model.json").write_text("Forecast as of 2027-01-29")
    for flags, named in (
        (["roll", "--split", "0"], "--split: "),
        (["roll", "--to", "2027-01-30"], "--to: "),
        (["book", "--model", str(table)], "--json"),
    ):
        assert main([*flags, str(saved)]) == 2 and named in capsys.readouterr().err


def test_the_command_writes_a_list_that_prices_and_rolls_again(tmp_path, capsys):
    def run(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    turbos = {**LONG, "id": ["A", "B"], "strike": [90, 95], "horizon": "2027-02-04", "strike_round_to": 0.01}
    (saved := tmp_path / "book.json").write_text(json.dumps({"turbos": turbos, "market": FRIDAY, "model": MODEL}))
    code, text, errors = run("roll", saved, "--split", 2)
    assert code == 1 and "row 1 ('B'): barrier" in errors
    (listed := tmp_path / "monday.csv").write_text(text)
    monday = ["--market", saved, "--valuation-time", "2027-02-01T12:00:00+01:00"]
    code, text, _ = run("book", listed, *monday, "--model", saved, "--spot", 50, "--json")
    unsplit = {**LONG, "horizon": "2027-02-04", "strike": 90.02, "barrier": 92.0276}
    assert code == 0 and json.loads(text)["price"] == pytest.approx([priced(unsplit, valuation_time=monday[-1])])
    tuesday = row_of(json.loads(run("roll", listed, *monday, "--futures-roll", 50, 51, "--fee", 0.5, "--json")[1]))
    assert (tuesday["strike"], tuesday["ratio"], tuesday["terms_as_of"]) == (46.51, 2, "2027-02-02")
