"""Finite differences against the grid, closed forms, QuantLib and simulation."""

import math

import pytest
import QuantLib as ql  # noqa: N813 - the customary name

from engines.errors import InputError
from tests.support.pricing import changed, codes, price, profile, quote
from tests.support.samples import (
    CEV,
    DAX_TURBO,
    DOWN_AND_OUT,
    HESTON,
    INDEX_TURBO,
    MERTON,
    NIGHT_JUMP,
    SURFACE,
    TWO_ASSETS,
    Draw,
)

NAME = "finite_difference"
GREEKS = ["delta", "gamma", "vega", "overnight_vega", "rho", "theta", "lower_barrier", "upper_barrier"]
SHAPE = [{"probability": 0.9, "mean": 0.1, "std": 0.7}, {"probability": 0.1, "mean": -0.9, "std": 2.5}]
UNDER_HESTON = {**DOWN_AND_OUT, "model": HESTON}
OPEN_END = {"expiry": None, "financing_rate": 0.04, "horizon": {"nights": 5}}
TODAY, DAYS = ql.Date(18, 12, 2026), ql.Actual365Fixed()


def flat(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def drawn(seed, open_end=0.0):
    """Any contract that it takes, under Black-Scholes."""
    draw = Draw(seed)
    request = draw.turbo(open_end) if draw.chance(0.4) else draw.rich_barrier()
    request["model"].pop("jumps", None)
    if "overnight" in request["model"] and "jump" not in request["model"]["overnight"] and draw.chance(0.5):
        request["model"]["overnight"]["shape"] = SHAPE
    return changed(request, market={"discount_rate": 0.08}) if draw.chance(0.2) else request


def under(model, request):
    nights = {name: value for name, value in request["model"].items() if name == "overnight"}
    return {**request, "model": model | nights}


def assert_within_its_error(reply, truth):
    """The estimate is no bound, so far under the tolerance it is not held to."""
    tolerance = reply["method"].get("tolerance", 0.0)
    assert "tolerance_not_reached" not in codes(reply)
    assert abs(reply["price"] - truth) <= max(reply["numerical_error"] or 0.0, tolerance / 10) <= tolerance


@pytest.mark.parametrize("seed", range(40))
def test_under_black_scholes_it_is_the_grid(seed):
    request, greeks = drawn(seed, open_end=0.4), GREEKS if seed % 4 == 0 else ["delta", "gamma"]
    reply, grid = quote(request, NAME, greeks), quote(request, "grid", greeks)
    assert_within_its_error(reply, grid["price"])
    assert reply["details"] == pytest.approx(grid["details"], rel=1e-3, abs=1e-3)
    for name, greek in grid["greeks"].items():
        least = 1e-4 if name in ("delta", "gamma", "theta") else 2e-3
        assert reply["greeks"][name]["value"] == pytest.approx(greek["value"], rel=5e-3, abs=least), name


@pytest.mark.parametrize(
    "changes",
    [
        {"contract": {"barrier": 24020, "barrier_reset": {"day": 1, "buffer": 0.01}, "financing_rate": 0.05}},
        {"market": {"valuation_time": "2026-12-19T12:00:00+01:00", "spot": 23990}},
        {"market": {"quanto": {"fx_volatility": 0.1, "correlation": 0.5, "rate": 0.04}}},
    ],
    ids=["reset", "beyond the barrier at the weekend", "quanto"],
)
def test_a_listed_turbo_is_the_grids(changes):
    request = changed(DAX_TURBO, **changes)
    assert_within_its_error(quote(request, NAME), price(request, "grid"))


@pytest.mark.parametrize("seed", range(24))
def test_vanillas_match_the_fourier_and_chi_squared_prices(seed):
    draw = Draw(seed)
    days, rate, is_call = draw.choice([3, 90, 365, 1825]), draw.uniform(-0.01, 0.06), draw.chance(0.5)
    strike = 100 * math.exp(draw.gauss(0, 0.2) * math.sqrt(days / 365))
    if seed % 2:
        terms = [draw.uniform(*span) for span in ((0.01, 0.2), (0.2, 6), (0.02, 0.15), (0.05, 1.3), (-0.95, 0.5))]
        model = dict(zip(HESTON, ["heston", *terms], strict=True))
        process = ql.HestonProcess(flat(rate), flat(rate), ql.QuoteHandle(ql.SimpleQuote(100)), *terms)
        engine = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-10, 1_000_000)
    else:
        volatility, exponent = draw.uniform(0.1, 0.7), draw.uniform(-3, 0.9)
        model = {"type": "cev", "volatility": volatility, "exponent": exponent}
        engine = ql.AnalyticCEVEngine(100, volatility * 100 ** (1 - exponent), exponent, flat(rate))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days))
    option.setPricingEngine(engine)
    contract = {"type": "vanilla", "payoff": "call" if is_call else "put", "strike": strike, "expiry": days / 365}
    market = {"spot": 100, "rate": rate, "dividend_yield": rate}
    assert_within_its_error(quote({"contract": contract, "market": market, "model": model}), option.NPV())


@pytest.mark.parametrize("seed", range(100, 118))
def test_under_a_smile_it_agrees_with_simulation(seed):
    request = under((HESTON, CEV, SURFACE)[seed % 3], drawn(seed))
    reply, simulated = quote(request), quote(request, "brownian_bridge", paths=30_000, steps=100, seed=seed)
    noise = 4 * simulated["std_error"] + (reply["numerical_error"] or 0.0)
    assert abs(reply["price"] - simulated["price"]) <= noise
    assert reply["details"]["knock_probability"] == pytest.approx(simulated["details"]["knock_probability"], abs=0.012)


