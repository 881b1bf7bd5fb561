"""Diffusion with jumps by day under a watched barrier: Galerkin's method on the panels, and an exponential in time.

With s the share of the leg that is left, m its drift, v its variance, n its mean number of jumps and J a jump:

    dV/ds = m V' + v V'' / 2 + n (E[V(x + J)] - V)

On the continuous basis that vanishes at the mesh's ends this is du/ds = A u + f(s), so u(1) = exp(A) u(0) and a term
for the forcing f. That comes from what lies beyond the ends: a barrier's payout, or an asymptote. Each part of it grows
as exp(r s), and so adds (exp(r) - exp(A)) (r - A)^-1 f(0). The result is exact in time.

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_day_jumps.py.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.lru import LruCache
from engines.problem.jumps import Jumps, MertonJumps
from engines.spectral.galerkin import DERIVATIVE, continuous_basis, inner_products, masses, projection
from engines.spectral.mesh import SharpFeature
from engines.spectral.moves import AT_EXPIRY, AT_HIT, HIT_ROWS, OPERATORS, Interval, MeshHints, Move, Operator
from engines.spectral.panels import ASYMPTOTE_ROWS, TO_COEFFICIENTS, Piecewise, nodes_of, to_coefficients, zero_rows
from engines.spectral.quadrature import add_exponential_rows, add_free_rows

MAX_NODES = 1280
"""The exponential's cost grows as the cube of the nodes, and here reaches seconds."""
BLUR_STDS, BLUR_MEANS = 6.0, 20.0
"""How far a normal jump, and an exponential one, blurs a step: to 1e-9 of it. One panel's nodes resolve so much."""
FORM_BYTES = 16 << 20
"""About ten ordinary meshes."""


def jump_rows(jumps: Jumps, source_edges: Floats, points: Floats) -> Floats:
    """Gives the matrix whose rows take a function to its expectation just after a jump from each point."""
    rows = zero_rows(len(points), source_edges)
    if isinstance(jumps, MertonJumps):
        add_free_rows(rows, source_edges, points + jumps.mean, jumps.std, 1.0)
    else:
        add_exponential_rows(rows, source_edges, points, jumps.up_rate, jumps.up_probability)
        add_exponential_rows(rows, source_edges, points, -jumps.down_rate, 1 - jumps.up_probability)
    return rows


def _jump_form(jumps: Jumps, edges: Floats) -> Floats:
    """The integrals of each polynomial times each one's expectation after a jump.

    A jump moves the polynomials' steps at the edges, and blurs them. Where a panel is wider than the blur, its nodes
    would miss the step, so it is integrated in pieces that end where the blur does.
    """
    if isinstance(jumps, MertonJumps):
        blurs = [(-jumps.mean, side * BLUR_STDS * jumps.std) for side in (-1, 1)]
    else:
        blurs = [(0.0, -BLUR_MEANS / jumps.up_rate), (0.0, BLUR_MEANS / jumps.down_rate)]
    widths, pieces = np.r_[0.0, np.diff(edges), 0.0], edges
    for shift, blur in blurs:
        starts, ends = edges + shift, edges + shift + blur
        is_missed = widths[np.searchsorted(edges, (starts + ends) / 2)] > abs(blur)
        pieces = np.union1d(pieces, np.clip(np.r_[starts[is_missed], ends[is_missed]], edges[0], edges[-1]))
    rows = jump_rows(jumps, edges, nodes_of(pieces))
    return masses(edges) * to_coefficients(rows) if len(pieces) == len(edges) else inner_products(edges, pieces, rows)


class _Forms(NamedTuple):
    """The equation's terms, integrated against each Legendre polynomial. They know the mesh and no leg."""

    mass: Floats
    convection: Floats
    diffusion: Floats
    """V'' / 2, integrated by parts."""
    jumping: Floats
    """E[V(x + J)] - V. It has columns for the asymptotes too."""
    inner: Floats
    ends: Floats
    """The continuous basis: the functions that vanish at both ends of the mesh, and the hats there."""
    solver: Floats
    """From such integrals to the function in the inner basis that has them."""


_FORMS = LruCache[_Forms](FORM_BYTES, lambda forms: sum(each.nbytes for each in forms))
"""Under curves every leg has a matrix of its own, but the mesh seldom changes from one to the next."""


