"""While the market is closed, the last session's levels and the coming session's give one answer."""

import json

import pytest

from app.books.roll import roll_json
from tests.support.books import assert_rows_match_quotes, row_of
from tests.support.pricing import book, changed, codes, quote, risk

HOURS = {"open": "08:00", "close": "22:00"}
FIELDS = ["price", "intrinsic_value", "gap_premium"]
GROWTH = 1 + 0.036 / 360
LAST = {
    "turbos": {
        "direction": ["long", "short"],
        "strike": [96, 104],
        "barrier": [98, 102],
        "financing_rate": 0.036,
        "expiry": "2027-01-22",
        "terms_as_of": "2027-01-12",
    },
    "market": {"spot": 100, "rate": 0.02, "calendar": "XETR", "dividends": [{"at": "2027-01-13", "amount": 4}]},
    "model": {"type": "black_scholes", "volatility": 0.2, "overnight": {"volatility": 0.12}},
    "fields": FIELDS,
}
COMING = changed(
    LAST,
    turbos={name: [level * GROWTH - 4 for level in LAST["turbos"][name]] for name in ("strike", "barrier")}
    | {"terms_as_of": "2027-01-13"},
)


def checked(request, time, turbos=None, **market):
    """Gives the book's answer, once it has agreed with single quotes."""
    request = changed(request, turbos=turbos or {}, market={"valuation_time": f"2027-01-{time}+01:00", **market})
    assert_rows_match_quotes(request, range(2), reply := book(request))
    assert codes(reply) == codes(quote(row_of(request, 0))) | codes(quote(row_of(request, 1)))
    return reply


@pytest.mark.parametrize("terms", [{}, {"expiry": None, "horizon": "2027-01-22"}])
@pytest.mark.parametrize(
    ("time", "spot", "spot_reflects", "strikes"),
    [
        ("12T20:00", 100, None, [96, 104]),
        ("12T20:00", 96, ["dividend"], [92, 100]),
        ("13T03:00", 100, [], [96, 104]),
        ("13T08:30", 96, None, [96 * GROWTH - 4, 104 * GROWTH - 4]),
        ("13T08:30", 100, [], [96 * GROWTH, 104 * GROWTH]),
    ],
)
def test_the_spot_meets_the_levels_on_its_own_side_of_the_night(terms, time, spot, spot_reflects, strikes):
    market = {"spot": spot, "spot_reflects": spot_reflects, "trading_hours": HOURS}
    last, coming = (checked(request, time, terms, **market) for request in (LAST, COMING))
    assert last["intrinsic_value"] == pytest.approx([spot - strikes[0], strikes[1] - spot], abs=1e-10)
    for name in FIELDS:
        assert coming[name] == pytest.approx(last[name], abs=2e-5), name


@pytest.mark.parametrize("hours", [HOURS, None])
def test_a_spot_that_is_called_ex_dividend_on_the_evening_before_draws_a_warning(hours):
    market = {"spot_reflects": ["dividend"], "trading_hours": hours}
    replies = (checked(LAST, time, **market) for time in ("12T17:30", "12T17:31", "13T00:01", "13T08:30"))
    assert ["ex_dividend_evening" in codes(reply) for reply in replies] == [False, True, False, False]


def test_with_no_hours_the_given_financing_stays_and_the_dividend_follows_the_spot():
    assert checked(LAST, "13T08:30", spot=96, spot_reflects=["dividend"])["intrinsic_value"] == pytest.approx([4, 4])
    reply = checked(COMING, "12T20:00", spot_reflects=[])
    assert reply["intrinsic_value"] == pytest.approx([100 - 96 * GROWTH, 104 * GROWTH - 100])
    assert reply["gap_premium"] == pytest.approx(checked(LAST, "12T20:00", spot_reflects=[])["gap_premium"], abs=2e-6)


@pytest.mark.parametrize("terms", [{}, {"unwind": {"minutes": 30}}, {"barrier_reset": {"day": 20, "buffer": 0.02}}])
@pytest.mark.parametrize(("low", "high", "state"), [(98.001, 101.999, "alive"), (98, 102, "knocked_out")])
def test_extremes_meet_the_levels_of_the_session_that_made_them(terms, low, high, state):
    market = {"low": low, "high": high, "spot_reflects": []}
    coming_terms = terms | ({"barrier": [94, 98]} if "barrier_reset" in terms else {})
    last, coming = checked(LAST, "12T20:00", terms, **market), checked(COMING, "12T20:00", coming_terms, **market)
    assert last["state"] == coming["state"] == [state] * 2
    assert coming["price"] == pytest.approx(last["price"], abs=2e-6)


@pytest.mark.parametrize(("levels", "state"), [((95, 99), "alive"), ((98, 90), "knocked_out")])
def test_extremes_meet_the_last_sessions_step_of_an_options_barrier(levels, state):
    steps = [
        {"until": until, "value": level} for until, level in zip(("2027-01-12", "2027-01-22"), levels, strict=True)
    ]
    contract = {"type": "barrier", "payoff": "call", "strike": 100, "expiry": "2027-01-22", "lower": {"level": steps}}
    market = {"spot": 100, "rate": 0.02, "calendar": "XETR", "valuation_time": "2027-01-12T20:00+01:00"}
    request = {"contract": contract, "market": market, "model": LAST["model"]}
    reply, later = quote(changed(request, market={"low": 97})), quote(changed(request, contract={"lower": levels[1]}))
    assert (reply["state"], reply["price"]) == (state, pytest.approx(later["price"] * (state == "alive"), abs=2e-6))


