"""Constant elasticity of variance, by Euler steps in the log spot."""

import math

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.elementary import exp
from engines.problem.models import Cev
from engines.problem.problem import Problem
from engines.simulation.block import LOG_SPOT, VARIANCE, Block, Layout
from engines.simulation.dynamics.base import Dynamics
from engines.simulation.scheme import Step

LARGEST_STEP_VARIANCE = 4.0
"""Near zero the local volatility has no bound. Held here, the log spot runs off to minus infinity: absorption."""


@kernel
def _set_variance(state: Floats, size: int, reference_variance: float, reference: float, power: float) -> None:
    for path in range(size):
        variance = reference_variance * exp(min(power * (state[LOG_SPOT + path] - reference), 600.0))
        state[VARIANCE + path] = min(variance, max(LARGEST_STEP_VARIANCE, reference_variance))


def _model(problem: Problem) -> Cev:
    assert isinstance(problem.model.diffusion, Cev)
    return problem.model.diffusion


class CevDynamics(Dynamics):
    def __init__(self, problem: Problem, layout: Layout, splits_legs: bool) -> None:
        super().__init__(problem, layout, splits_legs)
        self.model = _model(problem)

    @classmethod
    def default_steps(cls, problem: Problem) -> int:
        model = _model(problem)
        deviation = model.typical_volatility(problem.spot).values[0] * math.sqrt(problem.life)
        return min(max(math.ceil(1500 * abs(model.exponent - 1) * deviation), 32), 4000)

    @classmethod
    def step_cost(cls, problem: Problem) -> float:
        return 1.5

    def prepare(self, block: Block, step: Step) -> None:
        model = self.model
        variance = model.volatility**2 * step.leg.duration
        _set_variance(block.state, block.active, variance, math.log(model.reference_spot), 2 * (model.exponent - 1))
