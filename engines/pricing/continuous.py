"""`continuous_price`, for a problem that has gaps. `engines.problem.gapless` defines it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engines.analytic.barriers import barrier_value, totals_of
from engines.analytic.gapless import financings_of, gapless_turbos
from engines.arrays import Floats
from engines.grid.quote import default_tolerance, grid_values, work_of_solve
from engines.interrupts import giving_way
from engines.methods.options import Allowance
from engines.problem.gapless import GaplessOpenEnds, gapless_timeline, needs_timeline, watched_throughout
from engines.problem.in_force import restated_turbo
from engines.problem.models import BlackScholes, Model
from engines.problem.problem import Problem
from engines.problem.timeline import Timeline
from engines.spectral.mesh import GridTooLargeError


def continuous_prices(problem: Problem, spots: list[float], allowance: Allowance) -> Sequence[float | None]:
    """Gives the continuous price at live spots, or None where it is not defined or the grid cannot reach it."""
    contract, now = problem.contract, problem.now
    if contract.is_open_end:
        values = GaplessOpenEnds(problem, *_turbo_columns(problem, len(spots))).values(now, np.array(spots))
        return list((contract.scale * values).tolist())
    is_plain = contract.has_steady_barriers(now) and not (
        contract.parisian or contract.is_discrete or contract.is_american
    )
    if not (isinstance(problem.model.diffusion, BlackScholes) and (is_plain or contract.turbo)):
        return [None] * len(spots)
    if needs_timeline(problem):
        return _on_the_grid(watched_throughout(problem), spots, allowance)
    if contract.turbo:
        problem = restated_turbo(problem)
        sides, strikes, barriers, floors, rates = _turbo_columns(problem, len(spots))
        financings = financings_of(problem, strikes, rates)
        values = gapless_turbos(totals_of(problem), np.array(spots), sides, strikes, barriers, floors, financings)
        return list((contract.scale * values).tolist())
    lower, upper = contract.levels_after(now)
    problems = (problem.with_spot(spot) for spot in giving_way(spots, every=32))
    return [barrier_value(each, totals_of(each))[0] if lower < each.spot < upper else None for each in problems]


def _turbo_columns(problem: Problem, count: int) -> Floats:
    """Rows of sides, strikes, barriers, floors and financing rates."""
    contract, barrier = problem.contract, problem.contract.barriers[0]
    assert contract.turbo is not None
    terms = (
        contract.payoff.side,
        contract.payoff.strike,
        barrier.level.values[0],
        barrier.rebate,
        contract.turbo.financing_rate,
    )
    return np.array([[term] * count for term in terms])


def _on_the_grid(problem: Problem, spots: list[float], allowance: Allowance) -> list[float | None]:
    contract = problem.contract
    lower, upper = contract.levels_after(problem.now)
    inside = [spot for spot in spots if lower < spot < upper]
    prices = dict(zip(inside, _solve(problem, inside, allowance), strict=False)) if inside else {}
    if contract.turbo:
        # While the market is closed, or between fixings, a Turbo can be alive beyond its barrier.
        for spot in set(spots).difference(inside):
            prices[spot] = contract.scale * max(contract.payoff.at(spot), *contract.rebates)
    return [prices.get(spot) for spot in spots]


def _solve(problem: Problem, spots: list[float], allowance: Allowance) -> list[float]:
    """Empty if the grid cannot do it: a detail must not cost the caller the price."""

    def timeline_of(each: Problem) -> Timeline:
        return gapless_timeline(replace(each, model=problem.model))

    if work_of_solve(problem) > allowance.work:
        return []
    smooth = replace(problem.with_spot(min(spots)), model=Model(problem.model.diffusion))
    try:
        values = grid_values(smooth, np.array(spots), default_tolerance(smooth), allowance.grid_nodes, timeline_of)
    except GridTooLargeError:
        return []
    return list(values.prices.tolist())
