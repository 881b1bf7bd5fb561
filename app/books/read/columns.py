"""A book's columns: checked cell by cell, then sorted into groups. None of it depends on the market."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails, to_json

from app.schemas.base import Schema, fault_of, validate
from app.schemas.books import CELL_TYPES, TurboColumns
from app.schemas.contracts import BarrierReset, Turbo
from app.schemas.json_text import duplicate_keys, read_json, shape_of, split_object
from app.settings import MEBIBYTE, limits
from engines.arrays import Flags, Floats, Integers
from engines.book.terms.rows import Rows
from engines.errors import Fault, InputError, Notice
from engines.interrupts import checkpoint

NUMBERS = ("strike", "barrier", "ratio", "parity", "fx_rate", "financing_rate", "minimum_payout", "knock_out_spot")
MARGINS = ("spread", "markup")
SHARED_BY_GROUP = ("expiry", "horizon", "monitoring", "dividend_adjustment", "touched", "unwind", "terms_as_of")
CELLS_AT_ONCE = 20_000
"""Pydantic spends a kilobyte on each bad cell, so a long column is checked in slices."""
MOST_FAULTS_A_ROW = 2
"""On average over the largest book. Beyond that the answer would be hundreds of megabytes of errors."""
MOST_GROUPS = 20_000
"""Each takes some twenty kilobytes and a millisecond or more to solve."""
MOST_REPEATED_BYTES = 32 * MEBIBYTE
"""Of one value for all rows, once it is written out for each. A small request could else ask for gigabytes."""


class RowFaults:
    """Many rows have the same fault, so each is kept once, with its rows."""

    def __init__(self, rows_of: Mapping[Fault, Integers] | None = None) -> None:
        self.rows_of = dict(rows_of or {})

    def add(self, faults: Iterable[Fault], rows: Integers | list[int]) -> None:
        for fault in faults:
            self.rows_of[fault] = np.concatenate((self.rows_of.get(fault, np.empty(0, np.int32)), rows), dtype=np.int32)

    def rows(self) -> Integers:
        return np.concatenate([np.empty(0, np.int32), *self.rows_of.values()])

    def in_order(self) -> Iterable[tuple[int, Fault]]:
        rows, faults = self.rows(), list(self.rows_of)
        kinds = np.repeat(np.arange(len(faults)), [len(own) for own in self.rows_of.values()])
        order = np.argsort(rows, kind="stable")
        return zip(rows[order].tolist(), map(faults.__getitem__, kinds[order].tolist()), strict=True)


@dataclass(frozen=True)
class SharedTerms:
    key: str
    sample: Turbo
    """A long Turbo with the group's dates and rules, and a barrier above its strike."""
    places: Integers
    rows: Rows


@dataclass(frozen=True)
class Columns:
    ids: list[Any]
    scales: Floats
    """Price per certificate over value per unit."""
    rows: Rows
    hit_spots: Floats
    hit_times: dict[int, str]
    """For rows that were knocked out earlier."""
    groups: list[SharedTerms]
    faults: RowFaults
    notices: list[Notice]
    ratios: Floats
    """Units of the underlying per certificate."""
    positions: Floats
    """NaN for a row that has none."""
    spreads: Floats
    markups: Floats
    """NaN for a row that has none; empty if no row has."""


@cache
def _adapter(name: str) -> TypeAdapter[list[Any]]:
    return TypeAdapter(list[CELL_TYPES[name]], config=Schema.model_config)  # type: ignore[valid-type]


def parse_columns(text: bytes) -> Columns:
    """From the JSON text of `turbos`. Each column is counted before it is built."""
    if (split := split_object(text, "turbos")) is None:
        return read_columns(read_json(text))
    (members, notices), document = split, {}
    _check_names(members)
    for name, member in members.items():
        checkpoint()
        column = bytes(member)
        if column.count(b",") >= limits().max_rows and column.startswith(b"["):
            _check_count(shape_of(column).entries)
        document[name] = read_json(column)
        notices += duplicate_keys(column, f"turbos.{name}")
    return read_columns(document, notices)


