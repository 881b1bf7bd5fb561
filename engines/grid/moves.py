"""One step back in time, as a linear map from the later function's coefficients to the earlier one's."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.analytic.passage import SMALLEST_VARIANCE
from engines.arrays import Floats
from engines.grid.panels import (
    EDGE_DECIMALS,
    LOWER_CONSTANT,
    LOWER_SLOPE,
    ORDER,
    TAILS,
    TO_COEFFICIENTS,
    UPPER_CONSTANT,
    UPPER_SLOPE,
    Piecewise,
    nodes_of,
)
from engines.grid.quadrature import POINT_MASS, add_free_rows, add_killed_rows
from engines.problem.jumps import Normal
from engines.remembered import Remembered

Span = tuple[float, float]
SMALL_SHIFT = 0.5
"""Of the narrowest panel. If a night's financing moved the panels, each night would leave one more behind."""
HIT_ROWS = 4
"""What a touch pays, by column: the lower and the upper barrier's if paid at the hit, then if paid later."""


class Operator(NamedTuple):
    edges: Floats
    matrix: Floats
    hits: Floats | None = None
    """Multiplies the HIT_ROWS."""
    excess: Floats | None = None
    """Multiplies the rate, at each node, at which jumps change the payout from a touch's."""


OPERATORS = Remembered[Operator](64 << 20, lambda operator: 2 * operator.matrix.nbytes)
"""A desk requotes one model all day, and the matrices of its sessions and nights serve every strike."""


class Outlook(NamedTuple):
    """What a move will do to a function's features."""

    inherited: Floats
    cuts: tuple[float, ...]
    """Must be edges."""
    breaks: tuple[float, ...]
    """Those of the cuts that stay sharp."""
    sharp: list[tuple[float, float]]
    """Places where a break is smoothed, and over what deviation."""


class Move(ABC):
    """Positions are measured from the function's origin, which may differ at the move's two ends."""

    most_nodes = math.inf
    keeps_mesh = False
    """Whether a new mesh costs so much that the last one is worth starting from."""

    @abstractmethod
    def outlook(self, source: Piecewise, domain: Span) -> Outlook: ...

    @abstractmethod
    def operator(self, source_edges: Floats, edges: Floats) -> Operator: ...


def _with_tails(rows: Floats, growth: float, extra_columns: int = 0) -> Floats:
    """From values at nodes to coefficients, and on to the tails, where S is expected to grow by `growth`."""
    matrix = np.empty((len(rows) + TAILS, rows.shape[1]))
    panels = -1, ORDER, rows.shape[1]
    np.matmul(TO_COEFFICIENTS, rows.reshape(panels), out=matrix[:-TAILS].reshape(panels))
    matrix[-TAILS:] = 0.0
    for tail in range(-TAILS, 0):
        matrix[tail, tail - extra_columns] = growth if tail % 2 else 1.0
    return matrix


def _outlook(source: Piecewise, breaks: tuple[float, ...], normals: list[tuple[float, float]]) -> Outlook:
    mean, deviation = normals[0]
    # Panels stay put, and so their matrices serve again, unless features would outrun them.
    room = deviation if deviation >= POINT_MASS else SMALL_SHIFT * np.diff(source.skeleton).min()
    inherited = np.round(source.skeleton - mean, EDGE_DECIMALS) if abs(mean) > room else source.skeleton
    moved = [(round(point - mean, EDGE_DECIMALS), deviation) for point in breaks for mean, deviation in normals]
    cuts = tuple(point for point, deviation in moved if deviation < POINT_MASS)
    return Outlook(inherited, cuts, cuts, [each for each in moved if each[1] >= POINT_MASS])


@dataclass(frozen=True)
class FreeMove(Move):
    """A night, or diffusion that nobody watches: a mixture of normals."""

    normals: tuple[Normal, ...]

    def outlook(self, source: Piecewise, domain: Span) -> Outlook:
        return _outlook(source, source.breaks, [normal[1:] for normal in self.normals])

    def operator(self, source_edges: Floats, edges: Floats) -> Operator:
        nodes = nodes_of(edges)
        rows = np.zeros((len(nodes), ORDER * (len(source_edges) - 1) + TAILS))
        for weight, mean, deviation in self.normals:
            add_free_rows(rows, source_edges, nodes + mean, deviation, weight)
        growth = sum(weight * math.exp(mean + deviation**2 / 2) for weight, mean, deviation in self.normals)
        return Operator(edges, _with_tails(rows, growth))


@dataclass(frozen=True)
class KilledMove(Move):
    """Diffusion between continuous barriers, each (level at the start, change over the leg)."""

    lower: tuple[float, float]
    upper: tuple[float, float]
    drift: float
    variance: float
    interest: float

    def outlook(self, source: Piecewise, domain: Span) -> Outlook:
        lines = [line for line in (self.lower, self.upper) if math.isfinite(line[0])]
        deviation = math.sqrt(self.variance)
        outlook = _outlook(source, (*source.breaks, *map(sum, lines)), [(self.drift, deviation)])
        if deviation >= POINT_MASS:
            # A drift away from the barrier leaves a layer thinner than the step's deviation.
            outlook.sharp.extend(
                (level, min(deviation, 2 * self.variance / (abs(self.drift - change) + 1e-300)))
                for level, change in lines
            )
        return outlook

    def operator(self, source_edges: Floats, edges: Floats) -> Operator:
        nodes = nodes_of(edges)
        rows = np.zeros((len(nodes), ORDER * (len(source_edges) - 1) + TAILS + HIT_ROWS))
        variance = max(self.variance, SMALLEST_VARIANCE)
        add_killed_rows(rows, source_edges, nodes, self.lower, self.upper, self.drift, variance, self.interest)
        matrix = _with_tails(rows, math.exp(self.drift + variance / 2), HIT_ROWS)
        return Operator(edges, matrix[:, :-HIT_ROWS].copy(), matrix[:, -HIT_ROWS:].copy())


@dataclass(frozen=True)
class DividendMove(Move):
    """A cash dividend, as a multiple of the spot at the origin."""

    amount: float

    def outlook(self, source: Piecewise, domain: Span) -> Outlook:
        def before(points: Floats) -> Floats:
            return np.round(np.log(np.exp(points) + self.amount), EDGE_DECIMALS)

        breaks = tuple(before(np.array([-math.inf, *source.breaks])).tolist())
        return Outlook(before(source.skeleton), (*breaks, *before(source.edges[[0, -1]]).tolist()), breaks, [])

    def operator(self, source_edges: Floats, edges: Floats) -> Operator:
        afterward = np.log(np.maximum(np.exp(nodes_of(edges)) - self.amount, 1e-300))
        rows = np.zeros((len(afterward), ORDER * (len(source_edges) - 1) + TAILS))
        add_free_rows(rows, source_edges, afterward, 0.0, 1.0)
        matrix = _with_tails(rows, 1.0)
        matrix[UPPER_CONSTANT, UPPER_SLOPE] = -self.amount
        if edges[0] > math.log(self.amount):
            matrix[LOWER_CONSTANT, LOWER_SLOPE] = -self.amount
        else:
            matrix[LOWER_SLOPE, LOWER_SLOPE] = 0.0
        return Operator(edges, matrix)
