"""Prices one contract on the grid, at one spot or many."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.grid.induction import Induction
from engines.grid.panels import evaluate
from engines.grid.step_conditions import HIT, VALUE
from engines.problem.problem import Problem
from engines.problem.timeline import Timeline, build_timeline

PATH_STEPS_PER_LEG = 2500
UNREPEATED_LEG_COST = 20
"""Under `unwind` or a reset each leg pays differently, so none repeats another."""
FINEST_TOLERANCE = 1e-12
"""As a share of `typical_size`; rounding takes over below it."""


class GridValues(NamedTuple):
    prices: Floats
    deltas: Floats
    gammas: Floats
    knock_probabilities: Floats
    error: float


def typical_size(problem: Problem) -> float:
    """How large the contract's payouts are, per unit of the underlying."""
    payoff = problem.contract.payoff
    size = max(problem.spot, payoff.strike if payoff.slope < 0 else 0.0) if payoff.slope else payoff.cash
    return max(size, *problem.contract.rebates) or problem.spot


def work_of_solve(problem: Problem) -> float:
    """Roughly, in simulated path-steps."""
    terms = problem.contract.turbo
    periods = len(problem.clock.periods) * (UNREPEATED_LEG_COST if terms and (terms.unwind or terms.reset) else 1)
    return PATH_STEPS_PER_LEG * (periods + len(problem.contract.monitoring.fixings or ()) + 20)


def default_tolerance(problem: Problem) -> float:
    size = typical_size(problem)
    return problem.contract.scale * max(1e-8 * min(problem.spot, size), 100 * FINEST_TOLERANCE * size)


def grid_values(
    problem: Problem,
    spots: Floats,
    tolerance: float,
    most_nodes: int,
    timeline_of: Callable[[Problem], Timeline] = build_timeline,
) -> GridValues:
    """The spots must be alive. A knock-in is its vanilla less the knock-out of the payoff less the rebate."""
    contract = problem.contract
    size, span = typical_size(problem), (min(spots.tolist()), max(spots.tolist()))
    panel_tolerance = max(tolerance / contract.scale, FINEST_TOLERANCE * size) / 4

    def solve(problem: Problem, deduction: float) -> tuple[Floats, float]:
        induction = Induction(problem, span, size, panel_tolerance, most_nodes, deduction, timeline_of)
        function = induction.today()
        points = np.log(spots) - function.origin
        if induction.first_leg.is_watched:
            points = np.minimum(np.maximum(points, function.edges[0]), function.edges[-1])
        results = evaluate(function.edges, function.coefficients, points)
        results[:, :, VALUE] /= induction.compounding[0]
        rounding = (
            2e-14
            * max(size, *results[0, :, VALUE].tolist())
            * (10 + len(induction.compounding))
            * (50 if problem.model.jumps else 1)
        )
        tables = size * induction.unwinding.error if induction.unwinding else 0.0
        return results, induction.stepper.worst / min(induction.compounding) + rounding + tables

    results, error = solve(problem, max(contract.rebates) if contract.knock_in else 0.0)
    if contract.knock_in:
        vanilla, vanilla_error = solve(problem.with_contract(contract.without_barriers()), 0.0)
        results[:, :, VALUE], error = vanilla[:, :, VALUE] - results[:, :, VALUE], error + vanilla_error
    values = in_spot_terms(
        problem, spots, contract.payoff.strike, np.concatenate((results[:, :, VALUE], results[:1, :, HIT]))
    )
    prices, deltas, gammas = contract.scale * values[:3]
    return GridValues(prices, deltas, gammas, values[3], contract.scale * error)


def in_spot_terms(problem: Problem, spots: Floats | float, strikes: Floats | float, in_logs: Floats) -> Floats:
    """Rows of value, delta, gamma and knock probability, from the same with derivatives in the log spot."""
    values, slopes, curvatures, hits = in_logs
    rows = np.array(
        [
            np.maximum(values, 0.0),
            slopes / spots,
            (curvatures - slopes) / spots**2,
            np.minimum(np.maximum(hits, 0.0), 1.0),
        ]
    )
    terms, side = problem.contract.turbo, problem.contract.payoff.side
    if terms and problem.now in terms.redemptions:
        # At the closing bell itself, the holder can still redeem.
        intrinsic = side * (spots - strikes) + 0 * values
        redeemed = np.array([intrinsic, side + 0 * values, 0 * values, 0 * values])
        rows = np.where(intrinsic > values, redeemed, rows)
    return rows
