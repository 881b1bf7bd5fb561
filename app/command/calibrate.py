"""`turboquote calibrate`."""

import argparse

from app.command.inputs import options_from, read_file
from app.command.output import print_json, print_table, progress_bar, warn
from app.schemas.calibrations import CalibrationOptions
from app.services.calibrations import calibrate

BASIS_POINTS = 10_000


def run(arguments: argparse.Namespace) -> int:
    options, data = options_from(arguments, CalibrationOptions), read_file(arguments.file)
    with progress_bar("fitting"):
        fit = calibrate(data, options)
    warn(map(vars, fit.warnings), arguments)
    if arguments.json:
        print_json(fit.model_dump_json().encode())
        return 0
    night = fit.model.overnight
    print_table(
        [
            ("nights", f"{fit.observations:,}, from {fit.start} to {fit.end}"),
            ("day volatility", f"{fit.day_volatility:.2%}"),
            ("overnight volatility", f"{fit.overnight_volatility:.2%} in total"),
            ("  weekday night", f"{night.volatility:.2%}"),
            ("  weekend", f"{night.weekend_volatility:.2%}"),
            (
                "  jump",
                f"on {night.jump.probability:.1%} of nights, mean {night.jump.mean:.2%}, std {night.jump.std:.2%}",
            ),
        ],
        left=2,
    )
    print("\nMean gap loss a night, in basis points")
    losses = ((each.distance, each.realised, each.fitted, each.normal) for each in fit.gap_losses)
    rows = [(f"{distance:.1%}", *(f"{BASIS_POINTS * loss:.3f}" for loss in rest)) for distance, *rest in losses]
    print_table(rows, ("distance", "realised", "fitted", "normal"), left=0)
    return 0
