"""Turbos as issued, against arithmetic, limits and a plain lattice."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from tests.support.pricing import changed, price, quote
from tests.support.samples import INDEX_TURBO, MERTON

STILL = changed(INDEX_TURBO, market={"spot": 120}, model={"volatility": 0.001, "overnight": {"volatility": 0.001}})
OPEN_END = changed(
    INDEX_TURBO,
    contract={"expiry": None, "financing_rate": 0.06, "horizon": {"nights": 8}, "strike": 99.8, "barrier": 100},
)


@pytest.mark.parametrize("name", ["grid", "min_end"])
def test_financing_and_a_cash_dividend_move_the_strike(name):
    request = changed(
        STILL,
        contract={"financing_rate": 0.05, "dividend_adjustment": 0.75},
        market={"dividends": [{"at": {"nights": 5}, "amount": 4}]},
    )
    nightly = 1 + 0.05 * 365 / 252 / 360
    strike = (100 * nightly**5 - 3) * nightly**15
    assert price(request, name) == pytest.approx(120 - 4 * math.exp(-5e-4) - strike * math.exp(-20e-4), abs=1e-6)


def test_the_last_second_before_the_close():
    """One night, then a last session whose Turbo is worth its intrinsic value: a Black-Scholes call on the night."""
    request = changed(
        INDEX_TURBO, contract={"expiry": {"nights": 1}}, market={"spot": 100.2, "session_left": 1 / 30_600}
    )
    std = math.sqrt(0.007**2 + 0.01**2 / 30_600)
    score = (math.log(1.002) + 1e-4) / std + std / 2
    assert price(request) == pytest.approx(
        100.2 * norm.cdf(score) - 100 * math.exp(-1e-4) * norm.cdf(score - std), abs=1e-8
    )


def test_open_end_matches_a_plain_lattice():
    def lattice(nodes):
        width = 0.25 / nodes
        points = (np.arange(nodes) + 0.5) * width
        drift, financing = -(0.01**2) / 2, math.log(1 + 0.06 * 365 / 252 / 360)

        def session(starts, values):
            ends = starts[:, None]
            killed = norm.pdf(points, ends + drift, 0.01) * -np.expm1(-2 * ends * points / 0.01**2) * width
            return killed @ (values - 0.002) + 0.002

        intrinsic = values = np.exp(points) - 0.998
        below = (np.arange(nodes // 125) + 0.5) / (nodes // 125) * math.log(0.998)
        for _ in range(8):
            means = points[:, None] + 1e-4 - 0.007**2 / 2 - financing
            held = norm.pdf(points, means, 0.007) @ session(points, values) * width
            held += norm.pdf(below, means, 0.007) @ (np.exp(below) - 0.998) * -math.log(0.998) / len(below)
            values = np.maximum(held * math.exp(financing - 1e-4), intrinsic)
        return 100 * session(np.array([math.log(1.01)]), values)[0]

    assert price(OPEN_END) == pytest.approx(lattice(1000), abs=2e-5)


def test_a_dividend_in_a_night_with_no_variance_is_the_limit_of_quiet_nights():
    """The redemption boundary lies at the mesh's end here, and the dividend's adjustment shifts that inward."""
    contract = {"type": "turbo", "direction": "long", "strike": 98.7018, "barrier": 98.7253, "financing_rate": -0.00505}
    market = {"spot": 100, "rate": 0.04155, "dividend_yield": 0.03, "session_left": 0.21315}
    still, quiet = (
        price(
            {
                "contract": {**contract, "horizon": {"nights": 6}},
                "market": {**market, "dividends": [{"at": {"nights": 1}, "amount": 2}]},
                "model": {"type": "black_scholes", "volatility": 0.32146, "overnight": {"volatility": volatility}},
            },
            "grid",
        )
        for volatility in (0, 1e-4)
    )
    assert still == pytest.approx(quiet, abs=1e-6)


def test_the_right_to_redeem_is_worth_at_least_any_one_close():
    for request in (OPEN_END, changed(OPEN_END, model={"jumps": MERTON})):
        dated = [price(changed(request, contract={"expiry": {"nights": nights}})) for nights in (0, 3, 8)]
        assert price(request) >= max(dated)
    cheap = changed(OPEN_END, contract={"financing_rate": 0.0})
    assert price(cheap) == pytest.approx(price(changed(cheap, contract={"expiry": {"nights": 8}})), abs=1e-6)


def test_at_the_closing_bell_the_holder_can_still_redeem():
    reply = quote(changed(OPEN_END, market={"spot": 110, "session_left": 0}), greeks=["delta"])
    assert (reply["price"], reply["greeks"]["delta"]["value"]) == pytest.approx((10.2, 1.0))


def test_ratio_and_currency_scale_the_price_and_the_floor_is_per_certificate():
    assert price(changed(INDEX_TURBO, contract={"parity": 100, "fx_rate": 0.9})) == pytest.approx(
        0.009 * price(INDEX_TURBO)
    )
    dead = changed(INDEX_TURBO, contract={"ratio": 0.01, "fx_rate": 0.9, "minimum_payout": 0.001, "touched": True})
    assert price(dead) == pytest.approx(0.001)


def test_a_smart_turbo_lives_between_barrier_and_strike_until_the_close():
    smart = changed(INDEX_TURBO, contract={"barrier": 102, "monitoring": {"type": "close"}})
    assert quote(smart)["state"] == "alive"
    assert quote(changed(smart, market={"session_left": 0}))["state"] == "knocked_out"
    assert quote(changed(smart, market={"spot": 100}))["state"] == "knocked_out"


def test_the_gap_premium_vanishes_with_the_gaps():
    request = {**INDEX_TURBO, "model": {"type": "black_scholes", "volatility": 0.2}}
    request = changed(
        request,
        contract={
            "strike": 99,
            "barrier": 100,
            "financing_rate": 0.3,
            "minimum_payout": 1.01,
            "expiry": {"nights": 40},
        },
    )
    details = quote(request)["details"]
    # Nightly financing lags its even spread by half a night.
    assert abs(details["gap_premium"]) < 100 * 0.3 / 252
    assert details["leverage"] == pytest.approx(101 / price(request))
    assert quote(changed(request, contract={"financing_rate": None}), "grid")["details"][
        "gap_premium"
    ] == pytest.approx(0, abs=1e-8)
