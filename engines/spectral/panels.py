"""A function of the log spot x: a Legendre series on each panel, and an asymptote beyond each end of the mesh.

    V(x) = sum over k < ORDER of c[k] P[k](t)      on a panel, across which t runs from -1 to 1
    V(x) = a + b exp(x)                            beyond the mesh, where a payoff is linear in the spot

Values at a panel's Gauss-Legendre nodes and its coefficients c determine each other. For a smooth function c falls
geometrically, so the last two terms measure what was cut off; one alone may vanish by symmetry.

Source: derived in docs/numerics.md, "From integrals to matrices". Test: tests/engines/test_properties.py.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from engines.arrays import Flags, Floats
from engines.compiled import inlined, kernel

ORDER = 16
"""Each panel has so many terms. Many keep the panels few where the function is smooth, and sixteen fill vector
registers."""
NODES, WEIGHTS = legendre.leggauss(ORDER)
TO_VALUES = legendre.legvander(NODES, ORDER - 1)
TO_COEFFICIENTS = np.ascontiguousarray((np.arange(ORDER) + 0.5)[:, None] * TO_VALUES.T * WEIGHTS)
RISING, FALLING = 2 - 1 / np.maximum(np.arange(ORDER), 1), 1 - 1 / np.maximum(np.arange(ORDER), 1)
"""Bonnet's recurrence: P[k] = RISING[k] t P[k - 1] - FALLING[k] P[k - 2]."""
ASYMPTOTE_ROWS = 4
LOWER_CONSTANT, LOWER_SLOPE, UPPER_CONSTANT, UPPER_SLOPE = range(-ASYMPTOTE_ROWS, 0)
"""The a and b of each asymptote, counted from the end of the coefficients."""
VALUE, HIT = 0, 1
"""A function's columns: the value, in money at expiry, and the probability of a hit."""
EDGE_DECIMALS = 13
"""Edges are rounded, so that two nights that differ by rounding alone share a matrix."""
SHARED_BITS = 36
"""Legs that are alike differ in their last bits. Compared by this many, or eleven digits, they share a matrix."""
SAME_ORIGIN = 1e-14
"""A smaller shift is lost when the edges are rounded."""
LARGEST_EXPONENT = 700.0
"""exp overflows a little beyond this."""


class Linear(NamedTuple):
    """`constant + slope * exp(x)`: linear in the spot."""

    constant: float
    slope: float


class Piecewise(NamedTuple):
    """A function of the log spot, with a column of coefficients for each quantity that it carries."""

    origin: float
    """The log spot from which the other positions are measured. It follows the barrier."""
    edges: Floats
    coefficients: Floats
    """ORDER rows a panel and then the four of the asymptotes; a column for each quantity."""
    breakpoints: tuple[float, ...]
    """Where the function has a kink or a step."""
    base_edges: Floats
    """The edges that the next function should start from."""

    def with_origin(self, origin: float) -> "Piecewise":
        """Gives the same function, measured from another origin."""
        shift = self.origin - origin
        if abs(shift) < SAME_ORIGIN:
            return self
        coefficients = self.coefficients.copy()
        coefficients[[LOWER_SLOPE, UPPER_SLOPE]] *= math.exp(-shift)
        edges, base_edges = (np.round(points + shift, EDGE_DECIMALS) for points in (self.edges, self.base_edges))
        breakpoints = tuple(round(point + shift, EDGE_DECIMALS) for point in self.breakpoints)
        return Piecewise(origin, edges, coefficients, breakpoints, base_edges)


@kernel
def nodes_of(edges: Floats) -> Floats:
    """Gives the Gauss-Legendre nodes of every panel, in order."""
    nodes = np.empty(ORDER * (len(edges) - 1))
    for panel in range(len(edges) - 1):
        for node in range(ORDER):
            nodes[ORDER * panel + node] = edges[panel] + 0.5 * (NODES[node] + 1.0) * (edges[panel + 1] - edges[panel])
    return nodes


def weights_of(edges: Floats) -> Floats:
    """Gives the weights that integrate over the mesh, from values at its nodes."""
    return np.outer(np.diff(edges) / 2, WEIGHTS).ravel()


def zero_rows(count: int, edges: Floats, extra_columns: int = 0) -> Floats:
    """Makes a matrix of zeros with a column for each coefficient of a function on these edges."""
    return np.zeros((count, ORDER * (len(edges) - 1) + ASYMPTOTE_ROWS + extra_columns))


