"""Checks the shape of a book's `turbos`, and then each cell against the type of its column."""

from collections.abc import Hashable, Iterable
from functools import cache
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails, to_json

from app.books.read.table import RowFaults
from app.schemas.base import Schema, fault_of, validate
from app.schemas.books import CELL_TYPES, TurboColumns
from app.schemas.contracts import Turbo
from app.schemas.json_text import duplicate_keys, read_json, shape_of, split_object
from app.settings import MEBIBYTE, limits
from engines.errors import Fault, InputError, Notice
from engines.interrupts import checkpoint

CELLS_AT_ONCE = 20_000
"""Pydantic spends a kilobyte on each bad cell, so a long column is checked in slices."""
MAX_FAULTS_A_ROW = 2
"""This is an average over the largest book. Beyond it the answer would be hundreds of megabytes of errors."""
MAX_REPEATED_BYTES = 32 * MEBIBYTE
"""This bounds one value for all rows, once it is written out for each. A small request could else ask for gigabytes."""

Cells = dict[str, list[Any]]
"""For each column of the schema, one cell a row or a single cell for all. None is a cell that is not set."""


def read_document(text: bytes) -> tuple[Any, list[Notice]]:
    """Reads the JSON text of `turbos`, and warns of repeated keys. A column that is too long is refused unbuilt."""
    if (split := split_object(text, "turbos")) is None:
        return read_json(text), []
    (members, notices), document = split, {}
    _check_names(members)
    for name, member in members.items():
        checkpoint()
        column = bytes(member)
        if column.count(b",") >= limits().max_rows and column.startswith(b"["):
            _check_count(shape_of(column).entries)
        document[name] = read_json(column)
        checkpoint()
        notices += duplicate_keys(column, f"turbos.{name}")
    return document, notices


def row_count(document: Any) -> int:
    """Counts the rows of `turbos`, and refuses unknown columns and those of unequal length."""
    if not isinstance(document, dict):
        raise InputError(
            "turbos", 'Give an object of columns, such as {"direction": "long", "strike": [23900, 23950]}.'
        )
    _check_names(document)
    lengths = {name: len(column) for name, column in document.items() if isinstance(column, list)}
    count = lengths.get("strike", max(lengths.values(), default=1))
    for name, length in lengths.items():
        if length != count:
            message = (
                f"This column has length {length}, and another has {count}. Give one entry a row, or one value for all."
            )
            raise InputError(f"turbos.{name}", message)
    _check_count(count)
    return count


def checked_cells(document: dict[str, Any]) -> tuple[Cells, RowFaults]:
    """Checks every cell. A bad one becomes None and a fault of its row, but a bad value for all rows is refused."""
    bad = _BadCells()
    cells = {name: _checked_column(name, document.get(name), bad) for name in CELL_TYPES}
    return cells, RowFaults({fault: np.array(rows, dtype=np.int32) for fault, rows in bad.rows_of.items()})


def cell_a_row(field: str, column: Any, count: int) -> list[Any]:
    """Gives a column as a list, even if it is one value for all rows."""
    if isinstance(column, list):
        return column
    if count > 1 and len(to_json(column)) * count > MAX_REPEATED_BYTES:
        raise InputError(field, f"This value is too long to repeat in {count:,} rows: shorten it, or split the book.")
    return [column] * count


def _check_names(names: Iterable[str]) -> None:
    try:
        validate(TurboColumns, dict.fromkeys(names))
    except InputError as error:
        raise InputError.of([Fault(f"turbos.{fault.field}", fault.message) for fault in error.faults]) from None


def _check_count(count: int) -> None:
    if count > limits().max_rows:
        raise InputError("turbos", f"Send at most {limits().max_rows:,} rows: split the book.")


class _BadCells:
    """Gathers the faults in single cells, and words each kind once."""

    def __init__(self) -> None:
        self.rows_of: dict[Fault, list[int]] = {}
        self.worded: dict[Hashable, Fault] = {}
        self.count = 0

    def note(self, name: str, row: int, cell: Any, detail: ErrorDetails) -> Fault:
        key = name, detail["type"], detail["loc"][1:], detail["msg"]
        if key not in self.worded:
            self.worded[key] = fault_of(Turbo, {name: cell}, {**detail, "loc": (name, *detail["loc"][1:])})
        self.rows_of.setdefault(fault := self.worded[key], []).append(row)
        self.count += 1
        if self.count > MAX_FAULTS_A_ROW * max(limits().max_rows, CELLS_AT_ONCE) or len(self.worded) > CELLS_AT_ONCE:
            raise InputError(f"turbos.{fault.field}", f"Too many cells are bad to list them all. {fault.message}")
        return fault


@cache
def _adapter(name: str) -> TypeAdapter[list[Any]]:
    return TypeAdapter(list[CELL_TYPES[name]], config=Schema.model_config)  # type: ignore[valid-type]


def _checked_column(name: str, column: Any, bad: _BadCells) -> list[Any]:
    if column is None:
        return [None]
    given, cells = column if isinstance(column, list) else [column], []
    for first in range(0, len(given), CELLS_AT_ONCE):
        checkpoint()
        some = given[first : first + CELLS_AT_ONCE]
        try:
            cells += _adapter(name).validate_python(some)
            continue
        except ValidationError as error:
            details = error.errors(include_url=False, include_input=False)
        for detail in details:
            index = int(detail["loc"][0])
            fault = bad.note(name, first + index, given[first + index], detail)
            if given is not column:
                raise InputError(f"turbos.{fault.field}", fault.message)
            some[index] = None
        cells += _adapter(name).validate_python(some)
    return cells
