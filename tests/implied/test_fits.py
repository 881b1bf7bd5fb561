"""The fits, against chains that QuantLib made."""

import math

import numpy as np
import pytest

from engines.calibration.implied.black import black_prices, implied_stds
from engines.calibration.implied.chain import Smile
from engines.calibration.implied.stochastic import FINAL_NODES
from engines.calibration.implied.transform import BatesParameters, FourierPrices
from tests.support.chains import (
    HESTON,
    MARKET,
    RATE,
    SPOT,
    YIELD,
    as_csv,
    fit_of,
    peer_engine,
    peer_volatility,
    plain_quotes,
    quotes_of,
)
from tests.support.pricing import codes

HEADER = "days,strike,iv"
OTHER_HESTONS = [
    dict(zip(HESTON, values, strict=True))
    for values in ((0.2, 12.0, 0.08, 2.8, -0.5), (0.008, 0.8, 0.012, 0.2, 0.25), (0.5, 4.0, 0.7, 1.5, 0.3))
]


@pytest.mark.parametrize("truth", [HESTON, *OTHER_HESTONS])
def test_hestons_parameters_are_recovered(truth):
    fit = fit_of(as_csv(HEADER, quotes_of(truth)), model="heston", **MARKET)
    assert fit["model"].pop("type") == "heston" and fit["model"] == pytest.approx(truth, rel=1e-4)
    assert fit["worst_error"] < 1e-6 and fit["warnings"] == [] and fit["market"] == MARKET


@pytest.mark.parametrize("jumps", [(0.3, -0.2, 0.15), (2.0, 0.04, 0.06)])
def test_the_parameters_of_bates_are_recovered(jumps):
    jumps = dict(zip(("intensity", "mean", "std"), jumps, strict=True))
    model = fit_of(as_csv(HEADER, quotes_of(HESTON | {"jumps": jumps})), model="bates", **MARKET)["model"]
    assert (model.pop("type"), model["jumps"].pop("type")) == ("heston", "merton")
    assert model.pop("jumps") == pytest.approx(jumps, rel=1e-3) and model == pytest.approx(HESTON, rel=1e-3)


def test_the_transform_agrees_with_quantlib_over_random_models():
    random = np.random.default_rng(7)
    for _ in range(25):
        values = np.exp(random.uniform(np.log([0.01, 0.1, 0.01, 0.05]), np.log([0.5, 20, 0.5, 2.5])))
        model, days = BatesParameters(*values, random.uniform(-0.95, 0.8)), int(random.choice([2, 30, 365, 3650]))
        engine, years = peer_engine(model._asdict()), days / 365
        forward = SPOT * math.exp((RATE - YIELD) * years)
        strikes = forward * np.exp(np.array([-1.0, 0.0, 0.7]) * math.sqrt(min(values[0], values[2]) * years))
        truth = np.array([peer_volatility(engine, days, strike) for strike in strikes])
        smile = Smile(years, forward, strikes, truth, np.ones(3))
        expected = black_prices(smile.moneyness, smile.stds)
        assert FourierPrices(model, [smile], FINAL_NODES).prices == pytest.approx(expected, abs=1e-9), model


def test_a_volatility_is_found_from_any_guess():
    random = np.random.default_rng(3)
    stds = np.exp(random.uniform(math.log(1e-3), math.log(4), 2000))
    moneyness, guesses = stds * random.uniform(-4, 4, 2000), np.exp(random.uniform(-9, 2, 2000))
    found = implied_stds(moneyness, black_prices(moneyness, stds), guesses)
    assert found == pytest.approx(stds, rel=1e-5)


def test_fitted_is_what_the_answered_model_gives_even_where_it_fits_badly():
    quotes = [(days, strike, volatility + 0.04 * (days == 91)) for days, strike, volatility in plain_quotes()]
    fit = fit_of(as_csv(HEADER, quotes), model="heston", **MARKET)
    engine = peer_engine(fit["model"])
    assert fit["fitted"] == pytest.approx([peer_volatility(engine, *quote[:2]) for quote in quotes], abs=1e-6)
    errors = np.array(fit["fitted"]) - [quote[2] for quote in quotes]
    assert fit["root_mean_square_error"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert fit["worst_error"] == pytest.approx(np.abs(errors).max()) and "poor_fit" in codes(fit)


@pytest.mark.parametrize("model", ["heston", "local_volatility"])
def test_a_wide_quote_counts_for_less(model):
    truth = np.array([quote[2] for quote in plain_quotes()])
    is_wide = np.arange(len(truth)) % 3 == 1
    middles, halves = truth + 0.015 * is_wide, np.where(is_wide, 0.03, 0.0005)
    rows = [
        (*quote[:2], *pair) for quote, *pair in zip(plain_quotes(), middles - halves, middles + halves, strict=True)
    ]
    fit = fit_of(as_csv("days,strike,bid,ask", rows), model=model, **MARKET)
    assert np.abs(fit["fitted"] - truth).max() < 0.002


def test_a_surface_recovers_a_volatility_that_depends_on_time_alone():
    forward_volatilities = {10: 0.3, 40: 0.15, 200: 0.25, 900: 0.2}
    variances = np.cumsum(np.diff([0, *forward_volatilities]) * np.square(list(forward_volatilities.values())))
    rows = [
        (days, SPOT * math.exp(place * math.sqrt(variance / 365)), math.sqrt(variance / days))
        for days, variance in zip(forward_volatilities, variances, strict=True)
        for place in np.linspace(-2.5, 2.5, 11)
    ]
    fit = fit_of(as_csv(HEADER, rows), model="local_volatility", **MARKET)
    at_the_spot = [np.interp(SPOT, fit["model"]["spots"], row) for row in fit["model"]["volatilities"]]
    assert at_the_spot == pytest.approx(np.repeat(list(forward_volatilities.values()), 2), abs=1e-3)
    assert fit["worst_error"] < 5e-4


def test_a_surface_does_not_follow_quotes_into_arbitrage():
    rows = [(days, strike, volatility) for days, volatility in ((91, 0.3), (120, 0.2)) for strike in (90, 100, 110)]
    fit = fit_of(as_csv(HEADER, rows), model="local_volatility", spot=100, rate=0)
    early, late = np.square(fit["fitted"]).reshape(2, 3) * [[91], [120]]
    assert (late >= early).all() and "poor_fit" in codes(fit)


@pytest.mark.parametrize("model", ["heston", "bates", "local_volatility"])
def test_a_lone_quote_is_met_with_a_warning(model):
    fit = fit_of("days,strike,iv\n30,104,0.25\n", model=model, **MARKET)
    assert fit["fitted"] == pytest.approx([0.25], abs=1e-4) and "few_quotes" in codes(fit)


def test_a_parameter_at_a_limit_is_named():
    quotes = quotes_of(HESTON | {"mean_reversion": 200.0, "vol_of_vol": 3.0}, days=(2, 7, 30, 91))
    warnings = {each["code"]: each["message"] for each in fit_of(as_csv(HEADER, quotes), **MARKET)["warnings"]}
    assert "`mean_reversion` (100)" in warnings["parameter_at_bound"]
