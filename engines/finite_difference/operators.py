"""The equation's derivatives as three-point differences. With h- and h+ the cells below and above a node:

    V'  = (h-^2 (V+ - V) - h+^2 (V- - V)) / (h- h+ (h- + h+))
    V'' = 2 (h- (V+ - V) + h+ (V- - V)) / (h- h+ (h- + h+))

Both are of second order on a smooth mesh. They are taken in the spot, not its logarithm, so they are exact for a
forward: the error is in a Turbo's small premium alone, not in its intrinsic value.

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_finite_difference.py.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats, Integers
from engines.compiled import inlined, kernel, uncounted
from engines.problem.models import VarianceFactor

LARGEST_VOLATILITY = 1e3
"""CEV's has no bound near zero. At this the spot moves on within a minute, and doubles still hold the weights."""


class Stretch(NamedTuple):
    """A leg of diffusion, as a scheme reads it. Time is the share of it that has been rolled back: 0 at its end."""

    times: Floats
    nodes: Floats
    """The spots at time 0."""
    growths: Floats
    """Node i stands at `nodes[i] * exp(growths[i] * time)`, so that a mesh can follow its barrier."""
    volatilities: Floats
    """The local volatility at the nodes: rows at even times, linear between them."""
    duration: float
    """In years."""
    carry: float
    interest: float
    exercise_slope: float
    strike: float
    """The holder may take `exercise_slope * exp(interest * time) * (S - strike)`; a slope of 0 if not."""
    is_rough: bool
    """Whether the values start with a jump or a kink, which the first step must damp."""


class SpotOperator(NamedTuple):
    """At each node, the weights of `V- - V` (row 0) and of `V+ - V` (row 1). The ends have none."""

    convection: Floats
    diffusion: Floats
    """For a variance factor of 1."""
    slope: Floats
    """Of `std * S * V'`, for the mixed derivative."""


class VarianceOperator(NamedTuple):
    """Over a year. Each row weighs three neighbouring variance nodes, the first of which is `firsts`."""

    variances: Floats
    firsts: Integers
    weights: Floats
    """Of `drift V_v + variance V_vv / 2`."""
    mixed: Floats
    """Of `covariance V_v`."""


@inlined
def new_spot_operator(count: int) -> SpotOperator:
    return SpotOperator(np.zeros((2, count)), np.zeros((2, count)), np.zeros((2, count)))


@uncounted
def place_nodes(stretch: Stretch, time: float, nodes: Floats) -> None:
    growth, factor = 0.0, 1.0
    for node in range(len(nodes)):
        if stretch.growths[node] != growth:
            growth = stretch.growths[node]
            factor = math.exp(growth * time)
        nodes[node] = stretch.nodes[node] * factor


@uncounted
def set_spot_operator(stretch: Stretch, time: float, nodes: Floats, operator: SpotOperator) -> None:
    """For the nodes as they stand at that time. Their own motion adds to the carry."""
    table, growths, (convection, diffusion, slope) = stretch.volatilities, stretch.growths, operator
    place = time * (len(table) - 1)
    row, root = int(place), math.sqrt(stretch.duration)
    earlier, later, share = table[row], table[min(row + 1, len(table) - 1)], place - row
    for node in range(1, len(nodes) - 1):
        volatility = min(earlier[node] + share * (later[node] - earlier[node]), LARGEST_VOLATILITY)
        std = volatility * root
        spot = nodes[node]
        below, above = 1.0 - nodes[node - 1] / spot, nodes[node + 1] / spot - 1.0
        common, drift = 1.0 / (below * above * (below + above)), stretch.carry + growths[node]
        down, up = -above * above * common, below * below * common
        convection[0, node], convection[1, node] = drift * down, drift * up
        slope[0, node], slope[1, node] = std * down, std * up
        diffusion[0, node] = std * std * above * common
        diffusion[1, node] = std * std * below * common


def variance_operator(factor: VarianceFactor, variances: Floats) -> VarianceOperator:
    """At zero the equation itself holds, with a one-sided difference. At the top the value is linear in v."""
    return VarianceOperator(variances, *_variance_weights(variances, *factor.coefficients(variances)))


@kernel
def _variance_weights(
    variances: Floats, drifts: Floats, spreads: Floats, covariances: Floats
) -> tuple[Integers, Floats, Floats]:
    count = len(variances)
    firsts, weights, mixed = np.empty(count, np.int64), np.empty((count, 3)), np.empty((count, 3))
    for row in range(count):
        firsts[row] = first = min(max(row - 1, 0), count - 3)
        for own in range(3):
            one, other = variances[first + (own + 1) % 3], variances[first + (own + 2) % 3]
            product = (variances[first + own] - one) * (variances[first + own] - other)
            slope, curvature = (2.0 * variances[row] - one - other) / product, 2.0 / product
            if row == count - 1:
                slope, curvature = (0.0, -1.0, 1.0)[own] / (variances[row] - variances[row - 1]), 0.0
            weights[row, own] = drifts[row] * slope + 0.5 * spreads[row] * curvature
            mixed[row, own] = covariances[row] * slope
    return firsts, weights, mixed