def read_columns(document: Any, notices: list[Notice] | None = None) -> Columns:
    count, found = row_count(document), _Found()
    cells = {name: _cells(name, document.get(name), found) for name in CELL_TYPES}
    numbers = {
        name: np.broadcast_to(np.array(cells[name], dtype=float), count) for name in (*NUMBERS, *MARGINS, "position")
    }
    strikes, spots_at_hit = numbers["strike"], numbers["knock_out_spot"]
    barriers = np.where(np.isnan(numbers["barrier"]), strikes, numbers["barrier"])
    signs = map({"long": 1.0, "short": -1.0, None: np.nan}.get, cells["direction"])
    sides = np.broadcast_to(np.fromiter(signs, float), count)
    is_touched = np.broadcast_to(np.array(cells["touched"], dtype=bool), count)
    is_financed = ~np.isnan(numbers["financing_rate"])
    is_open_end = ~_is_given(cells["expiry"])

    # A quick screen. The Turbo schema has the last word, and the wording, on each row that fails it.
    screens = (
        np.isnan(sides),
        np.isnan(strikes),
        sides * (barriers - strikes) < 0,
        is_open_end & ~is_financed,
        numbers["ratio"] * numbers["parity"] > 0,
        (spots_at_hit > 0) & ~is_touched,
        sides * (spots_at_hit - barriers) > 0,
        _is_given(cells["knock_out_time"]) & ~is_touched,
        _is_given(cells["unwind"])
        & np.array([bool(cell) and cell.type != "continuous" for cell in cells["monitoring"]], dtype=bool),
    )
    doubts = np.sum([np.broadcast_to(screen, count) << bit for bit, screen in enumerate(screens)], axis=0)
    doubts[found.faults().rows()] = 0
    faults, doubts = found.faults(), np.where(doubts, 2 * doubts + (sides > 0), 0)
    # Rows of one direction that fail the same screens have the same faults.
    for doubt in np.unique(doubts[doubts > 0]):
        own = np.flatnonzero(doubts == doubt)
        try:
            _turbo(cells, int(own[0]))
        except InputError as error:
            faults.add(error.faults, own)

    ratio, parity, fx_rate = (np.nan_to_num(numbers[name], nan=1.0) for name in ("ratio", "parity", "fx_rate"))
    scales = fx_rate * ratio / parity
    floors, rates = np.nan_to_num(numbers["minimum_payout"]) / scales, np.nan_to_num(numbers["financing_rate"])
    buffers = np.broadcast_to([cell.buffer if cell else 0.0 for cell in cells["barrier_reset"]], count)
    rows = Rows(sides.copy(), strikes.copy(), barriers, floors, rates, buffers.copy())
    times = cells["knock_out_time"] * (count if len(cells["knock_out_time"]) == 1 else 1)
    hit_times = {place: times[place] for place in np.flatnonzero(is_touched).tolist() if times[place]}
    is_sound = np.ones(count, dtype=bool)
    is_sound[faults.rows()] = False
    alike: dict[str, tuple[Turbo, list[Integers]]] = {}
    for places in _group_places(cells, is_financed.astype(np.int64) + (rates != 0), np.flatnonzero(is_sound)):
        checkpoint()
        sample = _sample(cells, int(places[0]))
        alike.setdefault(sample.model_dump_json(), (sample, []))[1].append(places)
    groups = [
        SharedTerms(key, sample, places := np.concatenate(each), rows.take(places))
        for key, (sample, each) in alike.items()
    ]
    ids = cells["id"] if len(cells["id"]) == count else cell_a_row("turbos.id", cells["id"][0], count)
    hit_spots = np.where(spots_at_hit > 0, spots_at_hit, barriers)
    spreads, markups = (np.empty(0) if np.isnan(numbers[name]).all() else numbers[name].copy() for name in MARGINS)
    desk = ratio / parity, numbers["position"].copy(), spreads, markups
    return Columns(ids, scales, rows, hit_spots, hit_times, groups, faults, notices or [], *desk)