def to_coefficients(values: Floats) -> Floats:
    """Turns rows that hold values at the nodes of some edges into coefficients."""
    return (TO_COEFFICIENTS @ values.reshape(-1, ORDER, values.shape[1])).reshape(values.shape)


def sampled(edges: Floats, values_at: Callable[[Floats], Floats], asymptotes: Floats) -> Floats:
    """Gives the coefficients of the function that `values_at` evaluates, followed by those of its asymptotes."""
    return np.concatenate((to_coefficients(values_at(nodes_of(edges))), asymptotes))


@kernel
def truncation(coefficients: Floats, tolerances: Floats, sizes: Floats, unresolved: Flags) -> tuple[bool, float]:
    """Marks the panels whose last two terms exceed the tolerance, and gives the worst in VALUE.

    Where a function is far above its typical size, as a call is at the top of the mesh, the
    tolerance grows with it.
    """
    any_unresolved, worst = False, 0.0
    for panel in range(len(unresolved)):
        first, last = ORDER * panel, ORDER * panel + ORDER - 1
        is_unresolved = False
        for column in range(coefficients.shape[1]):
            remainder = abs(coefficients[last, column]) + abs(coefficients[last - 1, column])
            minimum = abs(coefficients[first, column]) - abs(coefficients[first + 1, column])
            remainder /= max(1.0, minimum / sizes[column])
            is_unresolved |= not remainder <= tolerances[column]
            worst = max(worst, remainder) if column == VALUE else worst
        unresolved[panel] = is_unresolved
        any_unresolved |= is_unresolved
    return any_unresolved, worst


@inlined
def locate(edges: Floats, point: float) -> int:
    """Gives the panel that holds a point of the mesh."""
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= point else (low, middle)
    return low


@inlined
def basis_at(edges: Floats, point: float, basis: Floats) -> tuple[int, int]:
    """Fills `basis` with the terms at a point and their first two derivatives.

    Returns the first row of coefficients that they multiply, and how many rows.
    """
    panels = len(edges) - 1
    if not edges[0] <= point <= edges[panels]:
        basis[0, 0], basis[1, 0], basis[2, 0] = 1.0, 0.0, 0.0
        basis[0, 1] = basis[1, 1] = basis[2, 1] = math.exp(min(point, LARGEST_EXPONENT))
        return ORDER * panels + (0 if point < edges[0] else 2), 2
    panel = locate(edges, point)
    stretch = 2.0 / (edges[panel + 1] - edges[panel])
    place = (point - edges[panel]) * stretch - 1.0
    basis[0, 0], basis[1, 0], basis[2, 0] = 1.0, 0.0, 0.0
    basis[0, 1], basis[1, 1], basis[2, 1] = place, stretch, 0.0
    for degree in range(2, ORDER):
        odd = 2.0 * degree - 1.0
        basis[0, degree] = RISING[degree] * place * basis[0, degree - 1] - FALLING[degree] * basis[0, degree - 2]
        basis[1, degree] = basis[1, degree - 2] + odd * stretch * basis[0, degree - 1]
        basis[2, degree] = basis[2, degree - 2] + odd * stretch * basis[1, degree - 1]
    return ORDER * panel, ORDER


@kernel
def evaluate(edges: Floats, coefficients: Floats, points: Floats) -> Floats:
    """Gives the value and its first and second derivative in the log spot, as 3 x points x columns."""
    results = np.zeros((3, len(points), coefficients.shape[1]))
    basis = np.empty((3, ORDER))
    for index in range(len(points)):
        first, count = basis_at(edges, points[index], basis)
        for derivative in range(3):
            for term in range(count):
                for column in range(coefficients.shape[1]):
                    results[derivative, index, column] += basis[derivative, term] * coefficients[first + term, column]
    return results


def values_at(function: Piecewise, points: Floats) -> Floats:
    """Gives the function's values, as points x columns."""
    values: Floats = evaluate(function.edges, function.coefficients, points)[0]
    return values


def remeshed(function: Piecewise, edges: Floats) -> Piecewise:
    """Moves a function to other panels. That is exact if each lies within one of the old."""
    coefficients = sampled(edges, lambda points: values_at(function, points), function.coefficients[-ASYMPTOTE_ROWS:])
    return function._replace(edges=edges, coefficients=coefficients)
