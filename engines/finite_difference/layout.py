"""Where the nodes and the time steps go. A mesh of `fineness` n has n times as many of each as the unit mesh here.

Leg i runs from moment i to moment i + 1. Each moment has a mesher in y = ln S - shift, where the shift follows a
barrier that moves, so that a Turbo's sessions all share one mesh. A watched barrier is the mesh's end.

A *run* is the legs of diffusion between two moments at which the value gets a jump or a kink: expiry, a check, a gap.
Going back from such a moment, the value changes as the root of the time, so the steps are even in that root.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.finite_difference.mesher import Centre, Mesher
from engines.grid.induction import reach_of
from engines.problem.contracts import Contract
from engines.problem.models import VarianceFactor
from engines.problem.problem import Problem
from engines.problem.timeline import Leg, build_timeline


class Density(NamedTuple):
    """Of the unit mesh, balanced on random contracts so that the errors in the spot, variance and time are alike."""

    cells: float
    """For each unit of a mesher's length."""
    steps: float
    """For a run that lasts the whole life. A shorter one gets them in proportion to the root of its variance."""
    least_steps: float
    """For any run."""


ONE_FACTOR, TWO_FACTOR = Density(cells=2.0, steps=6.0, least_steps=2.0), Density(cells=1.3, steps=5.0, least_steps=1.0)
"""A one-factor mesh costs so little beside the calls that set it up that it may as well start finer."""
REVERSE_BARRIER = TWO_FACTOR._replace(steps=14.0)
"""Where the payoff drops at a barrier, the splitting's error in the corner at zero variance asks for more steps."""
STEPS_TODAY = 3.0
"""The least for the run that ends today, which nothing smooths before gamma is read."""
LEAST_CELLS = 6
VARIANCE_CELLS, LEAST_VARIANCE_CELLS, VARIANCE_WIDTH = 1.6, 4, 0.3
"""Cells for each unit of length, the least in all, and the share of the usual variance within which they are even."""
SPOT_WIDTH, STRIKE_WIDTH, BARRIER_WIDTH = 0.7, 0.5, 0.5
"""In deviations: over the whole life for the spot, and over a run for what a run smooths."""
CORNER_WIDTH = 0.05
"""Where the variance can reach zero, the value is singular at a barrier, and the mesh crowds this much more."""
NEAREST_LEVELS = 2
"""A mesh crowds at this many of the coming levels of each barrier; later ones are smooth by then."""
LEAST_DEVIATION = 1e-5
"""Keeps cells wide enough for a double to hold their second differences."""
REACH_DEVIATIONS, WIDEST_REACH = 6.0, 17.0
"""Whatever the model, a martingale grows by exp(17) with a chance under 1e-7, and below exp(-17) nothing is left."""
FOLLOWED_DEVIATIONS = 3.0
"""A mesh follows its barrier unless that would take it this far from the forward."""
DECIMALS, SAME_LEVEL = 11, 1e-9
"""Meshers are rounded, and levels this close are one, so that legs which differ by rounding alone share a mesh."""


class Run(NamedTuple):
    """A leg's place in its run, as roots of the share of the run that lies after its end and its start."""

    first_root: float
    last_root: float
    variance: float
    """Of the whole run."""


class Sizing(NamedTuple):
    """All that is chosen rather than given. A bumped problem keeps it, so its error changes smoothly."""

    deviation: float
    reach: float
    widths: list[float]
    """For each moment, the deviation over which a barrier's jump is smoothed."""
    steps: list[int]
    variance_mesher: Mesher | None
    cells: dict[tuple[int, bool], int]
    """By moment, and by whether barriers end the mesh."""


