"""Integrates each night's gap loss, for a Turbo priced with loan parity.

With the spot taken out, a Turbo is a loan that goes bad only when the price gaps through the strike.
That is rare, so its sample mean is noisy and its sample variance too small. Each night we therefore
add the loss's expectation, given the close, and take off the loss that the path really has. The two
cancel in the mean, whatever the diffusion. Merton jumps by day are treated the same way.

Any loss would cancel, so we take one that is linear in the depth d of the log spot beyond a level: it is nearly the
true one, at half the cost. For a normal move of std s that must go -z stds to reach the level,

    E[jump + slope d; d > 0] = jump N(z) + slope s (z N(z) + n(z))

Source: derived above. Test: tests/engines/test_error_bars.py.
"""

import math
from typing import NamedTuple

from engines.arrays import Floats
from engines.compiled import inlined, kernel
from engines.numerics.elementary import exp
from engines.numerics.normal import scaled_tail
from engines.problem.jumps import MertonJumps, Normal
from engines.problem.problem import Problem
from engines.simulation.block import HAZARD, LOG_SPOT, VALUE, WEIGHT, Block
from engines.simulation.scheme import Step

MIN_STD = 1e-8
"""A move narrower than this has no noise to integrate, and its score would overflow."""


class Loss(NamedTuple):
    """A loss is worth `jump + slope * depth` today, if the log spot ends that far beyond the level."""

    side: float
    level: float
    jump: float
    slope: float


@inlined
def _exposure(state: Floats, path: int, at_jump: bool) -> float:
    """The path's weight; but by day only a path whose jump is due has anything at stake."""
    return 0.0 if at_jump and state[HAZARD + path] != 0.0 else state[WEIGHT + path]


@kernel
def _add_expected(state: Floats, size: int, loss: Loss, move: Normal, at_jump: bool) -> None:
    side, level, jump, slope = loss
    chance, mean, std_dev = move
    inverse = side / std_dev
    for path in range(size):
        score = (level - mean - state[LOG_SPOT + path]) * inverse
        density = exp(-0.5 * score * score)
        tail = density * scaled_tail(abs(score))
        probability = tail if score < 0.0 else 1.0 - tail
        depth = std_dev * (score * probability + density * (1 / math.sqrt(2 * math.pi)))
        state[VALUE + path] += chance * _exposure(state, path, at_jump) * (jump * probability + slope * depth)


@kernel
def _remove_realised(state: Floats, size: int, loss: Loss, at_jump: bool) -> None:
    side, level, jump, slope = loss
    for path in range(size):
        depth = side * (level - state[LOG_SPOT + path])
        state[VALUE + path] -= _exposure(state, path, at_jump) * (jump + slope * depth if depth >= 0.0 else 0.0)


class GapLossControl:
    """The driver calls `add_expected` before a night's move or a jump, and `remove_realised` after it."""

    def __init__(self, problem: Problem, steps: list[Step], final_discount: float) -> None:
        side, jumps = problem.contract.payoff.side, problem.model.jumps
        self.losses: dict[int, tuple[Loss, tuple[Normal, ...], bool]] = {}
        for step in steps:
            leg = step.leg
            if leg.is_gap:
                moves = step.gap
                barrier = leg.lower_check if side > 0 else -leg.upper_check
            else:
                moves = (Normal(1.0, jumps.mean, jumps.std),) if isinstance(jumps, MertonJumps) else ()
                barrier = leg.lower_end if side > 0 else -leg.upper_end
            floored = leg.strike + side * max(problem.contract.rebates)
            is_smooth = moves and min(move.std for move in moves) > MIN_STD
            if is_smooth and barrier > -math.inf and floored > 0 and not leg.dividend_amount:
                level = side * min(side * math.log(floored), barrier)
                discount = step.discount * math.exp(-leg.interest)
                # A loan repaid early also saves the interest to expiry.
                early = steps[-1].leg.strike * final_discount - leg.strike * discount
                jump = side * (discount * (floored - math.exp(level)) + early)
                self.losses[step.number] = Loss(side, level, jump, discount * math.exp(level)), moves, not leg.is_gap

    def add_expected(self, block: Block, step: Step) -> None:
        if step.number in self.losses:
            loss, moves, at_jump = self.losses[step.number]
            for move in moves:
                _add_expected(block.state, block.active, loss, move, at_jump)

    def remove_realised(self, block: Block, step: Step) -> None:
        if step.number in self.losses:
            loss, _, at_jump = self.losses[step.number]
            _remove_realised(block.state, block.active, loss, at_jump)
