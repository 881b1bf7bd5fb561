"""What must hold for any contract, over seeded random ones."""

import copy
from itertools import pairwise

import pytest

from tests.support.pricing import changed, price, quote
from tests.support.samples import DOWN_AND_OUT, Draw

GREEKS = ["delta", "gamma", "vega", "rho", "theta", "lower_barrier", "upper_barrier"]
VARIANCE_REDUCTION = [
    {},
    {"antithetic": True},
    {"sampler": "sobol"},
    {"importance_sampling": True},
    {"control": "none"},
    {"trigger": "sample", "steps": 7},
]


def without_rebates(request):
    request = copy.deepcopy(request)
    for part in (request["contract"], request["contract"].get("lower", {}), request["contract"].get("upper", {})):
        part.pop("rebate", None)
    return request


def vanilla_of(request):
    contract = {
        name: value for name, value in request["contract"].items() if name in ("payoff", "strike", "amount", "expiry")
    }
    return {**request, "contract": {"type": "vanilla", **contract}}


def assert_agrees(simulated, exact):
    assert simulated["bias"] == "none"
    assert abs(simulated["price"] - exact["price"]) <= 4 * simulated["std_error"] + 1e-6


@pytest.mark.parametrize("seed", range(30))
def test_in_plus_out_is_the_vanilla_and_each_lies_below_it(seed):
    """The knock-in is simulated as such, so the parity is not built in."""
    request = without_rebates(Draw(seed).rich_barrier())
    vanilla, out = price(vanilla_of(request)), price(changed(request, contract={"knock": "out"}))
    knock_in = quote(changed(request, contract={"knock": "in"}), "brownian_bridge", seed=seed, control="none")
    assert 0 <= out <= vanilla + 1e-6
    assert abs(knock_in["price"] + out - vanilla) <= 4 * knock_in["std_error"] + 2e-6


@pytest.mark.parametrize("seed", range(40))
def test_grid_matches_the_closed_form_with_all_greeks(seed):
    request = Draw(seed).plain_barrier()
    exact, grid = quote(request, "closed_form", GREEKS), quote(request, "grid", GREEKS)
    assert abs(grid["price"] - exact["price"]) <= grid["numerical_error"] <= 1e-6
    assert grid["details"]["knock_probability"] == pytest.approx(exact["details"]["knock_probability"], abs=1e-6)
    for name in GREEKS:
        assert grid["greeks"][name]["value"] == pytest.approx(exact["greeks"][name]["value"], rel=2e-5, abs=2e-5), name


@pytest.mark.parametrize("seed", range(60))
def test_grid_agrees_with_simulation_on_barriers(seed):
    request = Draw(seed).rich_barrier()
    assert_agrees(quote(request, "brownian_bridge", seed=seed, **VARIANCE_REDUCTION[seed % 6]), quote(request, "grid"))


@pytest.mark.parametrize("seed", range(60))
def test_grid_agrees_with_simulation_on_turbos(seed):
    request = Draw(seed).turbo()
    grid, simulated = quote(request, "grid"), quote(request, ("min_end", "brownian_bridge")[seed % 2], seed=seed)
    assert_agrees(simulated, grid)
    assert simulated["details"]["knock_probability"] == pytest.approx(
        grid["details"]["knock_probability"], abs=4 * 0.5 / 100_000**0.5
    )


@pytest.mark.parametrize("seed", range(30))
def test_grid_keeps_its_tolerance(seed):
    request = Draw(seed).turbo(open_end=0.4) if seed % 2 else Draw(seed).rich_barrier()
    usual = quote(request, "grid")
    finer = quote(request, "grid", tolerance=usual["method"]["tolerance"] / 50)
    assert usual["method"]["tolerance"] <= 1e-8 * request["market"]["spot"]
    assert max(abs(usual["price"] - finer["price"]), usual["numerical_error"]) <= usual["method"]["tolerance"]


@pytest.mark.parametrize("seed", range(20))
def test_every_unbiased_method_agrees(seed):
    request = without_rebates(Draw(seed).plain_barrier())
    exact = quote(request, "closed_form")
    is_single = not {"lower", "upper"} <= request["contract"].keys()
    for name in ("brownian_bridge", "min_end", "large_deviations") if is_single else ("brownian_bridge",):
        assert_agrees(quote(request, name, seed=seed, steps=1 + seed % 4), exact)


@pytest.mark.parametrize("seed", range(20))
def test_a_knock_out_gains_as_its_barrier_moves_away(seed):
    request = changed(without_rebates(Draw(seed).rich_barrier()), contract={"knock": "out", "upper": None})
    prices = [price(changed(request, contract={"lower": level})) for level in (99, 95, 90, 80, 50)]
    assert all(nearer <= further + 1e-6 for nearer, further in pairwise(prices))
    assert prices[0] <= prices[-1]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("clock", ["consecutive", "cumulative"])
def test_a_knock_out_gains_with_the_parisian_window(seed, clock):
    draw = Draw(seed)
    request = changed(
        DOWN_AND_OUT, contract={"lower": draw.uniform(93, 99)}, model={"volatility": draw.uniform(0.2, 0.4)}
    )
    windows = [
        quote(changed(request, contract={"parisian": {"window": window, "clock": clock}}), seed=seed)
        for window in (0.005, 0.03, 0.1)
    ]
    ladder = [quote(request), *windows, quote(vanilla_of(request))]
    for shorter, longer in pairwise(ladder):
        assert shorter["price"] <= longer["price"] + 3 * (shorter["std_error"] + longer["std_error"])
    assert windows[0]["price"] < windows[-1]["price"]
