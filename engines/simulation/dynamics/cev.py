"""Constant elasticity of variance: the local volatility is a power of the spot.

dS / S = carry dt + volatility (S / reference_spot)^(exponent - 1) dW

Source: the step is `level_dependent`'s. Test: tests/engines/test_models.py.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

from scipy.special import gammaincc

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.elementary import exp
from engines.problem.curve import Curve
from engines.problem.models import Diffusion
from engines.problem.problem import Problem
from engines.simulation.block import SCRATCH, Block, unsigned
from engines.simulation.dynamics.base import bounded_steps
from engines.simulation.dynamics.level_dependent import LevelDependentDynamics
from engines.simulation.scheme import Step

HIGHEST_TYPICAL_VOLATILITY = 10.0
"""The power has no bound as the spot nears zero, and steps and bumps are sized by it."""
STEPS_PER_SKEW = 300
"""Default steps, if the volatility changes by all of itself over one standard deviation of the spot at expiry."""
LARGEST_STEP_VARIANCE = 4.0
"""Near zero the local volatility has no bound. Held here, the log spot runs off to minus infinity: absorption."""
EXTREME_STDS = 5.0
"""A path goes further with a chance under 1e-6."""


@kernel
def _find_variances(
    state: Floats, size: int, log_spots: int, variances: int, reference_variance: float, reference: float, power: float
) -> None:
    largest = max(LARGEST_STEP_VARIANCE, reference_variance)
    for path in range(size):
        state[SCRATCH + path] = exp(power * (state[unsigned(log_spots + path)] - reference))
    for path in range(size):
        state[unsigned(variances + path)] = min(reference_variance * state[SCRATCH + path], largest)


@dataclass(frozen=True)
class Cev(Diffusion):
    """Local volatility `volatility * (S / reference_spot)^(exponent - 1)`, absorbed at zero."""

    name = "cev"
    has_equation = True
    volatility: float
    exponent: float
    reference_spot: float

    @classmethod
    def of(cls, spot: float, **parameters: Any) -> Self:
        return cls(**{"reference_spot": spot} | parameters)

    def typical_volatility(self, spot: float) -> Curve:
        return Curve.flat(
            min(self.volatility * (spot / self.reference_spot) ** (self.exponent - 1), HIGHEST_TYPICAL_VOLATILITY)
        )

    def lowest_volatility(self) -> float:
        return self.volatility

    def shifted(self, amount: float, asset: int) -> Diffusion:
        return replace(self, volatility=self.volatility + amount)

    def forward_shortfall(self, spot: float, years: float) -> float:
        """Gives the share of the forward that the mean spot lacks.

        Weighted by the spot, that is the chance that a Bessel process, one over the volatility, has reached zero.
        """
        steepness, volatility = self.exponent - 1, self.typical_volatility(spot).values[0]
        variance = (steepness * volatility) ** 2 * years
        return float(gammaincc(0.5 / steepness, 0.5 / variance)) if steepness > 0 and variance > 0 else 0.0

    def local_volatilities(self, spots: Floats, years: float, position: float) -> Floats:
        return self.volatility * (spots / self.reference_spot) ** (self.exponent - 1)

    def extreme_volatility(self, spot: float, years: float) -> float:
        """Gives the highest volatility that a path is likely to meet.

        One over the volatility moves as a Brownian motion, so on its steep side it soon has no bound.
        """
        volatility = self.typical_volatility(spot).values[0]
        left = 1 - EXTREME_STDS * abs(self.exponent - 1) * volatility * math.sqrt(years)
        return volatility / left if left > 0 else math.inf


class CevDynamics(LevelDependentDynamics[Cev]):
    diffusion = Cev

    @classmethod
    def default_steps(cls, problem: Problem) -> int:
        model = cls.model_of(problem)
        std_dev = model.typical_volatility(problem.spot).values[0] * math.sqrt(problem.life)
        return bounded_steps(STEPS_PER_SKEW * abs(model.exponent - 1) * std_dev)

    @classmethod
    def step_cost(cls, problem: Problem) -> float:
        return 3.0

    def find_variances(self, block: Block, step: Step, log_spots: int, variances: int) -> None:
        model = self.model
        terms = model.volatility**2 * step.leg.duration, math.log(model.reference_spot), 2 * (model.exponent - 1)
        _find_variances(block.state, block.active, log_spots, variances, *terms)
