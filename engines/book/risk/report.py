"""A book's holdings over the coming night: gap scenarios, the mean gap loss, and the tail of the night's loss.

Nothing is hit or redeemed before the open, and a row that expires before it is paid at today's spot.

    profit(S) = value at the open (S) - value now + hedge (S - spot)

`knock_outs.py` and `next_open.py` give the value at the open, and `night.py` the tail. `tests/service/test_risk.py`
checks the scenarios against single quotes, and the night's figures against a simulation.
"""

from collections.abc import Hashable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.book.reuse.serving import reaches_spot
from engines.book.reuse.store import SolveStore, Variant
from engines.book.risk.knock_outs import Outcomes, opening_rows, rows_at
from engines.book.risk.next_open import RunningWindows, premiums_at
from engines.book.risk.night import Night, tail_of
from engines.book.risk.scenarios import HeldRows
from engines.book.solve.sizing import SPOT_MARGIN
from engines.book.solve.solution import Solution
from engines.book.terms.group import Group, Moment, member_of
from engines.book.tick.knocked import Knocked
from engines.book.tick.running_solve import RunningSolve
from engines.errors import InputError
from engines.grid.quote import work_of_solve
from engines.interrupts import checkpoint
from engines.methods.grid import Grid
from engines.methods.options import Options
from engines.problem.clock import next_open

MAX_CORNERS = 96
"""So many levels get nodes, those with the most at stake first. Among more, no one kink stands out."""
STEP_SHARE = 1e-10
"""A barrier gets a node this far to each side, since the value steps there if the open is a fixing."""
SOLVES_A_ROW = 3
"""A row that fits on no shared mesh takes one solve for the scenarios, and two for the tail."""


class Holdings(NamedTuple):
    """What is held of each of a book's rows, and of the underlying."""

    units: Floats
    """What turns a row's value per unit into that of the holding; 0 if it has none, or failed."""
    values: Floats
    """What each holding is worth now."""
    is_alive: Flags
    hedge: float
    """What the hedge gains as the spot rises by 1."""


class GapFigures(NamedTuple):
    """What an open at each of some spots would bring."""

    knocked_out: Integers
    gap_losses: Floats
    profits: Floats


class NightFigures(NamedTuple):
    """The night's risk under the model, as the report's `overnight` has it."""

    mean_gap_loss: float
    value_at_risk: float
    expected_shortfall: float
    carry: float


class _NightSolve(NamedTuple):
    """A group's value is the weighted sum over one or two of these."""

    weight: float
    solution: Solution
    stage: int
    """The solution's stage that is the coming night."""

    @classmethod
    def of(cls, weight: float, run: RunningSolve) -> "_NightSolve | None":
        """None if the night is not among the solution's stages."""
        assert run.solution is not None and run.leg is not None
        now, solution = run.problem.now, run.solution
        if now >= (close := next_open(now) - 1):
            return cls(weight, solution, run.stage)
        is_next = run.leg.end == close and not any(now < dividend.at <= close for dividend in run.problem.dividends)
        return cls(weight, solution, run.stage + 1) if is_next and run.stage + 1 < len(solution.stages) else None


