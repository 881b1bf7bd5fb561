"""The forecast: its time against a calibration's, what it costs a book, and its record out of sample."""

from functools import partial
from itertools import count

import numpy as np

from app.schemas.calibrations import CalibrationOptions
from app.schemas.forecasts import ForecastOptions
from app.services.calibrations import calibration_json
from app.services.forecasts import forecast_json
from benchmarks.measure import Request, medians, print_table, timed, verdict
from tests.support.histories import NASDAQ, PRICES, forecast_of, shipped
from tests.support.issuer import DAY, RATE, issuer
from tests.support.pricing import book

ROUNDS = 11
BEFORE_THE_POOLED_YEARS = "2001-12-31"
SCORED_DISTANCE = 0.005


def _against_a_calibration() -> None:
    nasdaq = shipped(NASDAQ)
    header, *days = nasdaq.splitlines(keepends=True)
    files = {
        "NASDAQ, 20 years": nasdaq,
        "NASDAQ, the last year": b"".join([header, *days[-252:]]),
        "`examples/prices.csv`, 5 years": PRICES.read_bytes(),
    }
    rows = []
    for name, data in files.items():
        ours, theirs = medians(
            partial(forecast_json, data, ForecastOptions(kind="index")),
            partial(calibration_json, data, CalibrationOptions()),
            rounds=ROUNDS,
        )
        rows.append((name, f"{1000 * ours:.1f}", f"{1000 * theirs:.1f}", *verdict(ours / theirs, 1, is_ceiling=True)))
    print_table(("File", "Forecast, ms", "Calibration, ms", "Ratio", "Target", ""), rows)


def _solve_seconds(request: Request, rate: float) -> float:
    """A first call, less a second that finds the solve cached: reading and writing the rows would flatter a ratio."""
    call = partial(book, request | {"market": request["market"] | {"rate": rate}})
    (reply, first), (_, second) = timed(call), timed(call)
    if reply["errors"]:
        raise AssertionError(reply["errors"][0])
    return first - second


def _against_flat_volatilities() -> None:
    (index,), rows = issuer(shares=0, seed=1), []
    models = forecast_of(PRICES.read_bytes(), end=DAY).model.model_dump(mode="json"), index["model"]
    # A new rate makes each round solve again.
    rates = count(RATE, 1e-7)
    for name, tolerance in (("1e-6", {"tolerance": 1e-6}), ("the default", {})):
        requests = [index | {"model": model, **tolerance} for model in models]
        times = [[_solve_seconds(request, next(rates)) for request in requests] for _ in range(ROUNDS)]
        ours, theirs = np.median(times, axis=0)
        rows.append((name, f"{1000 * ours:.0f}", f"{1000 * theirs:.0f}", *verdict(ours / theirs, 3, is_ceiling=True)))
    print_table(("Solving the index book to", "Forecast, ms", "Flat, with a jump, ms", "Ratio", "Target", ""), rows)


def _out_of_sample() -> None:
    rows = []
    for end in (None, BEFORE_THE_POOLED_YEARS):
        scores = forecast_of(shipped(NASDAQ), backtest=True, end=end).backtest
        print(f"NASDAQ to {scores.end}: {scores.nights:,} nights, gain in log density {scores.log_density_gain:.3f}\n")
        rows += [
            (scores.end, loss.side, loss.state, loss.gaps, f"{loss.forecast_ratio:.2f}", f"{loss.long_run_ratio:.2f}")
            for loss in scores.gap_losses
            if loss.distance == SCORED_DISTANCE
        ]
    print(f"Realised over predicted gap loss at {SCORED_DISTANCE:.1%}:\n")
    print_table(("To", "Side", "Market", "Gaps", "Forecast", "Long-run model"), rows)


def run() -> None:
    _against_a_calibration()
    _against_flat_volatilities()
    _out_of_sample()
