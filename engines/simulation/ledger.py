"""The books of a run: what each hit pays, what weight is left, and where the control stops."""

import math
from typing import NamedTuple

from engines.arrays import Floats, Integers
from engines.compiled import inlined, kernel
from engines.numerics.elementary import exp
from engines.problem.problem import Problem
from engines.simulation.block import (
    END,
    HAZARD,
    HIT_TIME,
    KNOCKED,
    LOG_SPOT,
    LOWER_SHARE,
    STOPPED,
    UPPER_SHARE,
    VALUE,
    VARIANCE,
    WEIGHT,
    Block,
    list_outside,
    unsigned,
)
from engines.simulation.scheme import Step

Line = tuple[float, float, float]
"""A log barrier over a leg: its start, its change, and a shift in the path's own standard deviations."""
Payout = tuple[float, float, float, float]
"""The residual's slope and strike, and the two rebates."""
Flow = tuple[float, float]
"""A factor over a leg: `first * exp(second * share of the leg)`."""


def lines_of(step: Step, lower_shift: float = 0.0, upper_shift: float = 0.0) -> tuple[Line, Line]:
    leg = step.leg
    lower_change = leg.lower_end - leg.lower_start if leg.lower_start > -math.inf else 0.0
    upper_change = leg.upper_end - leg.upper_start if leg.upper_start < math.inf else 0.0
    return (leg.lower_start, lower_change, lower_shift), (leg.upper_start, upper_change, upper_shift)


@inlined
def level_at(line: Line, share: float, variance: float) -> float:
    return line[0] + line[1] * share + (line[2] * math.sqrt(variance) if line[2] != 0.0 else 0.0)


@inlined
def _stopped_spot(state: Floats, path: int, deflator: Flow, jump_growth: float) -> float:
    """The control at the end of the step. Where a jump ends the step, it is a martingale only with that jump."""
    deflated = deflator[0] * exp(state[LOG_SPOT + path] + deflator[1] * state[END + path])
    return deflated * (jump_growth if state[HAZARD + path] == 0.0 else 1.0) - 1.0


@kernel
def _find_outside_lines(state: Floats, size: int, found: Integers, lower: Line, upper: Line) -> int:
    count = 0
    for path in range(size):
        log_spot, share, variance = state[LOG_SPOT + path], state[END + path], state[VARIANCE + path]
        found[unsigned(count)] = path
        count += (log_spot <= level_at(lower, share, variance)) | (log_spot >= level_at(upper, share, variance))
    return count


@kernel
def _settle_found(
    state: Floats,
    found: Integers,
    count: int,
    share: float,
    middle: float,
    payout: Payout,
    discount: Flow,
    deflator: Flow,
    jump_growth: float,
) -> None:
    slope, strike, lower_rebate, upper_rebate = payout
    for index in range(count):
        path = found[index]
        log_spot, time, weight = state[LOG_SPOT + path], state[END + path], state[WEIGHT + path]
        if weight <= 0.0 and share != 1.0:
            continue
        mass = weight * share
        paid = lower_rebate if log_spot < middle else upper_rebate
        if slope != 0.0:
            paid = max(paid, slope * (exp(log_spot) - strike))
        if paid != 0.0:
            state[VALUE + path] += mass * paid * discount[0] * exp(discount[1] * time)
        if deflator[0] != 0.0:
            state[STOPPED + path] += mass * _stopped_spot(state, path, deflator, jump_growth)
        state[WEIGHT + path] = weight - mass
        state[KNOCKED + path] += mass


@kernel
def _accrue(state: Floats, size: int, target: int, shares: int, amount: Flow, offset: float) -> None:
    for path in range(size):
        mass = state[WEIGHT + path] * state[unsigned(shares + path)]
        state[unsigned(target + path)] += mass * (amount[0] * exp(amount[1] * state[HIT_TIME + path]) - offset)


@kernel
def _stop_at_end(state: Floats, size: int, deflator: Flow, jump_growth: float) -> None:
    for path in range(size):
        mass = state[WEIGHT + path] * min(state[LOWER_SHARE + path] + state[UPPER_SHARE + path], 1.0)
        state[STOPPED + path] += mass * _stopped_spot(state, path, deflator, jump_growth)


@kernel
def _lose_weight(state: Floats, size: int, values: tuple[float, float], stops: tuple[float, float]) -> None:
    """Also books what each barrier adds to VALUE and to STOPPED, as far as that does not depend on the time."""
    if values[0] == values[1] == stops[0] == stops[1] == 0.0:
        for path in range(size):
            _lose(state, path)
        return
    for path in range(size):
        below, above = (
            state[WEIGHT + path] * state[LOWER_SHARE + path],
            state[WEIGHT + path] * state[UPPER_SHARE + path],
        )
        state[VALUE + path] += below * values[0] + above * values[1]
        state[STOPPED + path] += below * stops[0] + above * stops[1]
        _lose(state, path)


