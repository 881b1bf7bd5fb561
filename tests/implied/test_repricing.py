"""A quote under the answered model and market has the volatility that the fit reported."""

import json
import math

import pytest

from tests.support.chains import CLOSE, EXAMPLE, fit_of, implied_volatility
from tests.support.histories import PRICES, forecast_of
from tests.support.pricing import codes, price, quote

CHAIN = b"".join(line for line in EXAMPLE.read_bytes().splitlines(keepends=True) if line < b"2027-04" or b"IV" in line)
"""The example's first three expiries."""
NOON = "2026-12-18T12:00:00+01:00"
JUMPY_NIGHTS = {
    "volatility": 0.05,
    "jump": {"probability": 0.05, "mean": -0.01, "std": 0.015},
    "events": [{"at": "2027-01-28", "move": 0.02}],
}


def repriced(fit, rows, model=None):
    volatilities = []
    for row in rows:
        strike, years = (fit["quotes"][name][row] for name in ("strike", "years"))
        expiry = next(each for each in fit["expiries"] if each["years"] == years)
        payoff = "call" if strike >= expiry["forward"] else "put"
        contract = {"type": "vanilla", "payoff": payoff, "strike": strike, "expiry": expiry["expiry"]}
        value = price({"contract": contract, "market": fit["market"], "model": model or fit["model"]})
        volatilities.append(implied_volatility(value * math.exp(0.02 * years), years, strike, expiry["forward"]))
    return volatilities


ROWS = [2, 8, 11, 17, 23, 26, 30, 36, 40]
"""A put, one at the money and a call, at each expiry."""


@pytest.mark.parametrize("model", ["heston", "local_volatility"])
@pytest.mark.parametrize("valuation_time", [CLOSE, "2026-12-18"])
def test_a_vanilla_has_its_fitted_volatility(model, valuation_time):
    fit = fit_of(CHAIN, model=model, rate=0.02, valuation_time=valuation_time)
    assert repriced(fit, ROWS) == pytest.approx([fit["fitted"][row] for row in ROWS], abs=1e-4)


@pytest.mark.parametrize(
    ("model", "nights", "valuation_time"),
    [
        ("local_volatility", None, CLOSE),
        ("local_volatility", JUMPY_NIGHTS, "2026-12-20T10:00:00+01:00"),
        ("heston", None, NOON),
    ],
)
def test_with_nights_a_vanilla_still_reprices_the_chain(model, nights, valuation_time):
    nights = nights or forecast_of(PRICES.read_bytes()).model.model_dump(mode="json")["overnight"]
    options = {"model": model, "rate": 0.02, "valuation_time": valuation_time, "calendar": "XETR"}
    fit = fit_of(CHAIN, overnight=json.dumps(nights), **options)
    assert fit["model"]["overnight"] == nights and codes(fit) == {"rows_skipped"}
    assert [each["forward"] for each in fit["expiries"]] == pytest.approx([24076.9, 24123.1, 24160.2])
    volatilities, quoted = repriced(fit, ROWS), [fit["quotes"]["volatility"][row] for row in ROWS]
    assert volatilities == pytest.approx([fit["fitted"][row] for row in ROWS], abs=1e-4)
    # A surface can meet the quotes. Heston is held to a point.
    assert volatilities == pytest.approx(quoted, abs=0.01 if model == "heston" else 0.0025)


def test_nights_added_afterwards_would_count_twice():
    fit = fit_of(CHAIN, model="local_volatility", rate=0.02, valuation_time=CLOSE, calendar="XETR")
    (twice,) = repriced(fit, [36], fit["model"] | {"overnight": {"volatility": 0.1}})
    assert twice > fit["fitted"][36] + 0.015


@pytest.mark.parametrize("model", ["heston", "local_volatility"])
def test_nights_that_leave_the_sessions_nothing_are_named(model):
    options = {"model": model, "spot": 100, "rate": 0, "valuation_time": NOON, "calendar": "XETR"}
    fit = fit_of("days,strike,iv\n0,100,0.2\n4,100,0.2\n", overnight='{"volatility": 0.4}', **options)
    assert {"nights_too_large", "poor_fit"} <= codes(fit)


def test_a_simulated_vanilla_under_bates_has_its_fitted_volatility():
    fit = fit_of(CHAIN, model="bates", rate=0.02, valuation_time=CLOSE)
    put = {"type": "vanilla", "payoff": "put", "strike": fit["quotes"]["strike"][2], "expiry": "2027-01-15"}
    request = {"contract": put, "market": fit["market"]}
    simulated = quote(request | {"model": fit["model"]}, paths=400_000, seed=1)
    expected = price(request | {"model": {"type": "black_scholes", "volatility": fit["fitted"][2]}})
    assert abs(simulated["price"] - expected) < 4 * simulated["std_error"] < 0.06 * expected
