"""Each model against a martingale, and against QuantLib's vanilla prices."""

import math
from unittest.mock import patch

import pytest
import QuantLib as ql  # noqa: N813

from tests.support.pricing import changed, price, quote
from tests.support.samples import CEV, DOWN_AND_OUT, HESTON, KOU, MERTON, NIGHT_JUMP, SURFACE, TWO_ASSETS

PLAIN = {"type": "black_scholes", "volatility": 0.2}
HARD_HESTON = {**HESTON, "mean_reversion": 0.5, "vol_of_vol": 1.0, "correlation": -0.9}
TODAY, DAYS = ql.Date(18, 12, 2026), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY
RATE, YIELD = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS)) for rate in (0.05, 0.02))
SPOT = ql.QuoteHandle(ql.SimpleQuote(100))


def call(model, strike=100, **contract):
    contract = {"type": "vanilla", "payoff": "call", "strike": strike, "expiry": 1, **contract}
    return {"contract": contract, "market": {"spot": 100, "rate": 0.05, "dividend_yield": 0.02}, "model": model}


def quantlib_call(engine, strike=100, barrier=None):
    terms = ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + 365)
    option = ql.BarrierOption(*barrier, 0, *terms) if barrier else ql.VanillaOption(*terms)
    option.setPricingEngine(engine)
    return option.NPV()


def heston_terms(model):
    names = "initial_variance", "mean_reversion", "long_run_variance", "vol_of_vol", "correlation"
    return RATE, YIELD, SPOT, *(model[name] for name in names)


def assert_reprices(request, truth, name="naive"):
    """At default steps the bias must be under the default run's standard error; ten times the paths can see that."""
    usual = quote(request, name, seed=1)
    # With its steps given, a run's pilot decides a warning and no digit. It would add a quarter or more to the time.
    with patch("engines.pricing.discretisation.PILOT_SHARE", 0.0):
        long_run = quote(request, name, seed=1, paths=1_000_000, steps=usual["method"]["steps"])
    assert abs(long_run["price"] - truth) <= usual["std_error"] + 3 * long_run["std_error"]


@pytest.mark.parametrize(
    "diffusion", [PLAIN, HESTON, HARD_HESTON, {**HESTON, "correlation": 0.7}, CEV, SURFACE], ids=str
)
@pytest.mark.parametrize("jumps", [None, MERTON, KOU])
@pytest.mark.parametrize("has_nights", [False, True])
def test_the_discounted_spot_with_its_dividends_is_a_martingale(diffusion, jumps, has_nights):
    nights = {"overnight": {"volatility": 0.15, "jump": NIGHT_JUMP, "events": [{"at": {"nights": 3}, "move": 0.1}]}}
    request = call({**diffusion, "jumps": jumps, **(nights if has_nights else {})}, 0, expiry={"nights": 40})
    request["market"]["dividends"] = [{"at": {"nights": 10}, "fraction": 0.05}, {"at": {"nights": 20}, "amount": 3}]
    today = 0 if has_nights else 1 / 252
    life, paid_at = today + 40 / 252, 20 / 252
    truth = 95 * math.exp(-0.02 * life) - 3 * math.exp(-0.05 * paid_at - 0.02 * (life - paid_at))
    reply = quote(request, "naive", control="none", seed=2, steps=8)
    assert abs(reply["price"] - truth) <= 4 * reply["std_error"]


@pytest.mark.parametrize("model", [HESTON, HARD_HESTON, {**HESTON, "vol_of_vol": 0.3, "correlation": 0.5}], ids=str)
@pytest.mark.parametrize("strike", [80, 110])
def test_heston_vanillas(model, strike):
    engine = ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*heston_terms(model))))
    assert_reprices(call(model, strike), quantlib_call(engine, strike))


def test_bates_vanilla():
    engine = ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*heston_terms(HESTON), 3, -0.05, 0.1)))
    assert_reprices(call({**HESTON, "jumps": MERTON}), quantlib_call(engine))


@pytest.mark.parametrize("barrier", [("lower", ql.Barrier.DownOut, 90), ("upper", ql.Barrier.UpOut, 125)], ids=str)
def test_a_barrier_at_a_vol_of_vol_of_one_is_within_a_percent(barrier):
    model = {**HESTON, "mean_reversion": 2.0, "vol_of_vol": 1.0, "correlation": -0.7}
    engine = ql.FdHestonBarrierEngine(ql.HestonModel(ql.HestonProcess(*heston_terms(model))), 100, 300, 100)
    reply = quote(call(model, type="barrier", **{barrier[0]: barrier[2]}), seed=1, paths=400_000)
    assert reply["price"] == pytest.approx(quantlib_call(engine, 100, barrier[1:]), rel=0.01)


