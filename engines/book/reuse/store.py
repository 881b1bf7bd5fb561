"""Keeps a book's solves from tick to tick, and solves again when the rule in this package's docstring says so."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engines.analytic.barriers import Totals
from engines.book.reuse.floors import STEP, FloorLine, on_line, raised_weight, with_raised_floors
from engines.book.reuse.serving import Validity, carried_on, fits, stage_among
from engines.book.solve.solver import DueCohort, solve
from engines.book.terms.cohort import Cohort
from engines.book.terms.group import Group, Moment
from engines.book.terms.windows import SharedCalendar
from engines.book.tick.integrator import Integrator, Values
from engines.book.tick.running import RunningLeg, RunningLegs, totals_of_timeline
from engines.book.tick.running_solve import RunningSolve
from engines.interrupts import checkpoint
from engines.methods.options import Allowance

BASE = "base"
Runs = dict[Hashable, RunningSolve]
"""A variant's solves, by the keys of its groups."""


@dataclass(frozen=True, eq=False)
class Variant:
    """A book under one set of inputs: those given, or changed ones such as a bump for vega. Each has its solves."""

    name: str
    groups: list[Group]
    tolerance: float | None
    like: str = ""
    """The name of a variant whose mesh to start from, so that the two differ by the change alone."""
    is_gapless: bool = False
    """Whether to solve in a market that never closes and never jumps."""

    @cached_property
    def raised(self) -> "Variant":
        """The same with higher minimum payouts, for the second solve of a `FloorLine`."""
        groups = list(map(with_raised_floors, self.groups))
        return replace(self, name=f"{self.name}, raised", groups=groups, like=self.like or self.name)


class _Ready(NamedTuple):
    """A variant's solves as a tick takes them."""

    variant: Variant
    validity: Validity
    integrator: Integrator


