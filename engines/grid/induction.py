"""Backward induction along the timeline, from the payoff to today.

    V[n] = payoff - deduction,    V[i] = M[i] C[i] V[i + 1] + H[i] h[i]

V[i] is the function at the start of leg i, and V[n] that at expiry. C[i] applies the step conditions at the leg's end,
M[i] is its move's matrix, H[i] has its probabilities of a hit, and h[i] what a hit pays. The price is V[0] over the
compounding to expiry.

Source: derived in docs/numerics.md, "From legs to integrals". Test: tests/engines/test_properties.py.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engines.grid.repeated_legs import RepeatedLegs
from engines.grid.step_conditions import Check, at_expiry, excess_over_touch, knocked, redeemed, trimmed
from engines.grid.stepper import BarrierCondition, Stepper
from engines.grid.time_grid import TimeGrid
from engines.grid.unwinding import UnwindPayouts
from engines.problem.models import Model
from engines.problem.problem import Problem
from engines.problem.returns import cumulant
from engines.problem.timeline import Leg, Timeline, build_timeline
from engines.spectral.mesh import GridTooLargeError, SharpFeature
from engines.spectral.moves import DividendMove, Interval
from engines.spectral.panels import ASYMPTOTE_ROWS, EDGE_DECIMALS, HIT, VALUE, Linear, Piecewise

NEGLIGIBLE_LOG = 25.0
"""A chance of exp(-25), or 1e-11, is left outside the mesh: a thousandth of the default tolerance."""
WIDEST_REACH = 60.0
"""In log terms. Beyond it, a call's value spans more orders of magnitude than the mesh can hold."""
SHORTEST_REACH = 1e-3
"""A mesh needs some width, even if nothing moves."""
POWER_SHARES, HIGHEST_POWER = np.geomspace(1e-4, 0.99, 48), 1e4
"""The powers tried in Chernoff's bound, as shares of the highest that has a finite moment. Any power gives a bound."""
HIT_TOLERANCE = 2e-7
"""For the probability of a hit, which is a detail and so must not be what refines the mesh."""
GAMMA_MARGIN, ROUNDING_FLOOR = 30, 2e-13
"""Gamma is the series' second derivative, which magnifies what was cut off. So today's function is resolved this much
finer, though not below this share of the contract's size, where its last terms are rounding."""
REDEMPTION_MARGIN = 20
"""A gain from redeeming that is this many times under the tolerance is noise, and must not put a kink in the mesh."""
MIN_SEEDED_STD = 1e-4
"""For a last leg that moves less, grading the payoff's mesh toward the barrier would cost more than it saves."""


def reach_of(model: Model, timeline: Timeline) -> float:
    """Gives how far the log spot can move, but for a negligible chance, by P(X > d) <= E[exp(p X)] exp(-p d)."""
    variance = float(timeline["variance"].sum())
    drift = variance + float(np.abs(timeline["carry"]).sum() - np.log(timeline["dividend_keep"]).sum())
    if not model.has_fat_tails:
        return drift + math.sqrt(2 * NEGLIGIBLE_LOG * variance)
    lowest, highest = model.jumps.finite_powers if model.jumps else (-math.inf, math.inf)
    falls, rises = POWER_SHARES * min(-lowest, HIGHEST_POWER), POWER_SHARES * min(highest - 1, HIGHEST_POWER)
    with np.errstate(over="ignore", invalid="ignore"):
        # A call weighs its paths by the spot, hence the extra power on the way up.
        bounds = (cumulant(model, timeline, np.array((-falls, 1 + rises))) + NEGLIGIBLE_LOG) / (falls, rises)
    return drift + float(np.fmin.reduce(bounds, axis=1).max())


def _power_of_two_above(distance: float) -> float:
    """Meshes whose ends are rounded this way nest, so many problems share their matrices."""
    return float(2.0 ** math.ceil(math.log2(max(distance, SHORTEST_REACH))))


class _Conditioned(NamedTuple):
    """A function after the step conditions at a leg's end."""

    function: Piecewise
    check: Check | None
    kept_rows: slice | None
    """The later function's panels that it has as they were. None if more happened than a check that drops panels."""


