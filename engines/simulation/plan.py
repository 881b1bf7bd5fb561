"""A simulation as chunks that any process can run, and the rule that says when to stop."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from threading import Lock

import numpy as np

from engines.arrays import Floats
from engines.problem.problem import Problem
from engines.problem.standing import standing_of
from engines.remembered import Remembered
from engines.simulation.block import CAPACITY
from engines.simulation.driver import Outcome, Recipe, Run
from engines.simulation.moments import Estimate, Moments
from engines.simulation.rarity import UnseenOutcome
from engines.simulation.scheme import Scheme

STEPS_PER_CHUNK = 24e6
"""A few tens of milliseconds."""
STEPS_PER_PATH_START = 8
"""Seeding and settling a path cost about as much as this many steps."""
LEAST_CHUNK = 128
FIRST_CHUNK = 8192
CHUNKS_PER_DOUBLING = 2
REMEMBERED_PLANS = 8


@dataclass(frozen=True)
class Plan:
    token: str
    """Names the plan, so that a worker prepares it once."""
    scheme: Scheme
    recipe: Recipe
    scenarios: tuple[Problem, ...]
    """The problem, then the bumped ones that Greeks need."""
    weights: Floats
    """Measures x scenarios; the price is the first measure."""
    path_cost: float
    """Black-Scholes steps that one path amounts to, all scenarios together."""
    unseen: UnseenOutcome
    most_paths: int
    target_std_error: float | None = None

    @property
    def group(self) -> int:
        return (2 if self.scheme.antithetic else 1) * (2 if self.recipe.shares_payoffs else 1)

    def chunks(self) -> Iterator[tuple[int, int]]:
        """First path and size. Early chunks are small, so that a short job still spreads over the cores.

        The cuts depend on neither the workers nor the stopping rule, and so the digits do not.
        """
        largest = max(2 ** round(math.log2(STEPS_PER_CHUNK / (self.path_cost + STEPS_PER_PATH_START))), LEAST_CHUNK)
        total = -(-self.most_paths // self.group) * self.group
        first = index = 0
        while first < total:
            size = min(FIRST_CHUNK << min(index // CHUNKS_PER_DOUBLING, 20), largest, total - first)
            yield first, size
            first, index = first + size, index + 1

    def price(self, moments: Moments) -> Estimate:
        estimate = moments.estimate(0)
        return estimate._replace(variance=estimate.variance + self.unseen.variance(moments.paths))

    def has_met_target(self, moments: Moments) -> bool:
        return self.target_std_error is not None and self.price(moments).variance <= self.target_std_error**2

    def paths_needed(self, moments: Moments) -> float:
        """To reach the target, at the present variance."""
        assert self.target_std_error is not None
        return moments.paths * moments.estimate(0).variance / self.target_std_error**2


_prepared = Remembered[list[list[Run] | float]](REMEMBERED_PLANS)
_one_at_a_time = Lock()
"""A process has one block's memory, and a Dask worker may have several threads."""


def run_chunk(plan: Plan, first_path: int, size: int) -> Moments:
    starts = range(first_path, first_path + size, CAPACITY)
    with _one_at_a_time, np.errstate(all="ignore"):
        scenarios = _prepared.get(plan.token, lambda: _prepare(plan))
        blocks = (_run_block(plan, scenarios, start, min(CAPACITY, starts.stop - start)) for start in starts)
        return reduce(Moments.merged, blocks)


def _prepare(plan: Plan) -> list[list[Run] | float]:
    return [
        [Run(each.problem, plan.scheme, plan.recipe, monitor) for monitor in plan.recipe.monitors]
        if each.value is None
        else each.value
        for each in map(standing_of, plan.scenarios)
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
