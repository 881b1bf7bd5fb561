"""The value at a moment between legs, as a sum of smooth pieces:

    V(S) = sum over the pieces of p(S) if low <= S < high

A payoff's kink and a barrier's jump are then where pieces meet, and nothing is ever interpolated across them.

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_finite_difference.py.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel
from engines.finite_difference.interpolation import CUBIC, interpolate
from engines.numerics.breaks import break_shares, cell_of

LINE_NODES = 2
"""A piece with more is a mesh's."""
AT_THE_END = 1e-9
"""A limit within this share of a mesh's end is that end: meshes are rounded, so that legs can share them."""


class Interpolant(NamedTuple):
    """Interpolates `values` at the spots `nodes`, and is linear beyond them."""

    nodes: Floats
    values: Floats
    low: float = 0.0
    high: float = math.inf


def line(constant: float, slope: float, scale: float, rows: int) -> Interpolant:
    """`constant + slope * S` at each of `rows` variances. `scale` is any spot of the usual size."""
    values = np.empty((rows, 2))
    values[:, 0], values[:, 1] = constant + slope * scale, constant + 2 * slope * scale
    return Interpolant(np.array([scale, 2 * scale]), values)


def between(pieces: list[Interpolant], low: float, high: float) -> list[Interpolant]:
    """The same function from `low` up to `high`, and zero elsewhere."""
    cut = (Interpolant(piece.nodes, piece.values, max(piece.low, low), min(piece.high, high)) for piece in pieces)
    return [piece for piece in cut if piece.low < piece.high]


def sampled(pieces: list[Interpolant], nodes: Floats, rows: int) -> Floats:
    """The function on a mesh, with its breaks shared out as `engines.numerics.breaks` describes."""
    values = np.zeros((rows, len(nodes)))
    for piece in pieces:
        _add_piece(values, nodes, *piece)
    return values


@kernel
def _add_piece(values: Floats, nodes: Floats, own_nodes: Floats, own_values: Floats, low: float, high: float) -> None:
    bottom, top = nodes[0] * (1.0 + AT_THE_END), nodes[len(nodes) - 1] * (1.0 - AT_THE_END)
    if low >= top or high <= bottom:
        return
    first = cell_of(nodes, low) + 1 if low > bottom else 0
    stop = cell_of(nodes, high) + 1 if high < top else len(nodes)
    # Numba would compile `interpolate` anew for each bare constant.
    stencil, value_alone, with_slope = np.int64(CUBIC), np.int64(1), np.int64(2)
    inside = interpolate(own_nodes, own_values, nodes[first:stop], stencil, value_alone)
    for row in range(len(values)):
        for node in range(first, stop):
            values[row, node] += inside[0, row, node - first]
    limit = np.empty(1)
    for place, sign in ((low, 1.0), (high, -1.0)):
        if bottom < place < top:
            limit[0], cell = place, cell_of(nodes, place)
            edge = interpolate(own_nodes, own_values, limit, stencil, with_slope)
            for row in range(len(values)):
                left, right = break_shares(nodes, cell, place, edge[0, row, 0], edge[1, row, 0])
                values[row, cell] += sign * left
                values[row, cell + 1] += sign * right
