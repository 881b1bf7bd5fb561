"""What the contract's terms do to the value at a single moment.

    at expiry                 V = payoff
    at a check                V = what a hit pays, beyond the barrier
    where the holder chooses  V = max(V, slope (S - strike))

Exercise while the market is open is not a step condition: the schemes hold it within each time step.

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_american.py.
"""

import math

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel
from engines.finite_difference.pieces import Interpolant, between, line
from engines.numerics.breaks import break_shares
from engines.problem.contracts import Payoff


def at_expiry(payoff: Payoff, scale: float, rows: int) -> list[Interpolant]:
    if not (payoff.cash or payoff.slope):
        return []
    paid = [line(payoff.cash - payoff.slope * payoff.strike, payoff.slope, scale, rows)]
    strike = max(payoff.strike, 0.0)
    return between(paid, strike if payoff.side > 0 else 0.0, strike if payoff.side < 0 else math.inf)


def hit_payout(rebate: float, slope: float, strike: float, scale: float, rows: int) -> list[Interpolant]:
    """`max(rebate, slope (S - strike))`, at every spot."""
    floor = [line(rebate, 0.0, scale, rows)] if rebate else []
    if not slope:
        return floor
    residual, kink = [line(-slope * strike, slope, scale, rows)], max(strike + rebate / slope, 0.0)
    below, above = (floor, residual) if slope > 0 else (residual, floor)
    return between(below, 0.0, kink) + between(above, kink, math.inf)


@kernel
def exercise(nodes: Floats, values: Floats, slope: float, strike: float) -> Floats:
    """Raises `values` to the intrinsic value. Gives the share of each node at which the holder holds on."""
    holds, gains = np.empty(values.shape), np.empty(len(nodes))
    for row in range(len(values)):
        for node in range(len(nodes)):
            gains[node] = values[row, node] - slope * (nodes[node] - strike)
            holds[row, node] = gains[node] >= 0.0
            values[row, node] -= min(gains[node], 0.0)
        for cell in range(len(nodes) - 1):
            if (gains[cell] >= 0.0) != (gains[cell + 1] >= 0.0):
                rise = (gains[cell + 1] - gains[cell]) / (nodes[cell + 1] - nodes[cell])
                place = nodes[cell] - gains[cell] / rise
                left, right = break_shares(nodes, cell, place, 0.0, abs(rise))
                values[row, cell] += left
                values[row, cell + 1] += right
                left, right = break_shares(nodes, cell, place, 1.0 if rise > 0.0 else -1.0, 0.0)
                holds[row, cell] += left
                holds[row, cell + 1] += right
    return holds
