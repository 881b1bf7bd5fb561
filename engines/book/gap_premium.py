"""A book's gap premiums: each price, less its value in a market that never closes and never jumps.

`engines.pricing.continuous` does the same for one Turbo.

Source: `engines.analytic.gapless` has the closed form. Test: tests/service/test_books.py.
"""

from dataclasses import replace

import numpy as np

from engines.analytic.gapless import financings_of, gapless_turbos
from engines.arrays import Floats
from engines.book.reuse.store import Runs
from engines.book.terms.group import Group, Moment
from engines.book.terms.rows import Rows
from engines.book.tick.integrator import PRICE, Values
from engines.book.tick.running_solve import RunningSolve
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
    return run.solution is not None and not run.has_no_gaps


class GapPremiums:
    """Gives the gap premiums of a book's rows. It sorts the groups by method again only when their solves change."""

    def __init__(self) -> None:
        self._runs: Runs | None = None

    def _sort(self, runs: Runs, on_a_timeline: list[Group], moment: Moment) -> None:
        self._runs = runs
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
        prices, spot, scale = base.numbers[PRICE], float(moment.spot), moment.floor_scale
        gapless = prices.copy()
        for run, (sides, strikes, barriers, floors, *_), financings in self._dated:
            terms = np.full(len(sides), spot), sides, strikes, barriers, scale * floors, financings
            gapless[run.group.places] = gapless_turbos(run.totals(moment.of(run.group)), *terms)
        for group in self._solved:
            # While the market is closed a row can be alive beyond its barrier. With no gaps it is hit at once.
            rows, values = group.rows, solved.numbers[PRICE, group.places]
            payouts = hit_payout(rows.sides, spot, rows.strikes, scale * rows.floors)
            gapless[group.places] = np.where(rows.sides * (spot - rows.barriers) <= 0, payouts, values)
        for group in self._redeemed_tonight:
            gapless[group.places] = np.maximum(group.rows.sides * (spot - group.rows.strikes), 0.0)
        for group, open_ends in self._redeemed_later:
            gapless[group.places] = open_ends.values(moment.of(group), spot, scale)
        return np.where(base.is_hit, 0.0, prices - gapless)
