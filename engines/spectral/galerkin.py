"""The panels as finite elements, for Galerkin's method.

A second derivative needs a basis that is continuous across the edges. With t the place in a panel, it is

    a hat at each edge          (1 + t) / 2 on the panel before it, (1 - t) / 2 on the panel after
    bubbles on each panel       P[k](t) - P[k - 2](t) for k from 2, which vanish at both its ends

Legendre polynomials P are orthogonal, so their own mass matrix is diagonal.

Source: Galerkin's method, as derived above. Test: tests/engines/test_day_jumps.py.
"""

import numpy as np
from numpy.polynomial import legendre

from engines.arrays import Floats
from engines.spectral.panels import ASYMPTOTE_ROWS, ORDER, nodes_of, weights_of, zero_rows
from engines.spectral.quadrature import add_free_rows

DERIVATIVE = np.vstack((legendre.legder(np.eye(ORDER)), np.zeros(ORDER)))
"""This matrix takes a series' coefficients to those of its derivative in t."""
NORMS = 1 / (np.arange(ORDER) + 0.5)
"""The integral of each P[k]^2 over t."""


def continuous_basis(panels: int) -> Floats:
    """Gives the Legendre coefficients of a hat at each edge, the two ends last, and of each panel's bubbles."""
    count = panels * (ORDER - 1) + 1
    basis = np.zeros((panels, ORDER, count))
    hats = [count - 2, *range(panels - 1), count - 1]
    degrees = np.arange(2, ORDER)
    for panel in range(panels):
        basis[panel, :2, hats[panel]], basis[panel, :2, hats[panel + 1]] = (0.5, -0.5), (0.5, 0.5)
        bubbles = panels - 1 + panel * (ORDER - 2) + degrees - 2
        basis[panel, degrees, bubbles], basis[panel, degrees - 2, bubbles] = 1.0, -1.0
    return basis.reshape(panels * ORDER, count)


def inner_products(edges: Floats, pieces: Floats, rows: Floats) -> Floats:
    """Integrates each panel's polynomials times some functions, which are given at the nodes of `pieces` of the
    panels."""
    nodes = nodes_of(pieces)
    polynomials = zero_rows(len(nodes), edges)
    add_free_rows(polynomials, edges, nodes, 0.0, 1.0)
    return (weights_of(pieces)[:, None] * polynomials[:, :-ASYMPTOTE_ROWS]).T @ rows


def projection(source_edges: Floats, edges: Floats) -> Floats:
    """Gives the L2 projection onto other panels. It is exact, since it integrates between both sets of edges."""
    pieces = np.union1d(edges, source_edges[(source_edges > edges[0]) & (source_edges < edges[-1])])
    nodes = nodes_of(pieces)
    source = zero_rows(len(nodes), source_edges)
    add_free_rows(source, source_edges, nodes, 0.0, 1.0)
    return inner_products(edges, pieces, source) / masses(edges)


def masses(edges: Floats) -> Floats:
    """Gives the diagonal of the mass matrix, as a column."""
    return np.outer(np.diff(edges) / 2, NORMS).reshape(-1, 1)
