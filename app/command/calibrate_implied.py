"""`turboquote calibrate-implied`."""

import argparse
import json

from app.command.book_file import part_of_file
from app.command.inputs import options_from, read_file
from app.command.output import print_json, print_table, progress_bar, warn
from app.schemas.implied import ImpliedCalibration, ImpliedOptions
from app.schemas.models import HestonModel
from app.services.implied.fit import answer_json, calibrate_implied

POINTS = 100
SHOWN_ROWS = 20


def run(arguments: argparse.Namespace) -> int:
    if arguments.overnight:
        arguments.overnight = json.dumps(part_of_file(arguments.overnight, "model"))
    options, data = options_from(arguments, ImpliedOptions), read_file(arguments.file)
    with progress_bar("fitting"):
        fit = calibrate_implied(data, options)
    warn(map(vars, fit.warnings), arguments)
    if arguments.json:
        print_json(answer_json(fit))
        return 0
    print(f"Fitted {options.model} to {len(fit.fitted) - len(fit.left_out):,} quotes, at a spot of {fit.market.spot:g}")
    errors = f"{POINTS * fit.root_mean_square_error:.3f} root mean square, {POINTS * fit.worst_error:.3f} at worst"
    print(f"Error in volatility points: {errors}\n")
    _print_model(fit)
    rows = (
        (
            each.expiry if isinstance(each.expiry, str) else f"{each.years:.4f} years",
            f"{each.forward:.6g}",
            each.quotes,
            f"{POINTS * each.root_mean_square_error:.3f}",
        )
        for each in fit.expiries
    )
    print()
    print_table(rows, ("expiry", "forward", "quotes", "error"))
    if fit.left_out:
        print()
        print_table(((each.line, each.message) for each in fit.left_out[:SHOWN_ROWS]), ("line", "left out"), left=2)
        if len(fit.left_out) > SHOWN_ROWS:
            print(f"and {len(fit.left_out) - SHOWN_ROWS:,} more, which --json lists")
    return 0


def _print_model(fit: ImpliedCalibration) -> None:
    model = fit.model
    if not isinstance(model, HestonModel):
        print(f"A surface of {len(model.times)} times and {len(model.spots)} spots, which --json writes")
        return
    parameters = model.model_dump(exclude={"type", "jumps", "overnight"})
    if model.jumps:
        parameters |= {f"jump {name}": value for name, value in model.jumps.model_dump(exclude={"type"}).items()}
    print_table((name.replace("_", " "), f"{value:.5f}") for name, value in parameters.items())
