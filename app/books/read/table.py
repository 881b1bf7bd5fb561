"""A book's rows once they are read: every array that has an entry a row, and the one way to cut and join them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from app.books.read.row_texts import ColumnText, cells_at
from app.books.terms import TERMS, Role, check_feeds, named
from app.schemas.contracts import Turbo
from engines.arrays import Floats, Integers
from engines.book.terms.rows import Rows
from engines.errors import Fault, Notice

NO_GROUP = -1
DESK_COLUMNS = named(Role.DESK)
GroupCodes = NDArray[np.int16]
"""NumPy sorts integers this small by radix, several times as fast as wider ones."""


class RowFaults:
    """The faults of a book's rows. Many rows have the same fault, so each is kept once, with its rows."""

    def __init__(self, rows_of: Mapping[Fault, Integers] | None = None) -> None:
        self.rows_of = dict(rows_of or {})

    def add(self, faults: Iterable[Fault], rows: Integers | list[int]) -> None:
        """Notes that each of these rows has each of these faults."""
        for fault in faults:
            self.rows_of[fault] = np.concatenate((self.rows_of.get(fault, np.empty(0, np.int32)), rows), dtype=np.int32)

    def rows(self) -> Integers:
        """Lists the rows that have a fault, each as often as it has one."""
        return np.concatenate([np.empty(0, np.int32), *self.rows_of.values()])

    def in_order(self) -> Iterable[tuple[int, Fault]]:
        """Gives each row and fault, in the order of the rows."""
        rows, faults = self.rows(), list(self.rows_of)
        kinds = np.repeat(np.arange(len(faults)), [len(each) for each in self.rows_of.values()])
        order = np.argsort(rows, kind="stable")
        return zip(rows[order].tolist(), map(faults.__getitem__, kinds[order].tolist()), strict=True)

    def take(self, places: Integers) -> "RowFaults":
        """Gives the faults of the rows at these places, counted among them."""
        among = {fault: np.flatnonzero(np.isin(places, rows)) for fault, rows in self.rows_of.items()}
        return RowFaults({fault: rows.astype(np.int32) for fault, rows in among.items() if len(rows)})


class SharedTerms(NamedTuple):
    """The rows that share their dates and rules, and so can be solved together."""

    key: str
    """It names those terms, and is the same in every version of the book."""
    sample: Turbo
    """A long Turbo with those terms, whose barrier is above its strike."""
    places: Integers
    """Where the rows stand in the book."""
    rows: Rows


@dataclass(frozen=True)
class BookTable:
    """A book's `turbos`, checked and ready to price. Nothing in it depends on the market."""

    ids_json: bytes
    """The ids as a JSON list, which takes far less room than Python's."""
    rows: Rows
    scales: Floats
    """Each row's price per certificate over its value per unit, before the market's exchange rate."""
    ratios: Floats
    """Units of the underlying per certificate."""
    strike_steps: Floats
    barrier_steps: Floats
    """What each day's strike and a reset barrier are rounded to, with NaN where the terms do not say."""
    knock_out_spots: Floats
    hit_times: dict[int, str]
    """The spot and time of an earlier knock-out. The spot is NaN where none was given."""
    desk: dict[str, Floats]
    """Those of the desk's columns that some row has, with NaN for null, and 1 and 0 for true and false."""
    samples: dict[str, Turbo]
    """Each group's `sample`, by its key."""
    group_codes: GroupCodes
    """For each row, its group's place in `samples`; NO_GROUP for a row with a fault."""
    faults: RowFaults
    notices: list[Notice]

    @property
    def count(self) -> int:
        """The number of rows."""
        return len(self.scales)

    @cached_property
    def hit_spots(self) -> Floats:
        """The spot at which each `touched` row is paid, which is its barrier unless it gives another."""
        return np.where(np.isnan(self.knock_out_spots), self.rows.barriers, self.knock_out_spots)

    @property
    def ids(self) -> list[Any]:
        """The ids, read anew on each call."""
        return orjson.loads(self.ids_json)

    @property
    def positions(self) -> Floats:
        """The certificates held, with NaN for a row that has no position."""
        return self.desk_column("position")

    def desk_column(self, name: str) -> Floats:
        """Gives one of the desk's columns, with NaN where a row has none."""
        if name not in DESK_COLUMNS:
            raise KeyError(name)
        return self.desk[name] if name in self.desk else np.full(self.count, np.nan)

    @cached_property
    def groups(self) -> list[SharedTerms]:
        """The rows that have no fault, sorted by the terms that they share."""
        ends = np.bincount(self.group_codes - NO_GROUP, minlength=len(self.samples) + 1).cumsum()
        members = np.split(np.argsort(self.group_codes, kind="stable"), ends[:-1])[1:]
        return [
            SharedTerms(key, sample, places, self.rows.take(places))
            for (key, sample), places in zip(self.samples.items(), members, strict=True)
        ]

    def take(self, places: Integers) -> "BookTable":
        """Gives a table of the rows at these places, in that order. Warnings about the whole book are left behind."""
        codes = self.group_codes[places]
        is_kept = np.bincount(codes - NO_GROUP, minlength=len(self.samples) + 1)[1:] > 0
        timed = np.flatnonzero(np.isin(places, list(self.hit_times))).tolist() if self.hit_times else []
        desk = {name: column[places] for name, column in self.desk.items()}
        return BookTable(
            ids_json=cells_at(places, ColumnText.of(self.ids_json)),
            rows=self.rows.take(places),
            **{name: getattr(self, name)[places] for name in _PLAIN_COLUMNS},
            hit_times={row: self.hit_times[int(places[row])] for row in timed},
            desk={name: column for name, column in desk.items() if not np.isnan(column).all()},
            samples={key: each for (key, each), kept in zip(self.samples.items(), is_kept, strict=True) if kept},
            group_codes=_recoded(codes, is_kept.cumsum() - 1),
            faults=self.faults.take(places),
            notices=[],
        )

    def concat(self, other: "BookTable") -> "BookTable":
        """Gives a table of these rows, followed by the other's."""
        samples, faults = self.samples | other.samples, RowFaults(self.faults.rows_of)
        codes = {key: code for code, key in enumerate(samples)}
        for fault, rows in other.faults.rows_of.items():
            faults.add([fault], self.count + rows)
        return BookTable(
            ids_json=b"[%b]" % b",".join(each.ids_json[1:-1] for each in (self, other) if each.count),
            rows=Rows.concat([self.rows, other.rows]),
            **{name: np.append(getattr(self, name), getattr(other, name)) for name in _PLAIN_COLUMNS},
            hit_times=self.hit_times | {self.count + row: time for row, time in other.hit_times.items()},
            desk={name: np.append(self.desk_column(name), other.desk_column(name)) for name in self.desk | other.desk},
            samples=samples,
            group_codes=np.append(self.group_codes, _recoded(other.group_codes, [codes[key] for key in other.samples])),
            faults=faults,
            notices=[*self.notices, *other.notices],
        )


def _recoded(codes: GroupCodes, new_codes: Integers | list[int]) -> GroupCodes:
    # NO_GROUP reads the last entry, and so stays as it is.
    return np.append(new_codes, NO_GROUP).astype(np.int16)[codes]


_PLAIN_COLUMNS = tuple(field.name for field in fields(BookTable) if field.type == Floats)
check_feeds((*Rows._fields, *(field.name for field in fields(BookTable))), TERMS)