class Induction:
    """Prices the knock-out whose payoff is the contract's less `deduction`. Amounts are money at expiry."""

    def __init__(
        self,
        problem: Problem,
        spots: Interval,
        size: float,
        tolerance: float,
        max_nodes: int,
        deduction: float = 0.0,
        timeline_of: Callable[[Problem], Timeline] = build_timeline,
    ) -> None:
        self.contract, self.deduction = problem.contract, deduction
        self.time_grid = time_grid = TimeGrid(problem, timeline_of(problem))
        self.first_leg, self.compounding = time_grid.leg(0), time_grid.compounding
        barriers = time_grid.timeline.barrier_levels().tolist() or [math.log(spots[0])]
        self.lowest_origin, self.highest_origin = min(barriers), max(barriers)
        tolerances, sizes = np.empty(2), np.empty(2)
        tolerances[VALUE], sizes[VALUE] = tolerance * min(self.compounding), size
        tolerances[HIT], sizes[HIT] = max(HIT_TOLERANCE, tolerance / size), 1.0
        self.unwinding = UnwindPayouts(problem, time_grid.timeline) if self.contract.unwind else None
        self.stepper = Stepper(problem.model, self._far_field(problem, spots), tolerances, sizes, max_nodes)
        self.repeated_legs = RepeatedLegs(time_grid, self.stepper)

    def today(self) -> Piecewise:
        function, index = self._payoff(), len(self.time_grid.timeline)
        while index > 1:
            function, index = self.repeated_legs.run(self._back(function, index - 1), index - 1)
        first, stepper = self.first_leg, self.stepper
        function = self._apply_step_conditions(function, first, 0).function
        stepper.tolerances[VALUE] = max(stepper.tolerances[VALUE] / GAMMA_MARGIN, ROUNDING_FLOOR * stepper.sizes[VALUE])
        alive = first.lower_start, first.upper_start
        return stepper.back(function, first, self.time_grid.growths[0], alive, self._barrier_condition(first, 0))

    def _far_field(self, problem: Problem, spots: Interval) -> Interval:
        """Relative to any origin that a leg may take, the interval beyond which the function is linear in S."""
        timeline = self.time_grid.timeline
        strikes = [strike for strike in (self.first_leg.strike, timeline["strike"][-1]) if strike > 0]
        features = [self.lowest_origin, self.highest_origin, *map(math.log, (*spots, *strikes))]
        reach = reach_of(problem.model, timeline)
        if reach > WIDEST_REACH:
            raise GridTooLargeError("method.name", "The spot can go too far for the grid. Use `brownian_bridge`.")
        low, high = min(features) - reach, max(features) + reach
        if problem.has_cash_dividends:
            amounts = timeline["dividend_amount"]
            high = math.log(math.exp(high) + amounts.sum() * math.exp(reach))
            left = math.exp(low) - amounts.sum()
            # Where a dividend can take the whole spot, that is a kink too.
            low = math.log(left) if left > amounts.sum() else min(low, math.log(amounts[amounts > 0].min()) - reach)
        return -_power_of_two_above(self.highest_origin - low), _power_of_two_above(high - self.lowest_origin)

    def _payoff(self) -> Piecewise:
        timeline = self.time_grid.timeline
        barrier = self.time_grid.origins[len(timeline)]
        origin = self.lowest_origin if math.isnan(barrier) else barrier
        low, high = (round(level - origin, EDGE_DECIMALS) for level in self.time_grid.alive(len(timeline)))
        payoff = replace(self.contract.payoff, strike=float(timeline["strike"][-1]))
        std = math.sqrt(timeline["variance"][-1])
        levels = filter(math.isfinite, (low, high)) if std > MIN_SEEDED_STD else ()
        sharp = [SharpFeature(level, std) for level in levels]
        return at_expiry(payoff, self.deduction, origin, self.stepper.domain_between(low, high), sharp)

    def _back(self, later: Piecewise, index: int) -> Piecewise:
        time_grid = self.time_grid
        leg = time_grid.leg(index)
        function, check, kept_rows = self._apply_step_conditions(later, leg, index)
        condition = self._barrier_condition(leg, index)
        earlier = self.stepper.back(function, leg, time_grid.growths[index], time_grid.alive(index), condition)
        source, operator = self.stepper.latest
        is_linear_in_payouts = not (self.unwinding or (condition and condition.excess))
        if kept_rows and source is function and is_linear_in_payouts:
            self.repeated_legs.learn(index, later, kept_rows, check, operator, earlier)
        return earlier

    def _apply_step_conditions(self, later: Piecewise, leg: Leg, index: int) -> _Conditioned:
        """In time the dividend comes first, then the check, then the holder's choice. This goes backward."""
        time_grid, function, check = self.time_grid, later, None
        kept_rows: slice | None = slice(0, len(later.coefficients) - ASYMPTOTE_ROWS)
        if leg.redeemable and index + 1 < len(time_grid.timeline):
            intrinsic = self._intrinsic(leg, function.origin, self.compounding[index + 1])
            function = redeemed(function, intrinsic, self.stepper.tolerances[VALUE] / REDEMPTION_MARGIN)
        if leg.is_checked:
            function = function.with_origin(time_grid.origins[index + 1])
            function, kept_rows = trimmed(function, time_grid.alive(index + 1))
            sides = leg.lower_check > -math.inf, leg.upper_check < math.inf
            check = knocked(function, sides, time_grid.check_payouts(index))
            function = check.function
            if self.unwinding:
                function = self.unwinding.after_gap(function, leg, index, self.compounding[index + 1])
        if leg.dividend_amount:
            move = DividendMove(leg.dividend_amount / math.exp(function.origin))
            function = self.stepper.apply(function, move, function.origin, self.stepper.far_field)
        is_check_alone = function.origin == later.origin and not (leg.dividend_amount or leg.redeemable)
        return _Conditioned(function, check, kept_rows if is_check_alone else None)

    def _barrier_condition(self, leg: Leg, index: int) -> BarrierCondition | None:
        if not leg.is_watched:
            return None
        compounded, excess = self.compounding[index], None
        if self.stepper.model.jumps and self.contract.turbo:
            residual = self._intrinsic(leg, leg.lower_end if self.contract.lower else leg.upper_end, compounded)
            excess = excess_over_touch(residual, max(self.contract.rebates) * compounded)
        unwind_source = self.unwinding.by_day(leg, index, compounded) if self.unwinding else None
        return BarrierCondition(self.time_grid.hit_payouts(index), excess, unwind_source)

    def _intrinsic(self, leg: Leg, origin: float, compounded: float) -> Linear:
        slope = self.contract.residual_slope * compounded
        return Linear(-slope * leg.strike, slope * math.exp(origin))
