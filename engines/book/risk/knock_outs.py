"""Which rows the next open knocks out, and what they then pay beyond their signed intrinsic values: the gap loss.

With the levels of that open, a spot S there, and K' = K + side f for a floor f, a row that is knocked out pays

    side (S - K) + max(side (K' - S), 0) + shortfall

The shortfall is what an unwind window takes off, and is zero unless S lies between K' and the barrier. The middle term
is a put or a call that ends at the barrier, so its mean over the night is the formula of Black (1976) for each of the
night's normals. The shortfall's mean is a Gauss-Legendre sum. None of this needs a solve.

`tests/book/test_risk.py` checks the means against a numerical integral.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.book.risk.night import NODES, Night
from engines.book.terms.group import Group, Moment, check_now
from engines.book.terms.rows import Rows
from engines.book.terms.stages import AT_BARRIER, AT_EXPIRY, NO_CHECK
from engines.interrupts import checkpoint
from engines.problem.clock import next_open
from engines.problem.levels import changes_between
from engines.problem.problem import Problem
from engines.problem.unwind import unwinding, window_end
from engines.spectral.windows import WindowCalendar
from engines.spectral.worst_price import Windows, expected_payouts

PAIRS_AT_ONCE = 100_000
"""This many pairs of a row and a spot are valued together. It bounds the memory, and the time between checkpoints."""


class Outcomes(NamedTuple):
    """What some holdings come to at each of some spots."""

    values: Floats
    paid_beyond: Floats
    """What the rows that are knocked out pay beyond their signed intrinsic values."""
    knocked_out: Floats
    """The number of those rows."""


def windows_from(problem: Problem, start: float, ends: list[float]) -> list[Windows]:
    """Gives what is left at `start` of the unwind windows with these ends."""
    calendar = WindowCalendar(unwinding(replace(problem, now=start), problem.spot, max(ends)))
    return [calendar.running(end) for end in ends]


def row_slices(count: int, spots: int) -> list[slice]:
    """Cuts `count` rows into slices that can each be valued at so many spots at once."""
    size = max(PAIRS_AT_ONCE // max(spots, 1), 1)
    return [slice(first, first + size) for first in range(0, count, size)]


def rows_at(group: Group, now: float, then: float) -> Rows:
    """Gives a group's rows with the levels that the nights and dividends between two positions leave."""
    problem = group.problem
    return group.rows.after(problem.contract, changes_between(problem.clock, problem.dividends, now, then))


