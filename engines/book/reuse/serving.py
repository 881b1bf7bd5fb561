"""The checks behind the rule in this package's docstring, from the cheapest to the dearest."""

import math
from bisect import bisect_left
from dataclasses import replace
from operator import sub
from typing import NamedTuple

import numpy as np

from engines.analytic.barriers import Totals
from engines.book.solve.sizing import SPOT_MARGIN
from engines.book.solve.solution import Solution
from engines.book.terms.cohort import Cohort, terms_of
from engines.book.terms.stages import Session
from engines.book.tick.running import RunningLeg, RunningLegs
from engines.book.tick.running_solve import RunningSolve
from engines.problem.problem import Problem

LONGER_BY_ROUNDING, SAME_AMOUNTS = 1e-9, 1e-8
"""Both are shares. The stages round a session's amounts to eleven digits, and scaling them loses a little more."""


class Validity(NamedTuple):
    """The times and spots for which something is known to serve, with no further check."""

    since: float = -math.inf
    until: float = math.inf
    """The first position that it does not cover. It covers `since` even if the two are equal."""
    lowest_spot: float = 0.0
    highest_spot: float = math.inf

    @classmethod
    def of(cls, run: RunningSolve) -> "Validity":
        """A solve that has been checked serves to the end of its leg, unless it was checked at a close or a fixing."""
        now = run.problem.now
        if run.solution is None or run.leg is None:
            return cls(now)
        return cls(now, now if run.is_on_a_date else run.leg.end, *_spots_reached(run.solution))

    @classmethod
    def shared_by(cls, runs: list[RunningSolve]) -> "Validity":
        """Gives the times and spots that all of these solves serve."""
        since, until, lowest, highest = zip(cls(), *map(cls.of, runs), strict=True)
        return cls(max(since), min(until), max(lowest), min(highest))

    def covers(self, now: float, spot: float) -> bool:
        """Says whether this position and spot lie inside."""
        return (now == self.since or self.since < now < self.until) and self.lowest_spot < spot < self.highest_spot


def _spots_reached(solution: Solution) -> tuple[float, float]:
    return solution.spot * math.exp(-SPOT_MARGIN), solution.spot * math.exp(SPOT_MARGIN)


def reaches_spot(solution: Solution, spot: float) -> bool:
    """Says whether the solution's mesh is long enough for this spot."""
    lowest, highest = _spots_reached(solution)
    return lowest < spot < highest


def fits(solution: Solution, run: RunningSolve) -> bool:
    """Says whether the solution meets the first two conditions: it has the run's rows, and reaches its spot."""
    return reaches_spot(solution, run.problem.spot) and solution.rows.equals(run.group.rows)


def carried_on(old: RunningSolve, new: RunningSolve, legs: RunningLegs, is_gapless: bool) -> RunningSolve | None:
    """Gives `new` with the solution of `old`, if that can be seen to serve with no new timeline, and else None.

    It can if the terms are equal and the old leg is still running, or the night after it. Without this step every book
    would build its timelines at the close, all at the same moment. A dividend at the close, or a gapless market, has no
    such night among its stages.
    """
    solution, leg, now = old.solution, old.leg, new.problem.now
    if not (solution and leg and old.problem.now <= now and fits(solution, new)):
        return None
    if _brought_forward(old.problem, new.problem) != new.problem:
        return None
    if now < leg.end:
        return replace(new, solution=solution, stage=old.stage, leg=legs.shared(leg, now), later=old.later)
    is_night = leg.session and leg.end % 1 == 0 and old.problem.clock.is_shut(leg.end + 0.5) and now < leg.end + 1
    if is_gapless or not is_night or any(each.at == leg.end for each in old.problem.dividends):
        return None
    night = legs.shared(RunningLeg(replace(new.problem, now=leg.end), leg.end + 1, None), now)
    return replace(new, solution=solution, stage=1, leg=night, later=Totals(*map(sub, old.later, night.whole_night)))


def _brought_forward(old: Problem, new: Problem) -> Problem:
    """Gives the old problem at the new one's spot and moment, without the dates that the new one has left behind."""

    def still_ahead(old_dates: tuple[float, ...], new_dates: tuple[float, ...]) -> tuple[float, ...]:
        return old_dates[bisect_left(old_dates, min(new.now, *new_dates[:1], math.inf)) :]

    contract, monitoring, terms = old.contract, new.contract.monitoring, terms_of(old)
    fixings = contract.monitoring.fixings and still_ahead(contract.monitoring.fixings, monitoring.fixings or ())
    contract = replace(
        contract,
        monitoring=replace(contract.monitoring, fixings=fixings, spacing=monitoring.spacing),
        turbo=replace(terms, redemptions=still_ahead(terms.redemptions, terms_of(new).redemptions)),
    )
    market = replace(old.market, spots=new.market.spots)
    return replace(new, contract=contract, market=market, model=old.model, clock=old.clock)


def stage_among(solution: Solution, cohort: Cohort) -> int | None:
    """Gives the solution's stage in which the cohort now starts, or None if what lies ahead was not solved there.

    It looks at the timeline alone, so the solution may be for other rows.
    """
    if cohort.first_digest in solution.digests and _has_room_for_session(solution.longest, cohort):
        return solution.digests.index(cohort.first_digest)
    return None


def _has_room_for_session(longest: Session | None, cohort: Cohort) -> bool:
    """The mesh was sized for at most `longest`, and what jumps by day add was solved for that very session."""
    session = cohort.first_session
    if not (session and longest and session.variance and (session.jumps or cohort.problem.clock.is_continuous)):
        return True
    share = session.variance / longest.variance if longest.variance else math.inf
    return share <= 1 + LONGER_BY_ROUNDING and (not session.jumps or _is_same(longest.scaled(share), session))


def _is_same(one: Session, other: Session) -> bool:
    return one.is_watched == other.is_watched and np.allclose(one.amounts, other.amounts, SAME_AMOUNTS, 0.0)
