"""One step back in time, as a linear map from the later function's coefficients to the earlier one's.

Row i of the map is E[V(X) | X starts at node i], for each of the later function's basis polynomials V. With m the
drift, v the variance and n the normal density:

    FreeMove        X has the density  sum over k of w[k] n(y; x + m[k], v[k])
    KilledMove      n(y; x + m, v), less its images in the barriers; the paths that touch one go to `hits`
    DividendMove    X = ln(exp(x) - amount), for certain

The rows give values at the new mesh's nodes, which become its coefficients. An asymptote a + b exp(x) keeps its a, and
its b grows by E[exp(X - x)].

Source: derived in docs/numerics.md, "From legs to integrals". Test: tests/engines/test_nights.py.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.analytic.corridor import Line
from engines.analytic.passage import SMALLEST_VARIANCE
from engines.arrays import Floats
from engines.lru import LruCache
from engines.problem.jumps import Normal
from engines.spectral.mesh import SharpFeature
from engines.spectral.panels import (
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
    zero_rows,
)
from engines.spectral.quadrature import POINT_MASS, add_free_rows, add_killed_rows

Interval = tuple[float, float]
SMALL_SHIFT = 0.5
"""A shift under this share of the narrowest panel leaves the panels put. Else each night would leave one behind."""
HIT_ROWS = 4
AT_HIT, AT_EXPIRY = 0, 2
"""What a touch pays: from each of these rows on, for the lower and then the upper barrier, by when it is paid."""
LAYER_THICKNESS = 2.0
"""Under a drift m away from the barrier, survival nears 1 as exp(-2 m x / v): a layer as thin as a few times v / m."""
TINY = 1e-300
"""Keeps a logarithm or a quotient finite."""
OPERATOR_BYTES = 64 << 20
"""Several hundred ordinary matrices."""


class PowerSeries(NamedTuple):
    """The sum over k of `weights[k]` times the matrix to the power k."""

    matrix: Floats
    weights: tuple[float, ...]

    def times(self, columns: Floats) -> Floats:
        """Applies the series to these columns, by Horner's scheme."""
        total = self.weights[-1] * columns
        for weight in self.weights[-2::-1]:
            total = np.dot(self.matrix, total) + weight * columns
        return total


class Operator(NamedTuple):
    """One move as a linear map, from the later function's coefficients to the earlier one's."""

    edges: Floats
    """The edges of the earlier function."""
    matrix: Floats
    hits: Floats | None = None
    """This matrix multiplies the HIT_ROWS."""
    excess: Floats | None = None
    """This one multiplies the rate, at each node, at which jumps change the payout from a touch's."""
    jump_series: PowerSeries | None = None
    """It is applied after `matrix`."""

    def times(self, columns: Floats) -> Floats:
        """Applies the map to these columns of coefficients."""
        moved = np.dot(self.matrix, columns)
        return self.jump_series.times(moved) if self.jump_series else moved

    def as_one_matrix(self) -> Floats:
        """Gives the map with its jump series multiplied in."""
        return self.jump_series.times(self.matrix) if self.jump_series else self.matrix


OPERATORS = LruCache[Operator](OPERATOR_BYTES, lambda operator: 2 * operator.matrix.nbytes)
"""Kept for the life of the process, by move and meshes: a desk requotes one model all day, and the matrices of its
sessions and nights serve every strike. Each counts double, since `excess` may be as large as `matrix`."""


class MeshHints(NamedTuple):
    """What a move will do to a function's features."""

    inherited: Floats
    """The edges to start from."""
    cuts: tuple[float, ...]
    """These points must be edges."""
    breakpoints: tuple[float, ...]
    """Those of the cuts that stay sharp."""
    sharp: list[SharpFeature]


class Move(ABC):
    """The law of the log spot over one leg. It is measured from the function's origin, which may differ at each end."""

    max_nodes = math.inf
    keeps_mesh = False
    """Whether a new mesh costs so much that the last one is worth starting from."""

    @abstractmethod
    def mesh_hints(self, source: Piecewise, domain: Interval) -> MeshHints:
        """Says where the earlier function will need edges, given the later one."""

    @abstractmethod
    def operator(self, source_edges: Floats, edges: Floats) -> Operator:
        """Builds the map from a function on `source_edges` to the earlier one on `edges`."""


