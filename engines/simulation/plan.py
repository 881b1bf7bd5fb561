"""A simulation as chunks that any process can run, and the rule that says when to stop.

The price and each Greek is a measure: a weighted sum, path by path, of the values of the problem and its bumped
copies on the same draws. A run with a target stops after the first chunk that brings the price's error under it.

Source: derived above. Test: tests/engines/test_greeks.py and tests/operations/test_queue.py.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from engines.arrays import Floats
from engines.interrupts import giving_way
from engines.lru import LruCache
from engines.problem.problem import Problem
from engines.problem.status import status_of
from engines.simulation.block import CAPACITY
from engines.simulation.driver import Outcome, Recipe, Run
from engines.simulation.moments import Estimate, Moments
from engines.simulation.rarity import UnseenOutcome
from engines.simulation.scheme import Scheme

STEPS_PER_CHUNK = 24e6
"""A few tens of milliseconds."""
STEPS_PER_PATH_START = 8
"""Seeding and settling a path cost about as much as this many steps."""
MIN_CHUNK = 128
"""With fewer paths, the calls to the kernels cost far more than the kernels."""
FIRST_CHUNK = 8192
"""No run stops at a target before this many paths, unless they are very long: fewer misjudge their own variance."""
CHUNKS_PER_DOUBLING = 2
"""So a run passes its target by at most half, and mostly far less."""
MAX_DOUBLINGS = 20
"""By then a chunk has long been at its largest."""
CACHED_PLANS = 8
"""More than a worker usually takes turns on."""
SOBOL_ORDER = 0.65
"""With a barrier, the error of Sobol points falls faster than the root of the paths, but well short of their number."""
CONTROL_ROUNDING = 1e-11
"""A double's precision, times the size of a log spot, times the root of the most steps that add to it."""


