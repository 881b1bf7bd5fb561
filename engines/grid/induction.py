"""Backward induction along the timeline, from the payoff to today."""

import math
from dataclasses import replace

import numpy as np

from engines.arrays import Floats
from engines.grid.moves import HIT_ROWS, DividendMove, Span
from engines.grid.panels import EDGE_DECIMALS, Piecewise
from engines.grid.settlement import HIT, VALUE, Linear, at_expiry, excess_over_touch, knocked, redeemed
from engines.grid.stepper import Stepper, Touch
from engines.problem.models import Model
from engines.problem.problem import Problem
from engines.problem.returns import cumulant, jump_drifts
from engines.problem.timeline import Leg, Timeline, build_timeline

NEGLIGIBLE_LOG = 25.0
HIT_TOLERANCE = 2e-7
EVERYWHERE = -math.inf, math.inf


def reach_of(model: Model, timeline: Timeline) -> float:
    """How far the log spot can move, but for a chance of exp(-25): Chernoff's bound."""
    variance = float(timeline["variance"].sum())
    drift = variance + float(np.abs(timeline["carry"]).sum() - np.log(timeline["dividend_keep"]).sum())
    if not (model.jumps or model.night_jump.intensity):
        return drift + math.sqrt(2 * NEGLIGIBLE_LOG * variance)
    lowest, highest = model.jumps.finite_powers if model.jumps else EVERYWHERE
    shares = np.geomspace(1e-4, 0.99, 48)
    falls, rises = shares * min(-lowest, 1e4), shares * min(highest - 1, 1e4)
    with np.errstate(over="ignore", invalid="ignore"):
        # A call weighs its paths by the spot, hence the extra power on the way up.
        down = (cumulant(model, timeline, -falls) + NEGLIGIBLE_LOG) / falls
        up = (cumulant(model, timeline, 1 + rises) + NEGLIGIBLE_LOG) / rises
    return drift + float(max(np.nanmin(down), np.nanmin(up)))


def power_of_two_above(distance: float) -> float:
    """Meshes whose ends are rounded this way nest, so many problems share their matrices."""
    return float(2.0 ** math.ceil(math.log2(max(distance, 1e-3))))


