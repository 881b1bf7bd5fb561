"""Prices one kind of monitoring as another, with each path's barrier moved by its own volatility.

A barrier that is checked at intervals of variance v acts as a continuous one that lies `0.5826 sqrt(v)` further out in
the log spot (Gobet 2009, section 2). `engines.analytic.shifts` has the factor, and Gobet's refinement.

Source: Gobet (2009), sections 2.3 and 2.4. Test: tests/service/test_reference_cases.py.
"""

import math
from dataclasses import dataclass

from engines.analytic.shifts import overshoot
from engines.simulation.block import VARIANCE, Block
from engines.simulation.hits import LogBarrier, lines_of
from engines.simulation.monitors.base import Monitor, RunParts
from engines.simulation.monitors.bridge import BridgeMonitor
from engines.simulation.scheme import Step


@dataclass(frozen=True)
class Shift:
    rule: str
    """`bast` or `abast`."""
    fixing_spacing: float
    """Model time between the contract's fixings; 0 if it is watched continuously."""
    checks_steps: bool
    """Whether the simulation looks at its steps alone."""

    def outward(self, distance: float, volatility: float, duration: float) -> float:
        """Gives the shift from the fixings to a continuous barrier, in standard deviations of a step this long."""
        ratio = math.sqrt(self.fixing_spacing / duration)
        return ratio * overshoot(distance, volatility * math.sqrt(self.fixing_spacing), self.rule)

    def inward(self, distance: float, volatility: float, duration: float) -> float:
        """Gives the net shift toward the spot, which goes on to the steps if they alone are checked."""
        to_steps = overshoot(distance, volatility * math.sqrt(duration), self.rule) if self.checks_steps else 0.0
        return to_steps - self.outward(distance, volatility, duration)


class _Shifting(Monitor):
    """Jumps and gaps are seen at once, so they meet the continuous barrier."""

    def shift_lines(self, shift: Shift) -> None:
        problem = self.stages.problem
        volatility = self.stages.dynamics.initial_volatility
        levels = problem.contract.levels_after(problem.now)
        below, above = (math.log(level / problem.spot) if level else -math.inf for level in levels)
        self.stages.layout.carry(VARIANCE)
        self.net: dict[int, tuple[LogBarrier, LogBarrier]] = {}
        self.outer: dict[int, tuple[float, float]] = {}
        outer = 0.0, 0.0
        for step in self.stages.steps:
            if not step.leg.is_gap:
                terms = volatility, step.leg.duration
                self.net[step.number] = lines_of(step, shift.inward(below, *terms), -shift.inward(above, *terms))
                outer = -shift.outward(below, *terms), shift.outward(above, *terms)
            self.outer[step.number] = outer

    def after_jump(self, block: Block, step: Step) -> None:
        self.hits.check_lines(block, step, *lines_of(step, *self.outer[step.number]))

    def finish_leg(self, block: Block, step: Step) -> None:
        if step.is_checked:
            lower, upper = self.outer[step.number]
            self.hits.check_lines(
                block,
                step,
                LogBarrier(step.leg.lower_check, shift=lower),
                LogBarrier(step.leg.upper_check, shift=upper),
            )

    def plain_look(self, step: Step) -> None:
        return None


class ShiftedStepMonitor(_Shifting):
    """Checks a shifted barrier at the steps alone, for a continuous or a discrete one (Gobet's C2D and D2D)."""

    def __init__(self, stages: RunParts, shift: Shift) -> None:
        super().__init__(stages)
        self.shift_lines(shift)

    def finish_leg(self, block: Block, step: Step) -> None:
        if step.is_watched:
            self.hits.check_lines(block, step, *self.net[step.number], as_touch=True)
        super().finish_leg(block, step)


class ShiftedBridgeMonitor(_Shifting, BridgeMonitor):
    """Watches a shifted continuous barrier in place of a discrete one (Gobet's D2C)."""

    def __init__(self, stages: RunParts, shift: Shift) -> None:
        super().__init__(stages)
        self.stops_at_barrier = self.times_for_control = False
        self.shift_lines(shift)

    def lines(self, step: Step) -> tuple[LogBarrier, LogBarrier]:
        return self.net[step.number]
