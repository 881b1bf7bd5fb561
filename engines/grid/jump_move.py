"""Diffusion with jumps by day: Galerkin's method on the panels, and the generator's exponential in time."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from engines.arrays import Floats
from engines.grid.moves import HIT_ROWS, Move, Operator, Outlook
from engines.grid.panels import ORDER, TAILS, TO_COEFFICIENTS, Piecewise, nodes_of, to_coefficients
from engines.grid.quadrature import add_exponential_rows, add_free_rows
from engines.problem.jumps import Jumps, MertonJumps

DERIVATIVE = np.vstack((legendre.legder(np.eye(ORDER)), np.zeros(ORDER)))
NORMS = 1 / (np.arange(ORDER) + 0.5)


def jump_rows(jumps: Jumps, source_edges: Floats, points: Floats) -> Floats:
    """The expectation of a function just after a jump from each point."""
    rows = np.zeros((len(points), ORDER * (len(source_edges) - 1) + TAILS))
    if isinstance(jumps, MertonJumps):
        add_free_rows(rows, source_edges, points + jumps.mean, jumps.std, 1.0)
    else:
        add_exponential_rows(rows, source_edges, points, jumps.up_rate, jumps.up_probability)
        add_exponential_rows(rows, source_edges, points, -jumps.down_rate, 1 - jumps.up_probability)
    return rows


def _continuous_basis(panels: int) -> Floats:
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


@dataclass(frozen=True)
class JumpMove(Move):
    """The mesh spans the whole of the leg's domain. A watched end pays the barrier; the other follows the tail."""

    jumps: Jumps
    duration: float
    drift: float
    variance: float
    interest: float
    watched: tuple[bool, bool]
    levels: tuple[float, ...]
    """The barriers that are watched, or that are checked just before."""

    most_nodes = 1280

    def outlook(self, source: Piecewise) -> Outlook:
        deviation = math.sqrt(self.variance)
        cuts = (*source.breaks, *self.levels)
        return Outlook(source.skeleton, cuts, (), [(point, deviation) for point in cuts])

    def operator(self, source_edges: Floats, edges: Floats) -> Operator:
        from scipy.linalg import expm  # slow to import, and only jumps need it

        nodes, halves = nodes_of(edges), np.diff(edges) / 2
        arrivals = self.jumps.intensity * self.duration
        mass = np.outer(halves, NORMS).reshape(-1, 1)
        derivative = np.kron(np.diag(1 / halves), DERIVATIVE)
        jumping = arrivals * mass * to_coefficients(jump_rows(self.jumps, edges, nodes))
        form = (self.drift * np.eye(len(nodes)) - self.variance / 2 * derivative.T) @ (mass * derivative)
        form += jumping[:, :-TAILS] - arrivals * np.diagflat(mass)

        basis = _continuous_basis(len(halves))
        inner, ends = basis[:, :-2], basis[:, -2:]
        solver = np.linalg.solve(inner.T @ (mass * inner), inner.T)
        generator = solver @ form @ inner
        propagator = expm(generator)

        def response(forcing: Floats, rate: float) -> Floats:
            """To a forcing that grows as exp(rate * time) from the end of the leg to its start."""
            steady = np.linalg.solve(rate * np.eye(len(generator)) - generator, solver @ forcing)
            return np.asarray(inner @ (steady * math.exp(rate) - propagator @ steady))

        projection = inner @ propagator @ solver * mass.T

        def outside(side: int, power: int, rate: float) -> Floats:
            """What S^power beyond one end adds: through the value at that end, and through jumps."""
            lift = ends[:, side] * math.exp(power * edges[-side])
            forcing = form @ lift - rate * mass[:, 0] * lift + jumping[:, 2 * side + power - TAILS]
            return response(forcing, rate) + lift * math.exp(rate) - projection @ lift

        source_rows = np.zeros((len(nodes), ORDER * (len(source_edges) - 1) + TAILS))
        add_free_rows(source_rows, source_edges, nodes, 0.0, 1.0)
        matrix = np.concatenate((projection @ to_coefficients(source_rows), np.zeros((TAILS, source_rows.shape[1]))))
        hits = np.zeros((len(matrix), HIT_ROWS))
        growth = self.drift + self.variance / 2 + arrivals * (float(self.jumps.moment(1.0)) - 1)
        for side, watched in enumerate(self.watched):
            if watched:
                hits[:-TAILS, side] = outside(side, 0, self.interest) * math.exp(-self.interest)
                hits[:-TAILS, 2 + side] = outside(side, 0, 0.0)
                continue
            for power in (0, 1):
                tail = 2 * side + power - TAILS
                matrix[:-TAILS, tail] += outside(side, power, power * growth)
                matrix[tail, tail] = math.exp(power * growth)
        if not any(self.watched):
            return Operator(edges, matrix)
        from_nodes = arrivals * mass * np.kron(np.eye(len(halves)), TO_COEFFICIENTS)
        excess = response(from_nodes, self.interest) * math.exp(-self.interest)
        return Operator(edges, matrix, hits, np.concatenate((excess, np.zeros((TAILS, len(nodes))))))
