"""Van Bommel's adaptive step: short steps near the barrier, long ones far from it.

At d standard deviations (of unit time) from the barrier a step lasts `d^2 / W(d^2 / shortest)`, W being
Lambert's function. That holds the expected overshoot to what the shortest step has at the barrier.

Source: van Bommel (2011). Test: tests/service/test_reference_cases.py.
"""

from engines.arrays import Floats
from engines.compiled import inlined, kernel
from engines.numerics.elementary import exp, log
from engines.simulation.block import END, LOG_SPOT, START, VARIANCE, WEIGHT, Block
from engines.simulation.hits import LogBarrier, level_at, lines_of
from engines.simulation.monitors.base import Monitor, RunParts
from engines.simulation.scheme import Step

TINY_VARIANCE = 1e-200
"""Keeps a quotient finite at a volatility of zero."""
MIN_ARGUMENT, LARGEST_ARGUMENT = 1e-9, 1e100
"""They keep `lambert` finite. Beyond them the step is the shortest, or the whole leg, anyway."""


@inlined
def lambert(argument: float) -> float:
    """Gives Lambert's W on the positive axis, by a start from logarithms and two Newton steps on w + ln w = ln x."""
    logarithm = log(1.0 + argument)
    root = logarithm * (1.0 - log(1.0 + logarithm) / (2.0 + logarithm))
    root *= (1.0 + log(argument / root)) / (1.0 + root)
    return root * (1.0 + log(argument / root)) / (1.0 + root)


@kernel
def _choose_ends(state: Floats, size: int, lower: LogBarrier, upper: LogBarrier, shortest: float) -> None:
    for path in range(size):
        log_spot, start = state[LOG_SPOT + path], state[START + path]
        distance = min(log_spot - level_at(lower, start, 0.0), level_at(upper, start, 0.0) - log_spot)
        squared_deviations = distance * distance / (state[VARIANCE + path] * shortest + TINY_VARIANCE)
        argument = min(max(squared_deviations, MIN_ARGUMENT), LARGEST_ARGUMENT)
        end = min(start + shortest * exp(lambert(argument)), 1.0)  # x / W(x) = exp(W(x))
        # A path that runs on after its hit, as a knock-in's does, has no barrier left to look for.
        state[END + path] = end if state[WEIGHT + path] != 0.0 else 1.0


class AdaptiveMonitor(Monitor):
    def __init__(self, stages: RunParts, min_step_seconds: float) -> None:
        super().__init__(stages)
        self.shortest = min_step_seconds / stages.problem.clock.seconds_per_year

    def shorten_step(self, block: Block, step: Step) -> None:
        if step.is_watched:
            self.stages.dynamics.prepare(block, step)
            _choose_ends(block.state, block.active, *lines_of(step), self.shortest / step.leg.duration)

    def watch(self, block: Block, step: Step) -> None:
        self.hits.check_lines(block, step, *lines_of(step))
