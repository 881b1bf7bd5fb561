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


def gap_blind_book(turbos: Request, rate: float, volatility: float) -> Callable[[float], list[float]]:
    """Builds every option once. The result reprices them all at a new spot: prices alone, no Greeks."""
    spot = ql.SimpleQuote(1.0)
    engine, options = ql.AnalyticBarrierEngine(_process(spot, rate, volatility)), []
    for direction, strike, barrier, expiry in zip(
        *(turbos[name] for name in ("direction", "strike", "barrier", "expiry")), strict=True
    ):
        kind, right = (ql.Barrier.DownOut, ql.Option.Call) if direction == "long" else (ql.Barrier.UpOut, ql.Option.Put)
        exercise = ql.EuropeanExercise(ql.DateParser.parseISO(expiry))
        options.append(
            ql.BarrierOption(kind, barrier, abs(barrier - strike), ql.PlainVanillaPayoff(right, strike), exercise)
        )
        options[-1].setPricingEngine(engine)

    def reprice(level: float) -> list[float]:
        spot.setValue(level)
        return [option.NPV() for option in options]

    return reprice
