"""Turns a book's solves into prices, at any moment for which they all serve.

    V = side (S - K) + u,    delta = side + u' / S,    gamma = (u'' - u') / S^2

u is the premium per unit, and its derivatives are in the log spot. A small book's tick takes less time in its kernels
than in calling them. So all that is the same from tick to tick is gathered once, and a running leg takes one call.

Source: the definition of u in `engines.book`. Test: tests/book/test_tick.py.
"""

from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.book.solve import day_jumps
from engines.book.solve.parts import CURVATURE, HIT, PREMIUM, SLOPE
from engines.book.solve.unwinding import add_touch_shortfalls
from engines.book.terms.group import Group, Moment
from engines.book.terms.rows import Rows
from engines.book.terms.stages import AT_STRIKE, NO_CHECK, Session
from engines.book.tick.integration import RunningPart, add_part, listed, tick
from engines.book.tick.rules import STD
from engines.book.tick.running import rest_of
from engines.book.tick.running_solve import RunningSolve
from engines.compiled import kernel, undispatched
from engines.problem.payouts import hit_payout
from engines.spectral.windows import hit_rule

PRICE, DELTA, GAMMA, KNOCK_PROBABILITY = range(4)


class Values(NamedTuple):
    """What one tick gives for all of a book's rows, per unit of the underlying. A row in no group has zeros."""

    numbers: Floats
    """The numbers PRICE to KNOCK_PROBABILITY x the book's rows."""
    is_hit: Flags
    unsolved: list[tuple[Group, Integers]]
    """Rows that the caller must price one by one."""


class RunningLegParts:
    """The parts of all runs that have one leg, listed for the kernel."""

    def __init__(self, run: RunningSolve, first: RunningPart) -> None:
        self.run, self.listed, self.count = run, listed(first), 1

    def add(self, part: RunningPart) -> None:
        """Adds a part to the list."""
        # Every part has the same types, so the first has settled them.
        (undispatched(add_part) if self.count > 1 else add_part)(self.listed, part)
        self.count += 1


class Integrator:
    """Integrates what is left of the running leg, for every row of these solves. It never asks whether they serve."""

    def __init__(self, runs: list[RunningSolve], count: int, is_gapless: bool) -> None:
        """`count` is the number of the book's rows, and `is_gapless` says that the solves are of a gapless market."""
        self._count, self._is_gapless = count, is_gapless
        self._has_run, self._rows = False, 0
        self._unsolved = [(run.group, run.solution.unsolved) for run in runs if run.solution]
        self._unsolved = [(group, rows) for group, rows in self._unsolved if len(rows)]
        self._legs: dict[int, RunningLegParts] = {}
        self._with_additions: list[tuple[RunningSolve, int]] = []
        self._to_finish: list[tuple[Integers, Rows, int, int, bool, bool]] = []
        """For each group, the arguments of `_finish` from `places` on."""
        for run in runs:
            self._take(run, self._rows)
            self._rows += len(run.group.places)

    def _take(self, run: RunningSolve, first: int) -> None:
        solution, leg = run.solution, id(run if self._is_gapless else run.leg)
        self._to_finish.append((run.group.places, run.group.rows, first, run.check, run.can_redeem, solution is None))
        if solution is None:
            return
        for part in solution.parts:
            running = RunningPart.of(part, solution, run.stage, first)
            if leg in self._legs:
                self._legs[leg].add(running)
            else:
                self._legs[leg] = RunningLegParts(run, running)
        if solution.window_spans or any(part.day_jumps for part in solution.parts):
            self._with_additions.append((run, first))

    def values(self, moment: Moment, running_floor_scale: float = 1.0) -> Values:
        """Gives every row's values. The scale multiplies the floors for a hit in what is left of the running leg."""
        numbers, is_hit = np.zeros((4, self._count)), np.zeros(self._count, dtype=bool)
        premiums, spot = np.zeros((self._rows, 4)), float(moment.spot)
        integrate, finish = (undispatched(tick), undispatched(_finish)) if self._has_run else (tick, _finish)
        for parts in self._legs.values():
            run = parts.run
            assert run.leg is not None
            if self._is_gapless:
                variance, interest, carry = run.totals(moment.of(run.group))
                leg = rest_of(Session(True, 0.0, variance, interest, carry, 0.0, None))
            else:
                leg = run.leg.at(moment.of(run.group))[0]
            integrate(premiums, parts.listed, leg, spot, running_floor_scale)
        for run, first in self._with_additions:
            _add_windows_and_jumps(premiums[first:], run, moment.of(run.group), spot)
        for group in self._to_finish:
            finish(numbers, is_hit, premiums, spot, moment.is_paused, moment.floor_scale, *group)
        self._has_run = True
        return Values(numbers, is_hit, self._unsolved)


def _add_windows_and_jumps(premiums: Floats, run: RunningSolve, now: float, spot: float) -> None:
    assert run.leg is not None and run.solution is not None
    leg, solution = run.leg.at(now)[0], run.solution
    for series, rows, _, shortfalls, jumps in solution.parts:
        first = 0
        for start, end, times in solution.window_spans if leg.is_watched else ():
            rule = hit_rule((start, end), times, now, run.leg.end, leg.normals[0, STD] ** 2)
            if rule.latest > rule.earliest and shortfalls is not None:
                add_touch_shortfalls(premiums, rows, series.side, shortfalls, first, rule, spot)
            first += times.size
        if jumps and leg.arrivals:
            coefficients = day_jumps.with_arrivals(jumps, leg.arrivals)
            day_jumps.add_jumps(premiums, series, rows, coefficients, leg.is_watched, spot)


@kernel
def _finish(
    numbers: Floats,
    is_hit: Flags,
    all_premiums: Floats,
    spot: float,
    is_paused: bool,
    floor_scale: float,
    places: Integers,
    rows: Rows,
    first: int,
    check: int,
    can_redeem: bool,
    is_at_expiry: bool,
) -> None:
    """Writes the values of a group whose premiums start at `first`, with any hit, expiry or redemption at this
    moment."""
    premiums, inverse = all_premiums[first:], 1.0 / spot
    for row in range(len(places)):
        side, strike, floor = rows.sides[row], rows.strikes[row], floor_scale * rows.floors[row]
        intrinsic, premium, slope = side * (spot - strike), premiums[row, PREMIUM], premiums[row, SLOPE]
        price, delta = max(intrinsic + premium, 0.0), side + slope * inverse
        gamma, chance = (premiums[row, CURVATURE] - slope) * inverse**2, min(max(premiums[row, HIT], 0.0), 1.0)
        if check != NO_CHECK and side * (spot - (strike if check == AT_STRIKE else rows.barriers[row])) <= 0.0:
            # In a lunch break it pays at the spot of the reopening, so its price still moves.
            price, delta = hit_payout(side, spot, strike, floor), side * (is_paused and intrinsic > floor)
            gamma, chance = 0.0, 1.0
            is_hit[places[row]] = True
        elif is_at_expiry:
            delta = 0.0
        elif can_redeem and premium < 0.0:
            price, delta, gamma, chance = max(intrinsic, 0.0), side, 0.0, 0.0
        # `max` would hide a NaN.
        numbers[PRICE, places[row]], numbers[DELTA, places[row]] = price if premium == premium else premium, delta
        numbers[GAMMA, places[row]], numbers[KNOCK_PROBABILITY, places[row]] = gamma, chance
