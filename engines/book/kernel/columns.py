"""What a book's induction carries: each column's levels, its functions, and how accurate they must be."""

from typing import NamedTuple

from engines.arrays import Floats, Integers
from engines.book.kernel.step_conditions import RowLevels
from engines.book.terms.axes import LevelPaths
from engines.compiled import uncounted

KEPT = 3
"""A stage reads the results of the two after it, and must leave them whole in case it has to run again."""
NOISE_SHARE, LARGEST_NOISE = 0.05, 5e-8
"""A loss under this share of the tolerance, and of the spot, is no reason to redeem. Larger shares would move the
knock probability."""


class Tolerances(NamedTuple):
    """The errors that a solve may make."""

    premium: float
    """The premium's error, as a share of the spot."""
    hit: float
    """The knock probability's error."""
    noise: float
    """A smaller loss from holding on is no reason to redeem."""

    @classmethod
    def of(cls, premium: float, hit: float) -> "Tolerances":
        """Makes the tolerances from the two errors."""
        return cls(premium, hit, min(NOISE_SHARE * premium, LARGEST_NOISE))


class Functions(NamedTuple):
    """The latest results of an induction. That of stage s is at s % KEPT."""

    numbers: Floats
    """KEPT x columns x blocks x 2 x ORDER."""
    supports: Integers
    """KEPT x columns x the first block that is not zero, and the one after the last."""


@uncounted
def levels_at(columns: LevelPaths, column: int, leg: int) -> RowLevels:
    """Gives one column's levels as a leg starts. After the last leg they stay as they are."""
    leg = min(leg, len(columns.strikes) - 1)
    return RowLevels(columns.strikes[leg, column], columns.barriers[leg, column], columns.watched[leg, column])
