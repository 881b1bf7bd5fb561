"""QuantLib, set up for the benchmarks' contracts."""

import statistics
from collections.abc import Callable
from typing import Any, NamedTuple

import QuantLib as ql  # noqa: N813 - the customary name

from benchmarks.measure import Request, Sample, timed

TODAY = ql.Date(18, 12, 2026)
DAY_COUNT = ql.Actual365Fixed()
HESTON_TERMS = "initial_variance", "mean_reversion", "long_run_variance", "vol_of_vol", "correlation"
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
    spot = ql.QuoteHandle(ql.SimpleQuote(market["spot"]))
    process = ql.HestonProcess(_flat(market["rate"]), _flat(0.0), spot, *(model[name] for name in HESTON_TERMS))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, contract["strike"]), _exercise(contract["expiry"]))
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
    terms = {"timeSteps": steps, "requiredSamples": paths}
    return lambda seed: _sample(
        option, ql.MCEuropeanHestonEngine(process, "pseudorandom", seed=seed, **terms)
    ), option.NPV()


class Mesh(NamedTuple):
    scheme: str
    steps: int
    spots: int
    variances: int = 0

    def __str__(self) -> str:
        return " x ".join(f"{count:,}" for count in self[1:] if count) + f", {self.scheme}"


def finite_differences(request: Request, mesh: Mesh) -> Callable[[], float]:
    """Prices an American vanilla or a single knock-out anew at each call. All but the engine is built beforehand."""
    contract, market, model = request["contract"], request["market"], request["model"]
    payoff = ql.PlainVanillaPayoff(
        ql.Option.Call if contract["payoff"] == "call" else ql.Option.Put, contract["strike"]
    )
    expiry, scheme = _exercise(contract["expiry"]), getattr(ql.FdmSchemeDesc, mesh.scheme)()
    spot, rate = ql.QuoteHandle(ql.SimpleQuote(market["spot"])), _flat(market["rate"])
    dividend_yield, damping_steps = _flat(market.get("dividend_yield", 0.0)), 0
    if contract["type"] == "vanilla":
        option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, expiry.lastDate()))
        process = _process(ql.SimpleQuote(market["spot"]), market["rate"], model["volatility"])
        engine = ql.FdBlackScholesVanillaEngine(process, mesh.steps, mesh.spots, damping_steps, scheme)
    else:
        kind, level = (
            (ql.Barrier.UpOut, contract["upper"]) if "upper" in contract else (ql.Barrier.DownOut, contract["lower"])
        )
        option = ql.BarrierOption(kind, level, 0.0, payoff, expiry)
        if model["type"] == "heston":
            process = ql.HestonProcess(rate, dividend_yield, spot, *(model[name] for name in HESTON_TERMS))
            engine = ql.FdHestonBarrierEngine(ql.HestonModel(process), *mesh[1:], damping_steps, scheme)
        else:
            process = ql.GeneralizedBlackScholesProcess(spot, dividend_yield, rate, *_surfaces(model))
            engine = ql.FdBlackScholesBarrierEngine(process, mesh.steps, mesh.spots, damping_steps, scheme, True)

    def price() -> float:
        option.setPricingEngine(engine)
        return float(option.NPV())

    return price


def _surfaces(model: Request) -> tuple[Any, Any]:
    """A flat volatility, which only sizes the mesh, and the local one."""
    by_spot = ql.Matrix([list(column) for column in zip(*model["volatilities"], strict=True)])
    local = ql.FixedLocalVolSurface(TODAY, model["times"], model["spots"], by_spot, DAY_COUNT)
    local.enableExtrapolation()
    flat = ql.BlackConstantVol(TODAY, ql.NullCalendar(), statistics.median(model["volatilities"][-1]), DAY_COUNT)
    return ql.BlackVolTermStructureHandle(flat), ql.LocalVolTermStructureHandle(local)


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
