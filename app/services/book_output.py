"""A priced book as JSON columns or CSV rows."""

import csv
import io
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from app.services.quotes import reply_fields
from engines.arrays import Floats, Integers
from engines.book.tick import DELTA, GAMMA, GAP_PREMIUM, KNOCK_PROBABILITY, PRICE
from engines.errors import Fault, Notice

ALIVE, KNOCKED_OUT, EXPIRED, FAILED = range(4)
STATES = np.array(["alive", "knocked_out", "expired", None], dtype=object)
VALUE_COLUMNS = {
    "price": PRICE,
    "delta": DELTA,
    "gamma": GAMMA,
    "gap_premium": GAP_PREMIUM,
    "knock_probability": KNOCK_PROBABILITY,
}
FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")


@dataclass
class PricedBook:
    ids: list[Any]
    values: Floats
    """NaN in the rows that have faults, and nowhere else."""
    states: Integers
    faults: dict[int, list[Fault]]
    notices: list[Notice]


def as_json(book: PricedBook, started: float) -> bytes:
    document = {
        "id": book.ids,
        **{name: book.values[row] for name, row in VALUE_COLUMNS.items()},
        "state": STATES[book.states].tolist(),
        "errors": [{"row": row, **vars(fault)} for row in sorted(book.faults) for fault in book.faults[row]],
        **reply_fields(book.notices, started),
    }
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)


def as_text(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def as_csv(book: PricedBook) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["id", *VALUE_COLUMNS, "state", "error"])
    rows = zip(book.ids, book.values[list(VALUE_COLUMNS.values())].T.tolist(), STATES[book.states], strict=True)
    for row, (identifier, values, state) in enumerate(rows):
        error = " ".join(f"{fault.field}: {fault.message}" for fault in book.faults.get(row, ()))
        writer.writerow(
            [as_text(identifier), *(None if math.isnan(value) else value for value in values), state, as_text(error)]
        )
    return text.getvalue().encode()
