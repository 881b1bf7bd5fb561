"""Nodes that crowd around chosen places. They are evenly spaced in

    u(x) = sum over the centres of weight * asinh((x - place) / width)

so cells are even within a width of a place, and grow in proportion to the distance beyond it. The mesh is smooth, which
keeps three-point differences of second order, and it moves smoothly with its inputs, which keeps Greeks free of noise.

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_finite_difference.py.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel, uncounted

MAX_ITERATIONS = 80
"""Newton's method takes three or four; this many would do by bisection alone."""
CLOSE_ENOUGH = 1e-6
"""Of a cell. The step that follows squares it."""


class Centre(NamedTuple):
    place: float
    width: float
    weight: float = 1.0


class Mesher(NamedTuple):
    low: float
    high: float
    centres: tuple[Centre, ...]

    @property
    def length(self) -> float:
        """In u."""
        return sum(
            weight * (math.asinh((self.high - place) / width) - math.asinh((self.low - place) / width))
            for place, width, weight in self.centres
        )

    def nodes(self, cells: int) -> Floats:
        return _nodes(
            self.low, self.high, np.array([term for centre in self.centres for term in centre]).reshape(-1, 3), cells
        )


@uncounted
def _position(centres: Floats, point: float) -> tuple[float, float]:
    """u and its derivative."""
    position = density = 0.0
    for index in range(len(centres)):
        width, weight = centres[index, 1], centres[index, 2]
        distance = (point - centres[index, 0]) / width
        root = math.sqrt(1.0 + distance * distance)
        position += weight * math.copysign(math.log(abs(distance) + root), distance)
        density += weight / (width * root)
    return position, density


@kernel
def _nodes(low: float, high: float, centres: Floats, cells: int) -> Floats:
    nodes = np.empty(cells + 1)
    nodes[0], nodes[cells] = low, high
    start, density = _position(centres, low)
    spacing = (_position(centres, high)[0] - start) / cells
    for node in range(1, cells):
        below, above = nodes[node - 1], high
        point = below + spacing / density
        if node > 2:
            # Cells grow by a nearly steady factor, which saves one of Newton's steps.
            point = below + (below - nodes[node - 2]) ** 2 / (nodes[node - 2] - nodes[node - 3])
        for _ in range(MAX_ITERATIONS):
            if not below <= point <= above:
                point = 0.5 * (below + above)
            position, density = _position(centres, point)
            miss = position - start - node * spacing
            below, above = (point, above) if miss < 0.0 else (below, point)
            point -= miss / density
            if abs(miss) < CLOSE_ENOUGH * spacing:
                break
        nodes[node] = point
    return nodes
