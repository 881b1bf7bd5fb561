"""A volatility that depends on the spot, by a step of weak order two that keeps the forward exact.

With x the log spot, g its growth over the step, s(x) the step's standard deviation and Z a normal:

    s+, s- = s(x + g - s^2 / 2 +- s)
    C = (s+ - s-) / 4
    A = (s+ + s- + 2 s) / 4 - s C
    x' = x + g + A Z + C Z^2 - ln E exp(A Z + C Z^2)

A and C are those of Platen's explicit scheme, which takes no derivative and so
suits a surface with kinks. The last term is `A^2 / (2 - 4 C) - ln(1 - 2 C) / 2`, and stands in for that scheme's drift.

Source: Platen's scheme, with the correction derived above. Test: tests/engines/test_discretisation.py.
"""

import math
from abc import abstractmethod

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.elementary import log
from engines.simulation.block import (
    END,
    LOG_SPOT,
    MODEL_STATE,
    PREVIOUS,
    SECOND_NORMAL,
    START,
    VARIANCE,
    VARIANCE_SLOPE,
    Block,
    unsigned,
)
from engines.simulation.dynamics.base import Dynamics, Model
from engines.simulation.noise import Noise
from engines.simulation.scheme import Step

ABOVE, BELOW = MODEL_STATE, SECOND_NORMAL
"""The rows of the two supporting points, and then of the variances there."""
LARGEST_CURVATURE = 0.2
"""C is held under this share of s, and of 1. Beyond it the step would fold back on itself, or lose its variance."""
MIN_MIDDLE_SHARE = 0.25
"""The variance in the middle of a step, which the bridge reads, keeps this share of that at its start."""
LARGEST_SUPPORT_RATIO = 2.0
"""s+ and s- are held under this many times s: where a step is too long to expand in, it must still stay in bounds."""


@kernel
def _place_supports(state: Floats, size: int, growth: float) -> None:
    for path in range(size):
        share = state[END + path] - state[START + path]
        variance = state[VARIANCE + path] * share
        centre = state[LOG_SPOT + path] + growth * share - 0.5 * variance
        state[ABOVE + path], state[BELOW + path] = centre + math.sqrt(variance), centre - math.sqrt(variance)


@kernel
def _advance(state: Floats, size: int, shocks: int, growth: float) -> None:
    for path in range(size):
        share = max(state[END + path] - state[START + path], 1e-300)
        variance = state[VARIANCE + path]
        std_dev = math.sqrt(variance * share)
        above = min(math.sqrt(state[ABOVE + path] * share), LARGEST_SUPPORT_RATIO * std_dev)
        below = min(math.sqrt(state[BELOW + path] * share), LARGEST_SUPPORT_RATIO * std_dev)
        limit = LARGEST_CURVATURE * min(std_dev, 1.0)
        quadratic = min(max(0.25 * (above - below), -limit), limit)
        linear = 0.25 * (above + below) + std_dev * (0.5 - quadratic)
        damping = 1.0 - 2.0 * quadratic
        shock = state[unsigned(shocks + path)]
        move = growth * share + shock * (linear + quadratic * shock) + 0.5 * (log(damping) - linear * linear / damping)
        slope = 4.0 * quadratic / share
        state[PREVIOUS + path] = state[LOG_SPOT + path]
        state[LOG_SPOT + path] += move
        state[VARIANCE + path] = max(variance + 0.5 * slope * move, MIN_MIDDLE_SHARE * variance)
        state[VARIANCE_SLOPE + path] = slope


class LevelDependentDynamics(Dynamics[Model]):
    has_skew = True

    @abstractmethod
    def find_variances(self, block: Block, step: Step, log_spots: int, variances: int) -> None:
        """Fills one row with the whole leg's variance at the log spots in another, which may be the same row."""

    def prepare(self, block: Block, step: Step) -> None:
        self.find_variances(block, step, LOG_SPOT, VARIANCE)

    def advance(self, block: Block, step: Step, noise: Noise) -> None:
        self.prepare(block, step)
        _place_supports(block.state, block.active, step.growth)
        for row in (ABOVE, BELOW):
            self.find_variances(block, step, row, row)
        _advance(block.state, block.active, noise.shocks(block, step.number), step.growth)
