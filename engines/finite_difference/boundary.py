"""Boundary conditions: the value at each end of the mesh, at each time step of a leg.

    at a barrier B    V = max(rebate, slope (B - strike)), each discounted from when it is paid
    far out           V = a + b S exp(carry t), the line that the last cell starts with, carried at the forward

A knock-in takes its vanilla's value at the barrier instead; `record` reads that while the vanilla is rolled back.

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_finite_difference.py.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel, uncounted
from engines.finite_difference.interpolation import CUBIC, lagrange_weights
from engines.finite_difference.operators import Stretch


class Touch(NamedTuple):
    """What a touch pays at the end of the leg, in today's money."""

    lower_rebate: float
    upper_rebate: float
    rebate_interest: float
    """The leg's, or 0 for a rebate that is paid at expiry."""
    slope: float


class Probes(NamedTuple):
    """Spots at which a scheme notes its values: times x spots, and times x variances x spots."""

    spots: Floats
    values: Floats
    weights: Floats
    """Scratch space."""

    @classmethod
    def at(cls, spots: Floats, rows: int) -> "Probes":
        return cls(spots, np.empty((len(spots), rows, spots.shape[1])), np.empty((3, CUBIC)))


NO_PROBES = Probes.at(np.empty((0, 0)), 0)


@kernel
def boundary_values(stretch: Stretch, values: Floats, is_barrier: tuple[bool, bool], touch: Touch) -> Floats:
    """Times x variances x the lower and the upper end."""
    times, nodes = stretch.times, stretch.nodes
    results = np.empty((len(times), len(values), 2))
    for side in range(2):
        end, inner = (0, 1) if side == 0 else (len(nodes) - 1, len(nodes) - 2)
        rebate = touch.lower_rebate if side == 0 else touch.upper_rebate
        for step in range(len(times)):
            time = times[step]
            spot = nodes[end] * math.exp(stretch.growths[end] * time)
            excess = (spot - stretch.strike) * math.exp(stretch.interest * time)
            paid = max(rebate * math.exp(touch.rebate_interest * time), touch.slope * excess)
            cells = (spot * math.exp(stretch.carry * time) - nodes[end]) / (nodes[end] - nodes[inner])
            for row in range(len(values)):
                value = paid if is_barrier[side] else values[row, end] + cells * (values[row, end] - values[row, inner])
                results[step, row, side] = (
                    max(value, stretch.exercise_slope * excess) if stretch.exercise_slope else value
                )
    return results


@uncounted
def record(probes: Probes, step: int | np.int64, nodes: Floats, values: Floats) -> None:
    for side in range(probes.spots.shape[1]):
        first, count = lagrange_weights(nodes, probes.spots[step, side], probes.weights)
        for row in range(len(values)):
            total = 0.0
            for own in range(count):
                total += probes.weights[0, own] * values[row, first + own]
            probes.values[step, row, side] = total
