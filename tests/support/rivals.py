"""A made-up rival's quotes, priced through /v1/books alone, so that a fit has a truth to find."""

import json

import numpy as np

from app.books.fit.answer import fit_json
from tests.support.pricing import book, changed

TICK = 0.01
STEPS = ("2027-01-15", "2027-06-18")
EXPIRIES = ("2027-01-15", "2027-02-19", "2027-03-19")
MARKET = {
    "spot": 24000.0,
    "rate": 0.02,
    "dividend_yield": [{"until": until, "value": 0.02} for until in STEPS],
    "calendar": "XETR",
    "valuation_time": "2026-12-18T17:15:00+01:00",
}
MODEL = {"type": "black_scholes", "volatility": 0.15, "overnight": {"volatility": 0.1}}
TRUTH = {
    "spot": 24055.0,
    "markup": 12.0,
    "funding_long": 0.012,
    "funding_short": -0.008,
    "dividend_yield.0": 0.035,
    "dividend_yield.1": 0.012,
}


def unquoted(rows=60, seed=1, expiries=EXPIRIES):
    """A book of longs and shorts, with barriers from 0.5% to 12% from the spot."""
    generator, sides = np.random.default_rng(seed), np.resize([1, -1], rows)
    turbos = {
        "id": [f"T{row}" for row in range(rows)],
        "direction": ["long" if side > 0 else "short" for side in sides],
        "strike": (MARKET["spot"] * (1 - sides * generator.uniform(0.005, 0.12, rows))).round(-1).tolist(),
        "ratio": 0.01,
        "expiry": generator.choice(expiries, rows).tolist(),
    }
    return {"turbos": turbos, "market": MARKET, "model": MODEL, "tolerance": 1e-6}


def mids(request, truth):
    """The rival's prices before rounding. A parameter that `truth` lacks is as the request has it."""
    market, turbos = request["market"], request["turbos"]
    request = changed(request, market={"spot": truth.get("spot", market["spot"])})
    if "night" in truth:
        night = request["model"]["overnight"]
        request = changed(request, model={"overnight": {"volatility": truth["night"] * night["volatility"]}})

    def prices(funding):
        steps = [
            knot | {"value": truth.get(f"dividend_yield.{step}", knot["value"]) - funding}
            for step, knot in enumerate(market["dividend_yield"])
        ]
        return np.array(
            book(changed(request, market={"dividend_yield": steps}) | {"fields": ["price"]})["price"], float
        )

    longs, shorts = (prices(truth.get(f"funding_{side}", 0.0)) for side in ("long", "short"))
    units = np.array(turbos["ratio"]) * market.get("fx_rate", 1.0)
    return np.where(np.array(turbos["direction"]) == "long", longs, shorts) + truth.get("markup", 0.0) * units


def with_quotes(request, quotes, tick=TICK):
    rounded = (np.round(np.asarray(quotes) / tick) * tick).round(10).tolist()
    return changed(request, turbos={"quote": [None if np.isnan(quote) else quote for quote in rounded]})


def fit(request, **fields):
    return json.loads(fit_json(json.dumps(request | fields).encode(), 0.0))
