"""The fit and the gap losses, against simulations with known parameters and against quadrature."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy import integrate, stats

from engines.calibration.fit import NightModel, fit_nights
from engines.calibration.gap_losses import expected_gap_loss, realised_gap_loss
from engines.errors import InputError

TRUTH = NightModel(0.08, 0.12, 0.06, -0.005, 0.025)


def simulate(model, count, seed):
    draw = np.random.default_rng(seed)
    weekend = np.arange(count) % 5 == 0
    std = np.where(weekend, model.weekend_volatility, model.volatility) / np.sqrt(252)
    jumps = (draw.random(count) < model.jump_probability) * draw.normal(model.jump_mean, model.jump_std, count)
    return draw.normal(0, std) + jumps, weekend


def density(model, volatility, returns):
    calm, chance = volatility / np.sqrt(252), model.jump_probability
    jumped = stats.norm.pdf(returns, model.jump_mean, np.hypot(calm, model.jump_std))
    return (1 - chance) * stats.norm.pdf(returns, 0, calm) + chance * jumped


def test_known_parameters_are_recovered_without_bias():
    fits = np.array([astuple(fit_nights(*simulate(TRUTH, 4000, seed))) for seed in range(20)])
    error = fits.std(axis=0, ddof=1) / np.sqrt(len(fits))
    assert (np.abs(fits.mean(axis=0) - astuple(TRUTH)) < 4 * error).all()
    assert (error < 0.1 * np.abs(astuple(TRUTH))).all()


@pytest.mark.parametrize("seed", range(6))
def test_neither_the_truth_nor_a_neighbour_is_more_likely(seed):
    draw = np.random.default_rng(seed)
    truth = NightModel(*draw.uniform([0.03, 0.03, 0.02, -0.03, 0.04], [0.2, 0.2, 0.3, 0.03, 0.1]))
    returns, weekend = simulate(truth, 1500, seed + 100)

    def likelihood(model):
        volatility = np.where(weekend, model.weekend_volatility, model.volatility)
        drifts = np.linspace(-0.001, 0.001, 101)[:, None]
        return np.log(density(model, volatility, returns - drifts)).sum(axis=1).max()

    fitted = fit_nights(returns, weekend)
    neighbours = [replace(fitted, **{name: x * k}) for name, x in vars(fitted).items() for k in (0.9, 1.1)]
    assert likelihood(fitted) > max(map(likelihood, [truth, *neighbours]))


def test_normal_nights_seldom_get_a_jump():
    fits = [fit_nights(*simulate(NightModel(0.1, 0.15), 1000, seed)) for seed in range(20)]
    assert sum(fit.jump_probability > 0 for fit in fits) <= 2
    assert np.median([fit.volatility for fit in fits]) == pytest.approx(0.1, rel=0.03)
    assert np.median([fit.weekend_volatility for fit in fits]) == pytest.approx(0.15, rel=0.06)


def test_a_short_history_gets_one_normal_night():
    returns, weekend = simulate(TRUTH, 20, 1)
    volatility = returns.std() * np.sqrt(252)
    assert astuple(fit_nights(returns, weekend)) == pytest.approx((volatility, volatility, 0, 0, 0))


def test_degenerate_returns():
    assert fit_nights(np.zeros(100), np.zeros(100, bool)) == NightModel(0, 0)
    assert expected_gap_loss(NightModel(0, 0), 0.2, 0.01) == 0
    with pytest.raises(InputError):
        fit_nights(np.array([0.1, np.nan]), np.zeros(2, bool))


@pytest.mark.parametrize("distance", [0.005, 0.03])
def test_the_expected_loss_matches_quadrature(distance):
    def loss(volatility):
        growth = integrate.quad(lambda x: np.exp(x) * density(TRUTH, volatility, x), -0.4, 0.4, points=[0])[0]
        return integrate.quad(
            lambda x: (np.exp(-distance) - np.exp(x) / growth) * density(TRUTH, volatility, x),
            -0.4,
            np.log(growth) - distance,
            epsabs=1e-13,
        )[0]

    expected = 0.8 * loss(TRUTH.volatility) + 0.2 * loss(TRUTH.weekend_volatility)
    assert expected_gap_loss(TRUTH, 0.2, distance) == pytest.approx(expected, rel=1e-7)


def test_the_realised_loss_by_hand():
    assert realised_gap_loss(np.log([0.95, 0.99, 1.1]), -np.log(0.98)) == pytest.approx(0.03 / 3)
