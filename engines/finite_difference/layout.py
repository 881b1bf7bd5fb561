"""Where the nodes go. Leg i runs from moment i to moment i + 1, and each moment has a mesher in

    y = ln S - shift

The shift follows a barrier that moves, so that a Turbo's sessions all share one mesh. A watched barrier is the mesh's
end, and nodes crowd at the spot, the strike and the barriers.

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_finite_difference.py.
"""

import math
from itertools import accumulate
from operator import sub
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.finite_difference.mesher import Centre, Mesher
from engines.finite_difference.sizing import WIDEST_REACH, Sizing, sizing_of, usual_variances
from engines.finite_difference.time_steps import SAME_LEVEL, places_in_runs
from engines.problem.problem import Problem
from engines.problem.timeline import build_timeline

SPOT_WIDTH, STRIKE_WIDTH, BARRIER_WIDTH = 0.7, 0.5, 0.5
"""In standard deviations: over the whole life for the spot and the strike, and over a run for a barrier."""
STRIKE_WEIGHT = 0.5
"""A kink that has the whole life to smooth out needs fewer nodes than a jump."""
CORNER_WIDTH = 0.05
"""In stds. Where the variance can reach zero the value is singular at a watched barrier, and nodes crowd more."""
NEAREST_LEVELS = 2
"""A mesh crowds at this many of the coming levels of each barrier; later ones are smooth by then."""
FOLLOWED_STDS = 3.0
"""A mesh follows its barrier unless that takes it this much further from the forward."""
DECIMALS = 11
"""Meshers are rounded to this, so that legs which differ by rounding alone share one."""


class MeshKey(NamedTuple):
    moment: int
    has_barriers: bool
    """Whether barriers end the mesh: a knock-in's vanilla runs on past them."""


