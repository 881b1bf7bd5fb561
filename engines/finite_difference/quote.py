"""Prices one contract at one spot or many, on finer and finer meshes until the tolerance is met.

Source: derived in docs/numerics.md, "Finite differences". Test: tests/engines/test_finite_difference.py.
"""

from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats
from engines.finite_difference.extrapolation import MIN_MESHES, Extrapolation, richardson
from engines.finite_difference.layout import MeshLayout
from engines.finite_difference.rollback import DELTA, GAMMA, VALUE, Rollback
from engines.grid.quote import typical_size
from engines.problem.problem import Problem
from engines.spectral.mesh import GridTooLargeError

FINENESSES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
"""Doubling would cost eight times as much at each turn under Heston, and pass the tolerance by far."""
DEFAULT_TOLERANCE, DEFAULT_TWO_FACTOR_TOLERANCE = 1e-5, 3e-5
"""Of the spot, or of a smaller fixed payout: a quarter of a listed Turbo's tick, and under one tick."""
FINEST_TOLERANCE = 1e-9
"""Of the payouts' size. Rounding and the mesh's far ends may each leave a part of it, which no refining shows."""
FREE_BOUNDARY_SHARE = 0.25
"""An exercise boundary falls between nodes, so up to this share of Richardson's correction may itself be wrong."""
HIT_TOLERANCE = 2e-4
"""Once the chance of a hit changes by less, the finer meshes leave it out. It never asks for a mesh of its own."""
DELTA_TOLERANCE, GAMMA_TOLERANCE, DELTA_MOVE = 20.0, 0.005, 0.05
"""Delta is good to so many tolerances over the spot. Gamma is to a share of itself, or to as much delta over a move."""
WARNED_SLACK = 10.0
"""The estimate of their error is cautious, so they count as unsettled only this far beyond those tolerances."""
PATH_STEPS_PER_NODE, PATH_STEPS_PER_LEG, ONE_FACTOR_ROWS = 5.0, 25_000.0, 3
"""Costs in simulated path-steps. A one-factor node costs as much as several, since its solves cannot overlap."""
MAX_WORK = 6e8
"""Of one mesh beyond the first few: about two seconds."""
MAX_GREEK_WORK = 1.5e8
"""The same for a Greek, of which a request may ask for many."""


class Derivatives(NamedTuple):
    delta: float
    gamma: float
    is_settled: bool


def default_tolerance(problem: Problem) -> float:
    """Gives the error to aim for, in the price's unit, when the caller names none."""
    share = DEFAULT_TWO_FACTOR_TOLERANCE if problem.model.diffusion.variance_factor() else DEFAULT_TOLERANCE
    size = typical_size(problem)
    return problem.contract.scale * max(share * min(problem.spot, size), 100 * FINEST_TOLERANCE * size)


def work_of(layout: MeshLayout, fineness: int) -> float:
    """Of one rollback, in simulated path-steps."""
    cells, steps = layout.cells, layout.sizing.steps
    nodes = sum(count * max(steps[moment - 1], 1) for (moment, _), count in cells.items()) * fineness**2
    rows = fineness * layout.sizing.variance_cells + 1 if layout.factor else ONE_FACTOR_ROWS
    return PATH_STEPS_PER_NODE * nodes * rows + PATH_STEPS_PER_LEG * len(cells)


