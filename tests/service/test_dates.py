import math

import pytest

from engines.errors import InputError
from tests.support.pricing import book, changed, codes, price, quote
from tests.support.samples import DAX_TURBO, DOWN_AND_OUT, INDEX_TURBO

CALL = {**DAX_TURBO, "contract": {"type": "vanilla", "payoff": "call", "strike": 24000, "expiry": "2026-12-21"}}


def at(request, time, **market):
    return changed(request, market={"valuation_time": time, **market})


def black_scholes(variance, interest):
    market, model = {"spot": 24040, "rate": interest}, {"type": "black_scholes", "volatility": math.sqrt(variance)}
    return pytest.approx(
        price({"contract": {**CALL["contract"], "expiry": 1}, "market": market, "model": model}), abs=1e-8
    )


def test_a_weekend_is_one_night_with_three_days_of_interest():
    request = changed(CALL, model={"overnight": {"volatility": 0.11, "weekend_volatility": 0.2}})
    assert price(request) == black_scholes((0.15**2 * (1 + 0.25 / 8.5) + 0.2**2) / 252, 0.02 * 3 / 365)


def test_a_night_shrinks_with_the_time_left_across_a_clock_change():
    request = at(changed(CALL, contract={"expiry": "2027-11-01"}), "2027-10-31T09:00:00+01:00")
    left = 24 / 64.5
    assert price(request) == black_scholes((0.15**2 + left * 0.11**2) / 252, 0.02 * left * 3 / 365)


def test_an_early_close_is_a_shorter_session():
    request = at(changed(CALL, contract={"expiry": "2026-12-30"}), "2026-12-30T09:00:00+01:00")
    assert price(request) == black_scholes(0.15**2 * 5 / 8.5 / 252, 0)


def test_nothing_happens_over_lunch():
    request = changed(DAX_TURBO, market={"calendar": "XHKG"})
    before, during, after = (price(at(request, f"2027-01-12T{time}:00+08:00")) for time in ("12:00", "12:30", "13:00"))
    assert before == during == after
    doomed = quote(at(request, "2027-01-12T12:30:00+08:00", spot=23990))
    assert (doomed["state"], doomed["price"]) == ("alive", 0)


def test_the_zone_of_a_timestamp_does_not_matter():
    assert (
        price(at(DAX_TURBO, "2026-12-19T01:15:00+09:00"))
        == price(at(DAX_TURBO, "2026-12-18T16:15:00Z"))
        == price(DAX_TURBO)
    )


def test_an_expiry_rolls_back_with_a_warning_and_a_dividend_forward():
    saturday = quote(changed(DAX_TURBO, contract={"expiry": "2027-01-16"}))
    assert saturday["price"] == price(DAX_TURBO) and codes(saturday) == {"rolled_back"}
    sunday, monday, a_night = (
        price(changed(DAX_TURBO, market={"dividends": [{"at": when, "amount": 50}]}))
        for when in ("2026-12-20", "2026-12-21", {"nights": 1})
    )
    assert sunday == monday == a_night < price(DAX_TURBO)


def test_dividends_outside_the_life_have_no_bearing():
    dividends = [{"at": when, "amount": 50} for when in ("2020-01-02", "2026-12-18", "2027-01-18", "2199-01-01")]
    assert price(changed(DAX_TURBO, market={"dividends": dividends})) == price(DAX_TURBO)


def test_in_the_night_an_event_and_a_dividend_still_apply_whole():
    request = at(
        CALL, "2026-12-21T08:59:59+01:00", rate=0, spot=24040 / 0.9, dividends=[{"at": "2026-12-21", "fraction": 0.1}]
    )
    request = changed(request, model={"overnight": {"volatility": 0, "events": [{"at": "2026-12-21", "move": 0.05}]}})
    assert price(request) == black_scholes(0.15**2 / 252 + 0.05**2, 0)


@pytest.mark.parametrize(
    ("time", "state", "value"),
    [
        ("15T17:29:59", "alive", 0.4),
        ("15T17:30:00", "expired", 0.4),
        ("15T17:30:01", "expired", 0),
        ("20T10:00:00", "expired", 0),
    ],
)
@pytest.mark.parametrize("name", ["auto", "min_end"])
def test_at_and_after_expiry(time, state, value, name):
    reply = quote(at(DAX_TURBO, f"2027-01-{time}+01:00"), name)
    assert (reply["state"], reply["price"]) == (state, pytest.approx(value, abs=1e-7))
    assert ("expired" in codes(reply)) == (value == 0)


def test_with_no_calendar_a_date_counts_act_365():
    dated = at(changed(DOWN_AND_OUT, contract={"expiry": "2027-03-01"}), "2026-12-18T23:30:00-05:00")
    assert price(dated) == pytest.approx(price(DOWN_AND_OUT), abs=1e-12)


def test_closes_are_fixings():
    contract = {**DOWN_AND_OUT["contract"], "expiry": {"nights": 9}}
    for model in (DOWN_AND_OUT["model"], INDEX_TURBO["model"]):
        closes, even = (
            {**DOWN_AND_OUT, "model": model, "contract": {**contract, "monitoring": each}}
            for each in ({"type": "close"}, {"type": "discrete", "count": 10})
        )
        assert price(closes) == pytest.approx(price(even), abs=1e-8)