@pytest.mark.parametrize("seed", range(200, 209))
def test_in_and_out_make_the_vanilla(seed):
    request = Draw(seed).rich_barrier()
    request = under((HESTON, CEV, SURFACE)[seed % 3], changed(request, contract={"rebate": 0}))
    contract = request["contract"]
    for side in {"lower", "upper"} & contract.keys():
        contract[side].pop("rebate", None)
    terms = {name: contract[name] for name in ("payoff", "strike", "amount", "expiry") if name in contract}
    parts = [quote(changed(request, contract={"knock": knock})) for knock in ("in", "out")]
    vanilla = quote({**request, "contract": {"type": "vanilla", **terms}})
    error = sum(each["numerical_error"] for each in (*parts, vanilla))
    assert sum(each["price"] for each in parts) == pytest.approx(vanilla["price"], abs=error)


@pytest.mark.parametrize("model", [HESTON, CEV, SURFACE], ids=lambda model: model["type"])
def test_a_tighter_tolerance_is_met_and_confirms_the_estimate(model):
    request = under(model, changed(INDEX_TURBO, contract=OPEN_END, model={"overnight": {"volatility": 0.3}}))
    usual, fine = quote(request), quote(request, NAME, tolerance=2e-5)
    assert fine["numerical_error"] <= 2e-5
    assert_within_its_error(usual, fine["price"])
    details = usual["details"]
    assert details["gap_premium"] == pytest.approx(usual["price"] - 1) and details["gap_premium"] > 0
    assert details["knock_probability"] <= details["knock_probability_held"]


def test_a_tolerance_out_of_reach_is_warned_of(monkeypatch):
    monkeypatch.setattr("engines.finite_difference.quote.MAX_WORK", 1e6)
    reply = quote(UNDER_HESTON, NAME, tolerance=2e-7)
    assert codes(reply) == {"tolerance_not_reached"} and reply["numerical_error"] > 2e-7
    assert codes(profile({**UNDER_HESTON, "spots": [99, 101], "method": reply["method"]})) == codes(reply)
    with pytest.raises(InputError, match="Rounding allows no less"):
        quote(UNDER_HESTON, NAME, tolerance=1e-9)


def test_greeks_are_the_slopes_of_its_prices_and_leave_the_price_alone():
    reply = quote(UNDER_HESTON, greeks=GREEKS)
    assert reply["price"] == price(UNDER_HESTON)

    def slope(bumped, step):
        up, down = (price(changed(UNDER_HESTON, **bumped(each)), NAME, tolerance=2e-5) for each in (step, -step))
        return (up - down) / (2 * step)

    def volatilities(step):
        return {"model": dict.fromkeys(("initial_variance", "long_run_variance"), (0.2 + step) ** 2)}

    for name, bumped, step in (
        ("delta", lambda step: {"market": {"spot": 100 + step}}, 0.2),
        ("rho", lambda step: {"market": {"rate": 0.1 + step}}, 0.01),
        ("lower_barrier", lambda step: {"contract": {"lower": 95 + step}}, 0.2),
        ("vega", volatilities, 0.005),
    ):
        assert reply["greeks"][name]["value"] == pytest.approx(slope(bumped, step), rel=3e-3), name


def test_a_profile_is_its_quotes():
    model = {**CEV, "reference_spot": 100, "overnight": {"volatility": 0.1, "jump": NIGHT_JUMP}}
    request = changed(DOWN_AND_OUT, contract={"knock": "in", "expiry": {"nights": 8}}) | {"model": model}
    spots = [90, 95.01, 100, 140]
    reply = profile({**request, "spots": spots})
    assert reply["methods"] == [NAME] and not any(reply["std_errors"][0])
    quotes = [price(changed(request, market={"spot": spot})) for spot in spots]
    assert reply["prices"][0] == pytest.approx(quotes, abs=1e-3)


def test_auto_prefers_it_unless_it_is_given_a_simulations_options():
    assert quote(UNDER_HESTON)["method"] == {"name": NAME, "tolerance": pytest.approx(3e-3)}
    assert quote(UNDER_HESTON, paths=500)["method"]["paths"] == 500
    dense = changed(UNDER_HESTON, contract={"monitoring": {"type": "discrete", "count": 5000}, "lower": 130})
    assert quote(dense)["method"]["name"] == "brownian_bridge"
    open_end = quote(under(CEV, changed(INDEX_TURBO, contract=OPEN_END)), paths=500)
    assert open_end["method"]["name"] == NAME and codes(open_end) == {"unused_input"}
    assert "`method.paths`" in open_end["warnings"][0]["message"]


def test_auto_simulates_where_the_mesh_is_far_from_its_tolerance(monkeypatch):
    """With hardly any volatility the spot drifts to the barrier just before expiry."""
    monkeypatch.setattr("engines.finite_difference.quote.MAX_WORK", 1e6)
    request = changed(DOWN_AND_OUT, contract={"strike": 90, "lower": None, "upper": 102.01})
    request["model"] = {**CEV, "volatility": 1e-4}
    assert "tolerance_not_reached" in codes(quote(request, NAME))
    assert quote(request)["method"]["name"] == "brownian_bridge"


@pytest.mark.parametrize(
    "request_",
    [
        changed(UNDER_HESTON, model={"jumps": MERTON}),
        changed(UNDER_HESTON, contract={"parisian": {"window": 0.02}}),
        changed(DAX_TURBO, contract={"unwind": {"minutes": 30}}),
        TWO_ASSETS,
    ],
    ids=["jumps", "parisian", "unwind", "basket"],
)
def test_what_it_cannot_model_is_refused_with_the_methods_that_can(request_):
    with pytest.raises(InputError, match=r"cannot price .* These can: .*`brownian_bridge`"):
        quote(request_, NAME)
