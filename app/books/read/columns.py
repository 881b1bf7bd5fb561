"""Turns a book's `turbos` into a `BookTable`: checks each row as a Turbo, and sorts the rows into groups."""

from typing import Any

import numpy as np
import orjson
from pydantic import BaseModel

from app.books.read.cells import Cells, cell_a_row, checked_cells, read_document, row_count
from app.books.read.table import DESK_COLUMNS, NO_GROUP, BookTable, GroupCodes, RowFaults
from app.books.terms import Role, named
from app.schemas.base import validate
from app.schemas.contracts import BarrierReset, Turbo
from engines.arrays import Flags, Floats, Integers
from engines.book.terms.rows import Rows
from engines.errors import InputError, Notice
from engines.interrupts import checkpoint, giving_way

GROUP_TERMS = named(Role.GROUP)
MAX_GROUPS = 20_000
"""Each takes some twenty kilobytes and a millisecond or more to solve."""
SIDES = {"long": 1.0, "short": -1.0, None: np.nan}


def parse_table(text: bytes) -> BookTable:
    """Reads a table from the JSON text of `turbos`."""
    return read_table(*read_document(text))


def read_table(document: Any, notices: list[Notice] | None = None) -> BookTable:
    """Reads a table from `turbos` as Python values. A bad row gets a fault, and a bad whole raises an InputError."""
    count = row_count(document)
    cells, faults = checked_cells(document)

    def numbers(name: str, default: Floats | float = np.nan) -> Floats:
        checkpoint()
        given = np.broadcast_to(np.array(cells[name], dtype=float), count)
        return np.where(np.isnan(given), default, given)

    sides = np.broadcast_to(np.fromiter(map(SIDES.get, cells["direction"]), float), count).copy()
    strikes, ratios = numbers("strike"), numbers("ratio", 1.0) / numbers("parity", 1.0)
    barriers, scales = numbers("barrier", strikes), numbers("fx_rate", 1.0) * ratios
    buffers = np.broadcast_to([cell.buffer if cell else 0.0 for cell in cells["barrier_reset"]], count).copy()
    floors, rates = numbers("minimum_payout", 0.0) / scales, numbers("financing_rate", 0.0)
    rows, knock_out_spots = Rows(sides, strikes, barriers, floors, rates, buffers), numbers("knock_out_spot")
    _check_rows(cells, rows, knock_out_spots, faults)

    times = cells["knock_out_time"] * (count if len(cells["knock_out_time"]) == 1 else 1)
    hit_times = {place: times[place] for place in np.flatnonzero(numbers("touched", 0.0)).tolist() if times[place]}
    ids = cells["id"] if len(cells["id"]) == count else cell_a_row("turbos.id", cells["id"][0], count)
    # A copy, since orjson leaves its result in a buffer that may be fifty times as large.
    ids_json = bytes(memoryview(orjson.dumps(ids)))
    desk = {name: column for name in DESK_COLUMNS if name in document and not np.isnan(column := numbers(name)).all()}
    samples, codes = _groups(cells, rates, faults)
    resets = np.array([cell and cell.round_to for cell in cells["barrier_reset"]], dtype=float)
    steps = numbers("strike_round_to"), np.broadcast_to(resets, count).copy()
    return BookTable(
        ids_json, rows, scales, ratios, *steps, knock_out_spots, hit_times, desk, samples, codes, faults, notices or []
    )


def _is_given(column: list[Any]) -> Flags:
    checkpoint()
    return np.array([cell is not None for cell in column], dtype=bool)