@dataclass(frozen=True)
class OpeningRows:
    """Rows of one group and one direction that outlast the night. Their amounts are per unit of the underlying."""

    side: float
    members: Integers
    """Where the rows stand in their group."""
    rows: Rows
    """The rows have the levels of the open."""
    check: int
    """Which level counts at the open, as in `engines.book.terms.stages`."""
    window: Windows | None
    """The unwind window that a hit at the open starts."""

    def take(self, which: Flags) -> "OpeningRows":
        return replace(self, members=self.members[which], rows=self.rows.take(which))

    @property
    def can_knock_out(self) -> bool:
        return self.check not in (NO_CHECK, AT_EXPIRY)

    @property
    def levels(self) -> Floats:
        """A row ends at an open at or beyond its level."""
        if self.check == NO_CHECK:
            return np.full(len(self.members), -self.side * math.inf)
        return self.rows.barriers if self.check == AT_BARRIER else self.rows.strikes

    @property
    def floored(self) -> Floats:
        """K' above: the spot at which a row's intrinsic value is its floor."""
        return self.rows.strikes + self.side * self.rows.floors * (self.check != AT_EXPIRY)

    @property
    def paying(self) -> Floats:
        """A row pays its floor at an open at or beyond this level."""
        return self.side * np.minimum(self.side * self.levels, self.side * self.floored)

    def cuts(self, levels: Floats, spots: Floats) -> Integers:
        """Places levels among rising spots. A long is beyond its level before its cut, and a short from its cut on."""
        return np.searchsorted(spots, levels, "right" if self.side > 0 else "left")

    def outcomes(self, units: Floats, spots: Floats) -> Outcomes:
        """Sums over holdings of so many units, at each of some rising spots. The living rows' premiums are left out."""
        signed, count = self.side * units, len(spots)
        paying = self.cuts(self.paying, spots)
        paid = self._sum_beyond(paying, signed * self.floored, count) - spots * self._sum_beyond(paying, signed, count)
        for rows, places, shortfalls in self._shortfalls_at(spots):
            paid += np.bincount(places, units[rows] * shortfalls, count)
        values = signed.sum() * spots - signed @ self.rows.strikes + paid
        ended = self._sum_beyond(self.cuts(self.levels, spots), None, count)
        return Outcomes(values, self.can_knock_out * paid, self.can_knock_out * ended)

    def knock_probabilities(self, night: Night) -> Floats:
        """Gives each row's probability of being knocked out by the open."""
        if not self.can_knock_out:
            return np.zeros(len(self.members))
        return np.clip(night.beyond(self.side, self.levels)[0], 0.0, 1.0)

    def mean_gap_losses(self, night: Night) -> Floats:
        """Gives the mean over the night of what each row pays beyond its signed intrinsic value."""
        if not self.can_knock_out:
            return np.zeros(len(self.members))
        levels, paying = self.levels, self.paying
        masses, moments = night.beyond(self.side, paying)
        # Far from the barrier the difference is rounding alone.
        means = np.maximum(self.side * (self.floored * masses - moments), 0.0)
        for part in row_slices(len(levels), len(NODES)) if self.window else ():
            ends = np.minimum(levels[part], paying[part]), np.maximum(levels[part], paying[part])
            for spots, weights in night.rules(*ends):
                rows, nodes = np.nonzero(weights)
                shortfalls = self._shortfalls(part.start + rows, spots[rows, nodes])
                means[part] += np.bincount(rows, weights[rows, nodes] * shortfalls, len(weights))
        return means

    def gap_losses_over(self, spots: Floats) -> Floats:
        """Gives the same mean over some rising spots, each as likely as the others."""
        if not self.can_knock_out:
            return np.zeros(len(self.members))
        cuts, below = self.cuts(self.paying, spots), np.append(0.0, np.cumsum(spots))
        counts, totals = (cuts, below[cuts]) if self.side > 0 else (len(spots) - cuts, below[-1] - below[cuts])
        sums = self.side * (self.floored * counts - totals)
        for rows, _, shortfalls in self._shortfalls_at(spots):
            sums += np.bincount(rows, shortfalls, len(sums))
        return sums / len(spots)

    def _sum_beyond(self, cuts: Integers, amounts: Floats | None, count: int) -> Floats:
        sums = np.bincount(cuts, amounts, count + 1).astype(float)
        return np.cumsum(sums[::-1])[::-1][1:] if self.side > 0 else np.cumsum(sums)[:-1]

    def _shortfalls_at(self, spots: Floats) -> Iterator[tuple[Integers, Integers, Floats]]:
        """Yields pairs of a row and a spot's place for which a window takes something off, and the amounts."""
        if not self.window:
            return
        ending, paying = self.cuts(self.levels, spots), self.cuts(self.paying, spots)
        for part in row_slices(len(ending), len(spots)):
            lengths = np.abs(ending[part] - paying[part])
            rows = np.repeat(np.arange(len(lengths)), lengths)
            places = np.arange(len(rows)) + (np.maximum(ending[part], paying[part]) - np.cumsum(lengths))[rows]
            yield part.start + rows, places, self._shortfalls(part.start + rows, spots[places])

    def _shortfalls(self, rows: Integers, spots: Floats) -> Floats:
        """Gives the shortfall of each of these rows, hit at the spot beside it."""
        checkpoint()
        assert self.window is not None
        floored = self.floored[rows]
        payouts = expected_payouts(self.window, self.side, floored, 0.0, spots, spots).values[:, 0]
        return payouts - self.side * (spots - floored)


def opening_rows(group: Group, moment: Moment) -> list[OpeningRows]:
    """Takes a group's longs and its shorts to the next open. A group that expires before then has neither."""
    assert moment.now is not None
    problem, opening = group.problem, next_open(moment.now)
    if problem.contract.expiry < opening:
        return []
    rows = rows_at(group, moment.now, opening)._replace(floors=moment.floor_scale * group.rows.floors)
    check, window = check_now(replace(problem, now=opening)), None
    if check == NO_CHECK and problem.contract.expiry == opening:
        check = AT_EXPIRY
    if problem.contract.unwind:
        window = windows_from(problem, opening, [window_end(problem, opening, after_break=False)])[0]
    return [
        OpeningRows(side, members, rows.take(members), check, window)
        for side in (1.0, -1.0)
        if len(members := np.flatnonzero(rows.sides == side))
    ]