class Induction:
    """Prices the knock-out whose payoff is the contract's less `deduction`. Amounts are money at expiry."""

    def __init__(
        self, problem: Problem, spots: Span, size: float, tolerance: float, most_nodes: int, deduction: float = 0.0
    ) -> None:
        self.contract, self.deduction = problem.contract, deduction
        self.timeline = timeline = build_timeline(problem)
        self.legs = timeline.legs
        self.growths = (timeline["carry"] - jump_drifts(problem.model, timeline)).tolist()
        self.accruals = np.exp(np.concatenate((np.cumsum(timeline["interest"][::-1])[::-1], [0.0]))).tolist()
        """From each node to expiry."""
        tolerances = np.array([tolerance * min(self.accruals), max(HIT_TOLERANCE, tolerance / size)])
        self.stepper = Stepper(problem.model, tolerances, np.array([size, 1.0]), most_nodes)
        self.far = self._far(problem, spots)
        self._touches: dict[tuple[float, ...], Touch] = {}

    def _far(self, problem: Problem, spots: Span) -> Span:
        """Relative to any origin that a leg may take, the span beyond which the function is linear in S."""
        barriers = self.timeline.barrier_levels()
        origins = (float(barriers.min()), float(barriers.max())) if len(barriers) else (math.log(spots[0]),) * 2
        strikes = [strike for strike in (self.legs[0].strike, self.legs[-1].strike) if strike > 0]
        features = [*origins, *map(math.log, (*spots, *strikes))]
        reach = reach_of(problem.model, self.timeline)
        low, high = min(features) - reach, max(features) + reach
        if problem.has_cash_dividends:
            amounts = self.timeline["dividend_amount"]
            high = math.log(math.exp(high) + amounts.sum() * math.exp(reach))
            left = math.exp(low) - amounts.sum()
            low = math.log(left) if left > amounts.sum() else min(low, math.log(amounts[amounts > 0].min()) - reach)
        self.first_origin = origins[0]
        return -power_of_two_above(origins[1] - low), power_of_two_above(high - origins[0])

    def at_first_node(self) -> Piecewise:
        """The function just after the first leg's move, with all that happens at its end applied."""
        last = len(self.legs) - 1
        alive = self._alive(last)
        origin = next((level for level in alive if math.isfinite(level)), self.first_origin)
        payoff = replace(self.contract.payoff, strike=self.legs[last].strike)
        function = at_expiry(payoff, self.deduction, origin, self._domain(alive, origin))
        for index in range(last, 0, -1):
            function = self._move(self._close_out(function, index), index, self._alive(index - 1))
        return self._close_out(function, 0)

    def today(self) -> Piecewise:
        function, first = self.at_first_node(), self.legs[0]
        # Gamma comes from the series' second derivative, which magnifies what was cut off.
        self.stepper.tolerances[VALUE] = max(self.stepper.tolerances[VALUE] / 30, 2e-13 * self.stepper.sizes[VALUE])
        return self._move(function, 0, (first.lower_start, first.upper_start))

    def _alive(self, index: int) -> Span:
        """Where a path may stand just after this leg."""
        leg = self.legs[index]
        return max(leg.lower_check, leg.lower_end), min(leg.upper_check, leg.upper_end)

    def _domain(self, alive: Span, origin: float) -> Span:
        low, high = (round(level - origin, EDGE_DECIMALS) for level in alive)
        return low if low > -math.inf else self.far[0], high if high < math.inf else self.far[1]

    def _close_out(self, function: Piecewise, index: int) -> Piecewise:
        leg, accrual = self.legs[index], self.accruals[index + 1]
        if leg.redeemable and index < len(self.legs) - 1:
            function = redeemed(
                function, self._intrinsic(leg, function.origin, accrual), self.stepper.tolerances[VALUE] / 20
            )
        if leg.is_checked:
            intrinsic = self._intrinsic(leg, function.origin, accrual)
            function = knocked(function, (leg.lower_check, leg.upper_check), self._rebates(accrual), intrinsic)
        if leg.dividend_amount:
            move = DividendMove(leg.dividend_amount / math.exp(function.origin))
            function = self.stepper.apply(function, move, function.origin, self.far)
        return function

    def _move(self, function: Piecewise, index: int, alive: Span) -> Piecewise:
        leg = self.legs[index]
        touch = self.touch(leg, self.accruals[index]) if leg.is_watched else None
        return self.stepper.back(function, leg, self.growths[index], alive, self.far, touch)

    def _intrinsic(self, leg: Leg, origin: float, accrual: float) -> Linear:
        slope = self.contract.residual_slope * accrual
        return -slope * leg.strike, slope * math.exp(origin)

    def _rebates(self, accrual: float) -> tuple[float, float]:
        contract = self.contract
        factor = 0.0 if contract.knock_in else accrual if contract.rebate_at_hit else 1.0
        return contract.rebates[0] * factor, contract.rebates[1] * factor

    def touch(self, leg: Leg, accrual: float) -> Touch:
        rebates = self._rebates(accrual)
        residual = self._intrinsic(leg, leg.lower_end if self.contract.lower else leg.upper_end, accrual)
        key = max(rebates[0], sum(residual)), max(rebates[1], sum(residual))
        excess = excess_over_touch(residual, max(rebates)) if self.stepper.model.jumps else None
        if excess or key not in self._touches:
            payouts: Floats = np.zeros((HIT_ROWS, 2))
            payouts[slice(2) if self.contract.rebate_at_hit else slice(2, None), VALUE] = key
            payouts[2:, HIT] = 1.0
            self._touches[key] = Touch(payouts, excess)
        return self._touches[key]
