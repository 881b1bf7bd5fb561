"""Reads the command line. Each command's module is imported only when it runs, to keep `--help` quick."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn, get_origin

from pydantic import BaseModel, ValidationError

from app import __version__
from app.command.conventions import BAD_INPUT, EXIT_CODES, INTERRUPTED, flag_of
from app.imports import without_collection
from app.schemas.calibrations import CalibrationOptions
from app.schemas.forecasts import ForecastOptions, HistoryOptions
from app.schemas.implied import ImpliedOptions
from app.schemas.product_lists import ProductListOptions
from app.workers.cores import ONE_THREAD
from engines.errors import TurboquoteError

TABLE = "CSV, xlsx, xls or ods"
MARKETS_HELP = "for a list of several underlyings: a table with a row for each, which the other flags fill"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """argparse repeats surplus arguments as they are, and those may be the names of files."""
        from app.command.output import printable

        super().error(printable(message))


def _add_options(parser: argparse.ArgumentParser, options: type[BaseModel], but: str = "") -> None:
    group = parser.add_argument_group("reading the file")
    for name, field in options.model_fields.items():
        if name == but:
            continue
        summary = (field.description or "").replace("%", "%%")
        if field.annotation is bool:
            group.add_argument(flag_of(name), action="store_const", const=True, help=summary)
        else:
            is_list = get_origin(field.annotation) is list
            group.add_argument(flag_of(name), metavar="X", action="append" if is_list else "store", help=summary)


def _add_book_inputs(book: argparse.ArgumentParser, takes_markets: bool = True) -> None:
    book.add_argument("--tolerance", type=float, help="as a share of the spot, from 1e-8 to 1e-4")
    inputs = book.add_argument_group("market and model", "A product list needs these; they override a JSON request's.")
    if takes_markets:
        inputs.add_argument("--markets", metavar="FILE", help=MARKETS_HELP)
    inputs.add_argument("--model", metavar="FILE", help="JSON: a model, or what `forecast` or `calibrate` wrote")
    inputs.add_argument("--market", metavar="FILE", help="JSON: a market, or a request that holds one")
    inputs.add_argument("--spot", type=float, help="the underlying's price")
    inputs.add_argument("--rate", type=float, help="interest rate, as an annual decimal")
    inputs.add_argument("--dividend-yield", type=float, help="as an annual decimal")
    inputs.add_argument("--calendar", metavar="MIC", help="the exchange, such as XETR")
    inputs.add_argument("--valuation-time", metavar="TIME", help="a zoned ISO timestamp (default for a list: now)")
    _add_options(book, ProductListOptions)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="turboquote", description="Prices barrier options and Turbos.", epilog=EXIT_CODES)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    serve = commands.add_parser(
        "serve", help="run the service", epilog="Other settings come from TURBOQUOTE_* variables."
    )
    serve.add_argument("--host", help="address to listen on (default: 127.0.0.1)")
    serve.add_argument("--port", type=int, help="port to listen on (default: 8000)")
    serve.add_argument("--workers", type=int, help="worker processes (default: one a core)")

    def with_file(name: str, summary: str, file: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, epilog=EXIT_CODES)
        command.add_argument("file", metavar="FILE", help=f"{file}; - for standard input")
        command.add_argument("--json", action="store_true", help="print what the route would answer")
        return command

    with_file("quote", "price a contract", "a JSON request for /v1/quotes or /v1/quotes/batch")
    book = with_file("book", "price a book of Turbos", f"a product list ({TABLE}), or a JSON book")
    book.add_argument("--csv", action="store_true", help="print CSV")
    book.add_argument("--fields", metavar="NAMES", help="the columns wanted, separated by commas, such as price,vega")
    book.add_argument("--quoting", metavar="FILE", help="JSON: a `quoting`, which adds bids and asks")
    _add_book_inputs(book)
    risk = with_file("risk", "report a book's risk", f"a product list with positions ({TABLE}), or a JSON book")
    risk.add_argument("--hedge", type=float, metavar="UNITS", help="of the underlying (default: what zeroes the delta)")
    risk.add_argument("--moves", type=float, nargs="+", metavar="SHARE", help="gaps, such as -0.05 0.02")
    risk.add_argument("--ladder-step", type=float, metavar="STEP", help="a bucket's width, in the spot's unit")
    risk.add_argument("--nights", type=int, metavar="N", help="with --markets: past nights to use (default: 1000)")
    risk.add_argument("--confidence", type=float, metavar="SHARE", help="with --markets: of the tail (default: 0.99)")
    _add_book_inputs(risk)
    fit = with_file("fit", "fit a book to the market's quotes", f"a product list with quotes ({TABLE}), or a JSON book")
    fit.add_argument("--fit", metavar="NAMES", help="of spot,dividend_yield,funding,markup,night (default: not night)")
    _add_book_inputs(fit, takes_markets=False)
    roll = with_file("roll", "write a book's next levels as CSV", f"a product list ({TABLE}), or a JSON book")
    roll.add_argument("--to", metavar="DATE", help="the trading day to roll to (default: the next)")
    roll.add_argument("--output", metavar="FILE", help="write to this file; with --markets it may be the list itself")
    roll.add_argument("--markets", metavar="FILE", help=MARKETS_HELP)
    roll.add_argument("--market", metavar="FILE", help="JSON: a market with the dividends, or a request that holds one")
    roll.add_argument("--calendar", metavar="MIC", help="the exchange, such as XETR")
    roll.add_argument("--valuation-time", metavar="TIME", help="a zoned ISO timestamp (default for a list: now)")
    roll.add_argument("--split", type=float, metavar="FACTOR", help="new shares for each old one")
    roll.add_argument("--futures-roll", type=float, nargs=2, metavar=("OLD", "NEW"), help="the two futures' prices")
    roll.add_argument("--fee", type=float, help="of the futures roll, in the unit of their prices")
    _add_options(roll, ProductListOptions)
    forecast = with_file("forecast", "forecast the coming nights from daily prices", f"daily prices ({TABLE})")
    forecast.add_argument("--constants", metavar="FILE", help="JSON: what `fit-constants` wrote")
    _add_options(forecast, ForecastOptions, but="constants")
    summary = "fit the forecast's pooled constants to many price histories"
    refit = commands.add_parser("fit-constants", help=summary, description=summary, epilog=EXIT_CODES)
    refit.add_argument("file", metavar="FOLDER", help=f"of daily prices ({TABLE}), or a markets table that names them")
    refit.add_argument("--json", action="store_true", help="print the constants, for `forecast --constants`")
    _add_options(refit, HistoryOptions)
    _add_options(
        with_file("calibrate", "fit a model to daily prices", f"daily opens and closes ({TABLE})"), CalibrationOptions
    )
    implied = with_file("calibrate-implied", "fit a model to an option chain", f"implied volatilities ({TABLE})")
    implied.add_argument("--overnight", metavar="FILE", help="JSON: what `forecast` wrote; the fit keeps its nights")
    _add_options(implied, ImpliedOptions, but="overnight")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    os.environ.update(ONE_THREAD)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with without_collection():
            command = importlib.import_module(f"app.command.{arguments.command.replace('-', '_')}")
        return int(command.run(arguments))
    except TurboquoteError as error:
        from app.command.output import report_error

        report_error(error, arguments)
    except ValidationError as error:
        for detail in error.errors(include_input=False):
            print(f"error: TURBOQUOTE_{str(detail['loc'][0]).upper()}: {detail['msg']}.", file=sys.stderr)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        sys.stdout = io.StringIO()
        return 0
    return BAD_INPUT
