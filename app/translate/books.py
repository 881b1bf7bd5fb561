"""A book's columns: checked cell by cell, then sorted into families. None of it depends on the market."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from app.schemas.base import Schema, fault_of, validate
from app.schemas.books import CELL_TYPES, TurboColumns
from app.schemas.contracts import Turbo
from app.settings import limits
from engines.arrays import Flags, Floats, Integers
from engines.book.family import Family
from engines.errors import Fault, InputError

NUMBERS = ("strike", "barrier", "ratio", "parity", "fx_rate", "financing_rate", "minimum_payout", "knock_out_spot")
SHARED_BY_FAMILY = ("direction", "expiry", "horizon", "monitoring", "dividend_adjustment", "touched")


@dataclass(frozen=True)
class Group:
    sample: Turbo
    """Has the family's shared terms."""
    rows: Integers
    family: Family


@dataclass(frozen=True)
class Columns:
    ids: list[Any]
    scales: Floats
    payouts: Floats
    """Per unit, for rows that were knocked out earlier."""
    groups: list[Group]
    faults: dict[int, list[Fault]]


@cache
def _adapter(name: str) -> TypeAdapter[list[Any]]:
    return TypeAdapter(list[CELL_TYPES[name]], config=Schema.model_config)  # type: ignore[valid-type]


def read_columns(document: Any) -> Columns:
    count = _row_count(document)
    faults: dict[int, list[Fault]] = {}
    cells = {name: _cells(name, document.get(name), faults) for name in CELL_TYPES}
    numbers = {name: np.broadcast_to(np.array(cells[name], dtype=float), count) for name in NUMBERS}
    strikes, spots_at_hit = numbers["strike"], numbers["knock_out_spot"]
    barriers = np.where(np.isnan(numbers["barrier"]), strikes, numbers["barrier"])
    sides = np.broadcast_to([1.0 if cell == "long" else -1.0 if cell else np.nan for cell in cells["direction"]], count)
    is_touched = np.broadcast_to(np.array(cells["touched"], dtype=bool), count)
    is_financed = ~np.isnan(numbers["financing_rate"])
    is_open_end = np.array([cell is None for cell in cells["expiry"]], dtype=bool)

    # A quick screen. The Turbo schema has the last word, and the wording, on each row that fails it.
    doubtful = (
        ~(sides * (barriers - strikes) >= 0) | (is_open_end & ~is_financed) | (numbers["ratio"] * numbers["parity"] > 0)
    )
    doubtful |= (spots_at_hit > 0) & (~is_touched | (sides * (spots_at_hit - barriers) > 0))
    for row in set(np.flatnonzero(doubtful).tolist()) - faults.keys():
        try:
            _turbo(cells, row)
        except InputError as error:
            faults[row] = list(error.faults)

    ratio, parity, fx_rate = (np.nan_to_num(numbers[name], nan=1.0) for name in ("ratio", "parity", "fx_rate"))
    scales = fx_rate * ratio / parity
    floors, rates = np.nan_to_num(numbers["minimum_payout"]) / scales, np.nan_to_num(numbers["financing_rate"])
    payouts = np.maximum(sides * (np.where(spots_at_hit > 0, spots_at_hit, barriers) - strikes), floors)
    is_sound = np.ones(count, dtype=bool)
    is_sound[list(faults)] = False
    groups = [
        Group(_sample(cells, rows, rates), rows, Family(strikes[rows], barriers[rows], floors[rows], rates[rows]))
        for rows in _family_rows(cells, is_financed, np.flatnonzero(is_sound))
    ]
    ids = cells["id"] if len(cells["id"]) == count else cells["id"] * count
    return Columns(ids, scales, payouts, groups, faults)


def _row_count(document: Any) -> int:
    if not isinstance(document, dict):
        raise InputError(
            "turbos", 'Give an object of columns, such as {"direction": "long", "strike": [23900, 23950]}.'
        )
    try:
        validate(TurboColumns, dict.fromkeys(document))
    except InputError as error:
        raise InputError.of([Fault(f"turbos.{fault.field}", fault.message) for fault in error.faults]) from None
    lengths = {name: len(column) for name, column in document.items() if isinstance(column, list)}
    count = lengths.get("strike", max(lengths.values(), default=1))
    for name, length in lengths.items():
        if length != count:
            message = (
                f"This column has length {length}, and another has {count}. Give one entry a row, or one value for all."
            )
            raise InputError(f"turbos.{name}", message)
    if count > limits().max_rows:
        raise InputError("turbos", f"Send at most {limits().max_rows:,} rows: split the book.")
    return count


def _cells(name: str, column: Any, faults: dict[int, list[Fault]]) -> list[Any]:
    """One cell a row, or a single cell for all. A bad one is reported and becomes null."""
    cells = column if isinstance(column, list) else [column]
    try:
        return _adapter(name).validate_python(cells)
    except ValidationError as error:
        details = error.errors(include_url=False)
    for detail in details:
        row = int(detail["loc"][0])
        fault = fault_of(Turbo, {name: cells[row]}, {**detail, "loc": (name, *detail["loc"][1:])})
        if cells is not column:
            raise InputError(f"turbos.{fault.field}", fault.message)
        faults.setdefault(row, []).append(fault)
    bad = {detail["loc"][0] for detail in details}
    return _adapter(name).validate_python([None if row in bad else cell for row, cell in enumerate(cells)])


def _turbo(cells: dict[str, list[Any]], row: int) -> Turbo:
    fields = {name: column[row if len(column) > 1 else 0] for name, column in cells.items() if name != "id"}
    return validate(Turbo, {name: cell for name, cell in {**fields, "type": "turbo"}.items() if cell is not None})


def _sample(cells: dict[str, list[Any]], rows: Integers, rates: Floats) -> Turbo:
    """The same for every book with these shared terms, so that books share the cache."""
    first = _turbo(cells, int(rows[0]))
    shared = {name: getattr(first, name) for name in SHARED_BY_FAMILY}
    shared["horizon"] = first.horizon if first.expiry is None else None
    rate = None if first.financing_rate is None else float(rates[rows].any())
    return Turbo(
        type="turbo", strike=1.0, barrier=2.0 if first.direction == "long" else 0.5, financing_rate=rate, **shared
    )


def _family_rows(cells: dict[str, list[Any]], is_financed: Flags, rows: Integers) -> list[Integers]:
    keys = is_financed.astype(np.int64)
    for name in SHARED_BY_FAMILY:
        if len(cells[name]) > 1:
            codes: dict[Hashable, int] = {}
            hashable = [repr(cell) for cell in cells[name]] if name == "monitoring" else cells[name]
            column = np.array([codes.setdefault(cell, len(codes)) for cell in hashable])
            keys = np.unique(keys * len(codes) + column, return_inverse=True)[1]
    rows = rows[np.argsort(keys[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(keys[rows])) + 1) if len(rows) else []
