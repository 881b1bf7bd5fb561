"""QuantLib, set up for the benchmarks' contracts."""

from collections.abc import Callable
from typing import Any

import QuantLib as ql  # noqa: N813 - the customary name

from benchmarks.measure import Request, Sample, timed

TODAY = ql.Date(18, 12, 2026)
DAY_COUNT = ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY


def _flat(rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAY_COUNT))


def _process(spot: Any, rate: float, volatility: float) -> Any:
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, DAY_COUNT))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(spot), _flat(0.0), _flat(rate), surface)


def _exercise(years: float) -> Any:
    return ql.EuropeanExercise(TODAY + round(365 * years))


def _sample(option: Any, engine: Any) -> Sample:
    option.setPricingEngine(engine)
    price, seconds = timed(option.NPV)
    return Sample(price, option.errorEstimate(), seconds)


def down_and_out(request: Request, steps: int, is_discrete: bool, paths: int) -> Callable[[int], Sample]:
    contract, market = request["contract"], request["market"]
    process = _process(ql.SimpleQuote(market["spot"]), market["rate"], request["model"]["volatility"])
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, contract["strike"])
    option = ql.BarrierOption(ql.Barrier.DownOut, contract["lower"], 0.0, payoff, _exercise(contract["expiry"]))
    terms = {"timeSteps": steps, "requiredSamples": paths, "isBiased": is_discrete}
    return lambda seed: _sample(option, ql.MCBarrierEngine(process, "pseudorandom", seed=seed, **terms))


def heston_call(request: Request, steps: int, paths: int) -> tuple[Callable[[int], Sample], float]:
    """The simulation, and the price by Fourier inversion."""
    contract, market, model = request["contract"], request["market"], request["model"]
    names = "initial_variance", "mean_reversion", "long_run_variance", "vol_of_vol", "correlation"
    spot = ql.QuoteHandle(ql.SimpleQuote(market["spot"]))
    process = ql.HestonProcess(_flat(market["rate"]), _flat(0.0), spot, *(model[name] for name in names))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, contract["strike"]), _exercise(contract["expiry"]))
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
    terms = {"timeSteps": steps, "requiredSamples": paths}
    return lambda seed: _sample(
        option, ql.MCEuropeanHestonEngine(process, "pseudorandom", seed=seed, **terms)
    ), option.NPV()


UNIT_ROWS = 20_000


def gap_blind_book() -> Callable[[], float]:
    """The unit of the books' figures: repricing UNIT_ROWS ready-built options at a new spot, with no gaps or Greeks."""
    spot, options = ql.SimpleQuote(100.0), []
    engine = ql.AnalyticBarrierEngine(_process(spot, 0.02, 0.2))
    for row in range(UNIT_ROWS):
        kind, right = (ql.Barrier.UpOut, ql.Option.Put) if row % 2 else (ql.Barrier.DownOut, ql.Option.Call)
        level = 100 + (1 if row % 2 else -1) * (0.5 + 30 * row / UNIT_ROWS)
        options.append(ql.BarrierOption(kind, level, 0.0, ql.PlainVanillaPayoff(right, level), _exercise(0.25)))
        options[-1].setPricingEngine(engine)

    def reprice() -> float:
        spot.setValue(200.01 - spot.value())
        for option in options:
            price = option.NPV()
        return price

    return reprice
