"""American exercise: bounds that any model must keep, and second opinions."""

import math

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813 - the customary name

from engines.catalog import METHODS
from engines.errors import InputError
from tests.support.pricing import changed, codes, price, quote
from tests.support.samples import CEV, HESTON, MERTON, SURFACE, Draw

PLAIN = {"type": "black_scholes", "volatility": 0.25}
PUT = {
    "contract": {"type": "vanilla", "payoff": "put", "strike": 100, "expiry": 1, "exercise": "american"},
    "market": {"spot": 100, "rate": 0.05},
    "model": PLAIN,
}


@pytest.mark.parametrize("seed", range(16))
def test_it_is_worth_at_least_the_european(seed):
    draw = Draw(seed)
    request = draw.rich_barrier()
    nights = {name: value for name, value in request["model"].items() if name == "overnight"}
    request["model"] = (PLAIN, CEV, SURFACE, HESTON)[seed % 4] | nights
    request["contract"] |= {"payoff": draw.choice(["call", "put"]), "strike": draw.uniform(85, 115), "amount": None}
    european, american = (quote(changed(request, contract={"exercise": each})) for each in ("european", "american"))
    assert american["price"] >= european["price"] - american["numerical_error"] - (european["numerical_error"] or 0)
    if request["contract"]["knock"] == "out":
        assert american["price"] >= american["details"]["intrinsic_value"]
    assert american["details"]["knock_probability"] == pytest.approx(european["details"]["knock_probability"], abs=2e-3)


@pytest.mark.parametrize("model", [PLAIN, CEV, HESTON], ids=lambda model: model["type"])
def test_scaling_every_amount_scales_the_price(model):
    def scaled(factor):
        contract = {"type": "barrier", "strike": 100 * factor, "upper": 115 * factor, "rebate": factor}
        market = {"spot": 100 * factor, "dividends": [{"at": 0.5, "amount": 2 * factor}]}
        return price(changed(PUT, contract=contract, market=market) | {"model": model}) / factor

    assert [scaled(1e-4), scaled(1e4)] == pytest.approx([scaled(1)] * 2, rel=1e-7)


@pytest.mark.parametrize("model", [PLAIN, CEV, SURFACE, HESTON], ids=lambda model: model["type"])
def test_a_call_with_no_dividend_is_never_exercised(model):
    call = changed(PUT, contract={"payoff": "call"}) | {"model": model}
    american, european = quote(call), quote(changed(call, contract={"exercise": "european"}))
    error = american["numerical_error"] + (european["numerical_error"] or 0)
    assert american["price"] == pytest.approx(european["price"], abs=error)


@pytest.mark.parametrize(("rate", "dividend_yield", "strike"), [(0.08, 0.0, 115), (0.03, 0.05, 90), (0.05, -0.02, 100)])
def test_puts_match_quantlibs_integral_equation(rate, dividend_yield, strike):
    today, days = ql.Date(18, 12, 2026), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, each, days)) for each in (dividend_yield, rate))
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, days))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, surface)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.AmericanExercise(today, today + 365))
    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    reply = quote(changed(PUT, contract={"strike": strike}, market={"rate": rate, "dividend_yield": dividend_yield}))
    assert abs(reply["price"] - option.NPV()) <= reply["numerical_error"] <= 1e-3


@pytest.mark.parametrize("knock", ["in", "out"])
def test_heston_with_a_still_variance_is_black_scholes(knock):
    """The two schemes hold the exercise in different ways."""
    request = changed(PUT, contract={"type": "barrier", "lower": 85, "knock": knock, "rebate": 2})
    still = {**HESTON, "initial_variance": 0.0625, "long_run_variance": 0.0625, "vol_of_vol": 0}
    reply = quote(request | {"model": still})
    assert reply["price"] == pytest.approx(
        price(request, "finite_difference", tolerance=1e-5), abs=reply["numerical_error"]
    )


def test_a_gap_through_the_barrier_gives_no_notice():
    """With nights alone the holder chooses at each close, which a plain induction on a fine lattice can follow."""
    nights, std, discount = 5, 0.4 / math.sqrt(252), math.exp(-0.05 / 252)
    spacing = math.log(100 / 94) / 400.5
    spots = 100 * np.exp(spacing * np.arange(-3000, 3001))
    moves = spacing * np.arange(-1400, 1401) - (0.05 / 252 - std**2 / 2)
    weights = np.exp(-0.5 * (moves / std) ** 2)
    values = intrinsic = np.maximum(100 - spots, 0)
    for _ in range(nights):
        held = np.correlate(np.where(spots > 94, values, 0.5), weights / weights.sum(), "same")
        values = np.maximum(discount * held, intrinsic)
    contract = {"type": "barrier", "lower": 94, "rebate": 0.5, "expiry": {"nights": nights}}
    model = {"volatility": 1e-4, "overnight": {"volatility": 0.4}}
    assert price(changed(PUT, contract=contract, model=model)) == pytest.approx(values[3000], abs=1e-3)


def test_a_dividend_that_would_knock_it_out_converges_like_any_other():
    request = changed(PUT, contract={"type": "barrier", "lower": 85, "rebate": 2})
    request = changed(request, market={"rate": 0.005, "dividends": [{"at": 0.3, "amount": 3}]})
    usual, fine = quote(request), quote(request, "finite_difference", tolerance=1e-4)
    assert not codes(usual) | codes(fine)
    assert abs(usual["price"] - fine["price"]) <= usual["numerical_error"]


def test_deep_in_the_money_it_is_the_intrinsic_value():
    reply = quote(changed(PUT, market={"spot": 60}), greeks=["delta", "gamma", "vega", "theta"])
    assert reply["price"] == pytest.approx(40, abs=1e-9) and not codes(reply)
    assert [each["value"] for each in reply["greeks"].values()] == pytest.approx([-1, 0, 0, 0], abs=1e-7)


def test_a_knock_in_that_was_hit_is_the_american_vanilla():
    reply = quote(changed(PUT, contract={"type": "barrier", "lower": 90, "knock": "in", "touched": True}))
    assert (reply["state"], reply["price"]) == ("knocked_in", price(PUT))


def test_it_has_no_continuous_price_across_nights():
    request = changed(PUT, contract={"type": "barrier", "upper": 105, "expiry": {"nights": 3}})
    assert "continuous_price" not in quote(changed(request, model={"overnight": {"volatility": 0.1}}))["details"]


def test_refusals_say_what_to_change():
    for name in METHODS.keys() - {"finite_difference"}:
        with pytest.raises(InputError, match=r"American exercise\. These can: `finite_difference`;"):
            quote(PUT, name)
    with pytest.raises(InputError, match=r"contract.exercise: .* cannot price jumps by day"):
        quote(changed(PUT, model={"jumps": MERTON}))
    with pytest.raises(InputError, match=r"contract.exercise: .* `call` or a `put`"):
        quote(changed(PUT, contract={"payoff": "digital_put"}))
