"""Counts how often a fixed book breaks its 99% value at risk, out of sample, on a folder of real daily prices.

    python -m benchmarks.value_at_risk FOLDER [NAME ...] [--refit]

The folder holds NAME.csv for each underlying, and series.csv with the columns name, kind and earnings. By default all
its underlyings are used, over the days that all of them cover.

Each underlying has the same Turbos every night, at the same distances from its close, with the delta hedged. A night's
value at risk comes from the 1,000 nights before it, rescaled to the volatility that was forecast for it at the close
before. The night breaks it if the loss at the gaps that then came is larger.

A forecast sees only earlier prices, but its shipped constants were fitted to the years from 2002 to 2026. `--refit`
fits them again, to the folder's prices before the first tested night.

The forecast volatility is rounded to steps of 5%. So one batch for each underlying and step values all nights, where
else each night would need solves of its own.
"""

import argparse
import asyncio
import csv
import json
import sys
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest

from app.books.risk_batch import risk_batch
from app.schemas.forecasts import ForecastOptions
from app.services.forecasts import forecast
from app.services.forecasts.history import read_forecast_history
from app.services.forecasts.refit import PooledSeries, refit
from app.services.job import Job
from benchmarks.measure import Request, check, print_table
from engines.arrays import Floats, Integers
from engines.book.risk.scenarios import worst_scenarios
from tests.support.pricing import InlinePool

WINDOW, CONFIDENCE, TARGET = 1000, 0.99, (0.005, 0.02)
STEP = 1.05
MONTH = 21
SESSIONS, LATER_NIGHTS = 0.225, 0.15
"""These volatilities bear on the Turbos' premiums alone. They are fixed, so that no later price can enter by them."""
LONGS, SHORTS = np.geomspace(0.003, 0.12, 14), np.geomspace(0.003, 0.12, 7)
"""The barriers' distances from the close. As with real issuers, clients hold more longs than shorts."""
MARKET = {"spot": 100, "rate": 0.02, "calendar": "XETR", "valuation_time": "2027-01-12T17:25:00+01:00"}


class Series(NamedTuple):
    """One underlying's nights, by the day whose open ended each."""

    gaps: dict[date, float]
    """In the standard deviations that were forecast."""
    volatilities: dict[date, float]


class Prices(NamedTuple):
    """One underlying's file, and the options by which it is forecast."""

    data: bytes
    options: ForecastOptions


def _refitted(prices: dict[str, Prices], end: date) -> str:
    """Gives the forecast's constants as JSON, fitted to the prices up to a day."""
    pooled = {}
    for name, (data, options) in prices.items():
        early = options.model_copy(update={"end": end})
        pooled[name] = PooledSeries(read_forecast_history(data, early), early)
    return refit(pooled).model_dump_json()


def _series(prices: Prices, constants: str | None = None) -> Series:
    asked = {"backtest": True, "past_nights": True, "constants": constants}
    made = forecast(prices.data, prices.options.model_copy(update=asked))
    assert made.past_nights and made.backtest
    past, scored = made.past_nights, made.backtest.by_night
    return Series(
        dict(zip(past.day, past.gap, strict=True)), dict(zip(scored.day, scored.forecast_volatility, strict=True))
    )


def _book(tonight: float) -> Request:
    night = [{"until": "2027-01-13", "value": tonight}, {"until": "2027-01-20", "value": LATER_NIGHTS}]
    turbos = {
        "direction": ["long"] * len(LONGS) + ["short"] * len(SHORTS),
        "strike": [*(100 * (1 - LONGS)).tolist(), *(100 * (1 + SHORTS)).tolist()],
        "expiry": "2027-01-20",
        "position": -1000,
    }
    model = {"type": "black_scholes", "volatility": SESSIONS, "overnight": {"volatility": night}}
    return {"turbos": turbos, "market": MARKET, "model": model, "tolerance": 1e-5}


def _batch(books: dict[str, Request], gaps: dict[str, Floats]) -> Request:
    scenarios = {"id": [*range(len(next(iter(gaps.values()))))], "gaps": {name: gaps[name].tolist() for name in books}}
    body = json.dumps({"books": books, "scenarios": scenarios, "confidence": CONFIDENCE}).encode()
    report: Request = json.loads(asyncio.run(risk_batch(Job(InlinePool()), body)))
    if report["warnings"]:
        raise AssertionError(report["books"])
    return report


