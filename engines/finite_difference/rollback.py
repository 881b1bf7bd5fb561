"""One pass from expiry to today, on the mesh of one fineness. Each leg is undone in the reverse of its own order:

    1. the holder of an open-end Turbo redeems, or holds on
    2. the barriers are checked
    3. a gap is integrated over, or a stretch of diffusion is stepped through

Values are in today's money, so the equation has no discounting term, and what is paid is discounted instead.

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_finite_difference.py.
"""

import math
from dataclasses import dataclass

import numpy as np

from engines.arrays import Floats
from engines.compiled import undispatched
from engines.finite_difference import one_factor, two_factor
from engines.finite_difference.boundary import NO_PROBES, Probes, Touch, boundary_values
from engines.finite_difference.claims import HIT, Claim, claim_of, vanilla_of
from engines.finite_difference.gaps import Gaps
from engines.finite_difference.interpolation import QUINTIC, interpolate, lagrange_weights
from engines.finite_difference.layout import MeshKey, MeshLayout
from engines.finite_difference.mesher import Mesher
from engines.finite_difference.operators import Stretch, variance_operator
from engines.finite_difference.pieces import LINE_NODES, Interpolant, between, sampled
from engines.finite_difference.step_conditions import at_expiry, exercise, hit_payout
from engines.interrupts import checkpoint, giving_way
from engines.problem.contracts import Payoff
from engines.problem.jumps import Normal
from engines.problem.mixtures import leg_mixtures

VALUE, DELTA, GAMMA = range(3)
MIN_STRETCH = 1e-10
"""A mesh's end that moves less against its frame does so by rounding."""
NODE_STEPS_A_CALL = 40_000
"""About a millisecond, after which the rollback may give way."""


@dataclass
class Value:
    """A claim, and its function at the moment that the rollback has reached."""

    claim: Claim
    pieces: list[Interpolant]