def test_a_calendar_reaches_years_ahead_but_not_past_the_limit():
    assert price(changed(CALL, contract={"expiry": "2040-06-15"})) > price(
        changed(CALL, contract={"expiry": "2029-06-15"})
    )
    with pytest.raises(InputError, match=r"contract\.expiry.*within 50 years"):
        price(changed(CALL, contract={"expiry": "2080-06-15"}))


def test_with_no_calendar_a_dividend_tonight_falls_in_the_first_night():
    request = at(INDEX_TURBO, "2026-12-18T17:15:00+01:00", session_left=0)
    tonight, first = (
        price(changed(request, market={"dividends": [{"at": when, "amount": 0.5}]}))
        for when in ("2026-12-18T22:00:00+01:00", {"nights": 1})
    )
    assert tonight == first < price(request)


def test_barriers_may_cross_while_nobody_watches():
    steps = [{"until": 0.1, "value": 120}, {"until": 0.2, "value": 95}]
    window = changed(DOWN_AND_OUT, contract={"upper": 110, "monitoring": {"type": "continuous", "start": 0.15}})
    assert price(changed(window, contract={"lower": {"level": steps}})) == pytest.approx(price(window), abs=1e-8)


@pytest.mark.parametrize("dividend", [{"amount": 300}, {"fraction": 0.0125}])
@pytest.mark.parametrize("name", ["grid", "min_end", "book"])
def test_a_spot_that_shows_the_night_prices_as_it_does_at_the_open(name, dividend):
    night = {"volatility": 0.11, "events": [{"at": "2026-12-21", "move": 0.05}]}
    market = {"spot": 23800, "dividends": [{"at": "2026-12-21", **dividend}], "spot_reflects": ["dividend", "event"]}
    request = changed(DAX_TURBO, contract={"financing_rate": 0.06}, market=market, model={"overnight": night})
    financed = 24000 * (1 + 0.06 * 3 / 360)
    strike = financed * (1 - dividend.get("fraction", 0)) - dividend.get("amount", 0)
    expected = price(at(changed(request, contract={"strike": strike}), "2026-12-21T09:00:00+01:00"))
    request = at(request, "2026-12-21T08:59:59+01:00")
    if name == "book":
        turbos = {field: term for field, term in request.pop("contract").items() if field != "type"}
        reply = book({**request, "turbos": turbos})
        assert reply["price"][0] == pytest.approx(expected, abs=1e-5)
    else:
        reply = quote(request, name, **({"seed": 1, "paths": 50_000} if name == "min_end" else {}))
        assert reply["price"] == pytest.approx(expected, abs=1e-5 + 4 * reply["std_error"])
    assert codes(reply) == ({"fraction_off_levels"} if "fraction" in dividend else set())


def test_each_of_a_dividend_and_an_event_is_reflected_alone_and_only_tonight():
    def reply(time, spot_reflects, day="2026-12-21", **model):
        market = {"rate": 0, "dividends": [{"at": day, "fraction": 0.01}], "spot_reflects": spot_reflects}
        night = {"volatility": 0, "events": [{"at": day, "move": 0.05}]}
        return quote(at(changed(CALL, model={"overnight": night, **model}), f"2026-12-{time}:00:00+01:00", **market))

    assert reply("19T12", ["dividend"])["price"] == black_scholes(0.15**2 / 252 + 0.05**2, 0)
    assert reply("19T12", ["event", "dividend"])["price"] == black_scholes(0.15**2 / 252, 0)
    assert reply("19T12", ["dividend"], overnight=None)["price"] == black_scholes(0.15**2 * 53.5 / 24 / 365, 0)
    assert reply("19T12", ["event"])["price"] < reply("19T12", [])["price"] == reply("19T12", None)["price"]
    assert (codes(reply("19T12", None)), codes(reply("19T12", []))) == ({"due_tonight"}, set())
    for time in ("18T12", "17T20"):
        assert reply(time, ["dividend", "event"])["price"] == reply(time, None)["price"]
        assert codes(reply(time, None)) == set()


@pytest.mark.parametrize(
    ("contract", "delta"),
    [
        ({"strike": 23900, "barrier": 24100}, 0.01),
        ({"direction": "short", "strike": 24200, "barrier": 24000, "financing_rate": -0.04}, -0.01),
        ({"strike": 23900, "barrier": 24100, "minimum_payout": 2}, 0),
        ({"strike": 24100}, 0),
    ],
)
def test_a_turbo_beyond_its_barrier_at_lunch_has_the_greeks_of_its_price(contract, delta):
    request = at(changed(DAX_TURBO, contract=contract), "2027-01-12T12:30:00+08:00", calendar="XHKG")
    reply = quote(request, greeks=["delta", "gamma", "vega", "rho", "theta"])
    greeks = {name: greek["value"] for name, greek in reply["greeks"].items()}
    strike = contract["strike"] * (1 + contract.get("financing_rate", 0) / 360)
    theta = price(at(changed(request, contract={"strike": strike}), "2027-01-13T12:30:00+08:00")) - reply["price"]
    assert greeks == pytest.approx({"delta": delta, "gamma": 0, "vega": 0, "rho": 0, "theta": theta})
    assert price(changed(request, market={"spot": 24041})) - reply["price"] == pytest.approx(delta)
    assert (reply["state"], reply["details"]["gap_premium"]) == ("alive", 0)
    assert quote(at(request, "2027-01-12T13:00:00+08:00"), greeks=["delta"])["greeks"]["delta"]["value"] == 0
