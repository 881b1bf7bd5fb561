"""Fits to option quotes: Heston against QuantLib's, and the time of each model.

The quotes are made up, unless you name a file: `python -m benchmarks.implied FILE [option=value ...]`.
"""

import sys
from functools import partial
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import QuantLib as ql  # noqa: N813 - the customary name

from benchmarks.measure import print_table, verdict
from tests.support.chains import MARKET, TODAY, as_csv, fit_of, flat_curve, quotes_of

ROUNDS = 5
JUMPY_MARKET = {
    "initial_variance": 0.12,
    "mean_reversion": 8.0,
    "long_run_variance": 0.04,
    "vol_of_vol": 1.0,
    "correlation": -0.55,
    "jumps": {"intensity": 0.25, "mean": -0.25, "std": 0.25},
}
DAYS = (14, 42, 77, 168, 259, 343, 525, 700)
NOISE = 0.003
PEER_START = (0.1, 1.0, 0.1, 0.5, -0.5)
"""The variance, its reversion and long run, the vol of vol and the correlation."""
PEER_NODES = 64
"""Of its Gauss-Laguerre rule: under half the default, and enough to reach the same minimum."""
POINTS = 100


def _made_up(days: tuple[int, ...], strikes: int, half_spread: float | None = None) -> bytes:
    """Bates with noise, which Heston misses about as it does a real chain."""
    quotes, random = quotes_of(JUMPY_MARKET, days, np.linspace(-2.2, 1.4, strikes)), np.random.default_rng(1)
    if half_spread is None:
        return as_csv("days,strike,iv", ((*row[:2], row[2] + random.normal(0, NOISE)) for row in quotes)).encode()
    middles = ((*row[:2], row[2] + random.uniform(-half_spread, half_spread)) for row in quotes)
    return as_csv(
        "days,strike,bid,ask", ((*row[:2], row[2] - half_spread, row[2] + half_spread) for row in middles)
    ).encode()


def _peer_fit(answer: dict[str, Any]) -> float:
    """The sum of squared errors in points, from the quotes and the forwards that our fit used."""
    spot, quotes = answer["market"]["spot"], answer["quotes"]
    days = [round(365 * each["years"]) for each in answer["expiries"]]
    carries = [np.log(each["forward"] / spot) * 365 / day for each, day in zip(answer["expiries"], days, strict=True)]
    no_yield = flat_curve(0.0)
    curve = ql.ZeroCurve([TODAY + day for day in (0, *days)], [carries[0], *carries], ql.Actual365Fixed())
    rates = ql.YieldTermStructureHandle(curve)
    model = ql.HestonModel(ql.HestonProcess(rates, no_yield, ql.makeQuoteHandle(spot), *PEER_START))
    engine, helpers = ql.AnalyticHestonEngine(model, PEER_NODES), []
    rows = zip(quotes["years"], quotes["strike"], quotes["volatility"], answer["fitted"], strict=True)
    for years, strike, volatility, fitted in rows:
        if fitted is not None:
            terms = (
                ql.Period(round(365 * years), ql.Days),
                ql.NullCalendar(),
                spot,
                strike,
                ql.makeQuoteHandle(volatility),
            )
            helpers.append(ql.HestonModelHelper(*terms, rates, no_yield, ql.BlackCalibrationHelper.ImpliedVolError))
            helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return sum((POINTS * helper.calibrationError()) ** 2 for helper in helpers)


def _seconds(work: partial[Any]) -> float:
    started = process_time()
    work()
    return process_time() - started


def _against_quantlib(data: bytes, options: dict[str, Any]) -> None:
    ours = partial(fit_of, data, model="heston", **options)
    answer = ours()
    theirs, count = partial(_peer_fit, answer), len(answer["fitted"]) - len(answer["left_out"])
    our_time, their_time = np.median([[_seconds(ours), _seconds(theirs)] for _ in range(ROUNDS)], axis=0)
    print(
        f"Heston on {count:,} quotes, in processor time. Ours includes reading the file, and two starts to its one.\n"
    )
    our_sum = count * (POINTS * answer["root_mean_square_error"]) ** 2
    row = (f"{1000 * our_time:.0f}", f"{1000 * their_time:.0f}", f"{our_sum:.1f}", f"{theirs():.1f}")
    header = ("Ours, ms", "QuantLib, ms", "Our squared errors", "QuantLib's", "Speed", "Target", "")
    print_table(header, [(*row, *verdict(their_time / our_time, 1))])


def _each_model(files: list[bytes], options: dict[str, Any]) -> None:
    rows = []
    for data in files:
        for model in ("heston", "bates", "local_volatility"):
            started, answer = process_time(), fit_of(data, model=model, **options)
            size = f"{len(answer['fitted']):,}", len(answer["expiries"])
            rows.append(
                (*size, model, f"{process_time() - started:.2f}", f"{POINTS * answer['root_mean_square_error']:.2f}")
            )
    print_table(("Rows", "Expiries", "Model", "Seconds", "Error, points"), rows)


def run() -> None:
    small = _made_up(DAYS, 13)
    _against_quantlib(small, MARKET)
    listed_days = tuple(np.unique(np.geomspace(3, 1800, 52).round().astype(int)).tolist())
    _each_model([small, _made_up(listed_days, 140, half_spread=0.001)], MARKET)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        run()
    else:
        file, given = Path(sys.argv[1]).read_bytes(), dict(each.split("=", 1) for each in sys.argv[2:])
        _against_quantlib(file, given)
        _each_model([file], given)
