"""What happens while nobody watches: the night's move, then any dividend.

    S' = max(S exp(m + s Z) - cash dividend, 0)

Z is a normal, and (m, s) one component of the night's mixture, chosen by a uniform. m holds the carry and any
proportional dividend.

Source: derived above. Test: tests/engines/test_nights.py.
"""

import math

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.elementary import exp, log
from engines.problem.timeline import TINY_LEVEL
from engines.simulation.block import CONTROL, LOG_SPOT, UNIFORM, WEIGHT, Block, unsigned
from engines.simulation.noise import Noise
from engines.simulation.scheme import Step


@kernel
def _move(state: Floats, size: int, shocks: int, mean: float, std_dev: float, low: float, high: float) -> None:
    """Moves the paths whose uniform lies from `low` up to `high`. None is drawn if that span is the whole."""
    is_whole = low == 0.0 and high == 1.0
    for path in range(size):
        is_chosen = is_whole | ((low <= state[UNIFORM + path]) & (state[UNIFORM + path] < high))
        state[LOG_SPOT + path] += mean + std_dev * state[unsigned(shocks + path)] if is_chosen else 0.0


@kernel
def _pay_dividend(state: Floats, size: int, amount: float, deflator: float) -> None:
    for path in range(size):
        spot = exp(state[LOG_SPOT + path])
        state[CONTROL + path] += state[WEIGHT + path] * min(amount, spot) * deflator
        state[LOG_SPOT + path] = log(max(spot - amount, TINY_LEVEL))


def cross_gap(block: Block, step: Step, noise: Noise) -> None:
    leg, first = step.leg, step.gap[0]
    if len(step.gap) > 1:
        noise.uniforms(block)
    if len(step.gap) > 1 or first.std:
        shocks, low = noise.shocks(block, step.number), 0.0
        for component in reversed(step.gap):
            high = 1.0 if component is first else low + component.weight
            _move(block.state, block.active, shocks, component.mean, component.std, low, high)
            low = high
    elif first.mean:
        block[LOG_SPOT][:] += first.mean
    if leg.dividend_amount:
        deflator = step.deflator * math.exp(-leg.carry) / leg.dividend_keep
        _pay_dividend(block.state, block.active, leg.dividend_amount, deflator)
