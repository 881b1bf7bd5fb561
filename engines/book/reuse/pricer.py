"""Keeps a book's solves from tick to tick.

A solve is kept for as long as the stages after the running leg, and the rows, stay the same. That is checked
against the timeline when the leg changes, or the caller brings new groups. Other ticks only integrate.
Where a fixing, a dividend or a curve's step cuts today's session, one solve prepares all of its legs.
"""

from collections.abc import Hashable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from engines.analytic.barriers import Totals
from engines.book.reuse.kept import Group, KeptSolve, Moment
from engines.book.solve.parts import ROW
from engines.book.solve.solution import Solution, start_among
from engines.book.solve.solver import DueCohort, SolveLimits, solve
from engines.book.terms.cohort import Cohort
from engines.book.terms.windows import SharedCalendar
from engines.book.tick.running import RunningLeg, RunningLegs, totals_of_timeline
from engines.book.tick.valuer import Valuer
from engines.interrupts import checkpoint

MOST_LEGS_AHEAD, MOST_BYTES_AHEAD = 40, 40e6
"""Enough for a fixing every quarter of an hour, in a book of ordinary size."""
BYTES_A_GROUP, BYTES_A_DATE = 20_000, 400
"""Measured, for one leg that is solved ahead. The second is for the timeline, which is held until the solve ends."""


class Scenario(NamedTuple):
    """One way of changing a book's inputs, such as a bump for vega. Each has solves of its own."""

    name: str
    groups: list[Group]
    tolerance: float | None
    like: str = ""
    """A scenario whose mesh and boxes to start from, so that the two differ by the change alone."""
    is_gapless: bool = False


class Pricer:
    def __init__(self, count: int, limits: SolveLimits) -> None:
        self.count, self.limits = count, limits
        self.runs: dict[str, dict[Hashable, KeptSolve]] = {}
        self._valuers: dict[str, tuple[Scenario, Valuer]] = {}
        self.reused = self.solved = 0
        """Counts of groups."""

    def start_from(self, previous: "Pricer") -> None:
        """`previous` priced other rows under the same market and model."""
        self.runs = dict(previous.runs)

    def valuer(self, scenario: Scenario, moment: Moment) -> Valuer:
        known_for, valuer = self._valuers.get(scenario.name, (None, None))
        if valuer and known_for is scenario and valuer.holds(moment):
            self.reused += len(scenario.groups)
            return valuer
        valuer = Valuer(self.runs_of(scenario, moment), self.count, moment, scenario.is_gapless)
        self._valuers[scenario.name] = scenario, valuer
        return valuer

    def runs_of(self, scenario: Scenario, moment: Moment) -> list[KeptSolve]:
        known, groups = self.runs.setdefault(scenario.name, {}), scenario.groups
        stale = [group for group in groups if group.key not in known or not known[group.key].holds(group, moment)]
        self.reused += len(groups)
        if stale or len(known) > len(groups):
            self._valuers.pop(scenario.name, None)
            known = known | self._checked(scenario._replace(groups=stale), known, moment, _legs_ahead(groups))
            self.runs[scenario.name] = known = {group.key: known[group.key] for group in groups}
        return [known[group.key] for group in groups]

    def _checked(
        self, scenario: Scenario, known: dict[Hashable, KeptSolve], moment: Moment, ahead: int
    ) -> dict[Hashable, KeptSolve]:
        runs, due, legs = {}, {}, RunningLegs()
        calendars: dict[Hashable, SharedCalendar] = {}
        for group in scenario.groups:
            checkpoint()
            run = runs[group.key] = KeptSolve.unsolved(group, moment)
            problem, now = run.problem, run.problem.now
            if problem.contract.expiry == now:
                continue
            if group.key in known and (kept := run.going_on_from(known[group.key], legs, scenario.is_gapless)):
                runs[group.key] = kept
                continue
            if (unwind := problem.contract.unwind) and unwind not in calendars:
                alike = (each.problem for each in scenario.groups if each.problem.contract.unwind == unwind)
                calendars[unwind] = SharedCalendar(replace(max(alike, key=lambda each: each.contract.expiry), now=now))
            cohort = Cohort.of(problem, calendars.get(unwind))
            leg = legs.shared(RunningLeg.of(cohort), now)
            cohort = cohort.without_gaps() if scenario.is_gapless else cohort
            whole = totals_of_timeline(cohort.model, cohort.first_leg if scenario.is_gapless else cohort.timeline)
            run = replace(run, leg=leg, later=Totals(*np.subtract(whole, leg.at(now)[1]).tolist()))
            earlier = known[group.key].solutions if group.key in known else ()
            start = start_among(earlier, cohort)
            if start and start.solution.covers(moment.spot) and start.solution.rows.equals(group.rows):
                run = replace(run, solution=start.solution, stage=start.stage, solutions=earlier)
            else:
                due[group.key] = _due(group, cohort, earlier, ahead * group.has_fixed_dates)
            runs[group.key] = run
        if due:
            sizes = (run.solution.deviation for run in self.runs.get(scenario.like, {}).values() if run.solution)
            cohorts = [each for own in due.values() for each in own]
            solved = iter(solve(cohorts, moment.spot, scenario.tolerance, self.limits, next(sizes, None)))
            for key, own in due.items():
                solutions = tuple(islice(solved, len(own)))
                runs[key] = replace(runs[key], solution=solutions[-1], solutions=solutions)
        self.reused, self.solved = self.reused - len(due), self.solved + len(due)
        return runs


def _legs_ahead(groups: list[Group]) -> int:
    """How many of the session's further legs a solve may prepare."""
    dates = (len(each.problem.clock.periods) + len(each.problem.contract.monitoring.fixings or ()) for each in groups)
    size = (
        BYTES_A_GROUP * len(groups)
        + BYTES_A_DATE * sum(dates)
        + ROW.itemsize * sum(len(each.places) for each in groups)
    )
    return min(MOST_LEGS_AHEAD, int(MOST_BYTES_AHEAD / max(size, 1)))


def _due(group: Group, cohort: Cohort, earlier: tuple[Solution, ...], ahead: int) -> list[DueCohort]:
    """The cohort at the start of each of so many legs that are still to come, the last first; and now."""
    due = []
    for each in reversed([cohort, *islice(cohort.later_today(), ahead)]):
        start = start_among(earlier, each)
        due.append(DueCohort(each, group.rows, start and start.as_first_stage(), is_followed=each is not cohort))
    return due
