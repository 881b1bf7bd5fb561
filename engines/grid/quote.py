"""Prices one contract on the grid, at one spot or many. With V the function of x = ln S that the induction gives:

    price = V,    delta = V' / S,    gamma = (V'' - V') / S^2
    knock-in = vanilla - knock-out of (payoff - rebate)

The error that it reports is the largest truncation of any panel on any leg, with an allowance for rounding. It is an
estimate: a later leg smooths away most of what an earlier one cut off, so truncations are not summed.

Source: derived in docs/numerics.md, "From integrals to matrices". Test: tests/service/test_reference_cases.py.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.grid.induction import Induction
from engines.problem.problem import Problem
from engines.problem.timeline import Timeline, build_timeline
from engines.spectral.panels import HIT, VALUE, evaluate

PATH_STEPS_PER_LEG, SETUP_LEGS = 2500, 20
"""What a repeated leg costs in simulated path-steps, and the first matrices in such legs."""
UNREPEATED_LEG_COST = 20
"""Under `unwind` or a reset each leg pays differently, so none repeats another."""
FINEST_TOLERANCE = 1e-12
"""As a share of `typical_size`; rounding takes over below it."""
DEFAULT_TOLERANCE, MIN_DEFAULT_TOLERANCE = 1e-8, 100 * FINEST_TOLERANCE
"""As shares of the spot and of `typical_size`: far under a listed Turbo's tick, and clear of rounding."""
PANEL_MARGIN = 4
"""Panels are held this much tighter than asked. That leaves room for a knock-in's two solves, and for rounding."""
ROUNDING_A_LEG, ROUNDING_LEGS = 2e-14, 10
"""As a share of the size, about a hundred units in the last place; and the legs' worth that every solve has."""
JUMP_ROUNDING = 50
"""How many times more a matrix exponential loses, by its repeated squaring."""


class GridValues(NamedTuple):
    prices: Floats
    deltas: Floats
    gammas: Floats
    knock_probabilities: Floats
    error: float


def typical_size(problem: Problem) -> float:
    """Gives how large the contract's payouts are, per unit of the underlying."""
    payoff = problem.contract.payoff
    size = max(problem.spot, payoff.strike if payoff.slope < 0 else 0.0) if payoff.slope else payoff.cash
    return max(size, *problem.contract.rebates) or problem.spot


def work_of_solve(problem: Problem) -> float:
    """Estimates the work of one solve, in simulated path-steps."""
    terms = problem.contract.turbo
    periods = len(problem.clock.periods) * (UNREPEATED_LEG_COST if terms and (terms.unwind or terms.reset) else 1)
    return PATH_STEPS_PER_LEG * (periods + len(problem.contract.monitoring.fixings or ()) + SETUP_LEGS)


def default_tolerance(problem: Problem) -> float:
    """Gives the error to aim for, in the price's unit, when the caller names none."""
    size = typical_size(problem)
    return problem.contract.scale * max(DEFAULT_TOLERANCE * min(problem.spot, size), MIN_DEFAULT_TOLERANCE * size)


def grid_values(
    problem: Problem,
    spots: Floats,
    tolerance: float,
    max_nodes: int,
    timeline_of: Callable[[Problem], Timeline] = build_timeline,
) -> GridValues:
    """Solves a contract once, and gives its price, delta, gamma and knock probability at spots where it is alive."""
    contract = problem.contract
    size, span = typical_size(problem), (min(spots.tolist()), max(spots.tolist()))
    panel_tolerance = max(tolerance / contract.scale, FINEST_TOLERANCE * size) / PANEL_MARGIN

    def solve(problem: Problem, deduction: float) -> tuple[Floats, float]:
        induction = Induction(problem, span, size, panel_tolerance, max_nodes, deduction, timeline_of)
        function = induction.today()
        points = np.log(spots) - function.origin
        if induction.first_leg.is_watched:
            points = np.minimum(np.maximum(points, function.edges[0]), function.edges[-1])
        results = evaluate(function.edges, function.coefficients, points)
        results[:, :, VALUE] /= induction.compounding[0]
        rounding = (
            ROUNDING_A_LEG
            * max(size, *results[0, :, VALUE].tolist())
            * (ROUNDING_LEGS + len(induction.compounding))
            * (JUMP_ROUNDING if problem.model.jumps else 1)
        )
        tables = size * induction.unwinding.error if induction.unwinding else 0.0
        return results, induction.stepper.worst / min(induction.compounding) + rounding + tables

    results, error = solve(problem, max(contract.rebates) if contract.knock_in else 0.0)
    if contract.knock_in:
        vanilla, vanilla_error = solve(problem.with_contract(contract.without_barriers()), 0.0)
        results[:, :, VALUE], error = vanilla[:, :, VALUE] - results[:, :, VALUE], error + vanilla_error
    values, slopes, curvatures = results[:, :, VALUE]
    prices, deltas, gammas = np.maximum(values, 0.0), slopes / spots, (curvatures - slopes) / spots**2
    hits = np.minimum(np.maximum(results[0, :, HIT], 0.0), 1.0)
    if contract.turbo and problem.now in contract.turbo.redemptions:
        # At the closing bell itself, the holder can still redeem.
        intrinsic = contract.payoff.side * (spots - contract.payoff.strike)
        redeems = intrinsic > values
        prices[redeems], deltas[redeems] = intrinsic[redeems], contract.payoff.side
        gammas[redeems] = hits[redeems] = 0.0
    scale = contract.scale
    return GridValues(scale * prices, scale * deltas, scale * gammas, hits, scale * error)
