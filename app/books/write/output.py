"""A priced book as JSON columns, Arrow or CSV rows."""

import csv
import io
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import orjson

from app.books.read.dates import States
from app.books.read.table import RowFaults
from app.books.write.arrow import ArrowColumn, arrow_stream, numbers_column
from app.books.write.labels import STATES, Labels
from app.services.quotes import reply_fields
from engines.arrays import Floats, Integers
from engines.errors import Notice
from engines.interrupts import giving_way

JSON, CSV, ARROW = "application/json", "text/csv", "application/vnd.apache.arrow.stream"
FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")
OTHER_DELIMITERS = re.compile(r"[;\t|]")
"""A spreadsheet may split at these in place of the comma. Quotes keep an id whole, as it starts its line."""
FORMULA_INSIDE = re.compile(r"(?<=[;\t|\r\n])(?=[\s\"]*[=+\-@])")
LONG_COLUMN_ROWS = 50_000
"""A column of so many takes milliseconds to write, so other work may run between one and the next."""


@dataclass
class PricedBook:
    """A book's answer, before it is written in a format."""

    labels: Labels
    columns: dict[str, Floats]
    """A column is NaN where the answer is null."""
    states: States
    faults: RowFaults
    notices: list[Notice]


def errors_json(faults: RowFaults) -> bytes:
    """Writes the `errors` of an answer."""
    endings = {fault: orjson.dumps(vars(fault))[1:] for fault in faults.rows_of}
    entries = (b'{"row":%d,%b' % (row, endings[fault]) for row, fault in faults.in_order()) if endings else ()
    return b"[%b]" % b",".join(entries)


def _written_in_turn(columns: dict[str, Floats]) -> dict[str, orjson.Fragment]:
    return {
        name: orjson.Fragment(orjson.dumps(column, option=orjson.OPT_SERIALIZE_NUMPY))
        for name, column in giving_way(columns.items(), every=1)
    }


def as_json(book: PricedBook, started: float) -> bytes:
    """Writes a book's answer as JSON columns. `started` is when its request came."""
    document = {
        "id": orjson.Fragment(book.labels.ids_json),
        **(book.columns if len(book.states) < LONG_COLUMN_ROWS else _written_in_turn(book.columns)),
        "state": STATES[book.states].tolist(),
        "errors": orjson.Fragment(errors_json(book.faults)),
        **reply_fields(book.notices, started),
    }
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)


def arrow_columns(book: PricedBook, fields: Iterable[str], places: Integers) -> dict[str, ArrowColumn]:
    """Gives the ids, these fields and the states of the rows at these places, which are in the book's order."""
    rows = slice(None) if len(places) == len(book.states) else places
    numbers = {name: numbers_column(book.columns[name][rows]) for name in fields}
    ids, states = book.labels.arrow_columns(places, book.states[rows])
    return {"id": ids, **numbers, "state": states}


def as_arrow(book: PricedBook, started: float) -> bytes:
    """Writes a book's answer as an Arrow stream. All but the columns goes in its metadata, as JSON."""
    metadata = {name: orjson.dumps(value) for name, value in reply_fields(book.notices, started).items()}
    columns = arrow_columns(book, book.columns, np.arange(len(book.states)))
    return arrow_stream(columns, {"errors": errors_json(book.faults), **metadata})


def as_text(cell: object) -> object:
    """Keeps a cell as text in a spreadsheet, which would run one that starts like a formula, by an apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def as_csv(book: PricedBook) -> bytes:
    """Writes a book's answer as CSV, a row a Turbo."""
    text, errors = io.StringIO(), [""] * len(book.states)
    for row, fault in book.faults.in_order():
        errors[row] = f"{errors[row]} {fault.field}: {fault.message}".lstrip()
    plain, quoting = csv.writer(text), csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    plain.writerow(["id", *book.columns, "state", "error"])
    columns = (column.tolist() for column in giving_way(book.columns.values(), every=1))
    rows = zip(book.labels.ids, STATES[book.states], errors, *columns, strict=True)
    for identifier, state, error, *values in giving_way(rows):
        writer = quoting if OTHER_DELIMITERS.search(str(identifier)) else plain
        writer.writerow(
            [
                as_text(identifier),
                *(None if math.isnan(value) else value for value in values),
                state,
                as_text(FORMULA_INSIDE.sub("'", error)),
            ]
        )
    return text.getvalue().encode()