def test_heston_with_no_vol_of_vol_is_black_scholes():
    assert_reprices(call({**HESTON, "vol_of_vol": 0}), price(call(PLAIN)))


@pytest.mark.parametrize(("volatility", "exponent"), [(0.25, 0.5), (0.8, 0.1)])
def test_cev_vanilla_with_absorption(volatility, exponent):
    request = call({"type": "cev", "volatility": volatility, "exponent": exponent}, 90)
    request["market"]["dividend_yield"] = 0.05
    engine = ql.AnalyticCEVEngine(100, volatility * 100 ** (1 - exponent), exponent, RATE)
    assert_reprices(request, quantlib_call(engine, 90))


def test_a_steep_cev_says_how_far_the_mean_falls_short_of_the_forward():
    """At an exponent of 2, one over the spot is a Bessel process of dimension 3, whose mean inverse is known."""
    (warning,) = quote(call({"type": "cev", "volatility": 0.5, "exponent": 2}))["warnings"]
    assert f"{100 * math.erfc(1 / (0.5 * math.sqrt(2))):.2g}% short" in warning["message"]
    assert quote(call({"type": "cev", "volatility": 0.2, "exponent": 1.5}))["warnings"] == []


def test_a_surface_that_depends_on_time_alone_is_black_scholes():
    surface = {"type": "local_volatility", "times": [0, 1], "spots": [100], "volatilities": [[0.1], [0.4]]}
    mean_square = (0.1**2 + 0.1 * 0.4 + 0.4**2) / 3
    assert_reprices(call(surface), price(call({**PLAIN, "volatility": math.sqrt(mean_square)})))


def test_a_surface_shaped_like_cev_is_cev():
    spots = [10 * 1.08**index for index in range(50)]
    surface = {
        "type": "local_volatility",
        "times": [0],
        "spots": spots,
        "volatilities": [[2.5 / spot**0.5 for spot in spots]],
    }
    request = changed(call(surface), market={"dividend_yield": 0.05})
    reply = quote(request, "naive", seed=1, paths=200_000)
    assert abs(reply["price"] - quantlib_call(ql.AnalyticCEVEngine(100, 2.5, 0.5, RATE))) <= 4 * reply["std_error"]


def test_merton_vanilla_is_mertons_series():
    growth, truth = math.exp(-0.05 + 0.1**2 / 2), 0.0
    for count in range(30):
        request = call({**PLAIN, "volatility": math.sqrt(0.04 + count * 0.01)})
        request["market"]["spot"] = 100 * growth**count * math.exp(-3 * (growth - 1))
        truth += math.exp(-3) * 3**count / math.factorial(count) * price(request, "closed_form")
    request = call({**PLAIN, "jumps": MERTON})
    assert price(request, "grid") == pytest.approx(truth, abs=1e-6)
    assert price(request, "naive", control="vanilla") == pytest.approx(truth, abs=1e-8)


def test_kou_vanilla_is_the_published_value():
    """Kou (2002), the example after his theorem 2."""
    jumps = {"type": "kou", "intensity": 1, "up_probability": 0.4, "up_rate": 10, "down_rate": 5}
    request = changed(call({**PLAIN, "volatility": 0.16, "jumps": jumps}, 98, expiry=0.5), market={"dividend_yield": 0})
    assert price(request, "grid") == pytest.approx(9.14732, abs=1e-5)
    assert_reprices(request, 9.14732)


def test_a_cash_dividend_matches_quantlibs_finite_differences():
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, DAYS))
    dividends = ql.DividendVector([TODAY + 146], [6.0])
    engine = ql.FdBlackScholesVanillaEngine(
        ql.BlackScholesMertonProcess(SPOT, YIELD, RATE, surface), dividends, 500, 2000
    )
    request = changed(call(PLAIN), market={"dividends": [{"at": 0.4, "amount": 6}]})
    assert price(request) == pytest.approx(quantlib_call(engine), abs=2e-4)


def test_a_dividend_can_gap_the_spot_through_the_barrier():
    request = changed(
        DOWN_AND_OUT, contract={"strike": 50, "rebate": 2}, market={"rate": 0}, model={"volatility": 0.001}
    )
    request["market"]["dividends"] = [{"at": 0.1, "fraction": 0.1}]
    assert price(request, "grid") == pytest.approx(2) == price(request, "brownian_bridge", paths=100)


