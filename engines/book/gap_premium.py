"""A book's gap premiums: each price, less its value in a market that never closes and never jumps.

`engines.pricing.continuous` does the same for one Turbo.
"""

from dataclasses import replace

import numpy as np

from engines.analytic.barriers import Totals
from engines.analytic.gapless import financings_of, gapless_turbos
from engines.arrays import Floats, Integers
from engines.book.reuse.store import Runs
from engines.book.terms.group import Group, Moment
from engines.book.terms.rows import Rows
from engines.book.tick.integrator import PRICE, Values
from engines.book.tick.running_solve import RunningSolve
from engines.compiled import kernel, undispatched
from engines.problem.gapless import (
    GaplessOpenEnds,
    is_gapless,
    needs_timeline,
    redeems_at_intrinsic_value,
    watched_throughout,
)
from engines.problem.payouts import hit_payout


def without_gaps(group: Group) -> Group | None:
    """Gives the group as it is to be solved with no gaps, or None if a formula gives that value."""
    problem = group.problem
    if problem.contract.is_open_end or not needs_timeline(problem) or is_gapless(problem):
        return None
    group = group.restated()
    return replace(group, problem=watched_throughout(group.problem))


def _has_gaps(run: RunningSolve) -> bool:
    return run.solution is not None and not run.is_gapless


class GapPremiums:
    """Gives the gap premiums of a book's rows. It sorts the groups by method again only when their solves change."""

    def __init__(self) -> None:
        self._runs: Runs | None = None

    def _sort(self, runs: Runs, on_a_timeline: list[Group], moment: Moment) -> None:
        self._runs, self._has_run = runs, False
        self._solved = [group for group in on_a_timeline if _has_gaps(runs[group.key])]
        self._dated: list[tuple[RunningSolve, Rows, Floats]] = []
        self._redeemed_tonight, self._redeemed_later = list[Group](), list[tuple[Group, GaplessOpenEnds]]()
        solved = {group.key for group in self._solved}
        for run in runs.values():
            group, rows = run.group, run.group.rows
            if not _has_gaps(run) or group.key in solved:
                continue
            if not group.problem.contract.is_open_end:
                problem, rows = (group := group.restated()).problem, group.rows
                self._dated.append((run, rows, financings_of(problem, rows.strikes, rows.financing_rates)))
            elif redeems_at_intrinsic_value(group.problem, moment.of(group)):
                self._redeemed_tonight.append(group)
            else:
                terms = rows.sides, rows.strikes, rows.barriers, rows.floors, rows.financing_rates
                problem = replace(group.problem, now=moment.of(group))
                self._redeemed_later.append((group, GaplessOpenEnds(problem, *terms)))

    def at(self, moment: Moment, runs: Runs, base: Values, on_a_timeline: list[Group], solved: Values) -> Floats:
        """`runs` gave the book's `base` values. `solved` are those of the groups that `without_gaps` gave."""
        if runs is not self._runs:
            self._sort(runs, on_a_timeline, moment)
        prices, is_hit, spot = base.numbers[PRICE], base.is_hit, float(moment.spot)
        premiums, floor_scale = np.zeros(len(prices)), moment.floor_scale
        over_closed_form = undispatched(_over_closed_form) if self._has_run else _over_closed_form
        for run, rows, financings in self._dated:
            group = run.group
            totals = run.totals(moment.of(group))
            over_closed_form(premiums, prices, group.places, rows, spot, totals, financings, floor_scale)
        for group in self._solved:
            _over_solved(premiums, prices, group.places, group.rows, spot, solved.numbers, floor_scale)
        for group in self._redeemed_tonight:
            _over_intrinsic(premiums, prices, group.places, group.rows, spot)
        for group, gapless in self._redeemed_later:
            premiums[group.places] = prices[group.places] - gapless.values(moment.of(group), spot, floor_scale)
        premiums[is_hit], self._has_run = 0.0, True
        return premiums


@kernel
def _over_closed_form(
    premiums: Floats,
    prices: Floats,
    places: Integers,
    rows: Rows,
    spot: float,
    totals: Totals,
    financings: Floats,
    floor_scale: float,
) -> None:
    spots, floors = np.full(len(places), spot), floor_scale * rows.floors
    values = gapless_turbos(totals, spots, rows.sides, rows.strikes, rows.barriers, floors, financings)
    for row in range(len(places)):
        premiums[places[row]] = prices[places[row]] - values[row]


@kernel
def _over_solved(
    premiums: Floats, prices: Floats, places: Integers, rows: Rows, spot: float, solved: Floats, floor_scale: float
) -> None:
    for row in range(len(places)):
        side, value = rows.sides[row], solved[PRICE, places[row]]
        # While the market is closed a row can be alive beyond its barrier. With no gaps it is hit at once.
        if side * (spot - rows.barriers[row]) <= 0.0:
            value = hit_payout(side, spot, rows.strikes[row], floor_scale * rows.floors[row])
        premiums[places[row]] = prices[places[row]] - value


@kernel
def _over_intrinsic(premiums: Floats, prices: Floats, places: Integers, rows: Rows, spot: float) -> None:
    for row in range(len(places)):
        premiums[places[row]] = prices[places[row]] - max(rows.sides[row] * (spot - rows.strikes[row]), 0.0)