class _OpeningGroup:
    """A group that outlasts the night."""

    def __init__(
        self, group: Group, solves: list[_NightSolve], holdings: Holdings, moment: Moment, store: SolveStore
    ) -> None:
        assert moment.now is not None
        opening = next_open(moment.now)
        self.solves, self.tolerance, self.store = solves, solves[0].solution.tolerances.premium, store
        self.moment = Moment(moment.spot, opening, floor_scale=moment.floor_scale)
        self.group = replace(group, rows=rows_at(group, moment.now, opening))
        self.min_premium = 0.0 if replace(group.problem, now=opening).can_be_sold_back else -np.inf
        is_alive = holdings.is_alive[group.places]
        self.units = holdings.units[group.places] * is_alive
        living = (rows.take(is_alive[rows.members]) for rows in opening_rows(group, moment))
        self.sides = [
            HeldRows(rows, group.places[rows.members], self.units[rows.members]) for rows in living if len(rows.members)
        ]
        unsolved = reduce(np.union1d, (each.solution.unsolved for each in solves))
        self.unsolved, self.solved_units = unsolved[self.units[unsolved] != 0], self.units.copy()
        self.solved_units[unsolved] = 0.0

    def covers(self, spot: float) -> bool:
        return all(reaches_spot(each.solution, spot) for each in self.solves)

    def premiums(self, spots: Floats) -> Floats:
        cuts = np.zeros(len(self.units), np.int64)
        for rows, _, _ in self.sides:
            cuts[rows.members] = rows.cuts(rows.levels, spots)
        premiums = np.zeros(len(spots))
        for weight, solution, stage in (each for each in self.solves if each.weight):
            premiums += weight * premiums_at(solution, stage, self.solved_units, cuts, spots, self.min_premium)
        for row in self.unsolved.tolist() if self.group.problem.contract.expiry != self.moment.now else ():
            alive = slice(cuts[row], None) if self.group.rows.sides[row] > 0 else slice(cuts[row])
            if len(spots[alive]):
                premiums[alive] += self.units[row] * np.maximum(
                    self._premiums_alone(row, spots[alive]), self.min_premium
                )
        return premiums

    def _premiums_alone(self, row: int, spots: Floats) -> Floats:
        """Values a row that fits on no shared mesh, on the grid of single quotes."""
        checkpoint()
        rows, options = self.group.rows, Options("grid", tolerance=self.tolerance * self.moment.spot)
        problem = member_of(
            self.group, row, self.moment._replace(spot=float(np.clip(self.moment.spot, *spots[[0, -1]])))
        )
        try:
            prices = Grid().value(problem, spots.tolist(), options, self.store.allowance).prices
        except InputError as error:
            message = f"Row {self.group.places[row]} cannot be valued at the next open: take it out."
            raise InputError("turbos", f"{message} {error.faults[0].message}") from None
        return np.array(prices) - rows.sides[row] * (spots - rows.strikes[row])


def _covered(groups: list[_OpeningGroup], spots: Floats) -> Flags:
    """Says which of some rising spots the groups' solves reach."""

    def covers(spot: float) -> bool:
        return all(group.covers(spot) for group in groups)

    if len(spots) and covers(spots[0]) and covers(spots[-1]):
        return np.ones(len(spots), dtype=bool)
    return np.array([covers(spot) for spot in spots], dtype=bool)


