"""`turboquote fit-constants` fits the forecast's pooled constants to many price histories."""

import argparse
import sys
from pathlib import Path
from typing import Any

from app.command.conventions import SOME_ROWS_FAILED
from app.command.inputs import options_from, read_file
from app.command.output import print_json, print_table, progress_bar, warn
from app.schemas.base import validate
from app.schemas.files import FileOptions
from app.schemas.forecast_constants import SavedConstants
from app.schemas.forecasts import ForecastOptions, HistoryOptions
from app.services.forecasts.doubts import history_warnings
from app.services.forecasts.history import read_forecast_history
from app.services.forecasts.pools import pool_for
from app.services.forecasts.refit import PooledSeries, refit
from app.tables.markets import read_markets
from engines.errors import InputError, TurboquoteError

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")

PriceFiles = dict[str, tuple[Path, dict[str, Any]]]
"""By name: where a history is, and the options that apply to it."""


def run(arguments: argparse.Namespace) -> int:
    """Fit the constants to every history that can be read. One that cannot is named, and the exit code is then 1."""
    flags = {name: value for name in HistoryOptions.model_fields if (value := getattr(arguments, name)) is not None}
    source = Path(arguments.file)
    files, errors = (_in_folder(source, flags, arguments), {}) if source.is_dir() else _in_markets(source, flags)
    series = {}
    for name, (path, given) in files.items():
        try:
            pool_for(options := validate(ForecastOptions, given))
            series[name] = PooledSeries(read_forecast_history(read_file(str(path)), options), options)
        except TurboquoteError as error:
            errors[name] = f"{error.faults[0].field}: {error.faults[0].message}".removeprefix("body: ")
            continue
        warn(({"message": f"{name}: {each.message}"} for each in history_warnings(*series[name])), arguments)
    for name, message in errors.items():
        print(f"error: {name!r} is left out: {message}", file=sys.stderr)
    if not series:
        raise InputError(arguments.file, "No price history was read. Give a folder of them, or a markets table.")
    with progress_bar("fitting") as progress:
        constants = refit(series, progress)
    warn(map(vars, constants.warnings), arguments)
    if arguments.json:
        print_json(constants.model_dump_json(indent=2).encode())
    else:
        _print_pools(constants)
    return SOME_ROWS_FAILED if errors else 0


def _in_folder(folder: Path, flags: dict[str, Any], arguments: argparse.Namespace) -> PriceFiles:
    # A bad flag is refused once, and not for each file.
    options_from(arguments, HistoryOptions)
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in TABLE_SUFFIXES)
    except OSError as error:
        raise InputError(str(folder), f"Cannot read this folder: {error.strerror}. Check the path.") from None
    # Editors and spreadsheets keep their lock files beside the real ones.
    return {path.name: (path, flags) for path in paths if not path.name.startswith((".", "~"))}


def _in_markets(path: Path, flags: dict[str, Any]) -> tuple[PriceFiles, dict[str, str]]:
    """The histories that a markets table names under `prices`, and its rows that could not be read."""
    data = read_file(str(path))
    try:
        table = read_markets(data, FileOptions())
    except InputError as error:
        message = f"Give a folder of price histories, or a markets table. As a table: {error.faults[0].message}"
        raise InputError(str(path), message) from None
    files = {}
    for name, row in table.underlyings.items():
        given = {"kind": row.kind, "earnings": row.earnings, "calendar": row.inputs.get("calendar")}
        if row.prices:
            files[name] = path.parent / row.prices, flags | {key: value for key, value in given.items() if value}
    return files, dict(table.errors)


def _print_pools(constants: SavedConstants) -> None:
    rows = (
        (name, len(fit.series), f"{fit.nights:,}", fit.start, fit.end, f"{fit.log_density_gain:+.4f}")
        for name, pool in constants.pools.items()
        if (fit := pool.fitted_to)
    )
    print_table(rows, ("pool", "series", "nights", "from", "to", "gain over the shipped"))
    print("\nThe gain is in log density a night, on the nights of the fit. --json writes the constants.")