def with_asymptotes(rows: Floats, growth: float, extra_columns: int = 0) -> Floats:
    """Turns rows of values at nodes into coefficients, and adds the asymptotes' rows. S is to grow by `growth`."""
    matrix = np.empty((len(rows) + ASYMPTOTE_ROWS, rows.shape[1]))
    panels = -1, ORDER, rows.shape[1]
    np.matmul(TO_COEFFICIENTS, rows.reshape(panels), out=matrix[:-ASYMPTOTE_ROWS].reshape(panels))
    matrix[-ASYMPTOTE_ROWS:] = 0.0
    for term in range(-ASYMPTOTE_ROWS, 0):
        matrix[term, term - extra_columns] = growth if term in (LOWER_SLOPE, UPPER_SLOPE) else 1.0
    return matrix


def _mesh_hints(source: Piecewise, breakpoints: tuple[float, ...], normals: tuple[Normal, ...]) -> MeshHints:
    _, mean, std = normals[0]
    # Panels stay put, and so their matrices serve again, unless features would outrun them.
    room = std if std >= POINT_MASS else SMALL_SHIFT * np.diff(source.base_edges).min()
    inherited = np.round(source.base_edges - mean, EDGE_DECIMALS) if abs(mean) > room else source.base_edges
    moved = [
        SharpFeature(round(point - normal.mean, EDGE_DECIMALS), normal.std)
        for point in breakpoints
        for normal in normals
    ]
    cuts = tuple(each.place for each in moved if each.std < POINT_MASS)
    return MeshHints(inherited, cuts, cuts, [each for each in moved if each.std >= POINT_MASS])


@dataclass(frozen=True)
class FreeMove(Move):
    """A night, or diffusion that nobody watches: a mixture of normals."""

    normals: tuple[Normal, ...]

    def mesh_hints(self, source: Piecewise, domain: Interval) -> MeshHints:
        hints = _mesh_hints(source, source.breakpoints, self.normals)
        # A function may step where its asymptotes take over, and a move with no variance carries that step inside.
        shifts = [normal.mean for normal in self.normals if normal.std < POINT_MASS]
        ends = (round(end - shift, EDGE_DECIMALS) for shift in shifts for end in source.edges[[0, -1]].tolist())
        return hints._replace(cuts=(*hints.cuts, *ends))

    def operator(self, source_edges: Floats, edges: Floats) -> Operator:
        nodes = nodes_of(edges)
        rows = zero_rows(len(nodes), source_edges)
        for weight, mean, std in self.normals:
            add_free_rows(rows, source_edges, nodes + mean, std, weight)
        growth = sum(weight * math.exp(mean + std**2 / 2) for weight, mean, std in self.normals)
        return Operator(edges, with_asymptotes(rows, growth))


@dataclass(frozen=True)
class KilledMove(Move):
    """Diffusion between continuous barriers."""

    lower: Line
    upper: Line
    drift: float
    variance: float
    interest: float

    def mesh_hints(self, source: Piecewise, domain: Interval) -> MeshHints:
        lines = [line for line in (self.lower, self.upper) if math.isfinite(line.level)]
        std = math.sqrt(self.variance)
        breakpoints = *source.breakpoints, *(line.level + line.slope for line in lines)
        hints = _mesh_hints(source, breakpoints, (Normal(1.0, self.drift, std),))
        if std >= POINT_MASS:
            for line in lines:
                layer = LAYER_THICKNESS * self.variance / (abs(self.drift - line.slope) + TINY)
                hints.sharp.append(SharpFeature(line.level, min(std, layer)))
        return hints

    def operator(self, source_edges: Floats, edges: Floats) -> Operator:
        nodes = nodes_of(edges)
        rows = zero_rows(len(nodes), source_edges, HIT_ROWS)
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
        afterward = np.log(np.maximum(np.exp(nodes_of(edges)) - self.amount, TINY))
        rows = zero_rows(len(afterward), source_edges)
        add_free_rows(rows, source_edges, afterward, 0.0, 1.0)
        matrix = with_asymptotes(rows, 1.0)
        matrix[UPPER_CONSTANT, UPPER_SLOPE] = -self.amount
        # Below the amount the spot drops to zero, wherever it was.
        if edges[0] > math.log(self.amount):
            matrix[LOWER_CONSTANT, LOWER_SLOPE] = -self.amount
        else:
            matrix[LOWER_SLOPE, LOWER_SLOPE] = 0.0
        return Operator(edges, matrix)