class EquationSolution:
    """The spots must be alive. The tolerance, the prices and the error are in the price's unit."""

    def __init__(self, problem: Problem, spots: Floats, tolerance: float, max_nodes: int, max_work: float) -> None:
        self.problem, self.spots, self.tolerance = problem, spots, tolerance
        self.layout, self.max_nodes, self.max_work = MeshLayout(problem, spots), max_nodes, max_work
        self.values, self.hits = Extrapolation(), Extrapolation()
        if not self._can_afford(MIN_MESHES - 1, max_work):
            message = (
                "The mesh would be too large. Use `brownian_bridge`, or ask for an earlier expiry or fewer fixings."
            )
            raise GridTooLargeError("method.name", message)
        for _ in range(MIN_MESHES):
            self._refine(with_hits=True)
        while (error := self._error()) > tolerance and self._can_afford(len(self.values.finenesses), MAX_WORK):
            self._refine(with_hits=True)
        results, is_exercised = _with_exercise_now(problem, spots, self.values.best)
        hits = self.hits.best[0] if problem.contract.has_barrier else np.zeros(len(spots))
        self.prices, self.error = results[VALUE], error
        self.knock_probabilities = np.minimum(np.maximum(hits, 0.0), ~is_exercised if problem.contract.turbo else 1.0)
        self.price_finenesses = list(self.values.finenesses)

    def derivatives(self) -> Derivatives:
        """Gives delta and gamma at the first spot. They may take finer meshes than the price, which stays as it is."""
        while not (is_settled := self._are_derivatives_settled()):
            if not self._can_afford(len(self.values.finenesses), MAX_GREEK_WORK):
                is_settled = self._are_derivatives_settled(WARNED_SLACK)
                break
            self._refine(with_hits=False)
        results, is_exercised = _with_exercise_now(self.problem, self.spots, self.values.best)
        return Derivatives(float(results[DELTA, 0]), float(results[GAMMA, 0]), is_settled or bool(is_exercised[0]))

    def price_of(self, bumped: Problem) -> float:
        """Prices a bumped problem on meshes like this one's, so that the two errors cancel in the difference."""
        spots, (coarse, fine) = np.array([bumped.spot]), self._bumped_finenesses()
        layout = MeshLayout(bumped, spots, like=self.layout)
        coarse_values, fine_values = (Rollback(layout, each, False).today(spots)[0] for each in (coarse, fine))
        results, _ = _with_exercise_now(bumped, spots, richardson(coarse, coarse_values, fine, fine_values))
        return float(results[VALUE, 0])

    def _refine(self, with_hits: bool) -> None:
        fineness = FINENESSES[len(self.values.finenesses)]
        has_hits = len(self.hits.extrapolated) > 1 and self.hits.change(0) <= HIT_TOLERANCE
        wants_hits = with_hits and self.problem.contract.has_barrier and not has_hits
        values, hits = Rollback(self.layout, fineness, wants_hits).today(self.spots)
        self.values.add(fineness, values)
        if hits is not None:
            self.hits.add(fineness, hits)

    def _can_afford(self, mesh: int, work: float) -> bool:
        return (
            mesh < len(FINENESSES)
            and FINENESSES[mesh] * max(self.layout.cells.values()) < self.max_nodes
            and work_of(self.layout, FINENESSES[mesh]) <= min(work, self.max_work)
        )

    def _error(self) -> float:
        unseen = FINEST_TOLERANCE * typical_size(self.problem) / 2
        minimum = FREE_BOUNDARY_SHARE * self.values.correction(VALUE) if self.problem.contract.is_american else 0.0
        return self.problem.contract.scale * (max(self.values.error(VALUE), minimum) + unseen)

    def _are_derivatives_settled(self, slack: float = 1.0) -> bool:
        spot, values = float(self.spots[0]), self.values
        for_delta = DELTA_TOLERANCE * self.tolerance / (self.problem.contract.scale * spot)
        for_gamma = max(GAMMA_TOLERANCE * abs(values.best[GAMMA, 0]), for_delta / (spot * DELTA_MOVE))
        return bool(values.error(DELTA) <= slack * for_delta and values.error(GAMMA) <= slack * for_gamma)

    def _bumped_finenesses(self) -> list[int]:
        """The finest pair that the price used, or a coarser one if that would take too long."""
        used = self.price_finenesses
        return [*used[:3], *(each for each in used[3:] if work_of(self.layout, each) <= MAX_GREEK_WORK)][-2:]


def _with_exercise_now(problem: Problem, spots: Floats, values: Floats) -> tuple[Floats, Flags]:
    """In the price's unit. An American option may be exercised at once, and an open-end Turbo at the closing bell."""
    contract, results = problem.contract, values.copy()
    results[VALUE] = np.maximum(results[VALUE], 0.0)
    may_redeem = contract.turbo is not None and problem.now in contract.turbo.redemptions
    slope = contract.payoff.slope if may_redeem or (contract.is_american and not contract.knock_in) else 0.0
    intrinsic = slope * (spots - contract.payoff.strike)
    is_exercised = intrinsic > results[VALUE]
    if is_exercised.any():
        results = np.where(is_exercised, [intrinsic, np.full(len(spots), slope), np.zeros(len(spots))], results)
    return contract.scale * results, is_exercised
