"""Lets a solve serve a range of minimum payouts. Those are in the certificate's currency, so its rate moves them.

With f the floors that were solved, s the floors now over those, and h a step, a second solve gives

    V(s f) = V(f) + (s - 1) / h (V((1 + h) f) - V(f)),    to within |s - 1| h f^2 V''

V'' is the density of the spot at which a knock-out's intrinsic value is the floor. The running leg needs no such line:
a tick integrates it with the floors as they are. With one solve alone it keeps that solve's, since a step between the
two would show in the last second's delta.

Source: linear interpolation and its remainder. Test: tests/service/test_book_currency.py.
"""

from dataclasses import replace

import numpy as np

from engines.book.solve.sizing import DATED_TOLERANCE
from engines.book.terms.cohort import terms_of
from engines.book.terms.group import Group
from engines.book.tick.integrator import KNOCK_PROBABILITY, PRICE, Values

STEP = 0.04
"""This is h, and the furthest that the line is followed. A major currency seldom moves half as much in a day."""
ERROR_SHARE = 0.3
"""A move in the floors may cost this share of the tolerance before they are solved for again."""
HIGHEST_DENSITY = 2.0
"""V'' is at most this over the narrowest move's standard deviation. A gap overshoots by about 0.6 of its own."""
YEARS_TO_A_RESET = 0.1
"""The next monthly reset comes within this time."""


def _has_kink(group: Group) -> bool:
    """Says whether a row's buffer comes near its floor. A touch pays the larger of the two, which no line follows."""
    rows = group.rows
    lowest = highest = np.abs(rows.barriers - rows.strikes)
    if terms_of(group.problem).reset:
        after, financing = rows.reset_buffers * rows.strikes, YEARS_TO_A_RESET * rows.financing_rates * rows.strikes
        lowest, highest = np.minimum(lowest, after) - np.abs(financing), np.maximum(lowest, after) + np.abs(financing)
    return bool(((lowest < 2 * rows.floors) & (rows.floors < 2 * highest) & (rows.floors > 0)).any())


class FloorLine:
    """Decides whether a book takes the second solve, and how far its floors may then move."""

    def __init__(self, groups: list[Group], spot: float, tolerance: float | None, may_move: bool) -> None:
        """The second solve is made only if the floors `may_move`, as they do in a market with an exchange rate."""
        self.may_move, self._allowed = may_move, ERROR_SHARE * (tolerance or DATED_TOLERANCE)
        self._floor = max((float(group.rows.floors.max()) for group in groups), default=0.0) / spot
        self.is_used = may_move and not self.is_negligible(1 + STEP) and not any(map(_has_kink, groups))

    def is_negligible(self, scale: float) -> bool:
        """Says whether one solve serves floors so many times its own. A premium moves by less than its floor does."""
        return abs(scale - 1) * self._floor <= self._allowed

    def reaches(self, scale: float, narrowest_std: float) -> bool:
        """Says whether the two solves serve floors so many times the first one's."""
        error = abs(scale - 1) * STEP * self._floor**2 * HIGHEST_DENSITY
        return self.is_used and abs(scale - 1) <= STEP and error <= self._allowed * narrowest_std


def with_raised_floors(group: Group) -> Group:
    """Gives the group as the second solve takes it."""
    return replace(group, rows=group.rows._replace(floors=(1 + STEP) * group.rows.floors))


def raised_weight(scale: float) -> float:
    """Gives the weight of the second solve, for floors so many times the first one's."""
    return (scale - 1) / STEP


def on_line(values: Values, raised: Values, weight: float) -> Values:
    """Moves `values` toward those of the second solve, in place."""
    numbers = values.numbers
    numbers += weight * (raised.numbers - numbers)
    np.maximum(numbers[PRICE], 0.0, out=numbers[PRICE])
    np.clip(numbers[KNOCK_PROBABILITY], 0.0, 1.0, out=numbers[KNOCK_PROBABILITY])
    return values._replace(unsolved=values.unsolved + raised.unsolved)
