"""Constant elasticity of variance, by Euler steps in the log spot."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.elementary import exp
from engines.problem.curve import Curve
from engines.problem.models import Diffusion
from engines.problem.problem import Problem
from engines.simulation.block import LOG_SPOT, VARIANCE, Block
from engines.simulation.dynamics.base import Dynamics
from engines.simulation.scheme import Step

LARGEST_STEP_VARIANCE = 4.0
"""Near zero the local volatility has no bound. Held here, the log spot runs off to minus infinity: absorption."""


@kernel
def _set_variance(state: Floats, size: int, reference_variance: float, reference: float, power: float) -> None:
    for path in range(size):
        variance = reference_variance * exp(min(power * (state[LOG_SPOT + path] - reference), 600.0))
        state[VARIANCE + path] = min(variance, max(LARGEST_STEP_VARIANCE, reference_variance))


@dataclass(frozen=True)
class Cev(Diffusion):
    """Local volatility `volatility * (S / reference_spot)^(exponent - 1)`, absorbed at zero."""

    name = "cev"
    volatility: float
    exponent: float
    reference_spot: float

    @classmethod
    def of(cls, spot: float, **parameters: Any) -> Self:
        return cls(**{"reference_spot": spot} | parameters)

    def typical_volatility(self, spot: float) -> Curve:
        return Curve.flat(min(self.volatility * (spot / self.reference_spot) ** (self.exponent - 1), 10.0))

    def lowest_volatility(self) -> float:
        return self.volatility

    def shifted(self, amount: float, asset: int) -> Diffusion:
        return replace(self, volatility=self.volatility + amount)


class CevDynamics(Dynamics[Cev]):
    diffusion = Cev

    @classmethod
    def default_steps(cls, problem: Problem) -> int:
        model = cls.model_of(problem)
        deviation = model.typical_volatility(problem.spot).values[0] * math.sqrt(problem.life)
        return min(max(math.ceil(1500 * abs(model.exponent - 1) * deviation), 32), 4000)

    @classmethod
    def step_cost(cls, problem: Problem) -> float:
        return 1.5

    def prepare(self, block: Block, step: Step) -> None:
        model = self.model
        variance = model.volatility**2 * step.leg.duration
        _set_variance(block.state, block.active, variance, math.log(model.reference_spot), 2 * (model.exponent - 1))
