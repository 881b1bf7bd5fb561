"""One step back in time, as a linear map from the later function's coefficients to the earlier one's."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.analytic.passage import SMALLEST_VARIANCE
from engines.arrays import Floats
from engines.grid.panels import (
    ASYMPTOTE_ROWS,
    EDGE_DECIMALS,
    LOWER_CONSTANT,
    LOWER_SLOPE,
    ORDER,
    TO_COEFFICIENTS,
    UPPER_CONSTANT,
    UPPER_SLOPE,
    Piecewise,
    nodes_of,
)
from engines.grid.quadrature import POINT_MASS, add_free_rows, add_killed_rows
from engines.lru import LruCache
from engines.problem.jumps import Normal

Interval = tuple[float, float]
SMALL_SHIFT = 0.5
"""Of the narrowest panel. If a night's financing moved the panels, each night would leave one more behind."""
HIT_ROWS = 4
"""What a touch pays, by column: the lower and the upper barrier's if paid at the hit, then if paid later."""


class PowerSeries(NamedTuple):
    """The sum over k of `weights[k]` times the matrix to the power k."""

    matrix: Floats
    weights: tuple[float, ...]

    def times(self, columns: Floats) -> Floats:
        total = self.weights[-1] * columns
        for weight in self.weights[-2::-1]:
            total = np.dot(self.matrix, total) + weight * columns
        return total


class Operator(NamedTuple):
    edges: Floats
    matrix: Floats
    hits: Floats | None = None
    """Multiplies the HIT_ROWS."""
    excess: Floats | None = None
    """Multiplies the rate, at each node, at which jumps change the payout from a touch's."""
    jump_series: PowerSeries | None = None
    """Applied after `matrix`."""

    def times(self, columns: Floats) -> Floats:
        moved = np.dot(self.matrix, columns)
        return self.jump_series.times(moved) if self.jump_series else moved

    def as_one_matrix(self) -> Floats:
        return self.jump_series.times(self.matrix) if self.jump_series else self.matrix


OPERATORS = LruCache[Operator](64 << 20, lambda operator: 2 * operator.matrix.nbytes)
"""A desk requotes one model all day, and the matrices of its sessions and nights serve every strike."""


class MeshHints(NamedTuple):
    """What a move will do to a function's features."""

    inherited: Floats
    cuts: tuple[float, ...]
    """Must be edges."""
    breakpoints: tuple[float, ...]
    """Those of the cuts that stay sharp."""
    sharp: list[tuple[float, float]]
    """Places where a breakpoint is smoothed, and over what deviation."""


class Move(ABC):
    """Positions are measured from the function's origin, which may differ at the move's two ends."""

    most_nodes = math.inf
    keeps_mesh = False
    """Whether a new mesh costs so much that the last one is worth starting from."""

    @abstractmethod
    def mesh_hints(self, source: Piecewise, domain: Interval) -> MeshHints: ...

    @abstractmethod
    def operator(self, source_edges: Floats, edges: Floats) -> Operator: ...


def with_asymptotes(rows: Floats, growth: float, extra_columns: int = 0) -> Floats:
    """From values at nodes to coefficients, and on to the asymptotes, where S is expected to grow by `growth`."""
    matrix = np.empty((len(rows) + ASYMPTOTE_ROWS, rows.shape[1]))
    panels = -1, ORDER, rows.shape[1]
    np.matmul(TO_COEFFICIENTS, rows.reshape(panels), out=matrix[:-ASYMPTOTE_ROWS].reshape(panels))
    matrix[-ASYMPTOTE_ROWS:] = 0.0
    for term in range(-ASYMPTOTE_ROWS, 0):
        matrix[term, term - extra_columns] = growth if term % 2 else 1.0
    return matrix


def _mesh_hints(source: Piecewise, breakpoints: tuple[float, ...], normals: list[tuple[float, float]]) -> MeshHints:
    mean, deviation = normals[0]
    # Panels stay put, and so their matrices serve again, unless features would outrun them.
    room = deviation if deviation >= POINT_MASS else SMALL_SHIFT * np.diff(source.base_edges).min()
    inherited = np.round(source.base_edges - mean, EDGE_DECIMALS) if abs(mean) > room else source.base_edges
    moved = [(round(point - mean, EDGE_DECIMALS), deviation) for point in breakpoints for mean, deviation in normals]
    cuts = tuple(point for point, deviation in moved if deviation < POINT_MASS)
    return MeshHints(inherited, cuts, cuts, [each for each in moved if each[1] >= POINT_MASS])


