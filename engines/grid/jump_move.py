"""Diffusion with jumps by day under a watched barrier: Galerkin's method on the panels, and an exponential in time.

With s the share of the leg that is left, m its drift, v its variance, n its mean number of jumps and J a jump:

    dV/ds = m V' + v V'' / 2 + n (E[V(x + J)] - V)

On the continuous basis that vanishes at the mesh's ends this is du/ds = A u + f(s), so u(1) = exp(A) u(0) and a term
for the forcing f. That comes from what lies beyond the ends: a barrier's payout, or an asymptote. Each part of it grows
as exp(r s), and so adds (exp(r) - exp(A)) (r - A)^-1 f(0). The result is exact in time.
"""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from engines.arrays import Floats
from engines.grid.galerkin import DERIVATIVE, continuous_basis, masses, projection
from engines.grid.mesh import SharpFeature
from engines.grid.moves import AT_EXPIRY, AT_HIT, HIT_ROWS, OPERATORS, Interval, MeshHints, Move, Operator
from engines.grid.panels import ASYMPTOTE_ROWS, TO_COEFFICIENTS, Piecewise, nodes_of, to_coefficients, zero_rows
from engines.grid.quadrature import add_exponential_rows, add_free_rows
from engines.problem.jumps import Jumps, MertonJumps

MOST_NODES = 1280
"""The exponential's cost grows as the cube of the nodes, and here reaches seconds."""


def jump_rows(jumps: Jumps, source_edges: Floats, points: Floats) -> Floats:
    """The expectation of a function just after a jump from each point."""
    rows = zero_rows(len(points), source_edges)
    if isinstance(jumps, MertonJumps):
        add_free_rows(rows, source_edges, points + jumps.mean, jumps.std, 1.0)
    else:
        add_exponential_rows(rows, source_edges, points, jumps.up_rate, jumps.up_probability)
        add_exponential_rows(rows, source_edges, points, -jumps.down_rate, 1 - jumps.up_probability)
    return rows


@dataclass(frozen=True)
class JumpMove(Move):
    """The mesh spans the whole of the leg's domain. A watched end pays the barrier; the other follows the asymptote."""

    jumps: Jumps
    duration: float
    drift: float
    variance: float
    interest: float
    watched: tuple[bool, bool]
    """The lower end, and the upper."""

    most_nodes, keeps_mesh = MOST_NODES, True

    def mesh_hints(self, source: Piecewise, domain: Interval) -> MeshHints:
        deviation = math.sqrt(self.variance)
        # A panel far narrower than the step would make the generator too stiff for doubles.
        inherited = [domain[0]]
        for edge in source.base_edges.tolist():
            if inherited[-1] + deviation < edge < domain[1] - deviation:
                inherited.append(edge)
        breakpoints = [*(point - self.drift for point in source.breakpoints), *compress(domain, self.watched)]
        return MeshHints(np.array(inherited), (), (), [SharpFeature(point, deviation) for point in breakpoints])

    def operator(self, source_edges: Floats, edges: Floats) -> Operator:
        own = OPERATORS.get((self, edges.tobytes()), lambda: self._on_own_mesh(edges))
        matrix = own.matrix[:, :-ASYMPTOTE_ROWS] @ projection(source_edges, edges)
        matrix[:, -ASYMPTOTE_ROWS:] += own.matrix[:, -ASYMPTOTE_ROWS:]
        return own._replace(matrix=matrix)

    def _on_own_mesh(self, edges: Floats) -> Operator:
        from scipy.linalg import expm  # slow to import, and only jumps need it

        nodes, mass, panels = nodes_of(edges), masses(edges), len(edges) - 1
        arrivals = self.jumps.intensity * self.duration
        derivative = np.kron(np.diag(2 / np.diff(edges)), DERIVATIVE)
        jumping = arrivals * mass * to_coefficients(jump_rows(self.jumps, edges, nodes))
        # The weak form of the right-hand side, on Legendre coefficients. V'' is integrated by parts.
        form = (self.drift * np.eye(len(nodes)) - self.variance / 2 * derivative.T) @ (mass * derivative)
        form += jumping[:, :-ASYMPTOTE_ROWS] - arrivals * np.diagflat(mass)

        basis = continuous_basis(panels)
        inner, ends = basis[:, :-2], basis[:, -2:]
        # From integrals against the Legendre polynomials to the function in the inner basis that has them.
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
            # A hat takes the value at the end, which leaves a remainder that vanishes there.
            lift = ends[:, side] * math.exp(power * edges[-side])
            forcing = form @ lift - rate * mass[:, 0] * lift + jumping[:, 2 * side + power - ASYMPTOTE_ROWS]
            return np.asarray(response(forcing, rate) + lift * math.exp(rate) - evolution @ lift)

        matrix, hits = np.pad(evolution, (0, ASYMPTOTE_ROWS)), np.zeros((len(nodes) + ASYMPTOTE_ROWS, HIT_ROWS))
        growth = self.drift + self.variance / 2 + arrivals * (float(self.jumps.moment(1.0)) - 1)
        for side, watched in enumerate(self.watched):
            if watched:
                hits[:-ASYMPTOTE_ROWS, AT_HIT + side] = outside(side, 0, self.interest) * math.exp(-self.interest)
                hits[:-ASYMPTOTE_ROWS, AT_EXPIRY + side] = outside(side, 0, 0.0)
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
