"""What the driver needs of a diffusion."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, Generic, TypeVar, cast

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel
from engines.problem.models import Diffusion
from engines.problem.problem import Problem
from engines.simulation.block import END, LOG_SPOT, PREVIOUS, START, VARIANCE, Block, Layout, unsigned
from engines.simulation.noise import Noise
from engines.simulation.scheme import Step

Model = TypeVar("Model", bound=Diffusion)


class Dynamics(ABC, Generic[Model]):
    """Moves LOG_SPOT from START to END of a leg, and leaves PREVIOUS and VARIANCE for the monitor."""

    diffusion: ClassVar[type[Diffusion]]
    bridges_exactly: ClassVar[bool] = True
    """Whether, within a step, the scheme's own log spot is a Brownian motion."""

    def __init__(self, problem: Problem, layout: Layout, splits_legs: bool) -> None:
        self.model, self.spot = self.model_of(problem), problem.spot
        self.initial_volatility = problem.model.diffusion.typical_volatility(problem.spot).after(problem.now)
        self.factors = 1
        self.skew = 0.0
        """How annual variance changes with the log spot inside a step."""

    @classmethod
    def model_of(cls, problem: Problem) -> Model:
        return cast(Model, problem.model.diffusion)

    @classmethod
    def least_steps(cls, problem: Problem) -> int:
        """Fewer steps than this would break the scheme."""
        return 1

    @classmethod
    def default_steps(cls, problem: Problem) -> int:
        """Enough to keep the scheme's bias under the default standard error."""
        return 1

    @classmethod
    def step_cost(cls, problem: Problem) -> float:
        """Relative to a Black-Scholes step."""
        return 1.0

    def start(self, block: Block) -> None:
        block[LOG_SPOT][:] = math.log(self.spot)

    def asset_spots(self, block: Block) -> Floats:
        """Assets x paths."""
        return np.exp(block.rows(LOG_SPOT, 1))

    @abstractmethod
    def prepare(self, block: Block, step: Step) -> None:
        """Set VARIANCE from where each path stands now."""

    def advance(self, block: Block, step: Step, noise: Noise) -> None:
        """By default, an Euler step in the log spot."""
        self.prepare(block, step)
        advance_lognormal(block.state, block.active, noise.shocks(block, step.number), step.growth)


@kernel
def advance_lognormal(state: Floats, size: int, shocks: int, growth: float) -> None:
    """A step at the variance that each path holds now."""
    for path in range(size):
        share = state[END + path] - state[START + path]
        variance = state[VARIANCE + path] * share
        state[PREVIOUS + path] = state[LOG_SPOT + path]
        state[LOG_SPOT + path] += growth * share - 0.5 * variance + math.sqrt(variance) * state[unsigned(shocks + path)]