def test_independent_barriers_multiply_and_the_bounds_enclose_them():
    alone = {"market": {"spot": 100, "rate": 0.05}, "model": {"type": "black_scholes", "volatility": 0.3}}
    first = price(
        {**alone, "contract": {"type": "barrier", "payoff": "call", "strike": 100, "expiry": 0.5, "lower": 90}}
    )
    second = quote(
        changed(
            alone,
            contract={"type": "barrier", "payoff": "cash", "expiry": 0.5, "lower": 85},
            model={"volatility": 0.25},
        )
    )
    truth = first * (1 - second["details"]["knock_probability"])
    reply = quote(TWO_ASSETS, "brownian_bridge", steps=2, seed=1, paths=400_000)
    assert reply["details"]["lower_bound"] < truth < reply["details"]["upper_bound"]
    reply = quote(TWO_ASSETS, seed=1)
    assert abs(reply["price"] - truth) <= 4 * reply["std_error"]


@pytest.mark.parametrize("knock", ["out", "in"])
def test_allowed_hits_with_independent_assets(knock):
    barriers = [{"asset": asset, "lower": 85} for asset in range(3)]
    contract = {
        "type": "multi_asset",
        "payoff": "cash",
        "expiry": 0.5,
        "barriers": barriers,
        "allowed_hits": 1,
        "knock": knock,
    }
    model = {"type": "correlated_black_scholes", "volatilities": [0.3] * 3, "correlation": 0}
    hit = quote(changed(DOWN_AND_OUT, contract={"lower": 85, "expiry": 0.5}, market={"rate": 0}))["details"][
        "knock_probability"
    ]
    survives = (1 - hit) ** 3 + 3 * hit * (1 - hit) ** 2
    reply = quote({"contract": contract, "market": {"spot": [100] * 3, "rate": 0}, "model": model}, seed=1)
    truth, noise = survives if knock == "out" else 1 - survives, 4 * reply["std_error"]
    assert reply["details"]["lower_bound"] - noise <= truth <= reply["details"]["upper_bound"] + noise
    assert abs(reply["price"] - truth) <= noise


@pytest.mark.parametrize(("weights", "payoff"), [("worst_of", ql.MinBasketPayoff), ("best_of", ql.MaxBasketPayoff)])
def test_worst_and_best_of_two_match_stulz(weights, payoff):
    surfaces = (
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), each, DAYS))
        for each in (0.3, 0.25)
    )
    option = ql.BasketOption(payoff(ql.PlainVanillaPayoff(ql.Option.Call, 100)), ql.EuropeanExercise(TODAY + 365))
    option.setPricingEngine(
        ql.StulzEngine(*(ql.BlackScholesMertonProcess(SPOT, YIELD, RATE, each) for each in surfaces), 0.6)
    )
    request = changed(
        TWO_ASSETS,
        contract={"weights": weights, "barriers": [], "expiry": 1},
        market={"dividend_yield": 0.02},
        model={"correlation": 0.6},
    )
    for options in ({}, {"sampler": "sobol"}, {"importance_sampling": True, "antithetic": True}):
        reply = quote(request, seed=1, **options)
        assert abs(reply["price"] - option.NPV()) <= 4 * reply["std_error"]


def test_fifty_perfectly_correlated_assets_are_one():
    weights = [0.02] * 50
    contract = {"weights": weights, "barriers": [{"weights": weights, "lower": 95}], "expiry": 0.2}
    request = changed(
        TWO_ASSETS,
        contract=contract,
        market={"spot": [100] * 50, "rate": 0.1},
        model={"volatilities": [0.3] * 50, "correlation": 1},
    )
    reply = quote(request, seed=1, steps=4)
    assert abs(reply["price"] - price(DOWN_AND_OUT)) <= 4 * reply["std_error"]


def test_a_short_lived_volatility_is_not_stepped_over():
    surface = {
        "type": "local_volatility",
        "times": [0, 0.245, 0.25, 0.255],
        "spots": [100],
        "volatilities": [[0.2], [0.2], [0.8], [0.2]],
    }
    variance = 0.99 * 0.04 + 0.01 * (0.04 + 0.16 + 0.64) / 3
    assert_reprices(call(surface), price(call({**PLAIN, "volatility": math.sqrt(variance)})))
