"""What `book`, `risk` and `roll` make of `--markets`: a master file's rows and a market for each underlying.

Whatever is wrong with one underlying, from its row of the markets table to its price, fails that underlying alone.
"""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from app.command.book_file import part_of_file, time_now
from app.command.conventions import SOME_ROWS_FAILED, flag_of
from app.command.inputs import as_utf8, options_from, read_file
from app.command.output import print_error, progress_bar, warn
from app.dates.schedules import Schedule, schedule_of
from app.errors import problem_document
from app.schemas.base import validate
from app.schemas.files import FileOptions
from app.schemas.forecasts import Forecast, ForecastOptions
from app.schemas.market import MarketInputs
from app.schemas.markets_table import MarketsTable, UnderlyingRow
from app.schemas.product_lists import ListedTurbos, ProductListOptions
from app.services.forecasts import forecast
from app.services.product_lists import row_error
from app.tables.cells import cells_named, listed, shown
from app.tables.markets import read_markets
from app.tables.products.read import Products, read_products
from app.tables.products.split import split_by_underlying
from engines.errors import Fault, InputError, TurboquoteError

Result = TypeVar("Result")
OF_ONE_UNDERLYING = ("spot", "dividends", "low", "high")
"""A flag or `--market` may give these fields of a market to one underlying alone."""


@dataclass
class Underlying:
    """One underlying of a master file, with what is known of it so far."""

    name: str
    products: Products
    row: UnderlyingRow | None = None
    """Its row of the markets table, which every sound underlying has."""
    market: dict[str, Any] = field(default_factory=dict)
    """A request's `market`, from that row and the flags."""
    error: TurboquoteError | None = None
    """Why it has failed, if it has."""

    @property
    def turbos(self) -> dict[str, Any]:
        """Its rows, as a request's `turbos`."""
        return ListedTurbos(**self.products.turbos).model_dump(mode="json")

    def schedule(self) -> Schedule:
        """Gives its trading days and hours at the valuation. It raises `InputError` if they cannot be read."""
        timing = {name: self.market.get(name) for name in ("calendar", "valuation_time", "trading_hours")}
        return schedule_of(validate(MarketInputs, timing | {"spot": 1.0}), has_nights=False, is_financed=False)

    def line_of(self, place: int) -> int:
        """Gives the line of the master file on which a row of this book stands."""
        return self.products.table.lines[self.products.rows[place]]