def test_a_reset_that_is_in_the_levels_leaves_the_extremes_the_strike_alone():
    reply = checked(
        COMING, "12T20:00", {"barrier_reset": {"day": 13, "buffer": 0.02}}, low=96, high=103, spot_reflects=[]
    )
    assert (reply["state"], codes(reply)) == (["knocked_out", "alive"], {"last_barrier_unknown"})


@pytest.mark.parametrize("time", ["12T17:30", "12T20:00"])
def test_after_the_close_extremes_still_meet_a_smart_turbos_strike_alone(time):
    reply = checked(LAST, time, {"monitoring": {"type": "close"}}, low=97, high=104, spot_reflects=[])
    assert reply["state"] == ["alive", "knocked_out"]


@pytest.mark.parametrize("terms_as_of", ["2027-01-12", "2027-01-11"])
def test_a_dividend_whose_timestamp_has_passed_tonight_still_comes_off_the_levels(terms_as_of):
    terms, timed = {"terms_as_of": terms_as_of}, [{"at": "2027-01-13T00:00:00+01:00", "amount": 4}]
    for time, shown in (("12T23:00", []), ("13T01:00", ["dividend"])):
        reply = checked(LAST, time, terms, spot=97, dividends=timed, spot_reflects=[])
        expected = checked(LAST, time, terms, spot=97, spot_reflects=shown)
        assert [reply[name] for name in FIELDS] == [pytest.approx(expected[name], abs=2e-6) for name in FIELDS]


def test_a_market_that_never_closes_watches_the_barrier_that_goes_with_the_spot():
    for spot, shown in ((100, []), (96, ["dividend"])):
        market = {"spot": spot, "spot_reflects": shown}
        last, coming = (
            checked(changed(each, model={"overnight": None}), "12T20:00", **market) for each in (LAST, COMING)
        )
        assert last["state"] == coming["state"] == ["alive"] * 2
        assert last["price"] + coming["price"] == pytest.approx([4] * 4, abs=0.1)


@pytest.mark.parametrize(("spot", "payout"), [(96, 2), (93, 1)])
def test_with_no_nights_a_hit_by_the_low_never_pays_an_ex_dividend_spot_on_the_last_strike(spot, payout):
    for request in (LAST, COMING):
        market = {"spot": spot, "spot_reflects": ["dividend"], "low": 97.5}
        reply = checked(changed(request, model={"overnight": None}), "12T20:00", **market)
        assert (reply["state"][0], reply["price"][0]) == ("knocked_out", pytest.approx(payout, abs=0.01))


def test_the_ladder_holds_the_barriers_that_go_with_the_spot():
    market = {"valuation_time": "2027-01-13T08:30+01:00", "spot": 96, "trading_hours": HOURS}
    for request in (LAST, COMING):
        ladder = risk(changed(request, turbos={"position": -1}, market=market) | {"ladder_step": 1})["ladder"]
        assert [rung["from"] for rung in ladder] == [94, 98]


def test_on_a_resets_evening_the_ladder_holds_the_coming_barriers_if_only_those_are_known():
    market = {"valuation_time": "2027-01-12T20:00+01:00", "trading_hours": HOURS}
    turbos = {"position": -1, "barrier_reset": {"day": 13, "buffer": 0.02}}
    ladder = risk(changed(COMING, turbos=turbos, market=market) | {"ladder_step": 1})["ladder"]
    assert [rung["from"] for rung in ladder] == [98, 102]


@pytest.mark.parametrize("spot", [23899.5, 24000])
def test_past_nights_are_rounded_as_the_roll_rounds_them(spot):
    turbos = {"direction": "long", "strike": [23418.37, 23000.12], "barrier": [23850, 23000.12], "financing_rate": 0.05}
    turbos |= {"barrier_reset": [{"day": 1, "buffer": 0.02, "round_to": 10}, None], "strike_round_to": [0.01, 0.5]}
    turbos |= {"terms_as_of": "2027-01-29", "horizon": "2027-02-05"}
    market = {"spot": spot, "rate": 0.02, "calendar": "XETR", "valuation_time": "2027-02-02T12:00+01:00"}
    rolled = json.loads(roll_json(json.dumps({"turbos": turbos, "market": market, "to": "2027-02-02"}).encode(), 0))
    request = {"turbos": turbos, "market": market, "model": LAST["model"], "fields": ["price", "intrinsic_value"]}
    reply, expected = book(request), book(request | {"turbos": rolled["turbos"]})
    assert rolled["turbos"]["barrier"][0] == 23900 and reply["state"][0] == ("alive" if spot > 23900 else "knocked_out")
    assert reply["intrinsic_value"] == expected["intrinsic_value"]
    assert reply["price"] == pytest.approx(expected["price"], abs=1e-7 * spot)
    assert_rows_match_quotes(request, range(2), reply)


def test_in_the_morning_the_roll_takes_levels_to_be_the_coming_sessions_as_a_price_does():
    market = {**LAST["market"], "valuation_time": "2027-01-13T08:30+01:00", "trading_hours": HOURS}
    body = {"turbos": COMING["turbos"] | {"terms_as_of": None}, "market": market, "to": "2027-01-14"}
    rolled = json.loads(roll_json(json.dumps(body).encode(), 0))["turbos"]
    assert rolled["strike"] == pytest.approx([GROWTH * strike for strike in COMING["turbos"]["strike"]], abs=1e-5)
