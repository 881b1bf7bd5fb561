"""The panels of a book: narrow at the barrier, and wider by a fixed factor away from it.

A function is stored as blocks: the lower asymptote, the panels in order, then the upper asymptote. A block holds
the premium's ORDER coefficients and then the knock probability's. On a panel they multiply powers of
t, which runs from -1 to 1 across it; on an asymptote the first two are the a and b of `a + b exp(x)`.

Source: derived in docs/numerics.md, "From integrals to matrices". Test: tests/book/test_kernel.py.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from engines.arrays import Flags, Floats
from engines.grid.induction import NEGLIGIBLE_LOG
from engines.spectral.mesh import split
from engines.spectral.panels import NODES, ORDER, TO_COEFFICIENTS, nodes_of

BLOCK = 2 * ORDER
LEGENDRE_TO_POWERS = np.array([np.pad(legendre.leg2poly(row), (0, ORDER))[:ORDER] for row in np.eye(ORDER)]).T
VALUES_TO_POWERS = LEGENDRE_TO_POWERS @ TO_COEFFICIENTS
POWERS_TO_VALUES = np.vander(NODES, ORDER, increasing=True)

FIRST_PANEL_STDS = 5.5
"""At a tolerance of 1e-6, the first panel spans so many standard deviations of the narrowest move. Measured: wider
ones end up being split."""
NEAR_EDGES = 1.0, 3.0, 6.0
"""The nearest edges lie at these multiples of the first panel. An open-end Turbo's holder starts to redeem among
them."""
GROWTH = 3.0
"""Further out, a panel is this many times as wide as it is far from the barrier. Measured: at 4 most are split."""
WIDEST_PANEL = 4.0
"""No panel is wider in log terms, at a tolerance of 1e-6. ORDER terms then hold exp(x) to 1e-11 of itself."""
USUAL_TOLERANCE = 1e-6
"""The widths above are for this tolerance."""
FINENESS_POWER = 1 / 12
"""ORDER terms lose about a factor of ten in error for each 20% in width."""


class Extent(NamedTuple):
    """The distances from the barrier that a mesh must span, in log terms."""

    std: float
    """The standard deviation of the narrowest session or night."""
    spots: float
    """The distance to the furthest spot that will be asked for."""
    reach: float
    """How much further a path can get in the contracts' lives."""
    beyond: float
    """How far past the barrier the function is needed."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """The panels on which all of a book's longs, or all its shorts, are solved."""

    edges: Floats
    """The edges rise, and the barrier at 0 is among them."""
    side: float
    extent: Extent
    is_always_watched: bool
    """Whether every leg starts on the living side of the barrier."""

    @cached_property
    def block_edges(self) -> Floats:
        """The edges of the blocks, from minus to plus infinity."""
        return np.concatenate(([-math.inf], self.edges, [math.inf]))

    @property
    def blocks(self) -> int:
        """The number of blocks: the panels and the two asymptotes."""
        return len(self.edges) + 1

    @cached_property
    def alive(self) -> range:
        """The blocks on the living side of the barrier."""
        first_above = int(np.searchsorted(self.edges, 0.0)) + 1
        return range(first_above, self.blocks) if self.side > 0 else range(first_above)

    @cached_property
    def targets(self) -> range:
        """The blocks in which a leg may start."""
        return self.alive if self.is_always_watched else range(self.blocks)

    def edges_of(self, blocks: range) -> Floats:
        """Gives the finite edges of these blocks."""
        return self.edges[max(blocks.start - 1, 0) : blocks.stop]

    @cached_property
    def exponential(self) -> Floats:
        """The Legendre coefficients of exp(x), panel by panel."""
        return (np.exp(nodes_of(self.edges)).reshape(-1, ORDER) @ TO_COEFFICIENTS.T).ravel()

    @cached_property
    def _leeway(self) -> Floats:
        """The premium's tolerance is a share of the spot, and the knock probability's is not."""
        spots = np.exp(np.maximum(self.block_edges[:-1], -self.extent.spots))
        return np.column_stack((spots * self.rarities, self.rarities))

    @cached_property
    def rarities(self) -> Floats:
        """For each block, one over the chance that any path gets there."""
        lows, highs = self.block_edges[:-1], self.block_edges[1:]
        further = np.maximum(np.maximum(lows, -highs) - self.extent.spots, 0.0) / self.extent.reach
        return np.exp(NEGLIGIBLE_LOG * np.minimum(further, 1.0) ** 2)

    def allowances(self, premium: float, hit: float) -> Floats:
        """Gives, for each block, the two errors that these tolerances allow."""
        return self._leeway * (premium, hit)

    def refined(self, unresolved: Flags, max_nodes: int) -> "Mesh":
        """Gives the mesh with each unresolved block halved."""
        return self.with_edges(split(self.edges, unresolved[1:-1], max_nodes))

    def with_edges(self, edges: Floats) -> "Mesh":
        """Gives a mesh for the same purpose, with other edges."""
        return Mesh(edges, self.side, self.extent, self.is_always_watched)

    def remeshed(self, functions: Floats, finer: "Mesh") -> Floats:
        """Moves functions to a mesh that keeps all of these edges. Their last axes are blocks x 2 x ORDER."""
        parents = np.searchsorted(self.edges, finer.block_edges[:-1], "right")
        lows, highs = (self.edges[parents[1:-1] + offset, None] for offset in (-1, 0))
        places = (2 * nodes_of(finer.edges).reshape(-1, ORDER) - lows - highs) / (highs - lows)
        changes = VALUES_TO_POWERS @ np.vander(places.ravel(), ORDER, increasing=True).reshape(-1, ORDER, ORDER)
        remeshed = np.ascontiguousarray(functions[..., parents, :, :])
        remeshed[..., 1:-1, :, :] = remeshed[..., 1:-1, :, :] @ changes.transpose(0, 2, 1)
        return remeshed


def initial_mesh(side: float, extent: Extent, is_always_watched: bool, tolerance: float) -> Mesh:
    """Gives a first guess at the mesh for one direction. The induction splits any panel that proves too wide."""
    fineness = (tolerance / USUAL_TOLERANCE) ** FINENESS_POWER
    widest = WIDEST_PANEL * min(fineness, 1.0)
    first = min(FIRST_PANEL_STDS * fineness * extent.std, widest)

    def outward(end: float, near: tuple[float, ...] = (1.0,)) -> list[float]:
        edges = [first * multiple for multiple in near if multiple == 1 or first * multiple < widest]
        while edges[-1] < end:
            edges.append(edges[-1] + min(max(GROWTH * fineness * edges[-1], first), widest))
        return edges

    alive, dead = outward(extent.spots + extent.reach, NEAR_EDGES), outward(extent.beyond)
    edges = side * np.array([*(-edge for edge in reversed(dead)), 0.0, *alive]) + 0.0
    return Mesh(np.sort(edges), side, extent, is_always_watched)
