"""Backward induction along the timeline, from the payoff to today."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from engines.grid.mesh import GridTooLargeError
from engines.grid.moves import DividendMove, Interval
from engines.grid.panels import ASYMPTOTE_ROWS, EDGE_DECIMALS, Piecewise
from engines.grid.repeated_legs import RepeatedLegs
from engines.grid.step_conditions import (
    CHECK_ROWS,
    VALUE,
    Check,
    at_expiry,
    excess_over_touch,
    knocked,
    redeemed,
    trimmed,
)
from engines.grid.stepper import BarrierCondition, Stepper, UnwindSource
from engines.grid.time_grid import TimeGrid
from engines.grid.unwinding import Unwinding
from engines.problem.models import Model
from engines.problem.problem import Problem
from engines.problem.returns import cumulant
from engines.problem.timeline import Leg, Timeline, build_timeline

NEGLIGIBLE_LOG = 25.0
WIDEST_REACH = 60.0
HIT_TOLERANCE = 2e-7
POWER_SHARES = np.geomspace(1e-4, 0.99, 48)
EVERYWHERE = -math.inf, math.inf


def reach_of(model: Model, timeline: Timeline) -> float:
    """How far the log spot can move, but for a chance of exp(-25): Chernoff's bound."""
    variance = float(timeline["variance"].sum())
    drift = variance + float(np.abs(timeline["carry"]).sum() - np.log(timeline["dividend_keep"]).sum())
    if not model.has_fat_tails:
        return drift + math.sqrt(2 * NEGLIGIBLE_LOG * variance)
    lowest, highest = model.jumps.finite_powers if model.jumps else EVERYWHERE
    falls, rises = POWER_SHARES * min(-lowest, 1e4), POWER_SHARES * min(highest - 1, 1e4)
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
        self,
        problem: Problem,
        spots: Interval,
        size: float,
        tolerance: float,
        most_nodes: int,
        deduction: float = 0.0,
        timeline_of: Callable[[Problem], Timeline] = build_timeline,
    ) -> None:
        self.contract, self.deduction = problem.contract, deduction
        self.time_grid = time_grid = TimeGrid(problem, timeline_of(problem))
        self.first_leg, self.compounding = time_grid.leg(0), time_grid.compounding
        tolerances = np.array([tolerance * min(self.compounding), max(HIT_TOLERANCE, tolerance / size)])
        self.stepper = Stepper(problem.model, tolerances, np.array([size, 1.0]), most_nodes)
        self.unwinding = Unwinding(problem, time_grid.timeline) if self.contract.unwind else None
        self.repeated_legs = RepeatedLegs(time_grid, self.stepper)
        barriers = time_grid.timeline.barrier_levels().tolist() or [math.log(spots[0])]
        self.origins = min(barriers), max(barriers)
        self.far = self._far(problem, spots)

    def _far(self, problem: Problem, spots: Interval) -> Interval:
        """Relative to any origin that a leg may take, the span beyond which the function is linear in S."""
        timeline = self.time_grid.timeline
        strikes = [strike for strike in (self.first_leg.strike, timeline["strike"][-1]) if strike > 0]
        features = [*self.origins, *map(math.log, (*spots, *strikes))]
        reach = reach_of(problem.model, timeline)
        if reach > WIDEST_REACH:
            raise GridTooLargeError("method.name", "The spot can go too far for the grid. Use `brownian_bridge`.")
        low, high = min(features) - reach, max(features) + reach
        if problem.has_cash_dividends:
            amounts = timeline["dividend_amount"]
            high = math.log(math.exp(high) + amounts.sum() * math.exp(reach))
            left = math.exp(low) - amounts.sum()
            low = math.log(left) if left > amounts.sum() else min(low, math.log(amounts[amounts > 0].min()) - reach)
        return -power_of_two_above(self.origins[1] - low), power_of_two_above(high - self.origins[0])

    def at_first_node(self) -> Piecewise:
        """The function just after the first leg's move, with all that happens at its end applied."""
        time_grid = self.time_grid
        node = len(time_grid.timeline)
        origin = self.origins[0] if math.isnan(time_grid.anchors[node]) else time_grid.anchors[node]
        low, high = (round(level - origin, EDGE_DECIMALS) for level in time_grid.alive(node))
        domain = low if low > -math.inf else self.far[0], high if high < math.inf else self.far[1]
        payoff = replace(self.contract.payoff, strike=float(time_grid.timeline["strike"][-1]))
        deviation = math.sqrt(time_grid.timeline["variance"][-1])
        sharp = [(level, deviation) for level in (low, high) if math.isfinite(level) and deviation > 1e-4]
        function = at_expiry(payoff, self.deduction, origin, domain, sharp)
        while node > 1:
            function, node = self.repeated_legs.run(self._back(function, node - 1), node - 1)
        return self._apply_step_conditions(function, self.first_leg, 0)[0]

    def today(self) -> Piecewise:
        function, first = self.at_first_node(), self.first_leg
        # Gamma comes from the series' second derivative, which magnifies what was cut off.
        self.stepper.tolerances[VALUE] = max(self.stepper.tolerances[VALUE] / 30, 2e-13 * self.stepper.sizes[VALUE])
        alive = first.lower_start, first.upper_start
        return self.stepper.back(
            function,
            first,
            self.time_grid.growths[0],
            alive,
            self.far,
            self.barrier_condition(first, 0),
            self._unwind_source(first, 0),
        )

    def _back(self, later: Piecewise, index: int) -> Piecewise:
        time_grid = self.time_grid
        leg = time_grid.leg(index)
        function, check, kept_rows = self._apply_step_conditions(later, leg, index)
        condition = self.barrier_condition(leg, index)
        earlier = self.stepper.back(
            function,
            leg,
            time_grid.growths[index],
            time_grid.alive(index),
            self.far,
            condition,
            self._unwind_source(leg, index),
        )
        source, operator = self.stepper.latest
        if kept_rows and source is function and not (self.unwinding or (condition and condition.excess)):
            self.repeated_legs.learn(index, later, kept_rows, check, operator, earlier)
        return earlier

    def _apply_step_conditions(
        self, later: Piecewise, leg: Leg, index: int
    ) -> tuple[Piecewise, Check | None, slice | None]:
        """Undoes the end of a leg. Also gives its check, and whether the check is all that happened."""
        time_grid, function, check = self.time_grid, later, None
        if leg.redeemable and index + 1 < len(time_grid.timeline):
            slope = self.contract.residual_slope * self.compounding[index + 1]
            intrinsic = -slope * leg.strike, slope * math.exp(function.origin)
            function = redeemed(function, intrinsic, self.stepper.tolerances[VALUE] / 20)
        kept_rows: slice | None = slice(0, len(later.coefficients) - ASYMPTOTE_ROWS)
        if leg.is_checked:
            function, kept_rows = trimmed(
                function.with_origin(time_grid.anchors[index + 1]), time_grid.alive(index + 1)
            )
            sides = leg.lower_check > -math.inf, leg.upper_check < math.inf
            check = knocked(function, sides, time_grid.payouts[index, :CHECK_ROWS])
            function = check.function
            if self.unwinding:
                function = self.unwinding.after_gap(function, leg, index, self.compounding[index + 1])
        if leg.dividend_amount:
            move = DividendMove(leg.dividend_amount / math.exp(function.origin))
            function = self.stepper.apply(function, move, function.origin, self.far)
        is_plain = function.origin == later.origin and not (leg.dividend_amount or leg.redeemable)
        return function, check, kept_rows if is_plain else None

    def barrier_condition(self, leg: Leg, index: int) -> BarrierCondition | None:
        if not leg.is_watched:
            return None
        excess = None
        if self.stepper.model.jumps and self.contract.turbo:
            compounded, level = (
                self.compounding[index],
                math.exp(leg.lower_end if self.contract.lower else leg.upper_end),
            )
            slope = self.contract.residual_slope * compounded
            excess = excess_over_touch((-slope * leg.strike, slope * level), max(self.contract.rebates) * compounded)
        return BarrierCondition(self.time_grid.payouts[index, CHECK_ROWS:], excess)

    def _unwind_source(self, leg: Leg, index: int) -> UnwindSource | None:
        return self.unwinding.by_day(leg, index, self.compounding[index]) if self.unwinding and leg.is_watched else None