def cell_a_row(field: str, column: Any, count: int) -> list[Any]:
    """A column as a list, even if it is one value for all rows."""
    if isinstance(column, list):
        return column
    if count > 1 and len(to_json(column)) * count > MOST_REPEATED_BYTES:
        raise InputError(field, f"This value is too long to repeat in {count:,} rows: shorten it, or split the book.")
    return [column] * count


def _is_given(cells: list[Any]) -> Flags:
    return np.array([cell is not None for cell in cells], dtype=bool)


def _check_names(names: Iterable[str]) -> None:
    try:
        validate(TurboColumns, dict.fromkeys(names))
    except InputError as error:
        raise InputError.of([Fault(f"turbos.{fault.field}", fault.message) for fault in error.faults]) from None


def _check_count(count: int) -> None:
    if count > limits().max_rows:
        raise InputError("turbos", f"Send at most {limits().max_rows:,} rows: split the book.")


def row_count(document: Any) -> int:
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


class _Found:
    """The faults in single cells."""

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
        if self.count > MOST_FAULTS_A_ROW * max(limits().max_rows, CELLS_AT_ONCE) or len(self.worded) > CELLS_AT_ONCE:
            raise InputError(f"turbos.{fault.field}", f"Too many cells are bad to list them all. {fault.message}")
        return fault

    def faults(self) -> RowFaults:
        return RowFaults({fault: np.array(rows, dtype=np.int32) for fault, rows in self.rows_of.items()})


def _cells(name: str, column: Any, found: _Found) -> list[Any]:
    """One cell a row, or a single cell for all. A bad one is reported and becomes null."""
    if column is None:
        return [None]
    given, cells = column if isinstance(column, list) else [column], []
    for first in range(0, len(given), CELLS_AT_ONCE):
        checkpoint()
        own = given[first : first + CELLS_AT_ONCE]
        try:
            cells += _adapter(name).validate_python(own)
            continue
        except ValidationError as error:
            details = error.errors(include_url=False, include_input=False)
        for detail in details:
            fault = found.note(name, first + int(detail["loc"][0]), given[first + int(detail["loc"][0])], detail)
            if given is not column:
                raise InputError(f"turbos.{fault.field}", fault.message)
            own[int(detail["loc"][0])] = None
        cells += _adapter(name).validate_python(own)
    return cells


def _turbo(cells: dict[str, list[Any]], row: int) -> Turbo:
    fields = {
        name: column[row if len(column) > 1 else 0] for name, column in cells.items() if name in Turbo.model_fields
    }
    return validate(Turbo, {name: cell for name, cell in {**fields, "type": "turbo"}.items() if cell is not None})


def _sample(cells: dict[str, list[Any]], row: int) -> Turbo:
    first = _turbo(cells, row)
    shared = {name: getattr(first, name) for name in SHARED_BY_GROUP}
    shared["horizon"] = first.horizon if first.expiry is None else None
    reset = first.barrier_reset and BarrierReset(day=first.barrier_reset.day, buffer=0.5)
    rate = first.financing_rate and 1.0
    return Turbo(
        type="turbo", direction="long", strike=1.0, barrier=2.0, financing_rate=rate, barrier_reset=reset, **shared
    )


def _group_places(cells: dict[str, list[Any]], keys: Integers, places: Integers) -> list[Integers]:
    """Splits rows that differ in their `keys`, or in any term that a group must share."""
    shared = {name: cells[name] for name in SHARED_BY_GROUP}
    shared["monitoring"] = [cell and repr(cell) for cell in cells["monitoring"]]
    for hashable in (*shared.values(), [cell and cell.day for cell in cells["barrier_reset"]]):
        if len(hashable) > 1:
            codes = {cell: code for code, cell in enumerate(dict.fromkeys(hashable))}
            keys = np.unique(keys * len(codes) + np.fromiter(map(codes.get, hashable), np.int64), return_inverse=True)[
                1
            ]
    places = places[np.argsort(keys[places], kind="stable")]
    if len(starts := np.flatnonzero(np.diff(keys[places])) + 1) >= MOST_GROUPS:
        message = f"These rows have over {MOST_GROUPS:,} different sets of expiry and other terms. Split the book."
        raise InputError("turbos", message)
    return np.split(places, starts) if len(places) else []
