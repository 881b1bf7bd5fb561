import math

import numpy as np
import pytest

from tests.support.pricing import changed, codes, price, quote
from tests.support.samples import DOWN_AND_OUT, INDEX_TURBO, MERTON

NO_TOUCH = {
    "contract": {"type": "barrier", "payoff": "cash", "expiry": 1, "lower": 100},
    "market": {"spot": 100, "rate": 0, "dividend_yield": -0.02},
    "model": {"type": "black_scholes", "volatility": 0.2},
}


def with_clock(request, **clock):
    return changed(request, contract={"parisian": clock})


def assert_near(reply, truth, noise=0.0):
    assert abs(reply["price"] - truth) <= 4 * math.hypot(reply["std_error"], noise)


@pytest.mark.parametrize("steps", [1, 5])
@pytest.mark.parametrize("window", [0.1, 0.6])
def test_the_cumulative_clock_follows_the_arcsine_law(window, steps):
    reply = quote(
        with_clock(NO_TOUCH, window=window + 0.05, elapsed=0.05, clock="cumulative"), seed=1, steps=steps, paths=400_000
    )
    assert reply["bias"] == "none"
    assert_near(reply, 2 / math.pi * math.asin(math.sqrt(window)))


def test_the_consecutive_clock_does_not_depend_on_the_steps():
    request = with_clock(changed(DOWN_AND_OUT, contract={"rebate": 2}, model={"jumps": MERTON}), window=0.05)
    coarse, fine = (quote(request, seed=steps, steps=steps, paths=400_000) for steps in (4, 40))
    assert_near(coarse, fine["price"], fine["std_error"])


def test_an_excursion_under_way_needs_only_the_rest_of_the_window():
    """The window is the whole life, so only the excursion in hand can fill it: a no-touch from beyond."""
    request = with_clock(changed(NO_TOUCH, market={"spot": 95}), window=1.2, elapsed=1.0)
    stays_below = price(changed(NO_TOUCH, contract={"lower": None, "upper": 100, "expiry": 0.2}, market={"spot": 95}))
    assert_near(quote(request, seed=1), 1 - stays_below)


@pytest.mark.parametrize("clock", ["consecutive", "cumulative"])
def test_fixings_match_a_plain_count(clock):
    walks = np.cumsum(np.random.default_rng(1).normal(size=(200_000, 12)), axis=1) <= 0
    counts, worst = np.ones(len(walks)), np.zeros(len(walks))
    for below in walks.T:
        counts = np.where(below, counts + 1, counts if clock == "cumulative" else 0)
        worst = np.maximum(worst, counts)
    request = changed(NO_TOUCH, contract={"monitoring": {"type": "discrete", "count": 12}})
    assert_near(
        quote(with_clock(request, fixings=4, elapsed=1, clock=clock), seed=1),
        np.mean(worst < 4),
        0.5 / math.sqrt(len(walks)),
    )


def test_one_fixing_is_an_ordinary_barrier():
    request = changed(DOWN_AND_OUT, contract={"monitoring": {"type": "discrete", "count": 10}, "rebate": 1})
    assert_near(quote(with_clock(request, fixings=1), seed=1), price(request))


def test_under_nights_the_stepwise_schemes_close_in_on_the_exact_one():
    request = {
        **INDEX_TURBO,
        "contract": {"type": "barrier", "payoff": "call", "strike": 100, "lower": 100, "expiry": {"nights": 5}},
    }
    request = with_clock(request, window=1.5 / 252)
    exact = price(request, seed=1, paths=400_000)
    for name in ("naive", "large_deviations"):
        coarse, fine = (abs(price(request, name, seed=1, steps=steps) - exact) for steps in (6, 1200))
        assert fine < min(coarse, 0.01 * exact)


def test_a_spot_beyond_the_barrier_is_alive_until_the_window_is_full():
    beyond = changed(DOWN_AND_OUT, market={"spot": 94})
    assert quote(with_clock(beyond, window=0.05, elapsed=0.04), paths=100)["state"] == "alive"
    assert quote(with_clock(beyond, window=0.05, elapsed=0.05))["state"] == "knocked_out"


def test_too_few_steps_are_raised_openly():
    reply = quote(with_clock(DOWN_AND_OUT, window=0.02), "brownian_bridge", steps=2, paths=2000)
    assert reply["method"]["steps"] == 10 and "steps_raised" in codes(reply)


def test_theta_lets_the_clock_run_on():
    today = with_clock(changed(DOWN_AND_OUT, contract={"lower": 102}), window=0.02, elapsed=0.015)
    tomorrow = with_clock(changed(today, contract={"expiry": 0.2 - 1 / 365}), window=0.02, elapsed=0.015 + 1 / 365)
    reply, later = quote(today, None, ["theta"], seed=1), quote(tomorrow, seed=2)
    assert_near(
        later,
        reply["price"] + reply["greeks"]["theta"]["value"],
        reply["std_error"] + reply["greeks"]["theta"]["std_error"],
    )
