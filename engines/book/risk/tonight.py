"""What the coming night may cost on each row of a book, from today's spot. `knock_outs.py` has the formulas.

A financing spread s earns s K n / 360 over a night of n calendar days, on a strike K. So the spread that pays for a
mean gap loss G is

    G 360 / (n K)

`tests/service/test_night_fields.py` holds the rows to the risk report, and to a case in closed form.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from engines.arrays import Floats
from engines.book.risk.knock_outs import opening_rows
from engines.book.risk.night import Night
from engines.book.terms.group import Group, Moment
from engines.problem.clock import next_open
from engines.problem.levels import FINANCING_DAYS_PER_YEAR


class RowsTonight:
    """Gives a number for each of a book's `count` rows, per unit. It is 0 for a row that does not reach the open.

    The model must have nights. Every row of the groups is taken to be alive until the open.
    """

    def __init__(self, groups: list[Group], count: int, moment: Moment) -> None:
        assert moment.now is not None
        self._count, self._opening = count, next_open(moment.now)
        self._sides = [(group, rows) for group in groups for rows in opening_rows(group, moment)]
        if self._sides:
            self._problem = replace(self._sides[0][0].problem.with_spot(moment.spot), now=moment.now)

    @cached_property
    def _night(self) -> Night:
        return Night.of(self._problem)

    @cached_property
    def _gap_losses(self) -> Floats:
        losses = np.zeros(self._count)
        for group, rows in self._sides:
            losses[group.places[rows.members]] = rows.mean_gap_losses(self._night)
        return losses

    def gap_losses(self) -> Floats:
        """Gives the mean of what each row pays at the open beyond its signed intrinsic value."""
        return self._gap_losses.copy()

    def knock_probabilities(self) -> Floats:
        """Gives each row's probability of being knocked out by the open."""
        chances = np.zeros(self._count)
        for group, rows in self._sides:
            chances[group.places[rows.members]] = rows.knock_probabilities(self._night)
        return chances

    def break_even_spreads(self) -> Floats:
        """Gives the annual financing spread at which each row's income over the night equals its mean gap loss."""
        spreads = np.zeros(self._count)
        for group, rows in self._sides:
            days, places = group.problem.clock.column("days")[int(self._opening) - 1], group.places[rows.members]
            spreads[places] = (
                self._gap_losses[places] * FINANCING_DAYS_PER_YEAR / (days * group.rows.strikes[rows.members])
            )
        return spreads
