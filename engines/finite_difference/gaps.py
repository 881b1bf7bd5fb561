"""A night or a dividend, undone. The variance factor stands still, so each of its nodes is treated alike:

    V_before(S) = sum over k of w[k] E[V_after(max(S exp(m[k] + s[k] Z) - cash, 0))]

Z is a normal, and (w, m, s) the leg's mixture with its carry and proportional dividend in m. Each piece of V_after is
integrated against the density cell by cell, which makes a matrix. Nights that are alike share it.

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_finite_difference.py.
"""

import math

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel, uncounted
from engines.finite_difference.interpolation import CUBIC, interpolate
from engines.finite_difference.pieces import Interpolant, sampled
from engines.interrupts import claim_memory, giving_way
from engines.lru import LruCache
from engines.numerics.breaks import cell_of
from engines.numerics.elementary import exp
from engines.problem.jumps import Normal

WINDOW = 7.0
"""Standard deviations each way. What lies beyond is under 3e-12, which thousands of nights do not make visible."""
WIDEST_SPAN = 1.5
"""In standard deviations. On it the six points of Gauss's rule integrate the density to about 1e-10."""
GAUSS_POINTS, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)
MIN_STD = 1e-5
"""A smaller move is taken as certain: no mesh could see it, and the vega of a still night bumps it by less."""
WIDEST_CUBIC = 8.0
"""Far out, where four nodes span more than this factor, a cubic would overshoot night after night. A line serves."""
KEY_DIGITS = 1e10
"""Gaps whose logarithms agree to this many parts share a matrix."""
STARTS_A_CALL = 64
"""So many rows of a matrix take a millisecond or so, after which the rollback may give way."""
KEPT_BYTES = 64 * 2**20
"""A week's kinds of night on a mesh of a thousand nodes."""


class Gaps:
    """Keeps the matrices of one rollback."""

    def __init__(self) -> None:
        self.matrices = LruCache[Floats](KEPT_BYTES, lambda matrix: matrix.nbytes)

    def before(self, pieces: list[Interpolant], move: list[Normal], cash: float, nodes: Floats, rows: int) -> Floats:
        """The values at `nodes` before the gap, from the function after it."""
        if cash:
            pieces = _before_cash(pieces, cash)
        values = np.zeros((rows, len(nodes)))
        for weight, mean, _ in (each for each in move if each.std < MIN_STD):
            values += weight * sampled(pieces, nodes * math.exp(mean), rows)
        if uncertain := [each for each in move if each.std >= MIN_STD]:
            mixture = np.array(uncertain)
            for piece in pieces:
                values += piece.values @ self._matrix(piece, mixture, nodes)
        return values

    def _matrix(self, piece: Interpolant, mixture: Floats, nodes: Floats) -> Floats:
        spots = np.concatenate((nodes, piece.nodes, (max(piece.low, 1e-300 * nodes[0]), piece.high)))
        key = np.rint(np.concatenate((np.log(spots / nodes[0]), mixture.ravel())) * KEY_DIGITS).tobytes()
        return self.matrices.get(key, lambda: self._new_matrix(piece, mixture, nodes))

    def _new_matrix(self, piece: Interpolant, mixture: Floats, nodes: Floats) -> Floats:
        matrix = np.empty((len(nodes), len(piece.nodes)))
        claim_memory(self.matrices.bytes + matrix.nbytes)
        for first in giving_way(range(0, len(nodes), STARTS_A_CALL), every=1):
            starts = slice(first, first + STARTS_A_CALL)
            matrix[starts] = _expectations(piece.nodes, piece.low, piece.high, mixture, nodes[starts])
        return matrix.T


def _before_cash(pieces: list[Interpolant], cash: float) -> list[Interpolant]:
    """A spot under the dividend falls to zero, and stays there."""
    shifted = [Interpolant(piece.nodes + cash, piece.values, piece.low + cash, piece.high + cash) for piece in pieces]
    for piece in pieces:
        if not piece.low:
            at_zero = interpolate(piece.nodes, piece.values, np.zeros(1), CUBIC, 1)[0]
            shifted.append(Interpolant(np.array([cash, 2 * cash]), np.repeat(at_zero, 2, axis=1), 0.0, cash))
    return shifted


@kernel
def _expectations(nodes: Floats, low: float, high: float, mixture: Floats, starts: Floats) -> Floats:
    """Starts x nodes: the weight of each of a piece's values in its expectation, from each starting spot."""
    matrix, last = np.zeros((len(starts), len(nodes))), len(nodes) - 1
    logs, shares = np.empty(len(nodes)), np.empty(CUBIC)
    for node in range(len(nodes)):
        logs[node] = math.log(nodes[node])
    for start in range(len(starts)):
        for component in range(len(mixture)):
            weight, std = mixture[component, 0], mixture[component, 2]
            centre = math.log(starts[start]) + mixture[component, 1]
            left = max(centre - WINDOW * std, math.log(low))
            # A value that grows with the spot weighs the upper tail more.
            end = min(centre + (WINDOW + std) * std, math.log(high))
            cell = cell_of(logs, left) if left >= logs[0] else -1
            while left < end:
                while cell < last and logs[cell + 1] <= left:
                    cell += 1
                right = min(end, left + WIDEST_SPAN * std, logs[cell + 1] if cell < last else end)
                first, count = min(max(cell - 1, 0), last + 1 - CUBIC), CUBIC
                if not 0 <= cell < last or first < 0 or nodes[first + CUBIC - 1] > WIDEST_CUBIC * nodes[first]:
                    first, count = min(max(cell, 0), last - 1), 2
                _integrate(nodes[first : first + count], left, right, centre, std, shares)
                for own in range(count):
                    matrix[start, first + own] += weight * shares[own]
                left = right
    return matrix


@uncounted
def _integrate(stencil: Floats, left: float, right: float, centre: float, std: float, shares: Floats) -> None:
    """Fills `shares` with each Lagrange polynomial's integral against the normal density, between two log spots."""
    origin, half = stencil[0], 0.5 * (right - left)
    unit = stencil[len(stencil) - 1] - origin
    mass = first = second = third = 0.0
    for index in range(len(GAUSS_POINTS)):
        point = left + half * (1.0 + GAUSS_POINTS[index])
        density = GAUSS_WEIGHTS[index] * exp(-0.5 * ((point - centre) / std) ** 2)
        place = (exp(point) - origin) / unit
        mass, first = mass + density, first + density * place
        second, third = second + density * place * place, third + density * place * place * place
    scale = half / (std * math.sqrt(2.0 * math.pi))
    if len(stencil) == 2:
        shares[0], shares[1] = scale * (mass - first), scale * first
        return
    # The four nodes stand at 0, a, b and 1.
    a, b = (stencil[1] - origin) / unit, (stencil[2] - origin) / unit
    shares[1] = scale * (third - (b + 1.0) * second + b * first) / (a * (a - b) * (a - 1.0))
    shares[2] = scale * (third - (a + 1.0) * second + a * first) / (b * (b - a) * (b - 1.0))
    shares[3] = scale * (third - (a + b) * second + a * b * first) / ((1.0 - a) * (1.0 - b))
    shares[0] = scale * mass - shares[1] - shares[2] - shares[3]
