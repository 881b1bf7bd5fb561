"""Lets a solve serve a range of minimum payouts. Those are in the certificate's currency, so its rate moves them.

With f the floors that were solved, s the floors now over those, and h a step, a second solve gives

    V(s f) = V(f) + (s - 1) / h (V((1 + h) f) - V(f)),    to within |s - 1| h f^2 V''

V'' is the density of the spot at which a knock-out's intrinsic value is the floor. The running leg needs no such line:
a tick integrates it with the floors as they are. With one solve alone it keeps that solve's, since a step between the
two would show in the last second's delta.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engines.book.reuse.kept import Group, Moment
from engines.book.reuse.pricer import Pricer, Scenario
from engines.book.solve.sizing import DATED_TOLERANCE
from engines.book.terms.cohort import terms_of
from engines.book.tick.valuer import KNOCK_PROBABILITY, PRICE, Values

STEP = 0.04
"""h, and the furthest that the line is followed. A major currency seldom moves half as much in a day."""
ERROR_SHARE = 0.3
"""Of the tolerance: what a move in the floors may cost before they are solved for again."""
HIGHEST_DENSITY = 2.0
"""Over the narrowest move's deviation. A gap overshoots the barrier by about 0.6 of its own."""
YEARS_TO_A_RESET = 0.1
"""A little over a month."""


class Weighted(NamedTuple):
    weight: float
    scenario: Scenario


def _has_kink(group: Group) -> bool:
    """Whether a row's buffer comes near its floor. A touch pays the larger of the two, which no line follows."""
    rows = group.rows
    lowest = highest = np.abs(rows.barriers - rows.strikes)
    if terms_of(group.problem).reset:
        after, financing = rows.reset_buffers * rows.strikes, YEARS_TO_A_RESET * rows.financing_rates * rows.strikes
        lowest, highest = np.minimum(lowest, after) - np.abs(financing), np.maximum(lowest, after) + np.abs(financing)
    return bool(((lowest < 2 * rows.floors) & (rows.floors < 2 * highest) & (rows.floors > 0)).any())


class MovingFloors:
    def __init__(self, pricer: Pricer, base: Scenario, spot: float, may_move: bool) -> None:
        """`base` has the book's groups. Unless their floors `may_move` far, no second solve is made."""
        self._pricer, self._base, self._raised = pricer, base, dict[str, tuple[Scenario, Scenario]]()
        self.may_move, self._allowed = may_move, ERROR_SHARE * (base.tolerance or DATED_TOLERANCE)
        self._floor = max((float(group.rows.floors.max()) for group in base.groups), default=0.0) / spot
        self._has_line = may_move and not self._is_negligible(1 + STEP) and not any(map(_has_kink, base.groups))

    def _is_negligible(self, scale: float) -> bool:
        """A premium moves by less than its floor does."""
        return abs(scale - 1) * self._floor <= self._allowed

    def serve(self, scale: float) -> bool:
        """Whether the solves do, for floors so many times their own."""
        if self._is_negligible(scale):
            return True
        runs = self._pricer.runs.get(self._base.name, {}).values()
        deviation = min((run.solution.deviation for run in runs if run.solution), default=0.0)
        error = abs(scale - 1) * STEP * self._floor**2 * HIGHEST_DENSITY
        return self._has_line and abs(scale - 1) <= STEP and error <= self._allowed * deviation

    def weighted(self, scenario: Scenario, moment: Moment) -> list[Weighted]:
        """The scenario, and any second one. That is listed even with no weight, so that no later tick solves it."""
        if not self._has_line:
            return [Weighted(1.0, scenario)]
        if self._raised.get(scenario.name, (None,))[0] is not scenario:
            rows = [group.rows._replace(floors=(1 + STEP) * group.rows.floors) for group in scenario.groups]
            groups = [replace(group, rows=own) for group, own in zip(scenario.groups, rows, strict=True)]
            name, like = f"{scenario.name}, raised", scenario.like or scenario.name
            self._raised[scenario.name] = scenario, scenario._replace(name=name, groups=groups, like=like)
        weight = (moment.floor_scale - 1) / STEP
        return [Weighted(1 - weight, scenario), Weighted(weight, self._raised[scenario.name][1])]

    def values(self, scenario: Scenario, moment: Moment) -> Values:
        valuer, scale = self._pricer.valuer(scenario, moment), moment.floor_scale
        if not self._has_line:
            return valuer.values(moment)
        values, (weight, raised) = valuer.values(moment, scale), self.weighted(scenario, moment)[1]
        valuer, scale = self._pricer.valuer(raised, moment), scale / (1 + STEP)
        if not weight:
            return values
        others, numbers = valuer.values(moment._replace(floor_scale=scale), scale), values.numbers
        numbers += weight * (others.numbers - numbers)
        np.maximum(numbers[PRICE], 0.0, out=numbers[PRICE])
        np.clip(numbers[KNOCK_PROBABILITY], 0.0, 1.0, out=numbers[KNOCK_PROBABILITY])
        return values._replace(unsolved=values.unsolved + others.unsolved)
