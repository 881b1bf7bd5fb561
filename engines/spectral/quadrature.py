"""Rows of a transition matrix: the expectation of each panel's basis, seen from each target point x.

    row[k] = integral over the panel of p(x, y) P[k](t(y)) dy

P[k] is a Legendre polynomial and t the place in the panel. The density p is a sum of Gaussians or an exponential, so
each term is the exponential of a quadratic. It is integrated by Gauss-Legendre on pieces of its own width, however wide
the panel is. Beyond the mesh the basis is 1 and exp(y), whose integrals are closed forms.

Source: Gauss-Legendre quadrature of the densities in `moves`. Test: tests/engines/test_nights.py.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.analytic.corridor import LOG_WEIGHT, POSITION, SIGN, Line, hitting, images_of
from engines.arrays import Floats
from engines.compiled import inlined, kernel
from engines.numerics.elementary import exp
from engines.numerics.lanes import exponential, legendre_sums, load, store
from engines.numerics.normal import weighted_normal_between
from engines.spectral.panels import ASYMPTOTE_ROWS, NODES, ORDER, WEIGHTS, basis_at, locate

POINT_MASS = 1e-9
"""A standard deviation under this counts as none."""
CUTOFF_LOG = 29.0
"""A density ends where it falls under exp(-29), or 3e-13, which is below the finest tolerance."""
PIECE_STDS, PIECE_MEANS = 4.5, 8.0
"""The longest piece of a Gaussian, and of an exponential, on which ORDER nodes integrate it times a polynomial."""
STEEP_STDS = 4.0
"""Far from its mean a Gaussian falls faster. At so many standard deviations its pieces are half as long, and so on."""
MAX_PIECES = 8
"""One panel has at most so many pieces. Up to its cutoff a density is about four pieces long."""
HIT_STDS = 8.0
"""From further off, the chance of reaching a barrier in the leg is 1e-15."""
SURELY_HIT = 1.0 - 1e-14
"""With a higher chance of a hit, what survives is rounding."""


class Density(NamedTuple):
    """exp(constant + linear * d - quadratic * d^2) at a distance d from the centre."""

    centre: float
    constant: float
    linear: float
    quadratic: float


@kernel
def _add_density(
    row: Floats,
    edges: Floats,
    density: Density,
    factor: float,
    window: tuple[float, float],
    piece: float,
) -> None:
    """Integrates by Gauss-Legendre on pieces no longer than `piece`, so a kernel may be far narrower than a panel."""
    centre, constant, linear, quadratic = density
    low, high = max(window[0], edges[0]), min(window[1], edges[len(edges) - 1])
    if low >= high:
        return
    for panel in range(locate(edges, low), locate(edges, high) + 1):
        left, right = max(edges[panel], low), min(edges[panel + 1], high)
        pieces = min(int((right - left) / piece) + 1, MAX_PIECES)
        half, stretch = 0.5 * (right - left) / pieces, 2.0 / (edges[panel + 1] - edges[panel])
        sums, offset = load(row, ORDER * panel), (left - edges[panel]) * stretch - 1.0
        for part in range(pieces):
            along = half * (2.0 * part + 1.0 + load(NODES, 0))
            distances = left - centre + along
            masses = (
                factor * half * load(WEIGHTS, 0) * exponential(constant + distances * (linear - quadratic * distances))
            )
            sums = sums + legendre_sums(offset + stretch * along, masses)
        store(row, ORDER * panel, sums)


@kernel
def _add_gaussian(
    row: Floats,
    edges: Floats,
    mean: float,
    log_weight: float,
    factor: float,
    std: float,
    low: float,
    high: float,
) -> None:
    """Adds `factor * exp(log_weight)` times a normal density, between `low` and `high`."""
    if log_weight < -CUTOFF_LOG:
        return
    reach = std * math.sqrt(2.0 * (CUTOFF_LOG + log_weight))
    start, end = max(mean - reach, low), min(mean + reach + std * std, high)
    if start >= end:
        return
    # A heavy image is seen far out in its tail.
    steepness = max(start - mean, mean - end, 0.0) / (STEEP_STDS * std)
    density = Density(mean, log_weight - math.log(std * math.sqrt(2.0 * math.pi)), 0.0, 0.5 / (std * std))
    _add_density(row, edges, density, factor, (start, end), PIECE_STDS * std / (1.0 + steepness))
    panels = len(edges) - 1
    for side in range(2):
        left, right = (low, min(edges[0], high)) if side == 0 else (max(edges[panels], low), high)
        if left < right and left < end and start < right:
            left, right = (left - mean) / std, (right - mean) / std
            growth = log_weight + mean + 0.5 * std * std
            row[ORDER * panels + 2 * side] += factor * weighted_normal_between(log_weight, left, right)
            row[ORDER * panels + 2 * side + 1] += factor * weighted_normal_between(growth, left - std, right - std)


@inlined
def _add_point(row: Floats, edges: Floats, point: float, weight: float, basis: Floats) -> None:
    first, count = basis_at(edges, point, basis)
    for term in range(count):
        row[first + term] += weight * basis[0, term]


@kernel
def add_free_rows(rows: Floats, edges: Floats, means: Floats, std: float, weight: float) -> None:
    """Adds to each row `weight` times the expectation under a normal law about its mean."""
    basis = np.empty((3, ORDER))
    for target in range(len(means)):
        if std < POINT_MASS:
            _add_point(rows[target], edges, means[target], weight, basis)
        else:
            _add_gaussian(rows[target], edges, means[target], 0.0, weight, std, -math.inf, math.inf)


@kernel
def add_killed_rows(
    rows: Floats, edges: Floats, starts: Floats, lower: Line, upper: Line, drift: float, variance: float, rate: float
) -> None:
    """Adds to each row the expectation over the paths from its start that stay between two lines.

    The four columns after the asymptotes get each line's hit probability: discounted at `rate`, then plain.
    """
    basis = np.empty((3, ORDER))
    std, discounted = math.sqrt(variance), ORDER * (len(edges) - 1) + ASYMPTOTE_ROWS
    plain = discounted + 2
    low, high = lower.level + lower.slope, upper.level + upper.slope
    reach = HIT_STDS * std + abs(drift) + abs(lower.slope) + abs(upper.slope)
    for target in range(len(starts)):
        start, row = starts[target], rows[target]
        below, above = Line(lower.level - start, lower.slope), Line(upper.level - start, upper.slope)
        is_near = min(-below.level, above.level) < reach
        if is_near:
            row[plain], row[plain + 1] = hitting(below, above, drift, variance, 0.0)
            row[discounted], row[discounted + 1] = (
                hitting(below, above, drift, variance, rate) if rate else (row[plain], row[plain + 1])
            )
        if std < POINT_MASS:
            _add_point(row, edges, start + drift, 1.0 if low < start + drift < high else 0.0, basis)
        elif not is_near:
            _add_gaussian(row, edges, start + drift, 0.0, 1.0, std, low, high)
        elif row[plain] + row[plain + 1] < SURELY_HIT:
            for image in images_of(below, above, drift, variance):
                mean = start + drift + image[POSITION]
                _add_gaussian(row, edges, mean, image[LOG_WEIGHT], image[SIGN], std, low, high)


@kernel
def add_exponential_rows(rows: Floats, edges: Floats, starts: Floats, rate: float, weight: float) -> None:
    """Adds to each row `weight` times the expectation after an exponential move: up for a positive rate, else down."""
    panels = len(edges) - 1
    # Weighted by the spot, the density falls at `rate - 1`.
    reach = CUTOFF_LOG / min(abs(rate), abs(rate - 1.0))
    for target in range(len(starts)):
        start, row = starts[target], rows[target]
        low, high = (start, start + reach) if rate > 0.0 else (start - reach, start)
        _add_density(
            row,
            edges,
            Density(start, math.log(abs(rate)), -rate, 0.0),
            weight,
            (low, high),
            PIECE_MEANS / abs(rate),
        )
        for side in range(2):
            left, right = (low, min(edges[0], high)) if side == 0 else (max(edges[panels], low), high)
            if left < right:
                near, far = -rate * (left - start), -rate * (right - start)
                row[ORDER * panels + 2 * side] += weight * abs(exp(near) - exp(far))
                row[ORDER * panels + 2 * side + 1] += weight * abs(
                    (exp(near + left) - exp(far + right)) * rate / (rate - 1.0)
                )
