"""Integrates each night's gap loss, for a Turbo priced with loan parity.

With the spot taken out, a Turbo is a loan that goes bad only when the price gaps through the strike.
That is rare, so its sample mean is noisy and its sample variance too small. Each night we therefore
add the loss's expectation, given the close, and take off the loss that the path really has. The two
cancel in the mean, whatever the diffusion. Merton jumps by day are treated the same way.
"""

import math

from engines.arrays import Floats
from engines.compiled import inlined, kernel
from engines.numerics.elementary import exp
from engines.numerics.normal import scaled_tail
from engines.problem.jumps import MertonJumps
from engines.problem.problem import Problem
from engines.simulation.block import HAZARD, LOG_SPOT, VALUE, WEIGHT, Block
from engines.simulation.dynamics.gaps import Move, night_moves
from engines.simulation.scheme import Step

Loss = tuple[float, float, float]
"""(level, claim, discount): worth `discount * (claim - side * S)` today if log S ends beyond the level."""


@inlined
def _exposure(state: Floats, path: int, at_jump: bool) -> float:
    """The path's weight; but by day only a path whose jump is due has anything at stake."""
    return 0.0 if at_jump & (state[HAZARD + path] != 0.0) else state[WEIGHT + path]


@kernel
def _add_expected(state: Floats, size: int, side: float, loss: Loss, move: Move, at_jump: bool) -> None:
    level, claim, discount = loss
    mean, deviation = move
    spot_at_level, inverse = math.exp(level), side / deviation
    for path in range(size):
        score = (level - mean - state[LOG_SPOT + path]) * inverse
        shifted = score - side * deviation
        density = exp(-0.5 * score * score)
        tail, spot_tail = density * scaled_tail(abs(score)), spot_at_level * density * scaled_tail(abs(shifted))
        forward = exp(state[LOG_SPOT + path] + mean + 0.5 * deviation * deviation)
        probability = tail if score < 0.0 else 1.0 - tail
        spot = spot_tail if shifted < 0.0 else forward - spot_tail
        state[VALUE + path] += discount * _exposure(state, path, at_jump) * (claim * probability - side * spot)


@kernel
def _remove_realised(state: Floats, size: int, side: float, loss: Loss, at_jump: bool) -> None:
    level, claim, discount = loss
    for path in range(size):
        log_spot = state[LOG_SPOT + path]
        realised = claim - side * exp(log_spot) if side * (log_spot - level) <= 0.0 else 0.0
        state[VALUE + path] -= discount * _exposure(state, path, at_jump) * realised


class GapLoss:
    """Call `add_expected` before a night's move or a jump, and `remove_realised` after it."""

    def __init__(self, problem: Problem, steps: list[Step], final_discount: float) -> None:
        self.side = side = problem.contract.payoff.side
        jumps = problem.model.jumps
        self.losses: dict[int, tuple[Loss, list[tuple[float, Move]]]] = {}
        for step in steps:
            leg = step.leg
            if leg.is_gap:
                chances = 1 - leg.jump_probability, leg.jump_probability
                moves = [
                    each for each in zip(chances, night_moves(step, problem.model.night_jump), strict=True) if each[0]
                ]
                barrier = leg.lower_check if side > 0 else -leg.upper_check
            else:
                moves = [(1.0, (jumps.mean, jumps.std))] if isinstance(jumps, MertonJumps) else []
                barrier = leg.lower_end if side > 0 else -leg.upper_end
            floored = leg.strike + side * max(problem.contract.rebates)
            is_smooth = moves and min(move[1] for _, move in moves) > 1e-8
            if is_smooth and barrier > -math.inf and floored > 0 and not leg.dividend_amount:
                discount = step.discount * math.exp(-leg.interest)
                # A loan repaid early also saves the interest to expiry, so that goes into the claim.
                claim = side * (floored - leg.strike + steps[-1].leg.strike * final_discount / discount)
                self.losses[step.number] = (side * min(side * math.log(floored), barrier), claim, discount), moves

    def add_expected(self, block: Block, step: Step) -> None:
        if step.number in self.losses:
            (level, claim, discount), moves = self.losses[step.number]
            for chance, move in moves:
                _add_expected(
                    block.state, block.active, self.side, (level, claim, chance * discount), move, not step.leg.is_gap
                )

    def remove_realised(self, block: Block, step: Step) -> None:
        if step.number in self.losses:
            _remove_realised(block.state, block.active, self.side, self.losses[step.number][0], not step.leg.is_gap)