class MasterFile:
    """A product list by underlying, each with its market from the markets table and the flags."""

    def __init__(self, arguments: argparse.Namespace, market_flags: tuple[str, ...]) -> None:
        self.arguments, self.folder = arguments, Path(arguments.markets).parent
        self.data, self.options = read_file(arguments.file), options_from(arguments, ProductListOptions)
        if as_utf8(self.data).lstrip().startswith(b"{"):
            raise InputError("--markets", "This flag is for a product list, and a JSON book has its market: remove it.")
        table = _read_table(arguments.markets)
        self.products = read_products(self.data, self.options)
        self.split = split_by_underlying(self.products)
        self.unread = [
            row_error(self.products, row, fault, self.split.names[row]).model_dump(mode="json")
            for row, fault in self.split.faults
        ]
        warn([*map(vars, self.split.notices), *map(dict, table.warnings)], arguments)
        self.underlyings = [Underlying(name, products) for name, products in self.split.products.items()]
        self.each(lambda underlying: self._find_market(underlying, table))
        self._fill_markets(market_flags)

    @property
    def sound(self) -> list[Underlying]:
        """The underlyings that have not failed."""
        return [underlying for underlying in self.underlyings if underlying.error is None]

    def each(self, work: Callable[[Underlying], Result], label: str = "reading") -> dict[str, Result]:
        """Does some work on each sound underlying, with a progress bar. One whose work raises has failed."""
        results, underlyings = {}, self.sound
        with progress_bar(label) as show:
            for done, underlying in enumerate(underlyings):
                show(done / len(underlyings))
                try:
                    results[underlying.name] = work(underlying)
                except TurboquoteError as error:
                    underlying.error = error.with_traceback(None)
        return results

    def _find_market(self, underlying: Underlying, table: MarketsTable) -> None:
        """Gives an underlying its row of the table, and the market that this row describes."""
        names = [*table.underlyings, *table.errors]
        if len(found := cells_named(underlying.name, names)) != 1:
            known = listed(list(map(shown, names)), 20)
            raise InputError("--markets", f"The table has no row for this underlying: add one. It has {known}.")
        if (name := str(found.pop())) in table.errors:
            raise InputError("--markets", table.errors[name])
        underlying.row = row = table.underlyings[name]
        more = _object_in(str(self.folder / row.market), "market") if row.market else {}
        underlying.market = more | row.inputs

    def _fill_markets(self, market_flags: tuple[str, ...]) -> None:
        """Fills what the table leaves out of each market from the flags, and then from `--market`."""
        arguments = self.arguments
        flags = {name: value for name in market_flags if (value := getattr(arguments, name)) is not None}
        defaults = (_object_in(arguments.market, "market") if arguments.market else {}) | flags
        for name in OF_ONE_UNDERLYING:
            lacking = [shown(each.name) for each in self.sound if name not in each.market]
            if defaults.get(name) and len(lacking) > 1:
                message = f"This would give {listed(lacking)} the same `market.{name}`. Give each its own in the table."
                raise InputError(flag_of(name) if name in flags else "--market", message)
        # All books are valued at one moment, whatever the time at which a JSON market was saved.
        moment = {"valuation_time": flags["valuation_time"]} if "valuation_time" in flags else {}
        defaults.setdefault("valuation_time", time_now())
        for underlying in self.sound:
            underlying.market = defaults | underlying.market | moment

    def request_of(self, underlying: Underlying, past_nights: bool = False) -> tuple[dict[str, Any], Forecast | None]:
        """Gives an underlying's request for a book, and the forecast that made its model, if one did."""
        row, arguments, made = underlying.row, self.arguments, None
        assert row is not None
        if "spot" not in underlying.market:
            raise InputError("--markets", "The table gives this underlying no `spot`: add it.")
        if row.prices:
            made = _forecast(str(self.folder / row.prices), row, underlying.market, past_nights)
            model = made.model.model_dump(mode="json")
        elif row.model or arguments.model:
            model = part_of_file(str(self.folder / row.model) if row.model else arguments.model, "model")
        else:
            raise InputError("--markets", "The table gives this underlying neither `model` nor `prices`: add one.")
        request = {"turbos": underlying.turbos, "market": underlying.market, "model": model}
        return request | ({} if arguments.tolerance is None else {"tolerance": arguments.tolerance}), made

    def with_failures(self, answers: dict[str, Any]) -> dict[str, Any]:
        """Gives each underlying's answer, or its `error` as a route would write it, in the file's order."""
        return {
            each.name: {"error": problem_document(each.error).model_dump(mode="json")}
            if each.error
            else answers[each.name]
            for each in self.underlyings
        }

    def report(self, answers: dict[str, Any]) -> int:
        """Prints the sound underlyings' `warnings` and `errors`, and all that has failed. It gives the exit code."""
        has_failed = bool(self.unread)
        _warn_by_name(((each.name, answers[each.name]["warnings"]) for each in self.sound), self.arguments)
        for error in self.unread:
            print_error(f"{error.get('underlying', 'the list')}: not read: {error['message']}", self.arguments)
        for underlying in self.underlyings:
            name, ids = underlying.name, underlying.products.turbos.get("id")
            for fault in underlying.error.faults if underlying.error else ():
                print_error(f"{name}: {fault.field}: {fault.message}", self.arguments)
                has_failed = True
            for error in () if underlying.error else answers[name]["errors"]:
                row = f"line {underlying.line_of(error['row'])}" + (f" ({ids[error['row']]!r})" if ids else "")
                print_error(f"{name}: {row}: {error['field']}: {error['message']}", self.arguments)
                has_failed = True
        return SOME_ROWS_FAILED if has_failed else 0


def _warn_by_name(warnings: Iterable[tuple[str, list[dict[str, str]]]], arguments: argparse.Namespace) -> None:
    """Prints each warning once, with the underlyings that drew it."""
    names: dict[str, list[str]] = {}
    for name, drawn in warnings:
        for warning in drawn:
            names.setdefault(warning["message"], []).append(name)
    warn(({"message": f"{listed(each)}: {message}"} for message, each in names.items()), arguments)


def _read_table(path: str) -> MarketsTable:
    """Reads the markets table. Its errors must not point to the flags for reading, which are the master file's."""
    data = read_file(path)
    try:
        return read_markets(data, FileOptions())
    except InputError as error:
        raise _in_file(path, error, "Mend the table: `underlying` heads a column, and 24000.5 is a number.") from None


def _in_file(path: str, error: InputError, fix: str) -> InputError:
    """Names the file at fault, and gives this fix in place of an option that cannot be set for it."""
    faults = []
    for fault in error.faults:
        message, has_option, _ = fault.message.partition(f" Set `{fault.field}`")
        about = "" if fault.field in ("body", path) or has_option else f"{fault.field}: "
        faults.append(Fault(path, f"{about}{message} {fix}" if has_option else about + message))
    return InputError.of(faults)


def _object_in(path: str, part: str) -> dict[str, Any]:
    if not isinstance(found := part_of_file(path, part), dict):
        raise InputError(path, f"Its `{part}` must be a JSON object.")
    return found


def _forecast(path: str, row: UnderlyingRow, market: dict[str, Any], past_nights: bool) -> Forecast:
    """Forecasts from a price file up to the valuation's day, so that a run for an earlier day sees no later one."""
    try:
        today = datetime.fromisoformat(market["valuation_time"]).date()
    except (TypeError, ValueError):
        raise InputError("market.valuation_time", "Write a zoned ISO timestamp: 2026-12-21T17:25:00+01:00.") from None
    options = {"kind": row.kind, "earnings": row.earnings, "end": today, "past_nights": past_nights}
    calendar = market.get("calendar")
    options["calendar"] = calendar.get("exchange") if isinstance(calendar, dict) else calendar
    data = read_file(path)
    try:
        return forecast(data, validate(ForecastOptions, options), today)
    except InputError as error:
        raise _in_file(path, error, "Mend the file, or forecast it with options and give that as `model`.") from None
