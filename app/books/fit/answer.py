"""A book's fit on its worker, from the request's bytes to the answer's."""

from collections.abc import Iterator

import numpy as np
import orjson

from app.books.fit.doubts import check_size, fit_warnings, movable, state_warnings
from app.books.fit.parameters import FUNDING_LONG, FUNDING_SHORT, MARKUP, BookParameters
from app.books.fit.pricing import FitPricer, solved
from app.books.read.columns import parse_table, read_table
from app.books.read.dates import ALIVE
from app.books.read.table import BookTable
from app.books.read.text import book_text
from app.books.write.labels import STATES
from app.books.write.output import PricedBook, errors_json
from app.schemas.base import parse_with_warnings
from app.schemas.book_fit import BookFitRequest
from app.services.quotes import reply_fields
from engines.arrays import Floats, Integers
from engines.calibration.quotes.fit import QuoteFit, fit_quotes
from engines.calibration.quotes.parameters import SPOT
from engines.calibration.quotes.search import MarketQuotes
from engines.errors import InputError, Notice

# As a share of the spot. No quote is taken to be truer than this, however fine the solves.
FINEST_PRECISION = 1e-6


def fit_json(body: bytes, started: float) -> bytes:
    """Answer `POST /v1/books/fit`. `started` is when the request came, on the monotonic clock."""
    text = book_text(body)
    request, notices = parse_with_warnings(BookFitRequest, text.rest)
    table = read_table(request.turbos) if text.turbos is None else parse_table(text.turbos)
    quotes, places = table.desk_column("quote"), _quoted_places(table)
    fixed_markups, start = _markups(request, table)
    # The solves are asked for no bids and asks.
    parameters = BookParameters(request.model_copy(update={"quoting": None}), start)
    quoted = table.take(places)
    check_size(parameters, quoted)
    fit = _fit(parameters, FitPricer(parameters, quoted, fixed_markups[places]), quotes[places])

    book, fitted, markups = _marked(request, FitPricer(parameters, table, fixed_markups), fit.values)
    names = [row if name is None else name for row, name in enumerate(table.ids)]
    quoted_names = [names[place] for place in places]
    notices += fit_warnings(parameters, fit, quoted.rows.sides, quoted_names)
    notices += state_warnings(fit.is_used, book.states[places] == ALIVE, quoted_names)
    fitted_request = parameters.request_at(fit.values)
    answer = {
        "parameters": _parameters(parameters, fit),
        "market": fitted_request.market.model_dump(mode="json", exclude_unset=True),
        "model": fitted_request.model.model_dump(mode="json", exclude_unset=True),
        "id": orjson.Fragment(table.ids_json),
        "fitted": fitted,
        "residual": quotes - fitted,
        "markup": markups,
        "state": STATES[book.states].tolist(),
        "outliers": [quoted_names[row] for row in np.flatnonzero(fit.is_outlier)],
        "errors": orjson.Fragment(errors_json(book.faults)),
        **reply_fields([*notices, *_unused_inputs(request, table), *book.notices], started),
    }
    return orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY)


def _quoted_places(table: BookTable) -> Integers:
    """Give the places of the sound rows that have a quote, and refuse a book that has none."""
    is_quoted = ~np.isnan(table.desk_column("quote"))
    is_quoted[table.faults.rows()] = False
    if is_quoted.any():
        return np.flatnonzero(is_quoted)
    for row, fault in table.faults.in_order():
        raise InputError(f"turbos.{fault.field}", f"No sound row has a quote. In row {row}: {fault.message}")
    message = "Add this column: the market's price of each certificate, or null for none."
    raise InputError("turbos.quote", f"{message} If a product list has it under another header, set `quote_column`.")


def _markups(request: BookFitRequest, table: BookTable) -> tuple[Floats, float]:
    """The markups that stay on the rows, per certificate, and where the fitted one starts, for each unit."""
    given = np.nan_to_num(table.desk_column("markup"), nan=request.quoting.markup if request.quoting else 0.0)
    if "markup" not in request.targets:
        return given, 0.0
    return np.zeros(table.count), float(np.median(given / table.scales)) / (request.market.fx_rate or 1.0)


def _fit(parameters: BookParameters, pricer: FitPricer, quotes: Floats) -> QuoteFit:
    given = np.array([each.given for each in parameters.all])
    is_alive = pricer.solve(given)(float(given[SPOT])).is_alive
    may_move = movable(parameters, pricer.rows.table.rows.sides[is_alive])
    precision = max(parameters.request.tolerance or 0.0, FINEST_PRECISION) * given[SPOT]
    market = MarketQuotes(quotes, pricer.units, precision)
    return fit_quotes(pricer, market, parameters.all, parameters.is_wanted, may_move)


def _marked(request: BookFitRequest, pricer: FitPricer, values: Floats) -> tuple[PricedBook, Floats, Floats]:
    """The whole book under the fitted market, its mids, and the markups that take it to them.

    A market has one carry, so what a side's funding adds to a row goes into that row's markup.
    """
    spot = float(values[SPOT])
    book = solved(pricer.parameters.request_at(values), pricer.rows)(spot)
    prices, is_alive = book.columns["price"], book.states == ALIVE
    if values[FUNDING_LONG] or values[FUNDING_SHORT]:
        mids = pricer.solve(values)(spot).prices
    else:
        mids = prices + pricer.fixed_markups + values[MARKUP] * pricer.units
    fitted = np.where(is_alive, mids, prices)
    if request.quoting and request.quoting.at_least_intrinsic:
        prices = np.where(is_alive, np.maximum(prices, book.columns["intrinsic_value"]), prices)
    return book, fitted, fitted - prices


def _parameters(parameters: BookParameters, fit: QuoteFit) -> dict[str, dict[str, float | bool]]:
    # orjson writes the NaN of a parameter that stayed as given as null.
    entries = zip(parameters.all, parameters.is_wanted, fit.values, fit.std_errors, strict=True)
    return {
        each.name: {"value": value, "std_error": error, "given": each.given, "not_identified": bool(np.isnan(error))}
        for each, is_wanted, value, error in entries
        if is_wanted
    }


def _unused_inputs(request: BookFitRequest, table: BookTable) -> Iterator[Notice]:
    if request.fields is not None:
        yield Notice("unused_input", "`fields` plays no part in a fit.")
    if "markup" in request.targets and ("markup" in table.desk or (request.quoting and request.quoting.markup)):
        message = (
            "The fitted markup starts from the given ones, and replaces them. To keep them, leave it out of `fit`."
        )
        yield Notice("markups_replaced", message)
