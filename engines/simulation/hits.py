"""What a hit does to a path: what it pays, what weight it leaves, and where it stops the control.

A path of weight w that is hit with probability p, at time t and spot S, changes by

    VALUE += w p D(t) max(rebate, slope (S - strike))
    CONTROL += w p (M(t) - 1)
    WEIGHT -= w p,  KNOCKED += w p

D is the discount factor, and M the spot over its forward. M is a martingale that starts at 1, so wherever it is
stopped CONTROL has mean zero. That is van Bommel's (2011) loan parity, as a control variate.

Source: derived above; the control is van Bommel's (2011) loan parity. Test: tests/engines/test_properties.py.
"""

import math
from typing import NamedTuple

from engines.arrays import Floats, Integers
from engines.compiled import inlined, kernel
from engines.numerics.elementary import exp
from engines.problem.payouts import hit_payout
from engines.problem.problem import Problem
from engines.simulation.block import (
    CONTROL,
    END,
    HAZARD,
    HIT_TIME,
    KNOCKED,
    LOG_SPOT,
    LOWER_SHARE,
    UPPER_SHARE,
    VALUE,
    VARIANCE,
    WEIGHT,
    Block,
    list_outside,
    unsigned,
)
from engines.simulation.scheme import Step


class LogBarrier(NamedTuple):
    """A log barrier over a leg."""

    start: float
    change: float = 0.0
    shift: float = 0.0
    """In the path's own standard deviations."""


class Payout(NamedTuple):
    """A hit pays `slope * (S - strike)`, and at least its barrier's rebate."""

    slope: float
    strike: float
    lower_rebate: float
    upper_rebate: float


class Exponential(NamedTuple):
    """A function of time within a leg: `start * exp(rate * share of the leg)`."""

    start: float
    rate: float


def lines_of(step: Step, lower_shift: float = 0.0, upper_shift: float = 0.0) -> tuple[LogBarrier, LogBarrier]:
    leg = step.leg
    lower_change = leg.lower_end - leg.lower_start if leg.lower_start > -math.inf else 0.0
    upper_change = leg.upper_end - leg.upper_start if leg.upper_start < math.inf else 0.0
    return LogBarrier(leg.lower_start, lower_change, lower_shift), LogBarrier(
        leg.upper_start, upper_change, upper_shift
    )


@inlined
def level_at(line: LogBarrier, share: float, variance: float) -> float:
    return line.start + line.change * share + (line.shift * math.sqrt(variance) if line.shift != 0.0 else 0.0)


@inlined
def _stopped_spot(state: Floats, path: int, deflator: Exponential, jump_growth: float) -> float:
    """The control at the end of the step. Where a jump ends the step, it is a martingale only with that jump."""
    deflated = deflator.start * exp(state[LOG_SPOT + path] + deflator.rate * state[END + path])
    return deflated * (jump_growth if state[HAZARD + path] == 0.0 else 1.0) - 1.0


@kernel
def _find_outside_lines(state: Floats, size: int, found: Integers, lower: LogBarrier, upper: LogBarrier) -> int:
    count = 0
    for path in range(size):
        log_spot, share, variance = state[LOG_SPOT + path], state[END + path], state[VARIANCE + path]
        found[unsigned(count)] = path
        count += (log_spot <= level_at(lower, share, variance)) | (log_spot >= level_at(upper, share, variance))
    return count