@dataclass(frozen=True)
class FreeMove(Move):
    """A night, or diffusion that nobody watches: a mixture of normals."""

    normals: tuple[Normal, ...]

    def mesh_hints(self, source: Piecewise, domain: Interval) -> MeshHints:
        return _mesh_hints(source, source.breakpoints, [normal[1:] for normal in self.normals])

    def operator(self, source_edges: Floats, edges: Floats) -> Operator:
        nodes = nodes_of(edges)
        rows = np.zeros((len(nodes), ORDER * (len(source_edges) - 1) + ASYMPTOTE_ROWS))
        for weight, mean, deviation in self.normals:
            add_free_rows(rows, source_edges, nodes + mean, deviation, weight)
        growth = sum(weight * math.exp(mean + deviation**2 / 2) for weight, mean, deviation in self.normals)
        return Operator(edges, with_asymptotes(rows, growth))


@dataclass(frozen=True)
class KilledMove(Move):
    """Diffusion between continuous barriers, each (level at the start, change over the leg)."""

    lower: tuple[float, float]
    upper: tuple[float, float]
    drift: float
    variance: float
    interest: float

    def mesh_hints(self, source: Piecewise, domain: Interval) -> MeshHints:
        lines = [line for line in (self.lower, self.upper) if math.isfinite(line[0])]
        deviation = math.sqrt(self.variance)
        hints = _mesh_hints(source, (*source.breakpoints, *map(sum, lines)), [(self.drift, deviation)])
        if deviation >= POINT_MASS:
            # A drift away from the barrier leaves a layer thinner than the step's deviation.
            hints.sharp.extend(
                (level, min(deviation, 2 * self.variance / (abs(self.drift - change) + 1e-300)))
                for level, change in lines
            )
        return hints

    def operator(self, source_edges: Floats, edges: Floats) -> Operator:
        nodes = nodes_of(edges)
        rows = np.zeros((len(nodes), ORDER * (len(source_edges) - 1) + ASYMPTOTE_ROWS + HIT_ROWS))
        variance = max(self.variance, SMALLEST_VARIANCE)
        add_killed_rows(rows, source_edges, nodes, self.lower, self.upper, self.drift, variance, self.interest)
        matrix = with_asymptotes(rows, math.exp(self.drift + variance / 2), HIT_ROWS)
        return Operator(edges, matrix[:, :-HIT_ROWS].copy(), matrix[:, -HIT_ROWS:].copy())


@dataclass(frozen=True)
class DividendMove(Move):
    """A cash dividend, as a multiple of the spot at the origin."""

    amount: float

    def mesh_hints(self, source: Piecewise, domain: Interval) -> MeshHints:
        def before(points: Floats) -> Floats:
            return np.round(np.log(np.exp(points) + self.amount), EDGE_DECIMALS)

        breakpoints = tuple(before(np.array([-math.inf, *source.breakpoints])).tolist())
        return MeshHints(
            before(source.base_edges), (*breakpoints, *before(source.edges[[0, -1]]).tolist()), breakpoints, []
        )

    def operator(self, source_edges: Floats, edges: Floats) -> Operator:
        afterward = np.log(np.maximum(np.exp(nodes_of(edges)) - self.amount, 1e-300))
        rows = np.zeros((len(afterward), ORDER * (len(source_edges) - 1) + ASYMPTOTE_ROWS))
        add_free_rows(rows, source_edges, afterward, 0.0, 1.0)
        matrix = with_asymptotes(rows, 1.0)
        matrix[UPPER_CONSTANT, UPPER_SLOPE] = -self.amount
        if edges[0] > math.log(self.amount):
            matrix[LOWER_CONSTANT, LOWER_SLOPE] = -self.amount
        else:
            matrix[LOWER_SLOPE, LOWER_SLOPE] = 0.0
        return Operator(edges, matrix)
