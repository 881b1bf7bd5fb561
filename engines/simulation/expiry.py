"""The paths that reach expiry. With w a path's weight, k its chance of a hit, and f the discounted payoff:

    VALUE += w f                 for a knock-out or a vanilla
    VALUE += k f + w rebate      for a knock-in

SCRATCH holds the underlying, and then f.

Source: derived above. Test: tests/engines/test_properties.py.
"""

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.elementary import exp
from engines.simulation.block import CONTROL, KNOCKED, LOG_SPOT, SCRATCH, VALUE, WEIGHT


@kernel
def stop_at_expiry(state: Floats, size: int, deflator: float) -> None:
    for path in range(size):
        state[SCRATCH + path] = exp(state[LOG_SPOT + path])
        state[CONTROL + path] += state[WEIGHT + path] * (state[SCRATCH + path] * deflator - 1.0)


@kernel
def evaluate_payoff(state: Floats, size: int, side: float, strike: float, slope: float, cash: float) -> None:
    for path in range(size):
        excess = state[SCRATCH + path] - strike
        state[SCRATCH + path] = slope * excess + cash if (side == 0.0) | (side * excess > 0.0) else 0.0


@kernel
def pay(state: Floats, size: int, knock_in: bool, rebate: float) -> None:
    for path in range(size):
        weight, payoff = state[WEIGHT + path], state[SCRATCH + path]
        state[VALUE + path] += state[KNOCKED + path] * payoff + weight * rebate if knock_in else weight * payoff
