"""The role that each column of `turbos` plays in a book.

A book does not pass whole Turbos to the engine. It keeps some of their terms as arrays and sorts the rows into groups
by the others, so a field that was in neither place would be accepted and then ignored. To rule that out, every column
must have its entry in `TERMS`, and this module fails at import if one has not.
"""

from collections.abc import Collection, Mapping
from enum import Enum, auto
from typing import NamedTuple

from app.schemas.books import CELL_TYPES


class Role(Enum):
    """What a book does with a column."""

    ROW = auto()
    """The rows of one solve may differ in it. `read_table` puts it into a column of the `BookTable`."""
    GROUP = auto()
    """The rows of one solve must share it. It reaches the engine in the group's sample Turbo."""
    HIT = auto()
    """It describes an earlier knock-out, and so matters to `touched` rows alone."""
    DESK = auto()
    """It is the desk's number for a row, and no term of the Turbo. `BookTable.desk_column` gives it by name."""
    LABEL = auto()
    """It names the row or its type, and changes no number."""


class Term(NamedTuple):
    """One column of `turbos`."""

    role: Role
    feeds: str = ""
    """For ROW and HIT, the column of `BookTable` or of its `Rows` that carries it to the engine."""


TERMS = {
    "id": Term(Role.LABEL),
    "type": Term(Role.LABEL),
    "direction": Term(Role.ROW, "sides"),
    "strike": Term(Role.ROW, "strikes"),
    "barrier": Term(Role.ROW, "barriers"),
    "ratio": Term(Role.ROW, "scales"),
    "parity": Term(Role.ROW, "scales"),
    "fx_rate": Term(Role.ROW, "scales"),
    "minimum_payout": Term(Role.ROW, "floors"),
    # These two also split groups: by whether the levels move at all, and by the day of the reset.
    "financing_rate": Term(Role.ROW, "financing_rates"),
    "barrier_reset": Term(Role.ROW, "reset_buffers"),
    "expiry": Term(Role.GROUP),
    "horizon": Term(Role.GROUP),
    "monitoring": Term(Role.GROUP),
    "dividend_adjustment": Term(Role.GROUP),
    "touched": Term(Role.GROUP),
    "unwind": Term(Role.GROUP),
    "terms_as_of": Term(Role.GROUP),
    "knock_out_spot": Term(Role.HIT, "knock_out_spots"),
    "knock_out_time": Term(Role.HIT, "hit_times"),
    "strike_round_to": Term(Role.ROW, "strike_steps"),
    "position": Term(Role.DESK),
    "spread": Term(Role.DESK),
    "markup": Term(Role.DESK),
    "bid_only": Term(Role.DESK),
    "quote": Term(Role.DESK),
}


def check_roles(columns: Collection[str], terms: Mapping[str, Term]) -> None:
    """Raises a TypeError unless the schema's columns and the table of terms have the same names."""
    if unmatched := sorted(set(columns) ^ terms.keys()):
        raise TypeError(f"Books would ignore {unmatched}: each column of `turbos` needs one entry in `TERMS`.")


def check_feeds(table_columns: Collection[str], terms: Mapping[str, Term]) -> None:
    """Raises a TypeError if a term that differs from row to row has no column to carry it."""
    for name, term in terms.items():
        if term.role in (Role.ROW, Role.HIT) and term.feeds not in table_columns:
            raise TypeError(f"Books would ignore `{name}`: its entry in `TERMS` must name a column of `BookTable`.")


def named(role: Role) -> tuple[str, ...]:
    """Lists the columns that have this role."""
    return tuple(name for name, term in TERMS.items() if term.role is role)


check_roles(CELL_TYPES, TERMS)
