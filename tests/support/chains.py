"""Made-up option chains, priced by QuantLib, and the fit called in this process."""

import json
import math
from functools import cache

import QuantLib as ql  # noqa: N813

from app.schemas.base import validate
from app.schemas.implied import ImpliedOptions
from app.services.implied.fit import implied_json
from tests.support.server import ROOT

EXAMPLE = ROOT / "examples" / "options.csv"
CLOSE = "2026-12-18T17:30:00+01:00"
"""When the example was quoted."""
TODAY = ql.Date(18, 12, 2026)
SPOT, RATE, YIELD = 100.0, 0.03, 0.01
MARKET = {"spot": SPOT, "rate": RATE, "dividend_yield": YIELD}
DAYS, PLACES = (14, 45, 91, 182, 365, 730), (-2.4, -1.6, -0.9, -0.4, 0.0, 0.4, 0.8, 1.3, 1.8)
HESTON = {
    "initial_variance": 0.03,
    "mean_reversion": 2.0,
    "long_run_variance": 0.05,
    "vol_of_vol": 0.7,
    "correlation": -0.7,
}


def fit_of(data, **options):
    data = data.encode() if isinstance(data, str) else data
    return json.loads(implied_json(data, validate(ImpliedOptions, options)))


def flat_curve(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def peer_engine(model, spot=SPOT, rate=RATE, dividend_yield=YIELD):
    """For a `heston` model as the wire has it, with or without jumps."""
    terms = flat_curve(rate), flat_curve(dividend_yield), ql.makeQuoteHandle(spot), *(model[name] for name in HESTON)
    if jumps := model.get("jumps"):
        process = ql.BatesProcess(*terms, jumps["intensity"], jumps["mean"], jumps["std"])
        return ql.BatesEngine(ql.BatesModel(process), 1e-12, 1_000_000)
    return ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*terms)), 1e-12, 1_000_000)


def implied_volatility(price, years, strike, forward):
    """Of the undiscounted price of the option that is out of the money."""
    side = ql.Option.Call if strike >= forward else ql.Option.Put
    return ql.blackFormulaImpliedStdDev(side, strike, forward, price, 1.0, 0.0, 0.2, 1e-12, 200) / math.sqrt(years)


def peer_volatility(engine, days, strike, spot=SPOT, rate=RATE, dividend_yield=YIELD):
    years = days / 365
    forward = spot * math.exp((rate - dividend_yield) * years)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if strike >= forward else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days))
    option.setPricingEngine(engine)
    return implied_volatility(option.NPV() * math.exp(rate * years), years, strike, forward)


def quotes_of(model, days=DAYS, places=PLACES):
    """Days, strike and volatility. `places` are in standard deviations from the spot."""
    engine, volatility = peer_engine(model), math.sqrt(model["initial_variance"])
    options = [(day, round(SPOT * math.exp(z * volatility * math.sqrt(day / 365)), 2)) for day in days for z in places]
    return [(day, strike, peer_volatility(engine, day, strike)) for day, strike in options]


@cache
def plain_quotes():
    return tuple(quotes_of(HESTON))


def as_csv(header, rows, delimiter=","):
    return "\n".join([header, *(delimiter.join(map(str, row)) for row in rows)]) + "\n"
