"""How large the unit mesh is. A mesh of *fineness* n has n times its cells in each direction, and n times its steps.

All of this is chosen rather than given, so a bumped problem keeps it: its error then changes as smoothly as its inputs.
Leg i runs from moment i to moment i + 1.

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_finite_difference.py.
"""

import math
from typing import NamedTuple

from engines.finite_difference.mesher import Centre, Mesher
from engines.finite_difference.time_steps import PlaceInRun
from engines.grid.induction import reach_of
from engines.problem.problem import Problem
from engines.problem.timeline import Timeline


class NodeDensity(NamedTuple):
    """Balanced on random contracts, so that the errors in the spot, the variance and time are alike."""

    cells: float
    variance_cells: float
    """Both for each unit of a mesher's length."""
    steps: float
    """For a run that lasts the whole life. A shorter one gets them in proportion to the root of its variance."""
    min_steps: float
    """For any run."""


ONE_FACTOR = NodeDensity(cells=2.0, variance_cells=0.0, steps=6.0, min_steps=2.0)
"""A one-factor mesh costs so little beside the calls that set it up that it may as well start finer."""
TWO_FACTOR = NodeDensity(cells=0.9, variance_cells=1.0, steps=4.0, min_steps=1.0)
HARD_TO_SPLIT = NodeDensity(cells=1.3, variance_cells=1.6, steps=14.0, min_steps=1.0)
"""A splitting errs most along an exercise boundary, and at zero variance where the payoff drops at a barrier."""
STEPS_TODAY = 3.0
"""The least for the run that starts now, which nothing smooths before gamma is read."""
SHORT_RUN_SHARE, SHORT_RUN_CELLS = 0.25, 3.5
"""If that run has under this share of the usual variance, the spot may be in the tail of a steep layer at a barrier.
Gamma then needs this many cells for each unit of length, on the few meshes of that run."""
VARIANCE_WIDTH = 0.3
"""The share of the usual variance within which the cells of its mesh are even."""
MIN_CELLS, MIN_VARIANCE_CELLS = 6, 4
"""So that the coarsest mesh holds the six nodes that the answer is read from, with room to spare."""
MIN_STD = 1e-5
"""Keeps cells wide enough for a double to hold their second differences."""
MIN_RUN_SHARE = 0.1
"""Of an average leg's variance. With less by day, it is the nights that smooth the value."""
REACH_STDS, WIDEST_REACH = 6.0, 17.0
"""Whatever the model, a martingale grows by exp(17) with a chance under 1e-7, and below exp(-17) nothing is left."""


class Sizing(NamedTuple):
    density: NodeDensity
    std: float
    """Of the log spot at expiry."""
    reach: float
    """How far the log spot can go from its forward."""
    widths: list[float]
    """For each moment, the std by which a barrier's jump has been smoothed before anything else happens."""
    steps: list[int]
    """For each leg."""
    variance_mesher: Mesher | None
    crowded_moments: int
    """How many of the first moments belong to a short run."""

    def cells(self, moment: int, mesher: Mesher) -> int:
        density = SHORT_RUN_CELLS if moment < self.crowded_moments else self.density.cells
        return max(math.ceil(density * mesher.length), MIN_CELLS)

    @property
    def variance_cells(self) -> int:
        mesher = self.variance_mesher
        return max(math.ceil(self.density.variance_cells * mesher.length), MIN_VARIANCE_CELLS) if mesher else 0


def usual_variances(problem: Problem, timeline: Timeline) -> list[float]:
    """Of the log spot over each leg."""
    if (factor := problem.model.diffusion.variance_factor()) is None:
        return [leg.variance for leg in timeline.legs]
    usual = factor.mean(problem.life)
    return [leg.variance if leg.is_gap else usual * leg.duration for leg in timeline.legs]


def sizing_of(problem: Problem, timeline: Timeline, places: list[PlaceInRun]) -> Sizing:
    legs, density = timeline.legs, _density(problem)
    ends = [index for index, place in enumerate(places) if place.ends_run]
    variance = sum(places[index].run_variance for index in ends)
    by_day = sorted(places[index].run_variance for index in ends if not legs[index].is_gap)

    usual = max(by_day[len(by_day) // 2] if by_day else 0.0, MIN_RUN_SHARE * variance / len(legs))
    # Today's run may be seconds long. Its meshes are finer, and so is the one that it starts from.
    variances = [min(places[0].run_variance, usual)] * (ends[0] + 2) + [usual] * (len(legs) - ends[0] - 1)
    widths = [max(math.sqrt(each), MIN_STD) for each in variances]

    steps, total = [], sum(by_day) or 1.0
    for index, place in enumerate(places):
        minimum = STEPS_TODAY if index <= ends[0] else density.min_steps
        in_run = max(density.steps * math.sqrt(place.run_variance / total), minimum)
        steps.append(0 if legs[index].is_gap else max(math.ceil(in_run * (place.last - place.first)), 1))

    std = max(math.sqrt(variance), MIN_STD)
    crowded = ends[0] + 2 if problem.contract.has_barrier and variances[0] < SHORT_RUN_SHARE * usual else 0
    reach = _reach(problem, timeline, std)
    return Sizing(density, std, reach, widths, steps, _variance_mesher(problem), crowded)


def _density(problem: Problem) -> NodeDensity:
    contract = problem.contract
    if problem.model.diffusion.variance_factor() is None:
        return ONE_FACTOR
    is_reverse = not contract.turbo and any(
        contract.payoff.at(barrier.level.at(contract.expiry)) != barrier.rebate for barrier in contract.barriers
    )
    return HARD_TO_SPLIT if is_reverse or contract.is_american else TWO_FACTOR


def _reach(problem: Problem, timeline: Timeline, std: float) -> float:
    """The grid's bound, which knows the nights' tails, widened for the smile's. Far cells cost little."""
    extreme = problem.model.diffusion.extreme_volatility(problem.spot, problem.life) * math.sqrt(problem.life)
    usual = max(reach_of(problem.model, timeline), REACH_STDS * std)
    return min(math.hypot(usual, REACH_STDS * extreme) + extreme**2 / 2, WIDEST_REACH)


def _variance_mesher(problem: Problem) -> Mesher | None:
    if (factor := problem.model.diffusion.variance_factor()) is None:
        return None
    usual = max(factor.mean(problem.life), MIN_STD**2)
    highest = max(factor.highest(problem.life), 2 * factor.initial, 2 * usual)
    return Mesher(0.0, highest, (Centre(0.0, VARIANCE_WIDTH * usual),))