class NightRisk:
    """Values a book's holdings at the next open, from the solves that price it.

    The store must have just priced the book at this moment. `windows` are those that it found open.
    """

    def __init__(self, store: SolveStore, moment: Moment, windows: list[Knocked], holdings: Holdings) -> None:
        assert moment.now is not None
        self.store, self.moment, self.now, self.holdings = store, moment, moment.now, holdings
        opening, is_moving = next_open(moment.now), holdings.is_alive.copy()
        self.windows = []
        for knocked in windows:
            # In a lunch break a row beyond its barrier has a window in view, and is still alive.
            units = holdings.units[knocked.places] * ~holdings.is_alive[knocked.places]
            self.windows.append(RunningWindows(knocked, units, moment.spot, moment.now, opening))
            is_moving[knocked.places] = True
        self.fixed = -float(holdings.values @ is_moving)
        """The part of the profit that does not depend on the open."""
        self.lasting, self.expiring = list[Group](), 0
        """The second is a count of held rows."""
        for group in store.base.groups:
            if (expiry := group.problem.contract.expiry) >= opening:
                self.lasting.append(group)
                continue
            rows, units = rows_at(group, self.now, expiry), (holdings.units * holdings.is_alive)[group.places]
            self.fixed += float(units @ np.maximum(rows.sides * (moment.spot - rows.strikes), 0.0))
            self.expiring += int(np.count_nonzero(units))
        solves, weighted = {}, store.weighted_runs(moment)
        for key in (group.key for group in self.lasting):
            found = [_NightSolve.of(weight, runs[key]) for weight, runs in weighted]
            if all(found):
                solves[key] = list(filter(None, found))
        late = [group for group in self.lasting if group.key not in solves]
        self.groups = self._opening(solves | self._solves_from_close("close", late, moment.spot))

    def _solves_from_close(self, name: str, groups: list[Group], spot: float) -> dict[Hashable, list[_NightSolve]]:
        """Solves some groups from the start of the night, with the minimum payouts as those are now."""
        start, scale = max(self.now, next_open(self.now) - 1), self.moment.floor_scale
        groups = [
            replace(group, rows=rows_at(group, self.now, start)._replace(floors=scale * group.rows.floors))
            for group in groups
        ]
        runs = self.store.runs(Variant(name, groups, self.store.tolerance), Moment(spot, start))
        return {run.group.key: [_NightSolve(1.0, run.solution, run.stage)] for run in runs.values() if run.solution}

    def _opening(self, solves: dict[Hashable, list[_NightSolve]]) -> list[_OpeningGroup]:
        terms = self.holdings, self.moment, self.store
        groups = [_OpeningGroup(group, solves[group.key], *terms) for group in self.lasting]
        work = sum(len(each.unsolved) * work_of_solve(each.group.problem) for each in groups if len(each.unsolved))
        if SOLVES_A_ROW * work > self.store.allowance.work:
            raise InputError("turbos", "Too much work: this model needs a grid for each row. Split the book.")
        return groups

    def _outcomes(self, groups: list[_OpeningGroup], spots: Floats) -> Outcomes:
        """Sums over all holdings at some rising spots. The `values` that it gives are profits."""
        sums = np.zeros((len(Outcomes._fields), len(spots)))
        sums[0] = self.fixed + self.holdings.hedge * (spots - self.moment.spot)
        for group in groups:
            sums += sum(np.array(rows.outcomes(units, spots)) for rows, _, units in group.sides)
            sums[0] += group.premiums(spots)
        sums[0] += sum(windows.values(spots) for windows in self.windows)
        return Outcomes(*sums)

    def gaps(self, spots: Floats) -> GapFigures:
        """Gives the figures for an open at each spot. Spots beyond the reach of today's mesh take further solves."""
        spots, order = np.unique(spots, return_inverse=True)
        sums, groups = np.zeros((len(Outcomes._fields), len(spots))), self.groups
        is_due = np.ones(len(spots), dtype=bool)
        while True:
            is_served = is_due & _covered(groups, spots)
            if is_served.any():
                sums[:, is_served] = self._outcomes(groups, spots[is_served])
            if not (is_due := is_due & ~is_served).any():
                break
            # Centred so as to serve the lowest spot that is left, and those above it.
            self.store.forget("far")
            groups = self._opening(self._solves_from_close("far", self.lasting, spots[is_due][0] * (1 + SPOT_MARGIN)))
        self.store.forget("far")
        found = Outcomes(*sums[:, order])
        return GapFigures(found.knocked_out.astype(np.int64), 0.0 - found.paid_beyond, found.values)

    @property
    def held_rows(self) -> list[HeldRows]:
        """The live rows that outlast the night."""
        return [side for group in self.groups for side in group.sides]

    def overnight(self, night: Night) -> NightFigures:
        """Gives the figures over the whole law of the open."""
        paid = float(sum(units @ rows.mean_gap_losses(night) for rows, _, units in self.held_rows))
        tail = tail_of(night, lambda spots: 0.0 - self._outcomes(self.groups, spots).values, self._corners(night))
        carry = float(self._outcomes(self.groups, np.array([self.moment.spot])).values[0])
        return NightFigures(0.0 - paid, *tail, carry)

    def _corners(self, night: Night) -> Floats:
        found = [np.array([each, units]) for rows, _, units in self.held_rows for each in (rows.levels, rows.paying)]
        found += [np.array([windows.worsts, windows.units]) for windows in self.windows]
        (levels, units), nodes = np.hstack([np.empty((2, 0)), *found]), night.nodes()
        is_near = (nodes[0] < levels) & (levels < nodes[-1]) & (units != 0)
        levels, owners = np.unique(levels[is_near], return_inverse=True)
        masses = np.diff(night.below(nodes)[0])[np.searchsorted(nodes, levels) - 1]
        stakes = np.bincount(owners, np.abs(units[is_near]), len(levels)) * masses
        return np.outer(levels[np.argsort(stakes)[-MAX_CORNERS:]], [1 - STEP_SHARE, 1 + STEP_SHARE]).ravel()
