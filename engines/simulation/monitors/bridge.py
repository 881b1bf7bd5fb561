"""Exact crossing probabilities between steps, kept as weights or sampled.

As a weight, a path's survival is the product of `1 - p` over its steps, p being the chance of a touch in `crossing`.
That is the mean of the sampled outcome given the steps' ends, so it has less noise and is smooth in the spot.

Source: Gobet (2009), section 1. Test: tests/engines/test_properties.py.
"""

import math
from typing import NamedTuple

from engines.arrays import Floats
from engines.compiled import inlined, kernel
from engines.numerics.elementary import exp
from engines.simulation.block import CONTROL, KNOCKED, LOG_SPOT, PREVIOUS, SECOND_NORMAL, VALUE, WEIGHT, Block
from engines.simulation.hits import Exponential, LogBarrier, TouchTerms, lines_of
from engines.simulation.monitors.base import Monitor, PlainLook, PlainTouch, RunParts
from engines.simulation.monitors.crossing import TINY, cross, expect_hit_times, sample_shares, time_hits
from engines.simulation.scheme import Step


@inlined
def _lose_weight(state: Floats, path: int, touch: PlainTouch) -> float:
    before, after = (
        touch.side * (state[PREVIOUS + path] - touch.start),
        touch.side * (state[LOG_SPOT + path] - touch.end),
    )
    mass: float = state[WEIGHT + path] * exp(touch.exponent_scale * max(before, 0.0) * max(after, 0.0))
    state[KNOCKED + path] += mass
    state[WEIGHT + path] -= mass
    return mass


@kernel
def weigh_plain_touches(state: Floats, size: int, touch: PlainTouch) -> None:
    """Does the work of `cross` and `settle_shares` in one pass, for the commonest step."""
    value, control, deflator = touch.value, touch.control, touch.deflator
    if value == control == deflator == 0.0:
        for path in range(size):
            _lose_weight(state, path, touch)
        return
    for path in range(size):
        mass = _lose_weight(state, path, touch)
        state[VALUE + path] += mass * value
        state[CONTROL + path] += mass * (control + deflator * exp(state[LOG_SPOT + path]))


class _LegPlan(NamedTuple):
    lower: LogBarrier
    upper: LogBarrier
    is_timed: bool
    terms: TouchTerms
    plain: PlainTouch | None


class BridgeMonitor(Monitor):
    def __init__(self, stages: RunParts, samples: bool = False) -> None:
        super().__init__(stages)
        self.samples = samples
        self._plans: dict[int, _LegPlan] = {}
        contract = stages.problem.contract
        self.has_window = contract.unwind is not None
        self.stops_at_barrier = not contract.is_double
        # A Turbo's noise is nearly all in where the control stops, which is worth two more draws. Under skew, a control
        # that stops at the barrier shares the price's error in the chance of a hit, and so takes most of it out.
        is_worth_timing = contract.turbo is not None or self.has_skew
        self.times_for_control = self.stops_at_barrier and self.hits.keeps_control and is_worth_timing
        self.may_be_plain = not (samples or contract.is_double or self.has_skew or stages.problem.model.jumps)

    def lines(self, step: Step) -> tuple[LogBarrier, LogBarrier]:
        return lines_of(step)

    def find_shares(self, block: Block, step: Step, lower: LogBarrier, upper: LogBarrier) -> None:
        cross(block, lower, upper, self.has_skew)
        if self.samples:
            self.noise.uniforms(block)
            sample_shares(block.state, block.active)

    def watch(self, block: Block, step: Step) -> None:
        lower, upper, is_timed, terms, plain = self._plans.get(step.number) or self._plan(step)
        if plain:
            weigh_plain_touches(block.state, block.active, plain)
            return
        self.find_shares(block, step, lower, upper)
        if is_timed and self.has_skew and not self.has_window:
            expect_hit_times(block.state, block.active, lower, upper)
        elif is_timed:
            self.noise.normals(block, SECOND_NORMAL, used=0)
            self.noise.uniforms(block, used=0)
            block.draws += 2 * time_hits(block.state, block.active, lower, upper)
        self.hits.settle_shares(block, step, terms)

    def plain_look(self, step: Step) -> PlainLook | None:
        touch = (self._plans.get(step.number) or self._plan(step)).plain if step.is_watched else None
        return PlainLook(touch, step.leg.lower_check, step.leg.upper_check) if touch or not step.is_watched else None

    def _plan(self, step: Step) -> _LegPlan:
        lower, upper = self.lines(step)
        time_matters = step.leg.carry != lower.change + upper.change
        is_timed = self.has_window or self.hits.needs_hit_times(step) or (time_matters and self.times_for_control)
        stops_at = (lower, upper) if self.stops_at_barrier and (is_timed or not time_matters) else None
        terms = self.hits.touch_terms(step, stops_at)
        is_plain = self.may_be_plain and not (is_timed or terms.timed or lower.shift or upper.shift)
        plain = _plain_touch(step, lower, upper, terms) if is_plain else None
        self._plans[step.number] = _LegPlan(lower, upper, is_timed, terms, plain)
        return self._plans[step.number]


def _plain_touch(step: Step, lower: LogBarrier, upper: LogBarrier, terms: TouchTerms) -> PlainTouch:
    side, line, which = (1.0, lower, 0) if lower.start > -math.inf else (-1.0, upper, 1)
    at_end = terms.deflator_at_end or Exponential(0.0, 0.0)
    return PlainTouch(
        side=side,
        start=line.start,
        end=line.start + line.change,
        exponent_scale=-2.0 / max(step.leg.variance, TINY),
        value=terms.values[which],
        control=-1.0 if terms.deflator_at_end else terms.stops[which],
        deflator=at_end.start * math.exp(at_end.rate),
    )
