"""What happens while nobody watches: the night's move, then any dividend."""

import math

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.elementary import exp, log
from engines.problem.jumps import MertonJumps
from engines.problem.timeline import TINY_LEVEL
from engines.simulation.block import LOG_SPOT, STOPPED, UNIFORM, WEIGHT, Block, unsigned
from engines.simulation.noise import Noise
from engines.simulation.scheme import Step

Move = tuple[float, float]
"""Mean and standard deviation of a log return."""


@kernel
def _move(state: Floats, size: int, shocks: int, calm: Move, wild: Move, wild_probability: float) -> None:
    for path in range(size):
        is_wild = wild_probability > 0.0 and state[UNIFORM + path] < wild_probability
        mean, deviation = wild[0] if is_wild else calm[0], wild[1] if is_wild else calm[1]
        state[LOG_SPOT + path] += mean + deviation * state[unsigned(shocks + path)]


@kernel
def _pay_dividend(state: Floats, size: int, amount: float, deflator: float) -> None:
    for path in range(size):
        spot = exp(state[LOG_SPOT + path])
        state[STOPPED + path] += state[WEIGHT + path] * min(amount, spot) * deflator
        state[LOG_SPOT + path] = log(max(spot - amount, TINY_LEVEL))


def night_moves(step: Step, jump: MertonJumps) -> tuple[Move, Move]:
    """Without the night's extra jump, and with it. Proportional dividends are in the means."""
    leg = step.leg
    mean = step.growth - leg.variance / 2 + math.log(leg.dividend_keep)
    return (mean, math.sqrt(leg.variance)), (mean + jump.mean, math.sqrt(leg.variance + jump.std**2))


def cross_gap(block: Block, step: Step, moves: tuple[Move, Move], noise: Noise) -> None:
    leg = step.leg
    calm, wild = moves
    if leg.jump_probability:
        noise.uniforms(block)
    if leg.variance or leg.jump_probability:
        _move(block.state, block.active, noise.shocks(block, step.number), calm, wild, leg.jump_probability)
    elif calm[0]:
        block[LOG_SPOT][:] += calm[0]
    if leg.dividend_amount:
        deflator = step.deflator * math.exp(-leg.carry) / leg.dividend_keep
        _pay_dividend(block.state, block.active, leg.dividend_amount, deflator)
