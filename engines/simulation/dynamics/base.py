"""What the driver needs of a diffusion."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, Generic, TypeVar, cast

import numpy as np

from engines.arrays import Floats
from engines.problem.models import Diffusion
from engines.problem.problem import Problem
from engines.simulation.block import LOG_SPOT, Block, Layout
from engines.simulation.noise import Noise
from engines.simulation.scheme import Step

Model = TypeVar("Model", bound=Diffusion)
MIN_DEFAULT_STEPS, MAX_DEFAULT_STEPS = 32, 4000
"""For a model with no exact step. The most keeps a default quote to seconds, whatever the parameters."""


def bounded_steps(steps: float) -> int:
    return min(max(math.ceil(steps), MIN_DEFAULT_STEPS), MAX_DEFAULT_STEPS)


class Dynamics(ABC, Generic[Model]):
    """Moves LOG_SPOT from START to END of a leg, and leaves PREVIOUS and VARIANCE for the monitor."""

    diffusion: ClassVar[type[Diffusion]]
    has_skew: ClassVar[bool] = False
    """Whether the variance moves with the spot. If so a step sets VARIANCE_SLOPE, and no bridge is exact."""

    def __init__(self, problem: Problem, layout: Layout, splits_legs: bool) -> None:
        self.model, self.spot = self.model_of(problem), problem.spot
        self.initial_volatility = problem.model.diffusion.typical_volatility(problem.spot).after(problem.now)
        self.factors = 1

    @classmethod
    def model_of(cls, problem: Problem) -> Model:
        return cast(Model, problem.model.diffusion)

    @classmethod
    def min_steps(cls, problem: Problem) -> int:
        """Gives the number of steps below which the scheme would break."""
        return 1

    @classmethod
    def default_steps(cls, problem: Problem) -> int:
        """Gives enough steps for a bias that shrinks steadily with more. A measured bias may ask for more."""
        return 1

    @classmethod
    def step_cost(cls, problem: Problem) -> float:
        """Gives the cost of a step, as a multiple of a Black-Scholes step's."""
        return 1.0

    def start(self, block: Block) -> None:
        block[LOG_SPOT][:] = math.log(self.spot)

    def asset_spots(self, block: Block) -> Floats:
        """Assets x paths."""
        return np.exp(block.rows(LOG_SPOT, 1))

    @abstractmethod
    def prepare(self, block: Block, step: Step) -> None:
        """Sets VARIANCE from where each path stands now."""

    @abstractmethod
    def advance(self, block: Block, step: Step, noise: Noise) -> None: ...
