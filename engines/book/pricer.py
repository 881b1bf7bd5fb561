"""Keeps a book's solves from tick to tick, and turns a tick's premiums into prices.

A solve is kept for as long as the stages after the running leg, and the rows, stay the same. That is checked
against the timeline when the leg changes, or the caller brings new groups. Other ticks only integrate.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engines.analytic.barriers import Totals
from engines.arrays import Flags, Floats, Integers
from engines.book import day_jumps
from engines.book.cohort import Cohort, terms_of
from engines.book.rows import Rows
from engines.book.running import RunningLeg, rest_of, totals_of_timeline
from engines.book.solver import DueCohort, Solution, solve
from engines.book.stages import AT_BARRIER, AT_STRIKE, NO_CHECK, Session
from engines.book.tick import CURVATURE, DEVIATION, HIT, PREMIUM, SLOPE, tick
from engines.book.unwinding import add_touch_shortfalls
from engines.book.windows import SharedCalendar
from engines.compiled import kernel, undispatched
from engines.grid.windows import hit_rule
from engines.interrupts import checkpoint
from engines.problem.gapless import is_gapless
from engines.problem.problem import Problem
from engines.problem.status import watched_levels

PRICE, DELTA, GAMMA, KNOCK_PROBABILITY = range(4)
LONGER_BY_ROUNDING, SAME_AMOUNTS = 1e-9, 1e-8
"""As shares. The stages round a session's amounts to eleven digits, and scaling them loses a little more."""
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


class Scenario(NamedTuple):
    """One way of changing a book's inputs, such as a bump for vega. Each has solves of its own."""

    name: str
    groups: list[Group]
    tolerance: float | None
    like: str = ""
    """A scenario whose mesh and boxes to start from, so that the two differ by the change alone."""
    is_gapless: bool = False


class Values(NamedTuple):
    """For all of a book's rows, per unit of the underlying. Those in no group are 0."""

    numbers: Floats
    """PRICE to KNOCK_PROBABILITY."""
    is_hit: Flags
    unsolved: list[tuple[Group, Integers]]
    """Rows that the caller must price one by one."""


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
    leg: RunningLeg | None = None
    later: Totals = NOTHING
    """From the end of `leg` to expiry; for a market with no gaps, to the end of its own first leg."""

    def holds(self, group: Group, moment: Moment) -> bool:
        if group is not self.group or (self.solution and not self.solution.covers(moment.spot)):
            return False
        then, now = self.problem.now, moment.of(group)
        return now == then or (self.leg is not None and then < now < self.leg.end and not self.is_on_a_date)

    @cached_property
    def is_gapless(self) -> bool:
        return is_gapless(self.problem)

    def totals(self, now: float) -> Totals:
        assert self.leg is not None
        (_, running), later = self.leg.at(now), self.later
        return Totals(
            running.variance + later.variance, running.interest + later.interest, running.growth + later.growth
        )


class Pricer:
    def __init__(self, count: int, most_nodes: int, previous: "Pricer | None" = None) -> None:
        """`previous` priced other rows under the same market and model."""
        self.count, self.most_nodes = count, most_nodes
        self.runs: dict[str, dict[Hashable, KeptSolve]] = dict(previous.runs) if previous else {}
        self._has_ticked: set[str] = set()
        """Scenarios whose present runs have been through the kernels."""
        self.reused = self.solved = 0
        """Counts of groups."""

    def values(self, scenario: Scenario, moment: Moment) -> Values:
        values = Values(np.zeros((4, self.count)), np.zeros(self.count, dtype=bool), [])
        runs, spot = self.runs_of(scenario, moment), float(moment.spot)
        is_again = scenario.name in self._has_ticked
        integrate, finish = (undispatched(tick), undispatched(_finish)) if is_again else (tick, _finish)
        for run in runs:
            group, premiums = run.group, np.zeros((len(run.group.places), 4))
            if run.solution:
                _integrate(integrate, run, moment.of(group), spot, premiums, scenario.is_gapless)
                if len(run.solution.unsolved):
                    values.unsolved.append((group, run.solution.unsolved))
            state = run.check, run.can_redeem, moment.is_paused, run.solution is None, moment.floor_scale
            finish(values.numbers, values.is_hit, group.places, premiums, group.rows, spot, *state)
        self._has_ticked.add(scenario.name)
        return values

    def runs_of(self, scenario: Scenario, moment: Moment) -> list[KeptSolve]:
        known, groups = self.runs.get(scenario.name, {}), scenario.groups
        stale = [group for group in groups if group.key not in known or not known[group.key].holds(group, moment)]
        self.reused += len(groups)
        if stale or len(known) > len(groups):
            self._has_ticked.discard(scenario.name)
            known = known | self._checked(scenario._replace(groups=stale), known, moment)
            self.runs[scenario.name] = known = {group.key: known[group.key] for group in groups}
        return [known[group.key] for group in groups]

    def _checked(
        self, scenario: Scenario, known: dict[Hashable, KeptSolve], moment: Moment
    ) -> dict[Hashable, KeptSolve]:
        runs, due = {}, {}
        legs: dict[Hashable, RunningLeg] = {}
        calendars: dict[Hashable, SharedCalendar] = {}
        for group in scenario.groups:
            checkpoint()
            now = moment.of(group)
            problem = replace(group.problem.with_spot(moment.spot), now=now)
            monitoring, can_redeem = problem.contract.monitoring, now in terms_of(problem).redemptions
            is_on_a_date = now % 1 == 0 or can_redeem or now in (monitoring.fixings or (monitoring.end,))
            run = runs[group.key] = KeptSolve(group, problem, check_now(problem), can_redeem, is_on_a_date)
            if problem.contract.expiry == now:
                continue
            if (unwind := problem.contract.unwind) and unwind not in calendars:
                alike = (each.problem for each in scenario.groups if each.problem.contract.unwind == unwind)
                calendars[unwind] = SharedCalendar(replace(max(alike, key=lambda each: each.contract.expiry), now=now))
            cohort = Cohort.of(problem, calendars.get(unwind))
            leg = RunningLeg(cohort)
            leg = legs.setdefault((now, leg.end, leg.session), leg)
            cohort = cohort.without_gaps() if scenario.is_gapless else cohort
            whole = totals_of_timeline(cohort.model, cohort.first_leg if scenario.is_gapless else cohort.timeline)
            run = replace(run, leg=leg, later=Totals(*np.subtract(whole, leg.at(now)[1]).tolist()))
            earlier = known[group.key].solution if group.key in known else None
            stage = _stage_in(earlier, cohort) if earlier else None
            if earlier and stage is not None and earlier.covers(moment.spot) and earlier.rows.equals(group.rows):
                run = replace(run, solution=earlier, stage=stage)
            else:
                due[group.key] = DueCohort(cohort, group.rows, earlier if stage == 0 else None)
            runs[group.key] = run
        if due:
            sizes = (run.solution.deviation for run in self.runs.get(scenario.like, {}).values() if run.solution)
            solutions = solve(list(due.values()), moment.spot, scenario.tolerance, self.most_nodes, next(sizes, None))
            runs |= {key: replace(runs[key], solution=each) for key, each in zip(due, solutions, strict=True)}
        self.reused, self.solved = self.reused - len(due), self.solved + len(due)
        return runs