def _check_rows(cells: Cells, rows: Rows, knock_out_spots: Floats, faults: RowFaults) -> None:
    """Adds the faults of rows whose cells do not go together.

    Validating every row as a Turbo would take longer than solving it. So each rule of `Turbo` has a quick screen here,
    and the schema has the last word, and the wording, on the rows that fail one.
    """
    is_touched = np.array(cells["touched"], dtype=bool)
    has_fixings = np.array([bool(cell) and cell.type != "continuous" for cell in cells["monitoring"]], dtype=bool)
    screens = (
        np.isnan(rows.sides),
        np.isnan(rows.strikes),
        rows.sides * (rows.barriers - rows.strikes) < 0,
        ~_is_given(cells["expiry"]) & ~_is_given(cells["financing_rate"]),
        _is_given(cells["ratio"]) & _is_given(cells["parity"]),
        _is_given(cells["knock_out_spot"]) & ~is_touched,
        rows.sides * (knock_out_spots - rows.barriers) > 0,
        _is_given(cells["knock_out_time"]) & ~is_touched,
        _is_given(cells["unwind"]) & has_fixings,
    )
    failed = np.sum(
        [np.broadcast_to(screen, len(knock_out_spots)) << bit for bit, screen in enumerate(screens)], axis=0
    )
    failed[faults.rows()] = 0
    # Rows of one direction that fail the same screens have the same faults.
    kinds = np.where(failed, 2 * failed + (rows.sides > 0), 0)
    for kind in np.unique(kinds[kinds > 0]):
        places = np.flatnonzero(kinds == kind)
        try:
            _turbo(cells, int(places[0]))
        except InputError as error:
            faults.add(error.faults, places)


def _turbo(cells: Cells, row: int) -> Turbo:
    fields = {
        name: column[row if len(column) > 1 else 0] for name, column in cells.items() if name in Turbo.model_fields
    }
    return validate(Turbo, {name: cell for name, cell in {**fields, "type": "turbo"}.items() if cell is not None})


def _sample(cells: Cells, row: int) -> Turbo:
    """Gives the Turbo that stands for a row's group: it has the row's shared terms, and stand-ins for the others."""
    first = _turbo(cells, row)
    shared = {name: getattr(first, name) for name in GROUP_TERMS}
    shared["horizon"] = first.horizon if first.expiry is None else None
    reset = first.barrier_reset and BarrierReset(day=first.barrier_reset.day, buffer=0.5)
    rate = first.financing_rate and 1.0
    return Turbo(
        type="turbo", direction="long", strike=1.0, barrier=2.0, financing_rate=rate, barrier_reset=reset, **shared
    )


def _groups(cells: Cells, rates: Floats, faults: RowFaults) -> tuple[dict[str, Turbo], GroupCodes]:
    """Gives the `samples` and `group_codes` of a table."""
    kinds = _is_given(cells["financing_rate"]).astype(np.int64) + (rates != 0)
    for column in (*(cells[name] for name in GROUP_TERMS), [cell and cell.day for cell in cells["barrier_reset"]]):
        kinds = _split_by(kinds, column) if len(column) > 1 else kinds
    sound = np.delete(np.arange(len(rates)), faults.rows())
    _, firsts, members = np.unique(kinds[sound], return_index=True, return_inverse=True)
    if len(firsts) > MAX_GROUPS:
        message = f"These rows have over {MAX_GROUPS:,} different sets of expiry and other terms. Split the book."
        raise InputError("turbos", message)
    # Cells that differ may still mean the same, as null and the default do. Their samples are then equal.
    samples, code_of, kind_codes = dict[str, Turbo](), dict[str, int](), list[int]()
    for row in sound[firsts].tolist():
        checkpoint()
        sample = _sample(cells, row)
        samples.setdefault(key := sample.model_dump_json(), sample)
        kind_codes.append(code_of.setdefault(key, len(code_of)))
    codes = np.full(len(rates), NO_GROUP, np.int16)
    codes[sound] = np.array(kind_codes, np.int16)[members]
    return samples, codes


def _split_by(kinds: Integers, column: list[Any]) -> Integers:
    """Numbers the rows anew, so that two have the same kind only if they also have the same cell."""
    checkpoint()
    if any(issubclass(each, BaseModel) for each in set(map(type, column))):
        # An object may hold a list, which has no hash.
        column = [cell and repr(cell) for cell in giving_way(column)]
    codes = {cell: code for code, cell in enumerate(dict.fromkeys(column))}
    return np.unique(kinds * len(codes) + np.fromiter(map(codes.get, column), np.int64), return_inverse=True)[1]
