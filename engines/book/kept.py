"""A group of rows, its solve, and the moments for which that solve holds."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from engines.analytic.barriers import Totals
from engines.arrays import Integers
from engines.book.rows import Rows
from engines.book.running import RunningLeg
from engines.book.solution import Solution
from engines.problem.gapless import is_gapless
from engines.problem.problem import Problem

NOTHING = Totals(0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Group:
    """Rows of a book that share their dates and their rules."""

    key: Hashable
    """Names those terms, from one version of the book to the next."""
    problem: Problem
    """A long Turbo with those terms, whose barrier is above its strike, at the same or an earlier moment."""
    rows: Rows
    places: Integers
    """Where the rows stand in the book."""
    has_fixed_dates: bool = True
    """False if they move with the clock, so that no solve can serve a later moment."""


class Moment(NamedTuple):
    spot: float
    now: float | None
    """None for each group's own."""
    is_paused: bool = False
    resumes: bool = False
    """Both as in `Problem`."""
    floor_scale: float = 1.0
    """The minimum payouts now, over those that the rows were solved with. It is too near 1 to move a premium."""

    def of(self, group: Group) -> float:
        problem = group.problem
        return problem.now if self.now is None else min(self.now, problem.contract.expiry)


@dataclass(frozen=True, eq=False)
class KeptSolve:
    """A group's solve, checked against its timeline at `problem.now`."""

    group: Group
    problem: Problem
    check: int
    """The level that counts at that moment."""
    can_redeem: bool
    is_on_a_date: bool
    """What counts at a close or a fixing does not count an instant later."""
    solution: Solution | None = None
    """None at expiry."""
    stage: int = 0
    solutions: tuple[Solution, ...] = ()
    """That one, and those for the session's other legs."""
    leg: RunningLeg | None = None
    later: Totals = NOTHING
    """From the end of `leg` to expiry; for a market with no gaps, to the end of its own first leg."""

    def holds(self, group: Group, moment: Moment) -> bool:
        if group is not self.group or (self.solution and not self.solution.covers(moment.spot)):
            return False
        return self.problem.now <= moment.of(group) < self.until

    def carried_to(self, group: Group, moment: Moment) -> "KeptSolve | None":
        """For a group that was made anew, as after an edit of other rows, if nothing in it has changed."""
        old, new = self.group.problem, group.problem
        is_same = replace(new.with_spot(old.spot), now=old.now, tomorrow=old.tomorrow) == old
        carried = replace(self, group=group) if is_same and group.rows.equals(self.group.rows) else None
        return carried if carried and carried.holds(group, moment) else None

    @property
    def until(self) -> float:
        """The first position at which it must be checked again."""
        if self.leg is None:
            return math.inf
        return math.nextafter(self.problem.now, math.inf) if self.is_on_a_date else self.leg.end

    @cached_property
    def is_gapless(self) -> bool:
        return is_gapless(self.problem)

    def totals(self, now: float) -> Totals:
        assert self.leg is not None
        (_, running), later = self.leg.at(now), self.later
        return Totals(
            running.variance + later.variance, running.interest + later.interest, running.growth + later.growth
        )
