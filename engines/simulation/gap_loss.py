"""Integrates each night's gap loss, for a Turbo priced with loan parity.

With the spot taken out, a Turbo is a loan that goes bad only when the price gaps through the strike.
That is rare, so its sample mean is noisy and its sample variance too small. Each night we therefore
add the loss's expectation, given the close, and take off the loss that the path really has. The two
cancel in the mean, whatever the model does by day.
"""

import math
from typing import NamedTuple

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.elementary import exp
from engines.numerics.normal import scaled_tail
from engines.problem.problem import Problem
from engines.simulation.block import LOG_SPOT, VALUE, WEIGHT, Block
from engines.simulation.dynamics.gaps import Move, night_moves
from engines.simulation.scheme import Step


class Loss(NamedTuple):
    """Worth `discount * (claim - side * S)` today if the open S is on the far side of `level`, a log."""

    level: float
    claim: float
    discount: float


@kernel
def _add_expected(state: Floats, size: int, side: float, level: float, claim: float, move: Move, weight: float) -> None:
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
        state[VALUE + path] += weight * state[WEIGHT + path] * (claim * probability - side * spot)


@kernel
def _remove_realised(state: Floats, size: int, side: float, level: float, claim: float, discount: float) -> None:
    for path in range(size):
        log_spot = state[LOG_SPOT + path]
        loss = claim - side * exp(log_spot) if side * (log_spot - level) <= 0.0 else 0.0
        state[VALUE + path] -= discount * state[WEIGHT + path] * loss


class GapLoss:
    def __init__(self, problem: Problem, steps: list[Step], final_discount: float) -> None:
        self.side, self.jump = problem.contract.payoff.side, problem.model.night_jump
        side, final_loan = self.side, steps[-1].leg.strike * final_discount
        self.losses: dict[int, Loss] = {}
        for step in steps:
            leg = step.leg
            floored = leg.strike + side * max(problem.contract.rebates)
            if leg.is_gap and step.is_checked and leg.variance > 1e-16 and floored > 0 and not leg.dividend_amount:
                level = side * min(side * math.log(floored), leg.lower_check if side > 0 else -leg.upper_check)
                discount = step.discount * math.exp(-leg.interest)
                # A loan repaid early also saves the interest to expiry, so that goes into the claim.
                self.losses[step.number] = Loss(level, side * (floored - leg.strike + final_loan / discount), discount)

    def add_expected(self, block: Block, step: Step) -> None:
        if loss := self.losses.get(step.number):
            chance = step.leg.jump_probability
            for move, weight in zip(night_moves(step, self.jump), (1 - chance, chance), strict=True):
                if weight:
                    _add_expected(
                        block.state, block.active, self.side, loss.level, loss.claim, move, weight * loss.discount
                    )

    def remove_realised(self, block: Block, step: Step) -> None:
        if loss := self.losses.get(step.number):
            _remove_realised(block.state, block.active, self.side, *loss)
