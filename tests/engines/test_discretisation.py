"""Under Heston, CEV and local volatility the steps follow the error asked for, and their bias is measured."""

import math
import statistics

import pytest
from scipy import stats

from app.services import quotes
from engines.methods.options import Allowance
from tests.support.pricing import changed, codes, price, quote
from tests.support.samples import BESIDE_BARRIER, BESIDE_BARRIER_PRICE, CEV, INDEX_TURBO, MERTON, SURFACE

NO_TOUCH = changed(BESIDE_BARRIER, contract={"payoff": "cash", "strike": None})


def test_the_interval_covers_beside_the_barrier():
    seeds = 60
    replies = [quote(BESIDE_BARRIER, seed=seed, paths=8000) for seed in range(seeds)]
    covered = sum(low <= BESIDE_BARRIER_PRICE <= high for low, high in (r["confidence_interval"] for r in replies))
    assert covered >= stats.binom(seeds, 0.95).ppf(0.001)
    misses = [(reply["price"] - BESIDE_BARRIER_PRICE) / reply["std_error"] for reply in replies]
    assert abs(statistics.mean(misses)) < 0.5
    assert not any(reply["warnings"] for reply in replies)


@pytest.mark.parametrize(("name", "level", "side"), [("lower", 99, 1), ("upper", 101, -1)])
def test_a_normal_model_gives_the_reflection_principle(name, level, side):
    """CEV with an exponent of 0 and no carry is Brownian motion in the spot itself."""
    request = changed(NO_TOUCH, contract={"lower": None, name: level}, market={"rate": 0, "dividend_yield": 0})
    request["model"] = {"type": "cev", "volatility": 0.25, "exponent": 0}
    truth = 2 * stats.norm.cdf(side * (100 - level) / (25 * math.sqrt(182 / 365))) - 1
    reply = quote(request, seed=1, steps=16, paths=400_000)
    assert abs(reply["price"] - truth) <= 4 * reply["std_error"] < 0.015 * truth


def test_too_few_steps_are_measured_and_warned_of_and_the_default_mends_them():
    rough, usual = quote(NO_TOUCH, seed=1, steps=16), quote(NO_TOUCH, seed=2)
    assert "discretisation_bias" in codes(rough) and not usual["warnings"]
    assert usual["method"]["steps"] > quote(NO_TOUCH, seed=2, paths=1000)["method"]["steps"]
    assert abs(usual["details"]["discretisation_bias"]) < usual["std_error"] / 2
    # The estimate assumes first order, and so overstates a bias that falls faster.
    assert 0.8 < rough["details"]["discretisation_bias"] / (rough["price"] - usual["price"]) < 4


@pytest.mark.parametrize(
    ("request_", "name", "options"),
    [
        (NO_TOUCH, "auto", {"target_std_error": 0.0006}),
        ({**NO_TOUCH, "model": {**CEV, "jumps": MERTON}}, "min_end", {"time_budget_ms": 50}),
        ({**INDEX_TURBO, "model": {**SURFACE, "overnight": {"volatility": 0.1}}}, "auto", {"paths": 10_000}),
        (changed(NO_TOUCH, contract={"parisian": {"window": 0.05}}), "auto", {"paths": 5000, "antithetic": True}),
    ],
)
def test_the_chosen_steps_can_be_posted_back(request_, name, options):
    first = quote(request_, name, seed=1, **options)
    assert "discretisation_bias" in first["details"]
    assert {**quote({**request_, "method": first["method"]}), "elapsed_ms": 0} == {**first, "elapsed_ms": 0}


def test_limits_that_leave_no_room_for_more_steps_bring_a_warning_and_no_refusal(monkeypatch):
    monkeypatch.setattr(quotes, "allowance", lambda: Allowance(paths=10**6, steps=34, work=1e9, grid_nodes=100))
    request = changed(NO_TOUCH, model={"vol_of_vol": 0.4})
    reply = quote(request, seed=1, paths=400_000)
    assert reply["method"]["steps"] <= 34 and "discretisation_bias" in codes(reply)


def test_a_model_with_no_skew_is_found_to_have_no_bias():
    flat = {**NO_TOUCH, "model": {**CEV, "exponent": 1}}
    reply = quote(flat, seed=1, steps=4)
    assert abs(reply["details"]["discretisation_bias"]) <= 4 * reply["details"]["discretisation_bias_std_error"]
    exact = price({**NO_TOUCH, "model": {"type": "black_scholes", "volatility": CEV["volatility"]}})
    assert abs(reply["price"] - exact) <= 4 * reply["std_error"]
