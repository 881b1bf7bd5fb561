"""Resets, dated levels, discounting, quantos, exchange rates and extremes."""

import json
import math
import re
from pathlib import Path

import pytest

from engines.errors import InputError
from tests.support.pricing import changed, codes, price, profile, quote

TURBO = {
    "contract": {
        "type": "turbo",
        "direction": "long",
        "strike": 96,
        "barrier": 98,
        "expiry": "2027-02-03",
        "financing_rate": 0.36,
    },
    "market": {"spot": 100, "rate": 0.02, "calendar": "XETR", "valuation_time": "2027-01-28T12:00:00+01:00"},
    "model": {"type": "black_scholes", "volatility": 0.2, "overnight": {"volatility": 0.15}},
}
RESET = changed(TURBO, contract={"barrier_reset": {"day": 1, "buffer": 0.03}})
OPTION = {
    "contract": {"type": "barrier", "payoff": "call", "strike": 100, "expiry": 0.5, "lower": 90, "rebate": 2},
    "market": {"spot": 100, "rate": 0.03},
    "model": {"type": "black_scholes", "volatility": 0.25},
}
QUANTO = {"fx_volatility": 0.1, "correlation": -0.5, "rate": 0.06}


def greek(request, name):
    return quote(request, greeks=[name])["greeks"][name]["value"]


def test_a_reset_barrier_is_hit_like_a_stepped_one():
    steps = [{"until": "2027-01-29", "value": 98}, {"until": "2027-02-03", "value": 96 * 1.001 * 1.003 * 1.03}]
    stepped = {"type": "barrier", "payoff": "cash", "expiry": "2027-02-03", "lower": {"level": steps}}
    probabilities = [quote(each)["details"]["knock_probability"] for each in (RESET, {**RESET, "contract": stepped})]
    assert probabilities[0] == pytest.approx(probabilities[1], abs=1e-6)


@pytest.mark.parametrize(
    "request_",
    [
        changed(RESET, contract={"barrier": 96.05}, market={"spot": 97, "discount_rate": 0.3}),
        changed(RESET, market={"quanto": QUANTO, "dividends": [{"at": "2027-02-01", "amount": 2}]}),
        changed(RESET, contract={"financing_rate": None}, model={"overnight": None}),
    ],
)
def test_simulation_agrees_with_the_grid(request_):
    reply = quote(request_, "brownian_bridge", paths=50_000, seed=2)
    assert abs(reply["price"] - price(request_, "grid")) < 4 * reply["std_error"] + 1e-6


def test_a_reset_has_no_gap_premium_without_gaps():
    request = changed(RESET, contract={"financing_rate": None}, model={"overnight": {"volatility": 1e-6}})
    assert quote(changed(request, market={"rate": 0}))["details"]["gap_premium"] == pytest.approx(0, abs=1e-6)


def test_theta_over_a_reset_is_monday_s_price_less_friday_s():
    friday = changed(RESET, market={"valuation_time": "2027-01-29T12:00:00+01:00"})
    monday = changed(RESET, contract={"terms_as_of": "2027-01-29"}, market={"valuation_time": "2027-02-01T11:00:00Z"})
    assert greek(friday, "theta") == pytest.approx(price(monday) - price(friday), abs=1e-6)


def test_old_terms_take_the_nights_and_dividends_since():
    dividends = [{"at": day, "amount": 1} for day in ("2027-01-22", "2027-01-23", "2027-01-28")]
    old = changed(TURBO, contract={"terms_as_of": "2027-01-22"}, market={"dividends": dividends})
    levels = {name: (TURBO["contract"][name] * 1.003 - 1) * 1.001**3 - 1 for name in ("strike", "barrier")}
    assert price(old) == pytest.approx(price(changed(TURBO, contract=levels)), abs=1e-7)
    assert codes(quote(old)) == {"terms_rolled"}
    assert price(changed(old, contract={"touched": True})) == pytest.approx(2)


@pytest.mark.parametrize(("overnight", "spot"), [(TURBO["model"]["overnight"], 100), (None, 115)])
def test_the_coming_session_s_terms_are_not_charged_twice(overnight, spot):
    """A market that never closes watches whichever barrier it is given, so there the spot is out of reach."""
    evening = changed(
        TURBO, market={"spot": spot, "valuation_time": "2027-01-29T19:00:00+01:00"}, model={"overnight": overnight}
    )
    evening = changed(evening, contract={"barrier": 96})
    morning = changed(evening, contract={"strike": 96 * 1.003, "barrier": 96 * 1.003, "terms_as_of": "2027-02-01"})
    assert price(morning) == pytest.approx(price(evening), abs=1e-6)
    assert greek(morning, "theta") == pytest.approx(greek(evening, "theta"), abs=1e-6)


