"""Values between nodes, by the Lagrange polynomial through the nearest of them:

    V(S) = sum over k of V[k] l[k](S),    l[k](S) = product over m != k of (S - S[m]) / (S[k] - S[m])

It is a polynomial in the spot, not in its logarithm, so a value that is linear in the spot is kept exactly.

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_finite_difference.py.
"""

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.breaks import cell_of

CUBIC = 4
"""Nodes used between legs. Their error is of fourth order, as is the extrapolated price's."""
QUINTIC = 6
"""Nodes used for the answer, so that gamma too is of fourth order."""


@kernel
def lagrange_weights(nodes: Floats, point: float, weights: Floats) -> tuple[int, int]:
    """Fills the rows of `weights` for the value and its first two derivatives. Gives the first node, and how many.

    It uses a node for each column of `weights`. Beyond the mesh it continues the last cell's line.
    """
    count = min(weights.shape[1], len(nodes)) if nodes[0] <= point <= nodes[len(nodes) - 1] else 2
    first = min(max(cell_of(nodes, point) + 1 - count // 2, 0), len(nodes) - count)
    for own in range(count):
        value, slope, curvature = 1.0, 0.0, 0.0
        for other in range(count):
            if other != own:
                rate = 1.0 / (nodes[first + own] - nodes[first + other])
                factor = (point - nodes[first + other]) * rate
                value, slope, curvature = (
                    value * factor,
                    slope * factor + value * rate,
                    curvature * factor + 2.0 * slope * rate,
                )
        weights[0, own], weights[1, own], weights[2, own] = value, slope, curvature
    return first, count


@kernel
def interpolate(
    nodes: Floats, values: Floats, points: Floats, stencil: int | np.int64, orders: int | np.int64
) -> Floats:
    """Each row of `values` at each point: `orders` x rows x points, being the value and then its derivatives."""
    results, weights = np.empty((orders, len(values), len(points))), np.empty((3, stencil))
    for index in range(len(points)):
        first, count = lagrange_weights(nodes, points[index], weights)
        for order in range(orders):
            for row in range(len(values)):
                total = 0.0
                for own in range(count):
                    total += weights[order, own] * values[row, first + own]
                results[order, row, index] = total
    return results
