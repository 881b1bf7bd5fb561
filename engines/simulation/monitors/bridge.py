"""Exact crossing probabilities between steps, kept as weights or sampled.

As a weight, a path's survival is the product of `1 - p` over its steps, p being the chance of a touch in `crossing`.
That is the mean of the sampled outcome given the steps' ends, so it has less noise and is smooth in the spot.
"""

from engines.simulation.block import SECOND_NORMAL, Block
from engines.simulation.hits import Line, TouchTerms, lines_of
from engines.simulation.monitors.base import Monitor, Stages
from engines.simulation.monitors.crossing import cross, expect_hit_times, sample_shares, time_hits
from engines.simulation.scheme import Step


class BridgeMonitor(Monitor):
    def __init__(self, stages: Stages, samples: bool = False) -> None:
        super().__init__(stages)
        self.samples = samples
        self._plans: dict[int, tuple[Line, Line, bool, TouchTerms]] = {}
        contract = stages.problem.contract
        self.stops_at_barrier = not contract.is_double
        # A Turbo's noise is nearly all in where the control stops, which is worth two more draws. Under skew, a control
        # that stops at the barrier shares the price's error in the chance of a hit, and so takes most of it out.
        is_worth_timing = contract.turbo is not None or self.has_skew
        self.times_for_control = self.stops_at_barrier and self.hits.keeps_control and is_worth_timing

    def lines(self, step: Step) -> tuple[Line, Line]:
        return lines_of(step)

    def find_shares(self, block: Block, step: Step, lower: Line, upper: Line) -> None:
        cross(block, lower, upper, self.has_skew)
        if self.samples:
            self.noise.uniforms(block)
            sample_shares(block.state, block.active)

    def watch(self, block: Block, step: Step) -> None:
        lower, upper, is_timed, terms = self._plans.get(step.number) or self._plan(step)
        self.find_shares(block, step, lower, upper)
        if is_timed and self.has_skew:
            expect_hit_times(block.state, block.active, lower, upper)
        elif is_timed:
            self.noise.normals(block, SECOND_NORMAL, used=0)
            self.noise.uniforms(block, used=0)
            block.draws += 2 * time_hits(block.state, block.active, lower, upper)
        self.hits.settle_shares(block, step, terms)

    def _plan(self, step: Step) -> tuple[Line, Line, bool, TouchTerms]:
        lower, upper = self.lines(step)
        time_matters = step.leg.carry != lower.change + upper.change
        is_timed = self.hits.needs_hit_times(step) or (time_matters and self.times_for_control)
        stops_at = (lower, upper) if self.stops_at_barrier and (is_timed or not time_matters) else None
        self._plans[step.number] = lower, upper, is_timed, self.hits.touch_terms(step, stops_at)
        return self._plans[step.number]
