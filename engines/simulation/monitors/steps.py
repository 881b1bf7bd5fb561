"""Looks at the barrier at the ends of the steps alone.

Source: Gobet (2009) for the extrapolation.
Test: tests/engines/test_error_bars.py and tests/service/test_reference_cases.py.
"""

import math

from engines.simulation.block import Block
from engines.simulation.monitors.base import Monitor, PlainLook, RunParts
from engines.simulation.scheme import Step


def _levels(step: Step) -> tuple[float, float]:
    return max(step.leg.lower_end, step.leg.lower_check), min(step.leg.upper_end, step.leg.upper_check)


class StepMonitor(Monitor):
    def after_jump(self, block: Block, step: Step) -> None:
        """Does nothing, since a jump is not a step."""

    def finish_leg(self, block: Block, step: Step) -> None:
        if step.is_watched or step.is_checked:
            self.hits.check(block, step, *_levels(step))

    def plain_look(self, step: Step) -> PlainLook | None:
        return PlainLook(None, *_levels(step))


class RombergMonitor(StepMonitor):
    """Weighs a survivor by (sqrt 2 * fine - coarse) / (sqrt 2 - 1): Gobet's equation 22, on one path.

    A hit at a midpoint ends the fine path alone, which leaves a negative weight until the coarse one ends.
    """

    FINE_SHARE = math.sqrt(2) / (math.sqrt(2) - 1)

    def __init__(self, stages: RunParts) -> None:
        super().__init__(stages)
        self.midpoints = set([step.number for step in stages.steps if not step.leg.is_gap][::2])

    def finish_leg(self, block: Block, step: Step) -> None:
        if step.number not in self.midpoints:
            super().finish_leg(block, step)
        elif step.is_watched:
            self.hits.check(block, step, step.leg.lower_end, step.leg.upper_end, self.FINE_SHARE)

    def plain_look(self, step: Step) -> None:
        return None
