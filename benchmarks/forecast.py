"""The forecast: its time against a calibration's, what it costs a book, and its record out of sample."""

from functools import partial

from app.schemas.calibrations import CalibrationOptions
from app.schemas.forecasts import ForecastOptions
from app.services.calibrations import calibration_json
from app.services.forecasts import forecast_json
from benchmarks.measure import medians, print_table, verdict
from tests.support.histories import NASDAQ, PRICES, forecast_of, shipped

ROUNDS = 7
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
    _out_of_sample()
