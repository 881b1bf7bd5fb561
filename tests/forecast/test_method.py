"""The forecast's numbers, against a second implementation and against made-up markets."""

import math
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from engines.forecast.constants import shipped_constants
from engines.forecast.mixtures import NightMixtures
from tests.support.histories import Bar, as_csv, forecast_of, simulated

NO_RANGES = ("date", "open", "close")


class Mean:
    def __init__(self, memory):
        self.memory, self.count, self.value = memory, 0, 0.0

    def add(self, value):
        self.count += 1
        self.value += (value - self.value) / min(self.count, self.memory)

    @property
    def size(self):
        return self.value + 1e-6


def by_the_manual(bars, constants, uses_ranges, reports):
    """docs/forecasts.md, a day at a time. Gives the variances of night and session h, and a report's move."""
    gap40, gap1000, range5, range40, range1000 = Mean(40), Mean(1000), Mean(5), Mean(40), Mean(1000)
    move1000, return5, return40, squares = Mean(1000), Mean(5), Mean(40), []
    for before, bar in pairwise(bars):
        gap, move = math.log(bar.open / before.close), math.log(bar.close / bar.open)
        if bar.date in reports:
            squares, gap = [*squares, gap**2][-12:], 0.0
        else:
            capped = min(abs(gap), max(5 * gap40.size, 0.01))
            gap40.add(capped)
            gap1000.add(capped)
        for mean in (range5, range40, range1000):
            mean.add(math.log(bar.high / bar.low) if uses_ranges else abs(move))
        move1000.add(abs(move))
        return5.add(gap + move)
        return40.add(abs(gap + move))

    def state(response, level, ahead):
        fade = 1 / (1 + (ahead - 1) / response.fast_days)
        fast = response.burst_weight * math.log(range5.size / range40.size)
        fast += response.trend_weight * return5.value / return40.size
        return response.level_weight * math.log(level) * math.exp((1 - ahead) / response.slow_days) + fade * fast, fade

    def night(ahead):
        x, fade = state(constants.night_response, gap40.size / gap1000.size, ahead)
        own = constants.night
        exponents = np.multiply(own.sensitivities, x) + np.multiply(own.spreads, 1 - fade)
        stds = gap1000.size * np.multiply(own.scales, np.exp(exponents))
        means = stds * own.means
        square, mean = (np.average(each, weights=own.probabilities) for each in (means**2 + stds**2, means))
        return square - mean**2

    def session(ahead):
        x, fade = state(constants.session_response, range40.size / range1000.size, ahead)
        return (move1000.size * constants.session.scale * math.exp(x + constants.session.spread * (1 - fade))) ** 2

    pooled = ((constants.night.earnings or 0) * gap1000.size) ** 2
    return night, session, math.sqrt((sum(squares) + 2 * pooled) / (len(squares) + 2))


@pytest.mark.parametrize("uses_ranges", [True, False])
@pytest.mark.parametrize("pool", ["index", "share", "share_with_earnings"])
def test_the_model_is_that_of_the_manual(pool, uses_ranges):
    scale = np.exp(np.sin(np.arange(1100) / 90))
    shocks = {row: 0.05 * (-1) ** row for row in range(30, 1100, 63)}
    bars = simulated(1100, night=0.005 * scale, day=0.01 * scale, extra=shocks)
    reports = [*(bars[row].date for row in shocks), bars[-1].date + timedelta(10)] if "earnings" in pool else []
    answer = forecast_of(as_csv(bars, Bar._fields if uses_ranges else NO_RANGES), pool[:5], earnings=reports)
    constants = shipped_constants(pool).chosen(uses_ranges)
    night, session, move = by_the_manual(bars, constants, uses_ranges, reports)
    covered = [range(1, 2), range(6, 16), range(16, 36), range(36, 106), range(106, 261)]
    overnight = answer.model.overnight
    for curve, variance, factor in (
        (answer.model.volatility, session, 1),
        (overnight.volatility, night, 1),
        (overnight.weekend_volatility, night, constants.night.weekend),
    ):
        expected = [factor * math.sqrt(252 * np.mean([variance(ahead) for ahead in days])) for days in covered]
        assert [step.value for step in curve] == pytest.approx(expected, abs=1e-6)
    assert [event.move for event in overnight.events] == pytest.approx([move] if reports else [], abs=1e-6)
    assert answer.uses_ranges == uses_ranges


def test_the_shape_is_standard_and_leans_to_the_downside():
    shape = forecast_of(simulated(300)).model.overnight.shape
    weights, means, stds = np.array([(each.probability, each.mean, each.std) for each in shape]).T
    assert (weights.sum(), weights @ means, weights @ (means**2 + stds**2)) == pytest.approx((1, 0, 1), abs=2e-5)
    assert weights @ (means**3 + 3 * means * stds**2) < 0


def test_a_storm_raises_the_forecast_and_fades_and_a_lull_lowers_it():
    def nights(factor):
        scale = np.r_[np.ones(1000), np.full(30, factor)]
        answer = forecast_of(simulated(scale.size, night=0.005 * scale, day=0.01 * scale))
        return [step.value for step in answer.model.overnight.volatility]

    storm, usual, lull = nights(4.0), nights(1.0), nights(0.3)
    assert storm[0] > 2 * usual[0] and lull[0] < 0.7 * usual[0]
    assert storm[-1] < storm[0] and lull[-1] > lull[0]


@pytest.mark.parametrize("seed", range(3))
def test_the_unit_of_the_prices_does_not_matter(seed):
    bars = simulated(120, seed)
    rescaled = [Bar(bar.date, *(price * 137.5 for price in bar[1:])) for bar in bars]
    assert forecast_of(rescaled).model == forecast_of(bars).model


def test_highs_and_lows_that_only_copy_the_open_and_close_are_not_used():
    bars = simulated(300)
    copied = [bar._replace(high=max(bar.open, bar.close), low=min(bar.open, bar.close)) for bar in bars]
    assert forecast_of(copied).model == forecast_of(as_csv(bars, NO_RANGES)).model != forecast_of(bars).model


def test_a_few_missing_ranges_change_little():
    bars = simulated(300)
    holed = forecast_of([bar._replace(high="") if row % 20 == 0 else bar for row, bar in enumerate(bars)])
    assert holed.uses_ranges
    assert holed.model.volatility[0].value == pytest.approx(forecast_of(bars).model.volatility[0].value, rel=0.05)


@pytest.mark.parametrize("side", [1, -1])
def test_gap_loss_and_density_against_quadrature(side):
    night = NightMixtures(np.array([[0.9, 0.1]]), np.array([[0.002, -0.01]]), np.array([[0.005, 0.03]])).as_priced()

    def density(gap):
        return night.probabilities[0] @ norm.pdf(gap, night.means[0], night.stds[0])

    def mean_of(payoff):
        return quad(lambda gap: payoff(gap) * density(gap), -0.4, 0.4, points=(-0.01, 0.01))[0]

    assert mean_of(math.exp) == pytest.approx(1, abs=1e-9)
    loss = mean_of(lambda gap: max(side * (math.exp(-side * 0.01) - math.exp(gap)), 0))
    assert night.gap_loss(side, 0.01) == pytest.approx([loss], rel=1e-7)
    assert night.log_density(np.array([0.02])) == pytest.approx([math.log(density(0.02))])