@inlined
def _lose(state: Floats, path: int) -> None:
    mass = state[WEIGHT + path] * min(state[LOWER_SHARE + path] + state[UPPER_SHARE + path], 1.0)
    state[KNOCKED + path] += mass
    state[WEIGHT + path] -= mass


class Booking(NamedTuple):
    """What `settle_shares` does on one leg, worked out once for all blocks."""

    timed: list[tuple[int, int, Flow, float]]
    deflator_at_end: Flow | None
    values: tuple[float, float]
    stops: tuple[float, float]


class Ledger:
    def __init__(self, problem: Problem, final_discount: float, keeps_control: bool) -> None:
        contract, jumps = problem.contract, problem.model.jumps
        self.jump_growth = float(jumps.moment(1.0)) if jumps else 1.0
        self.rebates = contract.hit_rebates
        self.slope = contract.residual_slope
        self.pays_at_hit, self.final_discount = contract.rebate_at_hit, final_discount
        self.keeps_control = keeps_control
        self._check_terms: dict[tuple[int, bool], tuple[Payout, Flow, Flow]] = {}

    def touch_payouts(self, step: Step) -> tuple[float, float]:
        """What a path gets for touching the lower barrier, and the upper."""
        if not self.slope:
            return self.rebates
        leg = step.leg
        residual = self.slope * (math.exp(leg.lower_end if self.slope > 0 else leg.upper_end) - leg.strike)
        return max(self.rebates[0], residual), max(self.rebates[1], residual)

    def needs_hit_times(self, step: Step) -> bool:
        return self.pays_at_hit and step.leg.interest != 0 and any(self.touch_payouts(step))

    def check(self, block: Block, step: Step, lower: float, upper: float, share: float = 1.0) -> None:
        """Paths on or beyond the levels lose `share` of their weight, and are paid at their own price."""
        count = list_outside(block.state, block.active, block.found, LOG_SPOT, lower, upper, False)
        self._settle(block, step, count, lower, upper, share)

    def check_lines(self, block: Block, step: Step, lower: Line, upper: Line, as_touch: bool = False) -> None:
        """`check`, against barriers that differ from path to path; `as_touch` pays as if at the barrier."""
        count = _find_outside_lines(block.state, block.active, block.found, lower, upper)
        self._settle(block, step, count, lower[0] + lower[1] / 2, upper[0] + upper[1] / 2, 1.0, as_touch)

    def _settle(
        self, block: Block, step: Step, count: int, lower: float, upper: float, share: float, as_touch: bool = False
    ) -> None:
        if count:
            terms = self._check_terms.get((step.number, as_touch))
            if terms is None:
                payout = (
                    (0.0, 0.0, *self.touch_payouts(step)) if as_touch else (self.slope, step.leg.strike, *self.rebates)
                )
                terms = self._check_terms[step.number, as_touch] = payout, self._discount(step), self._deflator(step)
            _settle_found(block.state, block.found, count, share, (lower + upper) / 2, *terms, self.jump_growth)

    def booking(self, step: Step, stops_at: tuple[Line, Line] | None = None) -> Booking:
        """The control stops at the barriers if they are given, which is right only where shares and
        times are exact. The end of the step is always right, and noisier.
        """
        (discount, rate), (deflator, carry) = self._discount(step), self._deflator(step)
        timed, fixed = [], {VALUE: [0.0, 0.0], STOPPED: [0.0, 0.0]}
        for side, (shares, payout) in enumerate(zip((LOWER_SHARE, UPPER_SHARE), self.touch_payouts(step), strict=True)):
            entries = [(VALUE, (payout * discount, rate), 0.0)] if payout else []
            if deflator and stops_at and math.isfinite(stops_at[side][0]):
                level, change, _ = stops_at[side]
                entries.append((STOPPED, (deflator * math.exp(level), change + carry), 1.0))
            for target, flow, offset in entries:
                if flow[1]:
                    timed.append((target, shares, flow, offset))
                else:
                    fixed[target][side] = flow[0] - offset
        values, stops = ((lower, upper) for lower, upper in fixed.values())
        return Booking(timed, (deflator, carry) if deflator and not stops_at else None, values, stops)

    def settle_shares(self, block: Block, step: Step, booking: Booking | None = None) -> None:
        """Books LOWER_SHARE and UPPER_SHARE as touches at HIT_TIME."""
        state, size = block.state, block.active
        timed, deflator_at_end, values, stops = booking or self.booking(step)
        for entry in timed:
            _accrue(state, size, *entry)
        if deflator_at_end:
            _stop_at_end(state, size, deflator_at_end, self.jump_growth)
        _lose_weight(state, size, values, stops)

    def _discount(self, step: Step) -> Flow:
        return (step.discount, -step.leg.interest) if self.pays_at_hit else (self.final_discount, 0.0)

    def _deflator(self, step: Step) -> Flow:
        return (step.deflator / step.leg.dividend_keep if self.keeps_control else 0.0), -step.leg.carry
