"""Diffusion with jumps by day: Galerkin's method on the panels, and the generator's exponential in time."""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.polynomial import legendre

from engines.arrays import Floats
from engines.grid.moves import HIT_ROWS, OPERATORS, Interval, MeshHints, Move, Operator
from engines.grid.panels import ASYMPTOTE_ROWS, ORDER, TO_COEFFICIENTS, WEIGHTS, Piecewise, nodes_of, to_coefficients
from engines.grid.quadrature import add_exponential_rows, add_free_rows
from engines.problem.jumps import Jumps, MertonJumps

DERIVATIVE = np.vstack((legendre.legder(np.eye(ORDER)), np.zeros(ORDER)))
NORMS = 1 / (np.arange(ORDER) + 0.5)


def jump_rows(jumps: Jumps, source_edges: Floats, points: Floats) -> Floats:
    """The expectation of a function just after a jump from each point."""
    rows = np.zeros((len(points), ORDER * (len(source_edges) - 1) + ASYMPTOTE_ROWS))
    if isinstance(jumps, MertonJumps):
        add_free_rows(rows, source_edges, points + jumps.mean, jumps.std, 1.0)
    else:
        add_exponential_rows(rows, source_edges, points, jumps.up_rate, jumps.up_probability)
        add_exponential_rows(rows, source_edges, points, -jumps.down_rate, 1 - jumps.up_probability)
    return rows


def continuous_basis(panels: int) -> Floats:
    """Legendre coefficients of a hat at each edge, the two ends last, and of each panel's bubbles."""
    count = panels * (ORDER - 1) + 1
    basis = np.zeros((panels, ORDER, count))
    hats = [count - 2, *range(panels - 1), count - 1]
    degrees = np.arange(2, ORDER)
    for panel in range(panels):
        basis[panel, :2, hats[panel]], basis[panel, :2, hats[panel + 1]] = (0.5, -0.5), (0.5, 0.5)
        bubbles = panels - 1 + panel * (ORDER - 2) + degrees - 2
        basis[panel, degrees, bubbles], basis[panel, degrees - 2, bubbles] = 1.0, -1.0
    return basis.reshape(panels * ORDER, count)


def _projection(source_edges: Floats, edges: Floats) -> Floats:
    """The L2 projection of a function onto other panels; exact, since it integrates between both sets of edges."""
    pieces = np.union1d(edges, source_edges[(source_edges > edges[0]) & (source_edges < edges[-1])])
    nodes, weights = nodes_of(pieces), np.outer(np.diff(pieces) / 2, WEIGHTS).reshape(-1, 1)
    source, target = (
        np.zeros((len(nodes), ORDER * (len(each) - 1) + ASYMPTOTE_ROWS)) for each in (source_edges, edges)
    )
    add_free_rows(source, source_edges, nodes, 0.0, 1.0)
    add_free_rows(target, edges, nodes, 0.0, 1.0)
    return np.asarray((weights * target[:, :-ASYMPTOTE_ROWS]).T @ source / _masses(edges))


def _masses(edges: Floats) -> Floats:
    return np.outer(np.diff(edges) / 2, NORMS).reshape(-1, 1)


@dataclass(frozen=True)
class JumpMove(Move):
    """The mesh spans the whole of the leg's domain. A watched end pays the barrier; the other follows the asymptote."""

    jumps: Jumps
    duration: float
    drift: float
    variance: float
    interest: float
    watched: tuple[bool, bool]

    most_nodes, keeps_mesh = 1280, True

    def mesh_hints(self, source: Piecewise, domain: Interval) -> MeshHints:
        deviation = math.sqrt(self.variance)
        # A panel far narrower than the step would make the generator too stiff for doubles.
        inherited = [domain[0]]
        for edge in source.base_edges.tolist():
            if inherited[-1] + deviation < edge < domain[1] - deviation:
                inherited.append(edge)
        breakpoints = [*(point - self.drift for point in source.breakpoints), *compress(domain, self.watched)]
        return MeshHints(np.array(inherited), (), (), [(point, deviation) for point in breakpoints])

    def operator(self, source_edges: Floats, edges: Floats) -> Operator:
        own = OPERATORS.get((self, edges.tobytes()), lambda: self._on_own_mesh(edges))
        matrix = own.matrix[:, :-ASYMPTOTE_ROWS] @ _projection(source_edges, edges)
        matrix[:, -ASYMPTOTE_ROWS:] += own.matrix[:, -ASYMPTOTE_ROWS:]
        return own._replace(matrix=matrix)

    def _on_own_mesh(self, edges: Floats) -> Operator:
        from scipy.linalg import expm  # slow to import, and only jumps need it

        nodes, mass, panels = nodes_of(edges), _masses(edges), len(edges) - 1
        arrivals = self.jumps.intensity * self.duration
        derivative = np.kron(np.diag(2 / np.diff(edges)), DERIVATIVE)
        jumping = arrivals * mass * to_coefficients(jump_rows(self.jumps, edges, nodes))
        form = (self.drift * np.eye(len(nodes)) - self.variance / 2 * derivative.T) @ (mass * derivative)
        form += jumping[:, :-ASYMPTOTE_ROWS] - arrivals * np.diagflat(mass)

        basis = continuous_basis(panels)
        inner, ends = basis[:, :-2], basis[:, -2:]
        solver = np.linalg.solve(inner.T @ (mass * inner), inner.T)
        generator = solver @ form @ inner
        propagator = expm(generator)
        evolution = inner @ propagator @ solver * mass.T

        def response(forcing: Floats, rate: float) -> Floats:
            """To a forcing that grows as exp(rate * time) from the end of the leg to its start."""
            steady = np.linalg.solve(rate * np.eye(len(generator)) - generator, solver @ forcing)
            return np.asarray(inner @ (steady * math.exp(rate) - propagator @ steady))

        def outside(side: int, power: int, rate: float) -> Floats:
            """What S^power beyond one end adds: through the value at that end, and through jumps."""
            lift = ends[:, side] * math.exp(power * edges[-side])
            forcing = form @ lift - rate * mass[:, 0] * lift + jumping[:, 2 * side + power - ASYMPTOTE_ROWS]
            return np.asarray(response(forcing, rate) + lift * math.exp(rate) - evolution @ lift)

        matrix, hits = np.pad(evolution, (0, ASYMPTOTE_ROWS)), np.zeros((len(nodes) + ASYMPTOTE_ROWS, HIT_ROWS))
        growth = self.drift + self.variance / 2 + arrivals * (float(self.jumps.moment(1.0)) - 1)
        for side, watched in enumerate(self.watched):
            if watched:
                hits[:-ASYMPTOTE_ROWS, side] = outside(side, 0, self.interest) * math.exp(-self.interest)
                hits[:-ASYMPTOTE_ROWS, 2 + side] = outside(side, 0, 0.0)
                continue
            for power in (0, 1):
                term = 2 * side + power - ASYMPTOTE_ROWS
                matrix[:-ASYMPTOTE_ROWS, term], matrix[term, term] = (
                    outside(side, power, power * growth),
                    math.exp(power * growth),
                )
        if not any(self.watched):
            return Operator(edges, matrix)
        from_nodes = arrivals * mass * np.kron(np.eye(panels), TO_COEFFICIENTS)
        excess = response(from_nodes, self.interest) * math.exp(-self.interest)
        return Operator(edges, matrix, hits, np.pad(excess, ((0, ASYMPTOTE_ROWS), (0, 0))))
