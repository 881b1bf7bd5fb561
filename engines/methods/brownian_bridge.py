"""Simulation with exact crossing probabilities between steps."""

import math
from functools import partial

import numpy as np

from engines.methods.base import ALL_CONTRACTS, ALL_MODELS, Simulation, hit_time_matters
from engines.methods.options import Options
from engines.problem.contracts import BasketTerms
from engines.problem.problem import Problem
from engines.problem.timeline import build_timeline
from engines.simulation.driver import Recipe
from engines.simulation.monitors.basket import BasketMonitor
from engines.simulation.monitors.bridge import BridgeMonitor
from engines.simulation.monitors.parisian import ExactParisianMonitor
from engines.simulation.monitors.shifted import Shift

CORRIDOR_STDS = 6.0
"""A step crosses a corridor this many of its standard deviations wide with a chance of about 1e-8."""
BASKET_STEPS_A_YEAR = 128
"""Where the bridge is not exact: a step of two sessions seldom comes near two barriers."""


class BrownianBridge(Simulation):
    name = "brownian_bridge"
    summary = "Exact crossing probabilities between steps; exact hitting times and Parisian clocks."
    contracts, models = ALL_CONTRACTS, ALL_MODELS
    models_unwind = True
    own_options = ("trigger", "bound")

    def resolve(self, problem: Problem, options: Options) -> Options:
        trigger = options.trigger or ("sample" if problem.contract.parisian else "weight")
        return options._replace(trigger=trigger, bound=options.bound or "average")

    def obstacle(self, problem: Problem, options: Options) -> str | None:
        contract = problem.contract
        if contract.parisian and contract.is_continuous and options.trigger == "weight":
            return "a Parisian clock with `trigger: weight`, since touches must be sampled"
        return super().obstacle(problem, options)

    def min_steps(self, problem: Problem, options: Options) -> int:
        contract, steps = problem.contract, 1.0
        if not contract.is_continuous:
            return 1
        if contract.parisian and not contract.parisian.cumulative:
            steps = problem.life / contract.parisian.window
        if contract.is_double and (contract.parisian or hit_time_matters(problem)):
            # Touches are timed for one barrier alone, so no step may reach both.
            steps = max(steps, CORRIDOR_STDS**2 * _variance_over_squared_width(problem))
        return max(math.ceil(min(steps, 1e15) - 1e-9), 1)

    def default_steps(self, problem: Problem, options: Options) -> int:
        if self.is_exact(problem, options):
            return 1
        return min(math.ceil(BASKET_STEPS_A_YEAR * max(problem.life, 0.5)), 4 * BASKET_STEPS_A_YEAR)

    def is_exact(self, problem: Problem, options: Options) -> bool:
        contract = problem.contract
        if not contract.is_continuous:
            return True
        if contract.basket:
            return _is_one_asset_barrier(contract.basket) and not hit_time_matters(problem)
        return not (contract.parisian and contract.parisian.cumulative and hit_time_matters(problem))

    def recipe(self, problem: Problem, options: Options) -> Recipe:
        samples = options.trigger == "sample"
        if problem.contract.basket:
            return bounding_recipe(problem, options.bound, samples)
        return Recipe((ExactParisianMonitor if problem.contract.parisian else partial(BridgeMonitor, samples=samples),))


def bounding_recipe(problem: Problem, bound: str | None, samples: bool, shift: Shift | None = None) -> Recipe:
    basket = problem.contract.basket
    assert basket is not None
    bridges = problem.contract.is_continuous or shift is not None
    extremes = (True, False) if bridges and len(basket.barriers) > 1 else (True,)
    monitors = (
        partial(BasketMonitor, bridges=bridges, max_hits=maximum, samples=samples, shift=shift) for maximum in extremes
    )
    return Recipe(tuple(monitors), bound, ignores_fixings=shift is not None)


def _is_one_asset_barrier(basket: BasketTerms) -> bool:
    return len(basket.barriers) == 1 and np.count_nonzero(basket.barriers[0].weights) == 1


def _variance_over_squared_width(problem: Problem) -> float:
    """Over the whole life, at the pace of the leg on which the corridor is tightest."""
    legs = [leg for leg in build_timeline(problem).legs if leg.is_watched]
    widths = (min(leg.upper_start - leg.lower_start, leg.upper_end - leg.lower_end) for leg in legs)
    return problem.life * max(
        (leg.variance / leg.duration / width**2 for leg, width in zip(legs, widths, strict=True)), default=0.0
    )