def _forms_of(jumps: Jumps, edges: Floats) -> _Forms:
    mass, basis = masses(edges), continuous_basis(len(edges) - 1)
    derivative = np.kron(np.diag(2 / np.diff(edges)), DERIVATIVE)
    inner, ends = basis[:, :-2].copy(), basis[:, -2:].copy()
    convection, jumping = mass * derivative, _jump_form(jumps, edges)
    jumping[np.diag_indices(len(mass))] -= mass[:, 0]
    solver = np.linalg.solve(inner.T @ (mass * inner), inner.T)
    return _Forms(mass, convection, -derivative.T @ convection / 2, jumping, inner, ends, solver)


@dataclass(frozen=True)
class JumpMove(Move):
    """A session with jumps, on a mesh that spans its whole domain. A watched end pays the barrier's payout."""

    jumps: Jumps
    duration: float
    drift: float
    variance: float
    interest: float
    watched: tuple[bool, bool]
    """The lower end, and the upper."""

    max_nodes, keeps_mesh = MAX_NODES, True

    def mesh_hints(self, source: Piecewise, domain: Interval) -> MeshHints:
        """Keeps the source's edges, but for those that are too close together."""
        std = math.sqrt(self.variance)
        # A panel far narrower than the step would make the generator too stiff for doubles.
        inherited = [domain[0]]
        for edge in source.base_edges.tolist():
            if inherited[-1] + std < edge < domain[1] - std:
                inherited.append(edge)
        breakpoints = [*(point - self.drift for point in source.breakpoints), *compress(domain, self.watched)]
        return MeshHints(np.array(inherited), (), (), [SharpFeature(point, std) for point in breakpoints])

    def operator(self, source_edges: Floats, edges: Floats) -> Operator:
        """Builds the matrix on the new mesh, after a projection onto it."""
        on_mesh = OPERATORS.get((self, edges.tobytes()), lambda: self._on_own_mesh(edges))
        if np.array_equal(source_edges, edges):
            return on_mesh
        matrix = on_mesh.matrix[:, :-ASYMPTOTE_ROWS] @ projection(source_edges, edges)
        matrix[:, -ASYMPTOTE_ROWS:] += on_mesh.matrix[:, -ASYMPTOTE_ROWS:]
        return on_mesh._replace(matrix=matrix)

    def _on_own_mesh(self, edges: Floats) -> Operator:
        from scipy.linalg import expm, lu_factor, lu_solve  # slow to import, and only jumps need it

        forms = _FORMS.get((self.jumps, edges.tobytes()), lambda: _forms_of(self.jumps, edges))
        mass, inner, solver = forms.mass, forms.inner, forms.solver
        arrivals = self.jumps.intensity * self.duration
        jumping = arrivals * forms.jumping
        form = self.drift * forms.convection + self.variance * forms.diffusion + jumping[:, :-ASYMPTOTE_ROWS]
        generator = solver @ form @ inner
        propagator = expm(generator)
        evolution = inner @ propagator @ solver * mass.T

        @cache
        def resolvent(rate: float) -> Any:
            return lu_factor(rate * np.eye(len(generator)) - generator, check_finite=False)

        def response(forcing: Floats, rate: float) -> Floats:
            """To a forcing that grows as exp(rate * time) from the end of the leg to its start."""
            steady = lu_solve(resolvent(rate), solver @ forcing, check_finite=False)
            return np.asarray(inner @ (steady * math.exp(rate) - propagator @ steady))

        def outside(side: int, power: int, rate: float) -> Floats:
            """What S^power beyond one end adds: through the value at that end, and through jumps."""
            # A hat takes the value at the end, which leaves a remainder that vanishes there.
            lift = forms.ends[:, side] * math.exp(power * edges[-side])
            forcing = form @ lift - rate * mass[:, 0] * lift + jumping[:, 2 * side + power - ASYMPTOTE_ROWS]
            return np.asarray(response(forcing, rate) + lift * math.exp(rate) - evolution @ lift)

        matrix, hits = np.pad(evolution, (0, ASYMPTOTE_ROWS)), np.zeros((len(mass) + ASYMPTOTE_ROWS, HIT_ROWS))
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
        from_nodes = arrivals * mass * np.kron(np.eye(len(edges) - 1), TO_COEFFICIENTS)
        excess = response(from_nodes, self.interest) * math.exp(-self.interest)
        return Operator(edges, matrix, hits, np.pad(excess, ((0, ASYMPTOTE_ROWS), (0, 0))))
