"""The quotes' ticks and standard deviations are read from made-up ones."""

import numpy as np
import pytest

from engines.calibration.quotes import noise


def test_each_quote_gets_the_tick_of_its_band_though_one_is_off_it():
    prices = np.random.default_rng(1).uniform(0.02, 0.5, 200)
    ticks = np.where(prices < 0.25, 0.001, 0.005)
    quotes = (prices / ticks).round() * ticks
    quotes[0] += 0.000123
    is_clear = np.abs(prices - 0.25) > 0.03
    assert np.mean(noise.ticks_of(quotes)[is_clear] == ticks[is_clear]) > 0.9


def test_quotes_that_are_not_rounded_have_no_tick():
    assert noise.ticks_of(np.random.default_rng(1).uniform(1, 5, 50)).max() == 0


def test_the_scatter_is_found_beside_the_rounding_and_despite_outliers():
    generator = np.random.default_rng(1)
    units, rounding = generator.choice([0.01, 0.1], 4000), np.full(4000, 0.01)
    truth = np.hypot(rounding, 0.5 * units)
    residuals = truth * generator.standard_normal(4000)
    residuals[:40] = 1000
    assert noise.standard_deviations(residuals, rounding, units, 4) == pytest.approx(truth, rel=0.08)


@pytest.mark.parametrize("loss", [noise.convex_loss, noise.rejecting_loss])
def test_a_loss_gives_its_derivatives(loss):
    squares, step = np.array([0.1, 1.0, 30.0]), 1e-5
    assert loss(squares)[1:] == pytest.approx((loss(squares + step) - loss(squares - step))[:2] / (2 * step), rel=1e-5)