def _integrate(
    tick: Callable[..., None], run: KeptSolve, now: float, spot: float, premiums: Floats, is_gapless: bool
) -> None:
    assert run.leg is not None and run.solution is not None
    leg, solution = run.leg.at(now)[0], run.solution
    if is_gapless:
        variance, interest, carry = run.totals(now)
        leg = rest_of(Session(True, 0.0, variance, interest, carry, 0.0, None))
    for series, rows, panels, shortfalls, jumps in solution.parts:
        tick(premiums, series, panels, rows, solution.stages, run.stage, leg, spot, solution.tolerance)
        first = 0
        for start, end, count in solution.window_spans if leg.is_watched else ():
            rule = hit_rule((start, end), count, now, run.leg.end, leg.normals[0, DEVIATION] ** 2)
            if rule.latest > rule.earliest and shortfalls is not None:
                add_touch_shortfalls(premiums, rows, series.side, shortfalls, first, rule, spot)
            first += count
        if jumps and leg.arrivals:
            coefficients = day_jumps.with_arrivals(jumps, leg.arrivals)
            day_jumps.add_jumps(premiums, series, rows, coefficients, leg.is_watched, spot)


def check_now(problem: Problem) -> int:
    level = watched_levels(problem)[0]
    return NO_CHECK if not level else AT_STRIKE if level == problem.contract.payoff.strike else AT_BARRIER


def _is_same(one: Session, other: Session) -> bool:
    return one.is_watched == other.is_watched and np.allclose(one.amounts, other.amounts, SAME_AMOUNTS, 0.0)


def _stage_in(solution: Solution, cohort: Cohort) -> int | None:
    """Which of the solution's stages the cohort now starts in, if any."""
    digest, session, longest = cohort.digest(0), cohort.first_session, solution.longest
    if digest not in solution.digests:
        return None
    if session and longest and session.variance and (session.jumps or cohort.problem.clock.is_continuous):
        # The mesh must reach far enough, and jumps were solved for this very session.
        share = session.variance / longest.variance if longest.variance else math.inf
        if share > 1 + LONGER_BY_ROUNDING or (session.jumps and not _is_same(longest.scaled(share), session)):
            return None
    return solution.digests.index(digest)


@kernel
def _finish(
    numbers: Floats,
    is_hit: Flags,
    places: Integers,
    premiums: Floats,
    rows: Rows,
    spot: float,
    check: int,
    can_redeem: bool,
    is_paused: bool,
    is_at_expiry: bool,
    floor_scale: float,
) -> None:
    """From premiums in the log spot to prices and Greeks, with any hit, expiry or redemption at this very moment."""
    inverse = 1.0 / spot
    for row in range(len(places)):
        side, strike, floor = rows.sides[row], rows.strikes[row], floor_scale * rows.floors[row]
        intrinsic, premium, slope = side * (spot - strike), premiums[row, PREMIUM], premiums[row, SLOPE]
        price, delta = max(intrinsic + premium, 0.0), side + slope * inverse
        gamma, chance = (premiums[row, CURVATURE] - slope) * inverse**2, min(max(premiums[row, HIT], 0.0), 1.0)
        if check != NO_CHECK and side * (spot - (strike if check == AT_STRIKE else rows.barriers[row])) <= 0.0:
            # In a lunch break it pays at the spot of the reopening, so its price still moves.
            price, delta, gamma, chance = max(intrinsic, floor), side * (is_paused and intrinsic > floor), 0.0, 1.0
            is_hit[places[row]] = True
        elif is_at_expiry:
            delta = 0.0
        elif can_redeem and premium < 0.0:
            price, delta, gamma, chance = max(intrinsic, 0.0), side, 0.0, 0.0
        # `max` would hide a NaN.
        numbers[PRICE, places[row]], numbers[DELTA, places[row]] = price if premium == premium else premium, delta
        numbers[GAMMA, places[row]], numbers[KNOCK_PROBABILITY, places[row]] = gamma, chance