class SolveStore:
    """Holds the solves of one book, under one market and model, and gives its values at any moment."""

    def __init__(self, count: int, tolerance: float | None, allowance: Allowance) -> None:
        """`count` is the number of the book's rows, and `tolerance` a share of the spot, or None for the default."""
        self.count, self.tolerance, self.allowance = count, tolerance, allowance
        self._runs: dict[str, Runs] = {}
        self._ready: dict[str, _Ready] = {}
        self.reused = self.solved = 0
        """How many times a group's solve has been reused, and how many solves have been made."""
        self.take([], Validity(), 1.0, False)

    def start_from(self, previous: "SolveStore") -> None:
        """Adopts the solves of an earlier version of the book, so that an edit solves its new rows alone."""
        self._runs = dict(previous._runs)

    def take(self, groups: list[Group], dated_for: Validity, spot: float, floors_may_move: bool) -> None:
        """Takes the book's groups, whose dates and levels are right for the times in `dated_for`. It solves nothing."""
        self.base, self._dated_for = Variant(BASE, groups, self.tolerance), dated_for
        self.floors = FloorLine(groups, spot, self.tolerance, floors_may_move)

    def has_groups_for(self, moment: Moment) -> bool:
        """Says whether the groups' dates and floors are right for this moment. If not, the caller must `take` new ones.

        It does not say whether the solves serve: `values` sees to that by itself.
        """
        if moment.now is not None and not self._dated_for.covers(moment.now, moment.spot):
            return False
        scale = moment.floor_scale
        return self.floors.is_negligible(scale) or self.floors.reaches(scale, self._narrowest_std(BASE) or 0.0)

    @property
    def contents(self) -> Hashable:
        """A value that changes whenever the store may have grown."""
        return self.solved, len(self._runs)

    def values(self, variant: Variant, moment: Moment) -> Values:
        """Gives the price, delta, gamma and knock probability of the variant's rows. It solves only if it must."""
        integrator, scale = self._integrator(variant, moment), moment.floor_scale
        if not self.floors.is_used:
            return integrator.values(moment)
        # The second solve is made even while it has no weight, so that no later tick waits for it.
        values, raised = integrator.values(moment, scale), self._integrator(variant.raised, moment)
        if not (weight := raised_weight(scale)):
            return values
        scale /= 1 + STEP
        return on_line(values, raised.values(moment._replace(floor_scale=scale), scale), weight)

    @property
    def base_runs(self) -> Runs:
        """The solves from which `values` last priced the base."""
        return self._runs[BASE]

    def weighted_runs(self, moment: Moment) -> list[tuple[float, Runs]]:
        """Gives the one or two sets of solves whose weighted sum `values` last gave for the base, at this moment."""
        if not self.floors.is_used:
            return [(1.0, self.base_runs)]
        weight = raised_weight(moment.floor_scale)
        return [(1 - weight, self.base_runs), (weight, self._runs[self.base.raised.name])]

    def runs(self, variant: Variant, moment: Moment) -> Runs:
        """Gives a solve that serves this moment for each of the variant's groups, and makes those that are missing.

        It gives the very same dict for as long as none of them changes.
        """
        known, groups = self._runs.setdefault(variant.name, {}), variant.groups
        stale = [group for group in groups if not _is_covered(known.get(group.key), group, moment)]
        self.reused += len(groups) - len(stale)
        if stale or len(known) > len(groups):
            self._ready.pop(variant.name, None)
            known = known | self._renewed(variant, stale, known, moment)
            self._runs[variant.name] = known = {group.key: known[group.key] for group in groups}
        return known

    def forget(self, name: str) -> None:
        """Drops the solves of a variant that will not be asked for again."""
        self._runs.pop(name, None)

    def _integrator(self, variant: Variant, moment: Moment) -> Integrator:
        ready, now = self._ready.get(variant.name), moment.now
        if ready and ready.variant is variant and now is not None and ready.validity.covers(now, moment.spot):
            self.reused += len(variant.groups)
            return ready.integrator
        runs = list(self.runs(variant, moment).values())
        integrator = Integrator(runs, self.count, variant.is_gapless)
        self._ready[variant.name] = _Ready(variant, Validity.shared_by(runs), integrator)
        return integrator

    def _renewed(self, variant: Variant, stale: list[Group], known: Runs, moment: Moment) -> Runs:
        """Takes the groups that no `Validity` covers through the rule's other steps. Those left are solved together."""
        runs, due, legs = Runs(), dict[Hashable, DueCohort](), RunningLegs()
        calendars: dict[Hashable, SharedCalendar] = {}
        for group in stale:
            checkpoint()
            old, run = known.get(group.key), RunningSolve.at(group, moment)
            problem = run.problem
            if problem.contract.expiry == problem.now:
                runs[group.key] = run
                continue
            if carried := old and carried_on(old, run, legs, variant.is_gapless):
                runs[group.key] = carried
                continue
            if (unwind := problem.contract.unwind) and unwind not in calendars:
                alike = (each.problem for each in stale if each.problem.contract.unwind == unwind)
                longest = max(alike, key=lambda each: each.contract.expiry)
                calendars[unwind] = SharedCalendar(replace(longest, now=problem.now))
            run, cohort = _with_leg(run, Cohort.of(problem, calendars.get(unwind)), legs, variant.is_gapless)
            solution = old.solution if old else None
            if solution is None or (stage := stage_among(solution, cohort)) is None:
                due[group.key] = DueCohort(cohort, group.rows, None)
            elif fits(solution, run):
                run = replace(run, solution=solution, stage=stage)
            else:
                due[group.key] = DueCohort(cohort, group.rows, solution.overnight() if stage else solution)
            runs[group.key] = run
        if due:
            max_nodes, std = self.allowance.grid_nodes, self._narrowest_std(variant.like)
            solutions = solve(list(due.values()), moment.spot, variant.tolerance, max_nodes, std)
            runs |= {key: replace(runs[key], solution=each) for key, each in zip(due, solutions, strict=True)}
        self.reused, self.solved = self.reused + len(stale) - len(due), self.solved + len(due)
        return runs

    def _narrowest_std(self, name: str) -> float | None:
        """Gives the standard deviation by which a variant's meshes were sized, if it has been solved."""
        return min((run.solution.std for run in self._runs.get(name, {}).values() if run.solution), default=None)


def _is_covered(run: RunningSolve | None, group: Group, moment: Moment) -> bool:
    return run is not None and run.group is group and Validity.of(run).covers(moment.of(group), moment.spot)


def _with_leg(run: RunningSolve, cohort: Cohort, legs: RunningLegs, is_gapless: bool) -> tuple[RunningSolve, Cohort]:
    """Adds the running leg to the run, and gives the cohort that is to be solved for it."""
    now = run.problem.now
    leg = legs.shared(RunningLeg.of(cohort), now)
    cohort = cohort.without_gaps() if is_gapless else cohort
    whole = totals_of_timeline(cohort.model, cohort.first_leg if is_gapless else cohort.timeline)
    return replace(run, leg=leg, later=Totals(*np.subtract(whole, leg.at(now)[1]).tolist())), cohort
