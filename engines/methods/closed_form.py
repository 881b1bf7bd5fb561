"""Reiner-Rubinstein and Kunitomo-Ikeda."""

import numpy as np

from engines.analytic.barriers import barrier_value, has_constant_inputs, totals_of
from engines.interrupts import giving_way
from engines.methods.base import Deterministic, SpotValues
from engines.methods.options import Allowance, Bias, Options
from engines.problem.problem import Problem


class ClosedForm(Deterministic):
    name = "closed_form"
    summary = "Reiner-Rubinstein and Kunitomo-Ikeda formulas; even fixings by a shifted barrier."
    own_options = ("shift",)

    def obstacle(self, problem: Problem, options: Options) -> str | None:
        contract, model = problem.contract, problem.model
        if model.overnight and contract.has_barrier:
            return "overnight gaps"
        if model.overnight and model.overnight.shape:
            return "nights with a `shape`"
        if model.has_fat_tails or problem.has_cash_dividends:
            return "jumps or cash dividends"
        if not contract.has_barrier:
            return None
        if contract.parisian:
            return "a Parisian clock"
        if not has_constant_inputs(problem) or contract.is_open_end:
            return "a barrier under curves, dividends or financing"
        if not contract.has_steady_barriers(problem.now):
            return "a stepped barrier or a monitoring window"
        return None if contract.monitoring.fixings is None else shift_obstacle(problem)

    def resolve(self, problem: Problem, options: Options) -> Options:
        return options._replace(shift=options.shift or "abast")

    def bias(self, problem: Problem, options: Options) -> Bias:
        return "approximation" if problem.contract.is_discrete else "none"

    def value(self, problem: Problem, spots: list[float], options: Options, allowance: Allowance) -> SpotValues:
        totals, shift = totals_of(problem), options.shift or "abast"
        problems = (
            problem if spot == problem.spot else problem.with_spot(spot) for spot in giving_way(spots, every=32)
        )
        prices, probabilities = zip(*(barrier_value(each, totals, shift) for each in problems), strict=True)
        return SpotValues(prices, probabilities)


def shift_obstacle(problem: Problem) -> str | None:
    """Says why a shifted continuous barrier cannot stand in for this contract's fixings."""
    contract, spot = problem.contract, problem.spot
    if contract.turbo or problem.model.overnight:
        return "fixings on a Turbo, or across nights"
    if contract.monitoring.spacing is None:
        return "unevenly spaced fixings"
    lower, upper = contract.levels_after(problem.now)
    baskets = contract.basket.barriers if contract.basket else ()
    if not lower < spot < upper or not all(
        each.lower < np.dot(each.weights, problem.market.spots) < each.upper for each in baskets
    ):
        return "a spot beyond the barrier between fixings"
    return None
