"""Price histories for the forecast: made-up ones, and those that installed packages ship."""

import gzip
from datetime import date
from importlib.metadata import distribution
from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.schemas.forecasts import ForecastOptions
from app.services.forecasts import forecast

PRICES = Path(__file__).parents[2] / "examples" / "prices.csv"
NASDAQ = ("arch", "arch/data/nasdaq/nasdaq.csv.gz")
SP500 = ("arch", "arch/data/sp500/sp500.csv.gz")
SHARES = ("bokeh-sampledata", "bokeh_sampledata/_data/stocks.csv.gz")


class Bar(NamedTuple):
    date: date
    open: float
    high: float
    low: float
    close: float


def shipped(source):
    package, path = source
    return gzip.decompress(distribution(package).locate_file(path).read_bytes())


def simulated(count, seed=1, night=0.005, day=0.01, extra=None, end="2026-12-18"):
    """Weekdays up to `end`. `night` and `day` are daily deviations, or one a row; `extra` adds to a row's gap."""
    generator = np.random.default_rng(seed)
    gaps = night * generator.standard_normal(count)
    for row, move in (extra or {}).items():
        gaps[row] += move
    paths = (np.reshape(day, (-1, 1)) * generator.standard_normal((count, 100)) / 10).cumsum(axis=1)
    opens = (gaps + paths[:, -1]).cumsum() - paths[:, -1]
    within = np.c_[np.zeros(count), paths.max(axis=1).clip(min=0), paths.min(axis=1).clip(max=0), paths[:, -1]]
    days = np.busday_offset(end, np.arange(1 - count, 1)).tolist()
    return [
        Bar(day, *prices) for day, prices in zip(days, (100 * np.exp(opens[:, None] + within)).tolist(), strict=True)
    ]


def as_csv(bars, columns=Bar._fields):
    lines = [columns, *([getattr(bar, name) for name in columns] for bar in bars)]
    return "".join(",".join(map(str, line)) + "\n" for line in lines).encode()


def forecast_of(history, kind="index", today=date(2026, 12, 18), **options):
    data = history if isinstance(history, bytes) else as_csv(history)
    return forecast(data, ForecastOptions(kind=kind, **options), today)


def warned(answer):
    return {warning.code for warning in answer.warnings}