@kernel
def settle_found(
    state: Floats,
    found: Integers,
    count: int,
    share: float,
    middle: float,
    payout: Payout,
    discount: Exponential,
    deflator: Exponential,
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
            paid = hit_payout(slope, exp(log_spot), strike, paid)
        if paid != 0.0:
            state[VALUE + path] += mass * paid * discount.start * exp(discount.rate * time)
        if deflator.start != 0.0:
            state[CONTROL + path] += mass * _stopped_spot(state, path, deflator, jump_growth)
        state[WEIGHT + path] = weight - mass
        state[KNOCKED + path] += mass


@kernel
def _accrue(state: Floats, size: int, target: int, shares: int, amount: Exponential, offset: float) -> None:
    for path in range(size):
        mass = state[WEIGHT + path] * state[unsigned(shares + path)]
        state[unsigned(target + path)] += mass * (amount.start * exp(amount.rate * state[HIT_TIME + path]) - offset)


@kernel
def _stop_at_end(state: Floats, size: int, deflator: Exponential, jump_growth: float) -> None:
    for path in range(size):
        mass = state[WEIGHT + path] * min(state[LOWER_SHARE + path] + state[UPPER_SHARE + path], 1.0)
        state[CONTROL + path] += mass * _stopped_spot(state, path, deflator, jump_growth)


@kernel
def _lose_weight(state: Floats, size: int, values: tuple[float, float], stops: tuple[float, float]) -> None:
    """Also adds what each barrier brings to VALUE and to CONTROL, as far as that does not depend on the time."""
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
        state[CONTROL + path] += below * stops[0] + above * stops[1]
        _lose(state, path)


@inlined
def _lose(state: Floats, path: int) -> None:
    mass = state[WEIGHT + path] * min(state[LOWER_SHARE + path] + state[UPPER_SHARE + path], 1.0)
    state[KNOCKED + path] += mass
    state[WEIGHT + path] -= mass


class TouchTerms(NamedTuple):
    """What `settle_shares` does on one leg, worked out once for all blocks."""

    timed: list[tuple[int, int, Exponential, float]]
    """The arguments of `_accrue`, for each amount that depends on the time of the touch."""
    deflator_at_end: Exponential | None
    values: tuple[float, float]
    stops: tuple[float, float]
    """What a touch of each barrier adds to VALUE and to CONTROL, whatever its time."""


class HitPayouts:
    def __init__(self, problem: Problem, final_discount: float, keeps_control: bool) -> None:
        contract, jumps = problem.contract, problem.model.jumps
        self.jump_growth = float(jumps.moment(1.0)) if jumps else 1.0
        self.rebates = contract.hit_rebates
        self.slope = contract.residual_slope
        self.pays_at_hit, self.final_discount = contract.rebate_at_hit, final_discount
        self.keeps_control = keeps_control
        self._check_terms: dict[tuple[int, bool], tuple[Payout, Exponential, Exponential]] = {}

    def touch_payouts(self, step: Step) -> tuple[float, float]:
        """Gives what a path gets for touching the lower barrier, and the upper."""
        if not self.slope:
            return self.rebates
        leg = step.leg
        barrier = math.exp(leg.lower_end if self.slope > 0 else leg.upper_end)
        lower, upper = (float(hit_payout(self.slope, barrier, leg.strike, rebate)) for rebate in self.rebates)
        return lower, upper

    def needs_hit_times(self, step: Step) -> bool:
        return self.pays_at_hit and step.leg.interest != 0 and any(self.touch_payouts(step))

    def check(self, block: Block, step: Step, lower: float, upper: float, share: float = 1.0) -> None:
        """Paths on or beyond the levels lose `share` of their weight, and are paid at their own price."""
        count = list_outside(block.state, block.active, block.found, LOG_SPOT, lower, upper, False)
        self._settle(block, step, count, lower, upper, share)
        if not step.is_watched:
            block.listed_dead = count

    def check_lines(
        self, block: Block, step: Step, lower: LogBarrier, upper: LogBarrier, as_touch: bool = False
    ) -> None:
        """Does as `check`, against barriers that differ from path to path. `as_touch` pays as if at the barrier."""
        count = _find_outside_lines(block.state, block.active, block.found, lower, upper)
        self._settle(block, step, count, lower.start + lower.change / 2, upper.start + upper.change / 2, 1.0, as_touch)

    def _settle(
        self, block: Block, step: Step, count: int, lower: float, upper: float, share: float, as_touch: bool = False
    ) -> None:
        if count:
            terms = self._check_terms.get((step.number, as_touch))
            if terms is None:
                terms = self._check_terms[step.number, as_touch] = self.check_terms(step, as_touch)
            settle_found(block.state, block.found, count, share, (lower + upper) / 2, *terms, self.jump_growth)

    def check_terms(self, step: Step, as_touch: bool = False) -> tuple[Payout, Exponential, Exponential]:
        """Gives the payout of a hit that a check finds, the discount on that, and the control's deflator."""
        if as_touch:
            return Payout(0.0, 0.0, *self.touch_payouts(step)), self._discount(step), self._deflator(step)
        return Payout(self.slope, step.leg.strike, *self.rebates), self._discount(step), self._deflator(step)

    def touch_terms(self, step: Step, stops_at: tuple[LogBarrier, LogBarrier] | None = None) -> TouchTerms:
        """The control stops at the barriers if they are given, which is right only where shares and
        times are exact. The end of the step is always right, and noisier.
        """
        (discount, rate), (deflator, carry) = self._discount(step), self._deflator(step)
        timed, fixed = [], {VALUE: [0.0, 0.0], CONTROL: [0.0, 0.0]}
        for side, (shares, payout) in enumerate(zip((LOWER_SHARE, UPPER_SHARE), self.touch_payouts(step), strict=True)):
            entries = [(VALUE, Exponential(payout * discount, rate), 0.0)] if payout else []
            if deflator and stops_at and math.isfinite(stops_at[side].start):
                level, change, _ = stops_at[side]
                entries.append((CONTROL, Exponential(deflator * math.exp(level), change + carry), 1.0))
            for target, amount, offset in entries:
                if amount.rate:
                    timed.append((target, shares, amount, offset))
                else:
                    fixed[target][side] = amount.start - offset
        values, stops = ((lower, upper) for lower, upper in fixed.values())
        return TouchTerms(timed, Exponential(deflator, carry) if deflator and not stops_at else None, values, stops)

    def settle_shares(self, block: Block, step: Step, terms: TouchTerms | None = None) -> None:
        """Settles LOWER_SHARE and UPPER_SHARE as touches at HIT_TIME."""
        state, size = block.state, block.active
        timed, deflator_at_end, values, stops = terms or self.touch_terms(step)
        for entry in timed:
            _accrue(state, size, *entry)
        if deflator_at_end:
            _stop_at_end(state, size, deflator_at_end, self.jump_growth)
        _lose_weight(state, size, values, stops)

    def _discount(self, step: Step) -> Exponential:
        if self.pays_at_hit:
            return Exponential(step.discount, -step.leg.interest)
        return Exponential(self.final_discount, 0.0)

    def _deflator(self, step: Step) -> Exponential:
        return Exponential(step.deflator / step.leg.dividend_keep if self.keeps_control else 0.0, -step.leg.carry)
