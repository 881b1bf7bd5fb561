"""The grid's two ways with jumps by day, each against the exact price of a barrier that is fixed at expiry alone."""

import math

import pytest
from scipy.stats import norm, poisson

from engines.grid import jump_series
from tests.support.pricing import changed, quote
from tests.support.samples import DOWN_AND_OUT, KOU, MERTON

SPOT, STRIKE, BARRIER, RATE, VOLATILITY = 100, 90, 95, 0.03, 0.2


def with_fixings(jumps, **fixings):
    contract = {"strike": STRIKE, "lower": BARRIER, "expiry": 1, "monitoring": {"type": "discrete", **fixings}}
    model = {"volatility": VOLATILITY, "jumps": jumps}
    return changed(DOWN_AND_OUT, contract=contract, market={"rate": RATE}, model=model)


def poisson_sum_of_gap_calls(intensity, mean, std):
    growth, total = mean + std**2 / 2, 0.0
    for jumps in range(50):
        total_std = math.sqrt(VOLATILITY**2 + jumps * std**2)
        forward = SPOT * math.exp(RATE - intensity * math.expm1(growth) + jumps * growth)
        score = math.log(forward / BARRIER) / total_std + total_std / 2
        total += poisson.pmf(jumps, intensity) * (forward * norm.cdf(score) - STRIKE * norm.cdf(score - total_std))
    return total * math.exp(-RATE)


@pytest.mark.parametrize("intensity", [jump_series.MAX_ARRIVALS / 2, 2 * jump_series.MAX_ARRIVALS])
@pytest.mark.parametrize(("mean", "std"), [(-0.05, 0.1), (-0.05, 0.01), (-0.1, 1e-4), (-0.03, 0)])
def test_jumps_of_any_width_are_priced_within_the_stated_error(intensity, mean, std):
    reply = quote(with_fixings({"type": "merton", "intensity": intensity, "mean": mean, "std": std}, count=1), "grid")
    assert reply["price"] == pytest.approx(poisson_sum_of_gap_calls(intensity, mean, std), abs=reply["numerical_error"])


@pytest.mark.parametrize("jumps", [MERTON, KOU, {**KOU, "up_rate": 1000, "down_rate": 400}])
@pytest.mark.parametrize("fixings", [{"count": 12}, {"times": [0.2, 0.45, 1]}])
def test_the_series_agrees_with_the_matrix_exponential(monkeypatch, jumps, fixings):
    request = with_fixings(jumps, **fixings)
    by_series = quote(request, "grid")
    monkeypatch.setattr(jump_series, "MAX_ARRIVALS", 0.0)
    by_exponential = quote(request, "grid")
    error = by_series["numerical_error"] + by_exponential["numerical_error"]
    assert by_series["price"] == pytest.approx(by_exponential["price"], abs=error)