@dataclass(frozen=True)
class Plan:
    token: str
    """Names the plan, so that a worker prepares it once."""
    scheme: Scheme
    recipe: Recipe
    scenarios: tuple[Problem, ...]
    """The problem, then the bumped ones that Greeks need. Under a coupled recipe it is the problem twice."""
    weights: Floats
    """Measures x scenarios; the price is the first measure."""
    path_cost: float
    """Black-Scholes steps that one path amounts to, all scenarios together."""
    unseen: UnseenOutcome
    max_paths: int
    target_std_error: float | None = None

    @property
    def group(self) -> int:
        return (2 if self.scheme.antithetic else 1) * (2 if self.recipe.shares_payoffs else 1)

    def chunks(self) -> Iterator[tuple[int, int]]:
        """Yields each chunk's first path and size. Early ones are small, so that a short job spreads over the cores.

        The cuts depend on neither the workers nor the stopping rule, and so the digits do not.
        """
        largest = max(2 ** round(math.log2(STEPS_PER_CHUNK / (self.path_cost + STEPS_PER_PATH_START))), MIN_CHUNK)
        total = -(-self.max_paths // self.group) * self.group
        first = index = 0
        while first < total:
            size = min(FIRST_CHUNK << min(index // CHUNKS_PER_DOUBLING, MAX_DOUBLINGS), largest, total - first)
            yield first, size
            first, index = first + size, index + 1

    def rounding(self, measure: int) -> Floats:
        """Gives how far rounding alone may move each control. A Greek's differences magnify that too.

        The vanilla is in money; the other controls have no unit.
        """
        problem = self.scenarios[0]
        payoff = problem.contract.payoff
        vanilla = [abs(payoff.slope) * problem.spot + abs(payoff.cash)] if self.scheme.control == "vanilla" else []
        magnification = np.abs(self.weights[measure]).sum() if measure < len(self.weights) else 1.0
        return CONTROL_ROUNDING * float(magnification) * np.array([1.0, *vanilla, 1.0])

    def estimate(self, moments: Moments, measure: int) -> Estimate:
        """Estimates a measure, less its regression on the controls."""
        return moments.combined(measure, moments.regression_weights(measure, self.rounding(measure)))

    def price(self, moments: Moments) -> Estimate:
        estimate = self.estimate(moments, 0)
        return estimate._replace(variance=estimate.variance + self.unseen.variance(moments))

    def std_error_at(self, moments: Moments, paths: float) -> float:
        """Predicts the price's standard error after that many paths."""
        order = SOBOL_ORDER if self.scheme.sobol and not self.target_std_error else 0.5
        return float(math.sqrt(self.price(moments).variance) * (moments.paths / paths) ** order)

    def has_met_target(self, moments: Moments) -> bool:
        return self.target_std_error is not None and self.price(moments).variance <= self.target_std_error**2

    def paths_needed(self, moments: Moments) -> float:
        """Gives the paths that the target takes, at the present variance."""
        assert self.target_std_error is not None
        return moments.paths * self.estimate(moments, 0).variance / self.target_std_error**2


_PREPARED = LruCache[list[list[Run] | float]](CACHED_PLANS)


def run_chunk(plan: Plan, first_path: int, size: int) -> Moments:
    """Simulates so many of a plan's paths, from `first_path` on, and returns their moments."""
    starts = range(first_path, first_path + size, CAPACITY)
    with np.errstate(all="ignore"):
        # A run has state. It leaves the cache while in use, since another chunk may begin at any checkpoint.
        scenarios = _PREPARED.find(plan.token) or _prepare(plan)
        _PREPARED.forget(plan.token)
        blocks = (_run_block(plan, scenarios, start, min(CAPACITY, starts.stop - start)) for start in starts)
        moments = reduce(Moments.merged, blocks)
    _PREPARED.put(plan.token, scenarios)
    return moments


def _prepare(plan: Plan) -> list[list[Run] | float]:
    recipe = plan.recipe
    recipes = (recipe, replace(recipe, halves_legs=True)) if recipe.is_coupled else (recipe,) * len(plan.scenarios)
    return [
        [Run(status.problem, plan.scheme, recipe, monitor) for monitor in recipe.monitors]
        if status.value is None
        else status.value
        for status, recipe in giving_way(zip(map(status_of, plan.scenarios), recipes, strict=True), every=1)
    ]


def _run_block(plan: Plan, scenarios: list[list[Run] | float], first_path: int, size: int) -> Moments:
    assert isinstance(scenarios[0], list)
    base, bounds = _simulate(scenarios[0], plan.recipe.bound, first_path, size)
    measures = base.columns[None] if len(plan.weights) == 1 else plan.weights[:, 0, None, None] * base.columns
    for scenario, weights in zip(scenarios[1:], plan.weights.T[1:], strict=True):
        if isinstance(scenario, list):
            columns = _simulate(scenario, plan.recipe.bound, first_path, size)[0].columns
            for measure in np.flatnonzero(weights):
                measures[measure] += weights[measure] * columns
        else:
            measures[:, 0] += weights[:, None] * scenario
    if bounds:
        measures = np.concatenate((measures, bounds))
    return Moments.of(measures, plan.group, plan.scheme.sobol, base.draws, base.knocked)


def _simulate(runs: list[Run], bound: str | None, first_path: int, size: int) -> tuple[Outcome, list[Floats]]:
    """The outcome, and with two runs the columns of the lower and the upper bound."""
    if len(runs) == 1:
        return runs[0].simulate(first_path, size), []
    one, other = (run.simulate(first_path, size) for run in runs)
    average = (one.columns + other.columns) / 2
    lower, upper = average.copy(), average.copy()
    lower[0], upper[0] = np.minimum(one.columns[0], other.columns[0]), np.maximum(one.columns[0], other.columns[0])
    chosen = lower if bound == "lower" else upper if bound == "upper" else average
    return Outcome(chosen, (one.knocked + other.knocked) / 2, max(one.draws, other.draws)), [lower, upper]
