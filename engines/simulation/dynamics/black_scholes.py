"""Black-Scholes: `x' = x + g - v / 2 + sqrt(v) Z`, exact for a step of any length.

x is the log spot, g the step's carry less the drift of any jumps, v its variance and Z a normal.

Source: derived above. Test: tests/engines/test_properties.py.
"""

import math

from engines.arrays import Floats
from engines.compiled import kernel
from engines.problem.models import BlackScholes
from engines.problem.problem import Problem
from engines.simulation.block import END, LOG_SPOT, PREVIOUS, START, VARIANCE, Block, Layout, unsigned
from engines.simulation.dynamics.base import Dynamics
from engines.simulation.noise import Noise
from engines.simulation.scheme import Step

SAME_VARIANCE = 1e-12
"""Equal steps differ by this share at most, through rounding. Their row of variances is written once."""


@kernel
def advance_whole_leg(state: Floats, size: int, shocks: int, drift: float, std_dev: float, is_bridged: bool) -> None:
    if not is_bridged:
        for path in range(size):
            state[LOG_SPOT + path] += drift + std_dev * state[unsigned(shocks + path)]
        return
    for path in range(size):
        previous = state[LOG_SPOT + path]
        shock = state[unsigned(shocks + path)]
        state[PREVIOUS + path] = previous
        state[LOG_SPOT + path] = previous + drift + std_dev * shock


@kernel
def _advance_part_of_leg(state: Floats, size: int, shocks: int, growth: float) -> None:
    for path in range(size):
        share = state[END + path] - state[START + path]
        variance = state[VARIANCE + path] * share
        state[PREVIOUS + path] = state[LOG_SPOT + path]
        state[LOG_SPOT + path] += growth * share - 0.5 * variance + math.sqrt(variance) * state[unsigned(shocks + path)]


class BlackScholesDynamics(Dynamics[BlackScholes]):
    diffusion = BlackScholes

    def __init__(self, problem: Problem, layout: Layout, splits_legs: bool) -> None:
        super().__init__(problem, layout, splits_legs)
        self.splits_legs, self.has_window = splits_legs, problem.contract.unwind is not None
        self.written_variance = -1.0

    def start(self, block: Block) -> None:
        super().start(block)
        self.written_variance = -1.0

    def prepare(self, block: Block, step: Step) -> None:
        if abs(step.leg.variance - self.written_variance) > SAME_VARIANCE * step.leg.variance:
            block[VARIANCE][:] = self.written_variance = step.leg.variance

    def advance(self, block: Block, step: Step, noise: Noise) -> None:
        self.prepare(block, step)
        variance = step.leg.variance
        shocks = noise.shocks(block, step.number)
        if self.splits_legs:
            _advance_part_of_leg(block.state, block.active, shocks, step.growth)
        else:
            drift, is_bridged = step.growth - variance / 2, step.is_watched or self.has_window
            advance_whole_leg(block.state, block.active, shocks, drift, math.sqrt(variance), is_bridged)