class Rollback:
    def __init__(self, layout: MeshLayout, fineness: int, wants_hits: bool) -> None:
        self.layout, self.fineness, self.problem = layout, fineness, layout.problem
        self.rows = fineness * layout.sizing.variance_cells + 1
        if layout.factor and (mesher := layout.sizing.variance_mesher):
            self.variance = variance_operator(layout.factor, mesher.nodes(self.rows - 1))
        self.meshes: dict[Mesher, Floats] = {}
        self.gaps = Gaps()
        self.discounts, self.years = layout.discounts, layout.years
        if any(leg.is_gap for leg in layout.legs):
            self.mixtures = leg_mixtures(self.problem.model, layout.timeline)
        contract = self.problem.contract
        self.value = self._at_expiry(claim_of(contract))
        self.vanilla = self._at_expiry(vanilla_of(contract)) if contract.knock_in else None
        self.hit = self._at_expiry(HIT) if wants_hits else None

    def today(self, spots: Floats) -> tuple[Floats, Floats | None]:
        """Rows of VALUE, DELTA and GAMMA at the spots; and the same for the chance of a hit, if it is wanted."""
        for index in range(len(self.layout.legs) - 1, -1, -1):
            checkpoint()
            self._undo(index)
        return self._read(self.value, spots), self._read(self.hit, spots) if self.hit else None

    def _read(self, value: Value, spots: Floats) -> Floats:
        ((nodes, values, *_),) = value.pieces
        if factor := self.layout.factor:
            weights = np.empty((3, QUINTIC))
            first, count = lagrange_weights(self.variance.variances, factor.initial, weights)
            values = weights[:1, :count] @ values[first : first + count]
        return interpolate(nodes, values, spots, QUINTIC, 3)[:, 0]

    def _at_expiry(self, claim: Claim) -> Value:
        payoff, discount = claim.payoff, self._discount(claim, -1)
        strike = self.layout.legs[-1].strike
        paid = Payoff(payoff.side, strike, discount * payoff.slope, discount * payoff.cash)
        return Value(claim, at_expiry(paid, self._scale(-1), self.rows))

    def _undo(self, index: int) -> None:
        leg = self.layout.legs[index]
        if leg.redeemable and index + 1 < len(self.layout.legs):
            self._redeem(index + 1)
        for value in filter(None, (self.value, self.hit)):
            self._check(value, index)
        if leg.is_gap:
            for value in filter(None, (self.vanilla, self.value, self.hit)):
                self._cross_gap(value, index)
            return
        stretch, knocked_in = self._stretch(index, has_barriers=True), NO_PROBES
        if self.vanilla:
            barriers = stretch.nodes[[0, -1]] * np.exp(np.outer(stretch.times, stretch.growths[[0, -1]]))
            knocked_in = Probes.at(barriers, self.rows)
            self._diffuse(self.vanilla, index, self._stretch(index, has_barriers=False), probes=knocked_in)
        self._diffuse(self.value, index, stretch, at_barriers=knocked_in.values if self.vanilla else None)
        if self.hit:
            self._diffuse(self.hit, index, stretch)

    def _redeem(self, moment: int) -> None:
        """A Turbo that is redeemed is never hit."""
        nodes, values, *_ = self.value.pieces[0]
        slope = self.value.claim.residual_slope * self.discounts[moment]
        holds = exercise(nodes, values, slope, self.layout.legs[moment - 1].strike)
        if self.hit:
            self.hit.pieces[0].values[:] *= holds

    def _check(self, value: Value, index: int) -> None:
        leg, claim = self.layout.legs[index], value.claim
        if not leg.is_checked:
            return
        lower, upper = math.exp(leg.lower_check), math.exp(leg.upper_check)
        value.pieces = between(value.pieces, lower, upper)
        residual = claim.residual_slope * self._discount(claim, index + 1), leg.strike
        slope, strike = self._foreseen_exercise(claim, index) or residual
        for rebate, low, high in zip(self._rebates(claim, index + 1), (0.0, upper), (lower, math.inf), strict=True):
            if self.vanilla and value is self.value:
                value.pieces += between(self.vanilla.pieces, low, high)
            elif low < high:
                paid = hit_payout(rebate, slope, strike, self._scale(index + 1), self.rows)
                value.pieces += between(paid, low, high)

    def _foreseen_exercise(self, claim: Claim, index: int) -> tuple[float, float] | None:
        """What exercise an instant before a leg's end pays, as a slope and a strike in the spot after it.

        The holder sees a check or a dividend coming, but not a night's move.
        """
        leg = self.layout.legs[index]
        if not claim.exercise_slope or (leg.is_gap and (leg.variance or leg.jump_probability)):
            return None
        if not leg.is_gap:
            return claim.exercise_slope * self.discounts[index + 1], leg.strike
        growth = math.exp(leg.carry) * leg.dividend_keep
        return claim.exercise_slope * self.discounts[index] / growth, leg.strike * growth - leg.dividend_amount

    def _cross_gap(self, value: Value, index: int) -> None:
        leg, claim = self.layout.legs[index], value.claim
        growth = leg.carry + math.log(leg.dividend_keep)
        move = [Normal(weight, mean + growth, std) for weight, mean, std in self.mixtures.of_leg(index)]
        nodes = self._nodes(index, claim.has_barriers)
        foreseen = self._foreseen_exercise(claim, index) if index + 1 < len(self.layout.legs) else None
        if foreseen:
            # Piece by piece: once a barrier's jump is shared between nodes, a maximum would be of first order.
            value.pieces = [piece._replace(values=piece.values.copy()) for piece in value.pieces]
            for piece in value.pieces:
                if len(piece.nodes) > LINE_NODES:
                    exercise(piece.nodes, piece.values, *foreseen)
        values = self.gaps.before(value.pieces, move, leg.dividend_amount, nodes, self.rows)
        # Today's own exercise is left to the caller, who compares at the spot itself.
        if claim.exercise_slope and index and not foreseen:
            exercise(nodes, values, claim.exercise_slope * self.discounts[index], leg.strike)
        value.pieces = [Interpolant(nodes, values)]

    def _diffuse(
        self, value: Value, index: int, stretch: Stretch, probes: Probes = NO_PROBES, at_barriers: Floats | None = None
    ) -> None:
        leg, claim = self.layout.legs[index], value.claim
        discount = self._discount(claim, index + 1)
        if claim.exercise_slope:
            stretch = stretch._replace(exercise_slope=claim.exercise_slope * discount)
        values = sampled(value.pieces, stretch.nodes, self.rows)
        is_barrier = self.layout.barriers_in_reach(index) if claim.has_barriers else (False, False)
        rebate_interest = leg.interest if claim.is_discounted and claim.rebate_at_hit else 0.0
        touch = Touch(*self._rebates(claim, index + 1), rebate_interest, claim.residual_slope * discount)
        boundary = undispatched(boundary_values)(stretch, values, is_barrier, touch)
        if at_barriers is not None:
            boundary = np.where(is_barrier, at_barriers, boundary)
        self._step_through(stretch, values, boundary, probes)
        moves = stretch.growths[0] or stretch.growths[-1]
        value.pieces = [Interpolant(stretch.nodes * np.exp(stretch.growths) if moves else stretch.nodes, values)]

    def _step_through(self, stretch: Stretch, values: Floats, boundary: Floats, probes: Probes) -> None:
        """Runs the scheme over a leg, a few steps at a time: one leg may be the contract's whole life."""
        exercise_state, end = np.zeros(values.shape), len(stretch.times)
        steps = math.ceil(NODE_STEPS_A_CALL / values.size)
        for first in range(1, end, steps):
            checkpoint()
            arguments = stretch, first, min(first + steps, end), values, exercise_state, boundary, probes
            if self.layout.factor:
                undispatched(two_factor.roll_back)(*arguments, self.variance)
            else:
                undispatched(one_factor.roll_back)(*arguments)

    def _stretch(self, index: int, has_barriers: bool) -> Stretch:
        layout, leg, nodes = self.layout, self.layout.legs[index], self._nodes(index + 1, has_barriers)
        frame = layout.shifts[index] - layout.shifts[index + 1]
        has_lower, has_upper = layout.barriers_in_reach(index) if has_barriers else (False, False)
        low = leg.lower_start - leg.lower_end if has_lower else frame
        high = leg.upper_start - leg.upper_end if has_upper else frame
        growths = np.empty(len(nodes))
        growths.fill(low)
        if abs(high - low) > MIN_STRETCH:
            growths += (high - low) * np.log(nodes / nodes[0]) / math.log(nodes[-1] / nodes[0])
        diffusion, steps = self.problem.model.diffusion, self.fineness * layout.sizing.steps[index]
        # A volatility is linear in time within a leg, but not as seen from a node that moves.
        samples = steps if low or high else 1 if diffusion.bends() else 0
        volatilities = np.empty((samples + 1, len(nodes)))
        for row in giving_way(range(samples + 1), every=16):
            time = row / max(samples, 1)
            spots = nodes * np.exp(growths * time) if low or high else nodes
            years = self.years[index + 1] - time * leg.duration
            volatilities[row] = diffusion.local_volatilities(spots, years, leg.end)
        return Stretch(
            times=layout.places[index].times(steps),
            nodes=nodes,
            growths=growths,
            volatilities=volatilities,
            duration=leg.duration,
            carry=leg.carry,
            interest=leg.interest,
            exercise_slope=0.0,
            strike=leg.strike,
            is_rough=layout.places[index].ends_run,
        )

    def _nodes(self, moment: int, has_barriers: bool) -> Floats:
        key = MeshKey(moment, has_barriers)
        mesher, cells = self.layout.meshers[key], self.fineness * self.layout.cells[key]
        if (nodes := self.meshes.get(mesher)) is None or len(nodes) != cells + 1:
            nodes = self.meshes[mesher] = np.exp(mesher.nodes(cells))
        return nodes * math.exp(shift) if (shift := self.layout.shifts[moment]) else nodes

    def _scale(self, moment: int) -> float:
        """A spot that moves with the mesh, so that nights which are alike have the same lines too."""
        return self.problem.spot * math.exp(self.layout.shifts[moment])

    def _discount(self, claim: Claim, moment: int) -> float:
        return self.discounts[moment] if claim.is_discounted else 1.0

    def _rebates(self, claim: Claim, moment: int) -> tuple[float, float]:
        discount = self._discount(claim, moment if claim.rebate_at_hit else -1)
        return claim.rebates[0] * discount, claim.rebates[1] * discount
