"""`turboquote forecast`."""

import argparse

from app.command.inputs import as_utf8, options_from, read_file
from app.command.output import print_json, print_table, progress_bar, warn
from app.schemas.forecasts import Backtest, Forecast, ForecastOptions, PastNights
from app.services.forecasts import forecast

GAPS_SHOWN = 10


def run(arguments: argparse.Namespace) -> int:
    """Forecast from the file, and print the model with whatever else the flags ask for."""
    if arguments.constants:
        arguments.constants = as_utf8(read_file(arguments.constants)).decode(errors="replace")
    options, data = options_from(arguments, ForecastOptions), read_file(arguments.file)
    with progress_bar("forecasting"):
        answer = forecast(data, options)
    warn(map(vars, answer.warnings), arguments)
    if arguments.json:
        print_json(answer.model_dump_json().encode())
        return 0
    _print_model(answer)
    if answer.backtest:
        _print_backtest(answer.backtest)
    if answer.past_nights and answer.past_nights.day:
        _print_past_nights(answer.past_nights)
    return 0


def _print_past_nights(nights: PastNights) -> None:
    print(f"\nThe largest of {len(nights.day):,} past gaps, in the standard deviations forecast; --json gives them all")
    by_size = sorted(zip(nights.day, nights.gap, strict=True), key=lambda night: -abs(night[1]))
    print_table(((day, f"{gap:+.2f}") for day, gap in by_size[:GAPS_SHOWN]), ("day", "gap"))


def _print_model(answer: Forecast) -> None:
    night = answer.model.overnight
    prices = "with highs and lows" if answer.uses_ranges else "opens and closes only"
    print(f"Forecast as of {answer.as_of}, from {answer.observations:,} nights since {answer.start}, {prices}\n")
    steps = zip(answer.model.volatility, night.volatility, night.weekend_volatility, strict=True)
    rows = [[str(step[0].until), *(f"{point.value:.2%}" for point in step)] for step in steps]
    rows[-1][0] = "from then on"
    print_table(rows, ("volatility until", "day", "night", "weekend"))
    print("\nShape of a night, in its standard deviations")
    normals = ((f"{each.probability:.2%}", f"{each.mean:+.2f}", f"{each.std:.2f}") for each in night.shape)
    print_table(normals, ("probability", "mean", "std"), left=0)
    if night.events:
        print()
        skipped = {closure.at: closure.skipped for closure in answer.closures or ()}
        events = ((event.at, f"{event.move:.2%}", skipped.get(event.at)) for event in night.events)
        print_table(events, ("event", "move", "weekdays closed" if skipped else ""))


def _print_backtest(backtest: Backtest) -> None:
    print(f"\nBacktest on {backtest.nights:,} nights, from {backtest.start} to {backtest.end}")
    print(f"Gain in log density over the long-run model: {backtest.log_density_gain:+.3f} a night")
    print("\nRealised over predicted gap loss; 1 is right, and few gaps prove little")
    rows = (
        (
            loss.side,
            loss.state,
            f"{loss.distance:.1%}",
            loss.gaps,
            *("" if ratio is None else f"{ratio:.3g}" for ratio in (loss.forecast_ratio, loss.long_run_ratio)),
        )
        for loss in backtest.gap_losses
    )
    print_table(rows, ("side", "market", "distance", "gaps", "forecast", "long-run"), left=2)
