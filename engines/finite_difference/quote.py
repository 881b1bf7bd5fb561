"""Prices one contract at one spot or many, on finer and finer meshes until the tolerance is met."""

from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.finite_difference.extrapolation import Extrapolation, richardson
from engines.finite_difference.layout import Layout
from engines.finite_difference.rollback import Rollback
from engines.grid.mesh import GridTooLargeError
from engines.grid.quote import typical_size
from engines.problem.problem import Problem

FINENESSES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
LEAST_MESHES = 4
DEFAULT_TOLERANCE, DEFAULT_TWO_FACTOR_TOLERANCE = 1e-5, 3e-5
FINEST_TOLERANCE = 1e-9
HIT_TOLERANCE = 2e-4
PATH_STEPS_PER_NODE, PATH_STEPS_PER_LEG = 5.0, 25_000.0
MOST_WORK = 2e9
MOST_BUMPED_WORK = 2e8


class Solution(NamedTuple):
    prices: Floats
    deltas: Floats
    gammas: Floats
    knock_probabilities: Floats
    error: float
    layout: Layout
    finenesses: list[int]

    def price_of(self, bumped: Problem) -> float:
        """On like meshes, so that the errors of two such prices cancel in their difference."""
        affordable = [each for each in self.finenesses[2:] if work_of(self.layout, each) <= MOST_BUMPED_WORK]
        coarse, fine = [*self.finenesses[:2], *affordable][-2:]
        spots = np.array([bumped.spot])
        layout = Layout(bumped, spots, like=self.layout)
        coarse_values, fine_values = (Rollback(layout, each, False).today(spots)[:3] for each in (coarse, fine))
        values = richardson(coarse, coarse_values, fine, fine_values)
        return bumped.contract.scale * float(_with_exercise_now(bumped, spots, np.vstack((values, [0.0])))[0, 0])


def default_tolerance(problem: Problem) -> float:
    share = DEFAULT_TWO_FACTOR_TOLERANCE if problem.model.diffusion.variance_factor() else DEFAULT_TOLERANCE
    size = typical_size(problem)
    return problem.contract.scale * max(share * min(problem.spot, size), 100 * FINEST_TOLERANCE * size)


def work_of(layout: Layout, fineness: int) -> float:
    """Of one rollback, in simulated path-steps."""
    cells, steps = layout.sizing.cells, layout.sizing.steps
    nodes = sum(count * max(steps[moment - 1], 1) for (moment, _), count in cells.items()) * fineness**2
    rows = fineness * layout.variance_cells + 1 if layout.factor else 3
    return PATH_STEPS_PER_NODE * nodes * rows + PATH_STEPS_PER_LEG * len(cells)


def solve(problem: Problem, spots: Floats, tolerance: float, most_nodes: int, most_work: float) -> Solution:
    """The spots must be alive."""
    layout, scale = Layout(problem, spots), problem.contract.scale
    values, hits = Extrapolation(), Extrapolation()
    floor = FINEST_TOLERANCE * typical_size(problem) / 2
    for count, fineness in enumerate(FINENESSES):
        work = work_of(layout, fineness)
        is_allowed = fineness * max(layout.sizing.cells.values()) < most_nodes and work <= most_work
        if count < LEAST_MESHES and not is_allowed:
            raise GridTooLargeError("method.name", "This needs too large a mesh. Simulate, or shorten the contract.")
        if count >= LEAST_MESHES and (not is_allowed or work > MOST_WORK or scale * (values.error + floor) <= tolerance):
            break
        wants_hits = problem.contract.has_barrier and hits.error > HIT_TOLERANCE
        results = Rollback(layout, fineness, wants_hits).today(spots)
        values.add(fineness, results[:3])
        if wants_hits:
            hits.add(fineness, results[3:])
    results = np.vstack((values.best, hits.best if hits.values else 0 * spots))
    prices, deltas, gammas, probabilities = _with_exercise_now(problem, spots, results)
    return Solution(
        scale * np.maximum(prices, 0.0),
        scale * deltas,
        scale * gammas,
        np.minimum(np.maximum(probabilities, 0.0), 1.0),
        scale * (values.error + floor),
        layout,
        values.finenesses,
    )


def _with_exercise_now(problem: Problem, spots: Floats, results: Floats) -> Floats:
    """The holder of an American option may exercise at once, and that of an open-end Turbo at the closing bell."""
    contract = problem.contract
    may_redeem = contract.turbo is not None and problem.now in contract.turbo.redemptions
    if may_redeem or (contract.is_american and not contract.knock_in):
        intrinsic = contract.payoff.slope * (spots - contract.payoff.strike)
        exercises = intrinsic > np.maximum(results[0], 0.0)
        results[0, exercises], results[1, exercises], results[2, exercises] = intrinsic[exercises], contract.payoff.slope, 0.0
        if may_redeem:
            results[3, exercises] = 0.0
    return results
