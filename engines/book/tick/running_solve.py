"""A group's solution, joined to the leg that is running now. It is all that a tick needs to price the group."""

from dataclasses import dataclass, replace
from functools import cached_property

from engines.analytic.barriers import Totals
from engines.book.solve.solution import Solution
from engines.book.terms.cohort import terms_of
from engines.book.terms.group import Group, Moment, check_now
from engines.book.tick.running import RunningLeg
from engines.problem.gapless import is_gapless
from engines.problem.problem import Problem

NOTHING = Totals(0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class RunningSolve:
    """A group's solution, which was last checked against the group's timeline at `problem.now`."""

    group: Group
    problem: Problem
    check: int
    """The level that knocks a row out at that moment, as `check_now` gives it."""
    can_redeem: bool
    is_on_a_date: bool
    """Whether that moment is a close or a fixing. What counts there does not count an instant later."""
    solution: Solution | None = None
    """At expiry there is none, and no `leg` either."""
    stage: int = 0
    """The solution's stage that is running: 0, or 1 once the session has given way to its night."""
    leg: RunningLeg | None = None
    later: Totals = NOTHING
    """The totals from the end of `leg` to expiry; in a market with no gaps, to the end of that market's first leg."""

    @classmethod
    def at(cls, group: Group, moment: Moment) -> "RunningSolve":
        """Notes what counts for the group at this moment. The caller adds the solution and the leg."""
        now = moment.of(group)
        problem = replace(group.problem.with_spot(moment.spot), now=now)
        monitoring, can_redeem = problem.contract.monitoring, now in terms_of(problem).redemptions
        is_on_a_date = now % 1 == 0 or can_redeem or now in (monitoring.fixings or (monitoring.end,))
        return cls(group, problem, check_now(problem), can_redeem, is_on_a_date)

    @cached_property
    def has_no_gaps(self) -> bool:
        """Whether the market has no nights or jumps, so that the gap premium is zero."""
        return is_gapless(self.problem)

    def totals(self, now: float) -> Totals:
        """Gives the variance, interest and growth from `now` to the end of `later`."""
        assert self.leg is not None
        (_, running), later = self.leg.at(now), self.later
        return Totals(
            running.variance + later.variance, running.interest + later.interest, running.growth + later.growth
        )