def _steps(series: Series, days: list[date]) -> Integers:
    """A day on which an underlying has no night takes the forecast for its last one."""
    known = sorted(series.volatilities)
    latest = np.searchsorted([day.toordinal() for day in known], [day.toordinal() for day in days], "right") - 1
    return np.rint(np.log([series.volatilities[known[place]] for place in latest]) / np.log(STEP)).astype(np.int64)


def _breaks(series: dict[str, Series], days: list[date]) -> Floats:
    """Says for each night after the first WINDOW whether it broke its value at risk."""
    profits, last_books, last_gaps = np.zeros((len(days) - WINDOW, WINDOW + 1)), {}, {}
    for name, each in series.items():
        gaps, steps = np.array([each.gaps.get(day, 0.0) for day in days]), _steps(each, days[WINDOW:])
        for step in np.unique(steps).tolist():
            found = _batch({name: _book(STEP**step)}, {name: gaps})["profit"]
            profits[steps == step] += np.lib.stride_tricks.sliding_window_view(found, WINDOW + 1)[steps == step]
        last_books[name], last_gaps[name] = _book(STEP ** int(steps[-1])), gaps[-WINDOW - 1 : -1]
    bounds = np.array([past[worst_scenarios(past, CONFIDENCE)[-1]] for past in profits[:, :WINDOW]])
    check(_batch(last_books, last_gaps)["value_at_risk"], -bounds[-1], 1e-4 * abs(bounds[-1]))
    return profits[:, WINDOW] < bounds


def _stress(series: dict[str, Series], days: list[date]) -> Floats:
    """Gives the variance of the month before each tested night, over its median, as the underlyings' mean."""
    ratios = []
    for each in series.values():
        squares = [(each.gaps.get(day, 0.0) * each.volatilities.get(day, 0.0)) ** 2 for day in days]
        months = np.convolve(squares, np.ones(MONTH))[WINDOW - 1 : len(days) - 1]
        ratios.append(months / np.median(months))
    return np.mean(ratios, axis=0)


def run(folder: Path, names: list[str], refits: bool = False) -> None:
    with (folder / "series.csv").open(newline="") as file:
        options = {
            row["name"]: ForecastOptions(kind=row["kind"], earnings=row.get("earnings") or [])
            for row in csv.DictReader(file)
        }
    prices = {name: Prices((folder / f"{name}.csv").read_bytes(), options[name]) for name in names or options}
    series = {name: _series(each) for name, each in prices.items()}
    first, last = max(min(each.gaps) for each in series.values()), min(max(each.gaps) for each in series.values())
    days = sorted({day for each in series.values() for day in each.gaps if first <= day <= last})
    if len(days) <= WINDOW:
        sys.exit(f"These underlyings share {len(days):,} days, and the first value at risk needs {WINDOW:,}.")
    if refits:
        constants = _refitted(prices, days[WINDOW - 1])
        series = {name: _series(each, constants) for name, each in prices.items()}
    breaks, stress = _breaks(series, days), _stress(series, days)
    thirds = np.digitize(stress, np.quantile(stress, [1 / 3, 2 / 3]))
    print(f"{', '.join(series)}, from {days[WINDOW]} to {days[-1]}\n")
    table = []
    for state, chosen in (
        ("All", thirds >= 0),
        ("Calm", thirds == 0),
        ("Normal", thirds == 1),
        ("Stressed", thirds == 2),
    ):
        count, nights = int(breaks[chosen].sum()), int(chosen.sum())
        low, high = binomtest(count, nights).proportion_ci()
        table.append((state, f"{nights:,}", count, f"{count / nights:.2%}", f"{low:.2%} to {high:.2%}"))
    print_table(("Market", "Nights", "Breaks", "Share", "95% interval"), table)
    is_met = TARGET[0] <= breaks.mean() <= TARGET[1]
    print(f"Target, {TARGET[0]:.1%} to {TARGET[1]:.0%}: {'met' if is_met else '**missed**'}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--refit", action="store_true")
    arguments = parser.parse_args()
    run(arguments.folder, arguments.names, arguments.refit)
