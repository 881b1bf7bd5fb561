"""Nights with a shape, and curves for their volatility."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from engines.errors import InputError
from tests.support.pricing import book, changed, price, quote
from tests.support.samples import INDEX_TURBO

SHAPE = [
    {"probability": 70, "mean": 1, "std": 3},
    {"probability": 25, "mean": -1, "std": 8},
    {"probability": 5, "mean": -9, "std": 20},
]
STEPS = [{"until": {"nights": 2}, "value": 0.25}, {"until": {"nights": 9}, "value": 0.1}]
NIGHTS = {"volatility": STEPS, "shape": SHAPE, "events": [{"at": {"nights": 3}, "move": 0.02}]}
SHAPED = changed(INDEX_TURBO, contract={"expiry": {"nights": 5}}, model={"overnight": NIGHTS})
CALL = {"type": "vanilla", "payoff": "call", "strike": 100, "expiry": {"nights": 1}}


def test_one_shaped_night_is_a_sum_of_black_scholes_calls():
    night = {"volatility": 0.3, "shape": SHAPE, "events": [{"at": {"nights": 1}, "move": 0.01}]}
    model = {"type": "black_scholes", "volatility": 0.2, "overnight": night}
    weights, means, stds = np.array([list(each.values()) for each in SHAPE], dtype=float).T
    weights /= 100
    means -= weights @ means
    unit = 0.3 / math.sqrt(252 * weights @ (means**2 + stds**2))
    forwards = np.exp(unit * means + (unit * stds) ** 2 / 2)
    forwards *= 99 / (weights @ forwards)
    total = np.sqrt((unit * stds) ** 2 + 0.01**2 + 2 * 0.2**2 / 252)
    scores = np.log(forwards / 100) / total + total / 2
    expected = weights @ (forwards * norm.cdf(scores) - 100 * norm.cdf(scores - total))
    request = {"contract": CALL, "market": {"spot": 99, "rate": 0}, "model": model}
    assert price(request) == pytest.approx(expected, abs=1e-7)
    # The control is the Fourier value of this very option, so nothing of the paths is left.
    assert price(request, "naive", paths=4096, control="vanilla", seed=1) == pytest.approx(expected, abs=1e-7)


def test_a_jump_can_be_written_as_a_shape():
    calm, chance, mean, std = 0.007, 0.1, -0.01, 0.02
    jump = {"volatility": calm * 252**0.5, "jump": {"probability": chance, "mean": mean, "std": std}}
    shape = {
        "volatility": math.sqrt(252 * (calm**2 + chance * std**2 + chance * (1 - chance) * mean**2)),
        "shape": [
            {"probability": 1 - chance, "mean": 0, "std": calm},
            {"probability": chance, "mean": mean, "std": math.hypot(calm, std)},
        ],
    }
    one, other = (quote(changed(INDEX_TURBO, model={"overnight": night})) for night in (jump, shape))
    assert other["price"] == pytest.approx(one["price"], abs=1e-7)
    assert other["details"] == pytest.approx(one["details"], abs=1e-5)


@pytest.mark.parametrize(
    "options", [{"name": "min_end"}, {"name": "brownian_bridge", "control": "none", "importance_sampling": True}]
)
def test_simulation_agrees_with_the_grid(options):
    reply = quote(SHAPED, paths=100_000, seed=3, **options)
    assert abs(reply["price"] - price(SHAPED)) < 4 * reply["std_error"]


def test_a_night_takes_the_volatility_of_the_day_that_follows():
    def call(nights, volatility):
        model = {"type": "black_scholes", "volatility": 0.1, "overnight": {"volatility": volatility}}
        return price({"contract": {**CALL, "expiry": {"nights": nights}}, "market": {"spot": 100}, "model": model})

    assert call(2, STEPS) == pytest.approx(call(2, 0.25))
    assert call(3, STEPS) == pytest.approx(call(3, math.sqrt((2 * 0.25**2 + 0.1**2) / 3)))


def test_the_overnight_vega_shifts_the_whole_curve():
    def shifted(amount):
        steps = [{**step, "value": step["value"] + amount} for step in STEPS]
        return price(changed(SHAPED, model={"overnight": {**NIGHTS, "volatility": steps}}))

    vega = quote(SHAPED, greeks=["overnight_vega"])["greeks"]["overnight_vega"]["value"]
    assert vega == pytest.approx((shifted(1e-3) - shifted(-1e-3)) / 2e-3, rel=1e-4)


def test_a_book_agrees_with_its_quotes():
    turbo = {name: value for name, value in SHAPED["contract"].items() if name != "type"}
    reply = book({"market": SHAPED["market"], "model": SHAPED["model"], "turbos": turbo})
    assert reply["price"][0] == pytest.approx(price(SHAPED), abs=1e-5)


@pytest.mark.parametrize(
    "shape",
    [
        [{"probability": 0, "mean": 0, "std": 1}],
        [{"probability": p, "mean": 0.1, "std": 0} for p in (1, 2)],
        [*SHAPE, {"probability": 1e-9, "mean": 0, "std": 1e8}],
    ],
)
def test_a_shape_with_no_weight_no_spread_or_no_forward_is_refused(shape):
    with pytest.raises(InputError, match=r"overnight\.shape"):
        price(changed(SHAPED, model={"overnight": {"volatility": 0.1, "shape": shape}}))
