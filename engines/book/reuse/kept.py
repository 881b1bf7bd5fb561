"""A group of rows, its solve, and the moments for which that solve holds."""

import math
from bisect import bisect_left
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import sub
from typing import NamedTuple

from engines.analytic.barriers import Totals
from engines.arrays import Integers
from engines.book.solve.solution import Solution
from engines.book.terms.cohort import terms_of
from engines.book.terms.rows import Rows
from engines.book.terms.stages import AT_BARRIER, AT_STRIKE, NO_CHECK
from engines.book.tick.running import RunningLeg, RunningLegs
from engines.problem.gapless import is_gapless
from engines.problem.problem import Problem
from engines.problem.status import watched_levels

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
    """The minimum payouts now, over those that the rows were solved with. `floors` says how far it may go."""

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

    @classmethod
    def unsolved(cls, group: Group, moment: Moment) -> "KeptSolve":
        now = moment.of(group)
        problem = replace(group.problem.with_spot(moment.spot), now=now)
        monitoring, can_redeem = problem.contract.monitoring, now in terms_of(problem).redemptions
        is_on_a_date = now % 1 == 0 or can_redeem or now in (monitoring.fixings or (monitoring.end,))
        return cls(group, problem, check_now(problem), can_redeem, is_on_a_date)

    def going_on_from(self, old: "KeptSolve", legs: RunningLegs, is_gapless: bool) -> "KeptSolve | None":
        """With the old one's solve, where it can be seen to serve with no new timeline: the terms are the same, and its
        leg is still running, or the night after it. That spares every book's tick at the close, and most of an edit."""
        solution, leg, now = old.solution, old.leg, self.problem.now
        if not (solution and leg and old.problem.now <= now and solution.covers(self.problem.spot)):
            return None
        if not (solution.rows.equals(self.group.rows) and _as_of(old.problem, self.problem) == self.problem):
            return None
        run = replace(self, solution=solution, solutions=old.solutions)
        if now < leg.end:
            return replace(run, stage=old.stage, leg=legs.shared(leg, now), later=old.later)
        is_night = leg.session and leg.end % 1 == 0 and old.problem.clock.is_shut(leg.end + 0.5) and now < leg.end + 1
        if is_gapless or not is_night or any(each.at == leg.end for each in old.problem.dividends):
            return None
        night = legs.shared(RunningLeg(replace(self.problem, now=leg.end), leg.end + 1, None), now)
        return replace(run, stage=1, leg=night, later=Totals(*map(sub, old.later, night.whole_night)))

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


def check_now(problem: Problem) -> int:
    level = watched_levels(problem)[0]
    return NO_CHECK if not level else AT_STRIKE if level == problem.contract.payoff.strike else AT_BARRIER


def _as_of(old: Problem, new: Problem) -> Problem:
    """The old problem at the new one's spot and moment. It loses the dates that the new one has left behind."""

    def left(dates: tuple[float, ...], own: tuple[float, ...]) -> tuple[float, ...]:
        return dates[bisect_left(dates, min(new.now, *own[:1], math.inf)) :]

    contract, monitoring, terms = old.contract, new.contract.monitoring, terms_of(old)
    fixings = contract.monitoring.fixings and left(contract.monitoring.fixings, monitoring.fixings or ())
    contract = replace(
        contract,
        monitoring=replace(contract.monitoring, fixings=fixings, spacing=monitoring.spacing),
        turbo=replace(terms, redemptions=left(terms.redemptions, terms_of(new).redemptions)),
    )
    market = replace(old.market, spots=new.market.spots)
    return replace(new, contract=contract, market=market, model=old.model, clock=old.clock)