class Layout:
    def __init__(self, problem: Problem, spots: Floats, like: "Layout | None" = None) -> None:
        self.problem, self.timeline = problem, build_timeline(problem)
        self.legs = self.timeline.legs
        self.factor = problem.model.diffusion.variance_factor()
        self.density = _density(problem.contract) if self.factor else ONE_FACTOR
        self.runs = _runs(self.legs)
        is_alike = like is not None and like.problem.now == problem.now and len(like.legs) == len(self.legs)
        self.sizing: Sizing = like.sizing if like and is_alike else self._sizing()
        forwards = np.append(0.0, np.cumsum(self.timeline["carry"] + np.log(self.timeline["dividend_keep"])))
        shifts = self._shifts(forwards)
        self.shifts: list[float] = shifts.tolist()
        low, high = math.log(spots.min()), math.log(spots.max())
        self.span = self._span(low, high, forwards - shifts)
        spot = Centre((low + high) / 2, max(SPOT_WIDTH * self.sizing.deviation, (high - low) / 2))
        self.meshers = self._meshers(spot)
        """By moment, and by whether barriers end the mesh: a knock-in's vanilla runs on past them."""
        for key, mesher in self.meshers.items():
            if key not in self.sizing.cells:
                self.sizing.cells[key] = max(math.ceil(self.density.cells * mesher.length), LEAST_CELLS)

    @property
    def variance_cells(self) -> int:
        mesher = self.sizing.variance_mesher
        return max(math.ceil(VARIANCE_CELLS * mesher.length), LEAST_VARIANCE_CELLS) if mesher else 0

    def times(self, index: int, fineness: int) -> Floats:
        """A leg's time steps, as shares of it from its end."""
        first, last, _ = self.runs[index]
        count = fineness * self.sizing.steps[index]
        roots = first + np.arange(count + 1) * ((last - first) / count)
        times = np.sqrt(1 + 8 * roots * roots)
        return (times - times[0]) / (times[-1] - times[0])

    def _sizing(self) -> Sizing:
        problem, legs = self.problem, self.legs
        diffusion, variance = problem.model.diffusion, sum(leg.variance for leg in legs)
        deviation = max(math.sqrt(variance), LEAST_DEVIATION)
        extreme = diffusion.extreme_volatility(problem.spot, problem.life) * math.sqrt(problem.life)
        reach = max(reach_of(problem.model, self.timeline), REACH_DEVIATIONS * deviation)
        reach = min(math.hypot(reach, REACH_DEVIATIONS * extreme) + extreme**2 / 2, WIDEST_REACH)

        runs = [run.variance for run, leg in zip(self.runs, legs, strict=True) if not (run.first_root or leg.is_gap)]
        # With hardly any variance by day, the nights do the smoothing.
        usual = max(sorted(runs)[len(runs) // 2] if runs else 0.0, 0.1 * variance / len(legs))
        today = next(index for index, run in enumerate(self.runs) if not run.first_root)
        variances = [min(self.runs[0].variance, usual)] * (today + 2) + [usual] * (len(legs) - today - 1)
        widths = [max(math.sqrt(each), LEAST_DEVIATION) for each in variances]

        steps, by_day = [], sum(runs) or 1.0
        for index, run in enumerate(self.runs):
            least = STEPS_TODAY if index <= today else self.density.least_steps
            count = max(self.density.steps * math.sqrt(run.variance / by_day), least)
            steps.append(0 if legs[index].is_gap else max(math.ceil(count * (run.last_root - run.first_root)), 1))
        variance_mesher = _variance_mesher(self.factor, problem.life) if self.factor else None
        return Sizing(deviation, reach, widths, steps, variance_mesher, {})

    def _shifts(self, forwards: Floats) -> Floats:
        """With no barrier to follow, a mesh follows a forward that would outrun the diffusion."""
        contract, timeline, deviation = self.problem.contract, self.timeline, self.sizing.deviation
        if not contract.has_barrier:
            return forwards if abs(timeline["carry"]).sum() > deviation else np.zeros_like(forwards)
        shifts = contract.barriers[0].growth * np.append(0.0, np.cumsum(timeline["duration"]))
        if contract.turbo:
            side = "lower" if contract.lower else "upper"
            levels = np.where(np.isfinite(timeline[f"{side}_end"]), timeline[f"{side}_end"], timeline[f"{side}_check"])
            if len(known := np.flatnonzero(np.isfinite(levels))):
                shifts = np.interp(np.arange(-1, len(levels)), known, levels[known] - levels[known[0]])
        is_near = (
            not shifts.any() or abs(shifts - forwards).max() < abs(forwards).max() + FOLLOWED_DEVIATIONS * deviation
        )
        return shifts if is_near else np.zeros_like(forwards)

    def _span(self, low: float, high: float, forwards: Floats) -> tuple[float, float]:
        """Where the spot can go, in y."""
        reach, cash = self.sizing.reach, sum(leg.dividend_amount for leg in self.legs)
        bottom = low + float(forwards.min()) - reach
        if cash:
            bottom = math.log(max(math.exp(bottom) - cash * math.exp(-min(self.shifts)), math.exp(low - WIDEST_REACH)))
        return bottom, high + float(forwards.max()) + reach

    def _meshers(self, spot: Centre) -> dict[tuple[int, bool], Mesher]:
        contract, sizing, legs = self.problem.contract, self.sizing, self.legs
        fixed = [spot]
        if contract.payoff.side and legs[-1].strike > 0 and not contract.turbo:
            fixed.append(Centre(math.log(legs[-1].strike) - self.shifts[-1], STRIKE_WIDTH * sizing.deviation, 0.5))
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
                width = min(width, CORNER_WIDTH * sizing.deviation)
            centres = (*fixed, *(Centre(level, width) for known in coming for level in sorted(known)))
            meshers[moment, True] = Mesher(*self._ends(moment), centres)
            if contract.knock_in:
                meshers[moment, False] = Mesher(*self.span, centres)
        return meshers

    def barriers_in_reach(self, index: int) -> tuple[bool, bool]:
        """Whether each barrier is watched during a leg, and near enough to be the end of its mesh."""
        leg, before, after = self.legs[index], self.shifts[index], self.shifts[index + 1]
        return (
            max(leg.lower_start - before, leg.lower_end - after) > self.span[0],
            min(leg.upper_start - before, leg.upper_end - after) < self.span[1],
        )

    def _ends(self, moment: int) -> tuple[float, float]:
        (low, high), reach = self.span, self.sizing.reach
        if not moment:
            return low, high
        leg, before, after = self.legs[moment - 1], self.shifts[moment - 1], self.shifts[moment]
        if leg.is_gap:
            lowers, uppers = (leg.lower_check - after,) * 2, (leg.upper_check - after,) * 2
            has_lower, has_upper = lowers[1] > low, uppers[1] < high
        else:
            lowers, uppers = (
                (leg.lower_start - before, leg.lower_end - after),
                (leg.upper_start - before, leg.upper_end - after),
            )
            has_lower, has_upper = self.barriers_in_reach(moment - 1)
        # A barrier may move past all that the spot can reach, and the mesh must still have some width.
        low = lowers[1] if has_lower else min(low, min(uppers) - reach / 2)
        high = uppers[1] if has_upper else max(high, max(lowers) + reach / 2)
        return round(low, DECIMALS), round(high, DECIMALS)


def _density(contract: Contract) -> Density:
    is_reverse = not contract.turbo and any(
        contract.payoff.at(barrier.level.at(contract.expiry)) != barrier.rebate for barrier in contract.barriers
    )
    return REVERSE_BARRIER if is_reverse else TWO_FACTOR


def _runs_on(leg: Leg, following: Leg) -> bool:
    """Whether nothing happens between two legs. A barrier that is lifted leaves a jump, as one that is checked does."""
    levels = (leg.lower_end, following.lower_start), (leg.upper_end, following.upper_start)
    is_steady = all(math.isclose(end, start, abs_tol=SAME_LEVEL) for end, start in levels)
    return is_steady and not (leg.is_gap or following.is_gap or leg.is_checked or leg.redeemable)


def _runs(legs: list[Leg]) -> list[Run]:
    """A gap is a run of its own."""
    runs: list[Run] = []
    first = 0
    for index, leg in enumerate(legs):
        if index + 1 == len(legs) or not _runs_on(leg, legs[index + 1]):
            members, first = legs[first : index + 1], index + 1
            variance, after = sum(each.variance for each in members), [0.0]
            for each in reversed(members):
                after.append(after[-1] + (each.duration or 1e-300))
            roots = [math.sqrt(each / after[-1] * (1 + each / after[-1]) / 2) for each in reversed(after)]
            runs += [Run(end, start, variance) for start, end in pairwise(roots)]
    return runs


def _variance_mesher(factor: VarianceFactor, years: float) -> Mesher:
    usual, highest = factor.range(years)
    return Mesher(0.0, highest, (Centre(0.0, usual * VARIANCE_WIDTH),))