@pytest.mark.parametrize("name", ["closed_form", "grid"])
def test_discounting_and_a_quanto_are_a_rate_and_a_yield(name):
    for market, same in (
        ({"discount_rate": 0.05}, {"rate": 0.05, "dividend_yield": 0.02}),
        ({"quanto": QUANTO}, {"dividend_yield": 0.03 - 0.06 - 0.5 * 0.1 * 0.25}),
    ):
        assert price(changed(OPTION, market=market), name) == pytest.approx(price(changed(OPTION, market=same)))


def test_a_quanto_s_vega_moves_its_forward_and_rho_only_discounts():
    request = changed(OPTION, contract={"rebate": 0}, market={"quanto": QUANTO})
    higher, lower = (price(changed(request, model={"volatility": 0.25 + step})) for step in (1e-4, -1e-4))
    assert greek(request, "vega") == pytest.approx((higher - lower) / 2e-4, rel=1e-5)
    assert greek(request, "rho") == pytest.approx(-0.5 * price(request))


def test_the_market_s_exchange_rate_multiplies_the_turbo_s_own():
    floored = changed(TURBO, contract={"minimum_payout": 1.0})
    both = changed(floored, contract={"fx_rate": 0.5}, market={"fx_rate": 0.8})
    assert price(both) == pytest.approx(price(changed(floored, contract={"fx_rate": 0.4})))
    assert codes(quote(changed(OPTION, market={"fx_rate": 0.8}))) == {"unused_input"}


def test_a_low_is_a_hit_at_the_barrier_unless_the_spot_is_beyond():
    seen = changed(TURBO, market={"low": 97})
    assert profile({**seen, "spots": [97.5, 100]})["prices"] == [pytest.approx([1.5, 2])]
    assert price(changed(seen, market={"spot": 90, "valuation_time": "2027-01-28T20:00:00+01:00"})) == pytest.approx(2)
    assert quote(changed(seen, contract={"monitoring": {"type": "close"}}))["state"] == "alive"


def test_a_low_that_missed_moves_no_greek():
    near = changed(TURBO, market={"low": 98.00001, "high": 200})
    greeks = ["theta", "lower_barrier"]
    assert quote(near, greeks=greeks)["greeks"] == quote(TURBO, greeks=greeks)["greeks"]


def test_extremes_hit_barrier_options():
    vanilla = {"type": "vanilla", "payoff": "call", "strike": 100, "expiry": 0.5}
    seen = changed(OPTION, market={"low": 90, "high": 120})
    assert price(seen) == 2
    assert price(changed(seen, contract={"knock": "in"})) == pytest.approx(price({**OPTION, "contract": vanilla}))
    double = changed(seen, contract={"upper": {"level": 115, "rebate": 7}})
    assert price(changed(double, market={"low": 95})) == 7
    with pytest.raises(InputError, match="which came first"):
        price(double)
    fixed = quote(changed(seen, contract={"monitoring": {"type": "discrete", "count": 4}}))
    assert (fixed["state"], codes(fixed)) == ("alive", {"unused_input"})


def test_an_open_end_turbo_that_is_held_is_hit_like_a_dated_one():
    details = quote(changed(TURBO, contract={"expiry": None, "horizon": "2027-02-03"}))["details"]
    dated = quote(TURBO)["details"]
    assert details["knock_probability_held"] == pytest.approx(dated["knock_probability"], abs=1e-6)
    assert details["knock_probability"] < details["knock_probability_held"]
    assert "knock_probability_held" not in dated


@pytest.mark.parametrize(
    ("request_", "named"),
    [
        (changed(RESET, contract={"expiry": {"nights": 3}}, market={"calendar": None}), "market.calendar"),
        (changed(TURBO, contract={"terms_as_of": "2027-01-29"}), "once the market has closed"),
        (changed(TURBO, contract={"terms_as_of": "2027-01-23"}), "2027-01-22 or 2027-01-25"),
        (changed(TURBO, contract={"terms_as_of": "2007-01-23"}), "check the year"),
        (changed(TURBO, market={"low": 99, "high": 98}), "market.low"),
        (changed(OPTION, market={"quanto": QUANTO}, model={"type": "cev", "exponent": math.pi / 4}), "market.quanto"),
    ],
)
def test_refusals_say_what_to_do(request_, named):
    with pytest.raises(InputError, match=named):
        quote(request_)


def test_each_recipe_is_alive_and_draws_no_warning():
    page = (Path(__file__).parents[2] / "docs/recipes.md").read_text()
    replies = [quote(json.loads(block)) for block in re.findall(r"```json\n(.*?)```", page, re.S)]
    assert [(reply["state"], codes(reply)) for reply in replies] == [("alive", set())] * page.count("\n## ")