class MeshLayout:
    """`like` is the layout of a problem of which this one is a small bump."""

    def __init__(self, problem: Problem, spots: Floats, like: "MeshLayout | None" = None) -> None:
        self.problem, self.timeline = problem, build_timeline(problem)
        self.legs = self.timeline.legs
        self.factor = problem.model.diffusion.variance_factor()
        self.places = places_in_runs(self.legs, usual_variances(problem, self.timeline))
        if like and (like.problem.now != problem.now or len(like.legs) != len(self.legs)):
            like = None
        self.sizing: Sizing = like.sizing if like else sizing_of(problem, self.timeline, self.places)
        forwards = list(accumulate((leg.carry + math.log(leg.dividend_keep) for leg in self.legs), initial=0.0))
        self.shifts = self._shifts(forwards)
        low, high = math.log(min(spots.tolist())), math.log(max(spots.tolist()))
        self.span = self._span(low, high, list(map(sub, forwards, self.shifts)))
        spot = Centre((low + high) / 2, max(SPOT_WIDTH * self.sizing.std, (high - low) / 2))
        self.meshers = self._meshers(spot)
        self.discounts = [math.exp(-each) for each in accumulate((leg.interest for leg in self.legs), initial=0.0)]
        self.years = list(accumulate((leg.duration for leg in self.legs), initial=0.0))
        """For each moment: the discount factor, and the model time from now."""
        self.cells: dict[MeshKey, int] = {
            key: like.cells[key] if like and key in like.cells else self.sizing.cells(key.moment, mesher)
            for key, mesher in self.meshers.items()
        }

    def barriers_in_reach(self, index: int) -> tuple[bool, bool]:
        """Whether each barrier is watched during a leg, and near enough to be the end of its mesh."""
        leg, before, after = self.legs[index], self.shifts[index], self.shifts[index + 1]
        return (
            max(leg.lower_start - before, leg.lower_end - after) > self.span[0],
            min(leg.upper_start - before, leg.upper_end - after) < self.span[1],
        )

    def _shifts(self, forwards: list[float]) -> list[float]:
        """With no barrier to follow, a mesh follows a forward that would outrun the diffusion."""
        contract, timeline, std = self.problem.contract, self.timeline, self.sizing.std
        still = [0.0] * len(forwards)
        if not contract.has_barrier:
            return forwards if sum(abs(leg.carry) for leg in self.legs) > std else still
        growth = contract.barriers[0].growth
        shifts = list(accumulate((growth * leg.duration for leg in self.legs), initial=0.0))
        if contract.turbo:
            side = "lower" if contract.lower else "upper"
            levels = np.where(np.isfinite(timeline[f"{side}_end"]), timeline[f"{side}_end"], timeline[f"{side}_check"])
            if len(known := np.flatnonzero(np.isfinite(levels))):
                shifts = np.interp(np.arange(-1, len(levels)), known, levels[known] - levels[known[0]]).tolist()
        apart = max(map(abs, map(sub, shifts, forwards)))
        return shifts if apart < max(map(abs, forwards)) + FOLLOWED_STDS * std else still

    def _span(self, low: float, high: float, forwards: list[float]) -> tuple[float, float]:
        """Where the spot can go, in y."""
        reach, cash = self.sizing.reach, sum(leg.dividend_amount for leg in self.legs)
        bottom = low + min(forwards) - reach
        if cash:
            left = math.exp(bottom) - cash * math.exp(-min(self.shifts))
            bottom = min(bottom, math.log(max(left, math.exp(low - WIDEST_REACH))))
        return bottom, high + max(forwards) + reach

    def _meshers(self, spot: Centre) -> dict[MeshKey, Mesher]:
        """Today needs one of its own only if it starts with a gap."""
        contract, sizing, legs = self.problem.contract, self.sizing, self.legs
        fixed = [spot]
        if contract.payoff.side and legs[-1].strike > 0 and not contract.turbo:
            strike = math.log(legs[-1].strike) - self.shifts[-1]
            fixed.append(Centre(strike, STRIKE_WIDTH * sizing.std, STRIKE_WEIGHT))
        coming: tuple[list[float], list[float]] = [], []
        meshers = {}
        for moment in range(len(legs), -1 if legs[0].is_gap else 0, -1):
            leg, shift = legs[max(moment - 1, 0)], self.shifts[moment]
            levels = (leg.lower_end, leg.lower_check), (leg.upper_end, leg.upper_check)
            for known, pair in zip(coming, levels, strict=True):
                for level in (round(each - shift, DECIMALS) for each in pair if math.isfinite(each)):
                    known[:] = [level, *(each for each in known if abs(each - level) > SAME_LEVEL)][:NEAREST_LEVELS]
            width = BARRIER_WIDTH * sizing.widths[moment]
            if self.factor and leg.is_watched:
                width = min(width, CORNER_WIDTH * sizing.std)
            centres = (*fixed, *(Centre(level, width) for known in coming for level in sorted(known)))
            meshers[MeshKey(moment, True)] = Mesher(*(self._ends(moment) if moment else self.span), centres)
            if contract.knock_in:
                meshers[MeshKey(moment, False)] = Mesher(*self.span, centres)
        return meshers

    def _ends(self, moment: int) -> tuple[float, float]:
        """The barriers of the leg that ends at a moment, or else the span."""
        (low, high), margin = self.span, self.sizing.reach / 2
        leg, before, after = self.legs[moment - 1], self.shifts[moment - 1], self.shifts[moment]
        if leg.is_gap:
            lowers, uppers = [leg.lower_check - after], [leg.upper_check - after]
            has_lower, has_upper = lowers[0] > low, uppers[0] < high
        else:
            lowers = [leg.lower_end - after, leg.lower_start - before]
            uppers = [leg.upper_end - after, leg.upper_start - before]
            has_lower, has_upper = self.barriers_in_reach(moment - 1)
        # A barrier may move past all that the spot can reach, and the mesh must still have some width.
        low = lowers[0] if has_lower else min(low, min(uppers) - margin)
        high = uppers[0] if has_upper else max(high, max(lowers) + margin)
        return round(low, DECIMALS), round(high, DECIMALS)
