"""Rows of a transition matrix: the expectation of each panel's basis, seen from each target point."""

import math

import numpy as np

from engines.analytic.corridor import LEVEL, LOG_WEIGHT, POSITION, SIGN, SLOPE, Line, hitting, sources_of
from engines.arrays import Floats
from engines.compiled import inlined, kernel
from engines.grid.panels import ASYMPTOTE_ROWS, NODES, ORDER, WEIGHTS, basis_at, locate
from engines.numerics.elementary import exp
from engines.numerics.lanes import exponential, legendre_sums, load, store
from engines.numerics.normal import weighted_normal_between

POINT_MASS = 1e-9
"""A standard deviation under this counts as none."""
NEGLIGIBLE_LOG = 29.0
PIECE_DEVIATIONS = 4.5
MOST_PIECES = 8

Density = tuple[float, float, float, float]
"""exp(c + l * d - q * d^2) at a distance d from a centre: (centre, c, l, q)."""


@kernel
def _add_density(
    row: Floats, edges: Floats, density: Density, sign: float, window: tuple[float, float], piece: float
) -> None:
    """Gauss-Legendre on pieces no longer than `piece`, so a kernel may be far narrower than a panel."""
    centre, constant, linear, quadratic = density
    low, high = max(window[0], edges[0]), min(window[1], edges[len(edges) - 1])
    if low >= high:
        return
    for panel in range(locate(edges, low), locate(edges, high) + 1):
        left, right = max(edges[panel], low), min(edges[panel + 1], high)
        pieces = min(int((right - left) / piece) + 1, MOST_PIECES)
        half, stretch = 0.5 * (right - left) / pieces, 2.0 / (edges[panel + 1] - edges[panel])
        sums, offset = load(row, ORDER * panel), (left - edges[panel]) * stretch - 1.0
        for part in range(pieces):
            along = half * (2.0 * part + 1.0 + load(NODES, 0))
            distances = left - centre + along
            masses = (
                sign * half * load(WEIGHTS, 0) * exponential(constant + distances * (linear - quadratic * distances))
            )
            sums = sums + legendre_sums(offset + stretch * along, masses)
        store(row, ORDER * panel, sums)


@kernel
def _add_gaussian(
    row: Floats,
    edges: Floats,
    source: tuple[float, float, float],
    deviation: float,
    low: float,
    high: float,
) -> None:
    """A source is (mean, log weight, sign). It is integrated between `low` and `high`."""
    mean, log_weight, sign = source
    if log_weight < -NEGLIGIBLE_LOG:
        return
    reach = deviation * math.sqrt(2.0 * (NEGLIGIBLE_LOG + log_weight))
    start, end = max(mean - reach, low), min(mean + reach + deviation * deviation, high)
    if start >= end:
        return
    # A heavy image is seen far out in its tail, where it falls faster than its deviation suggests.
    steepness = max(start - mean, mean - end, 0.0) / (4.0 * deviation)
    density = mean, log_weight - math.log(deviation * math.sqrt(2.0 * math.pi)), 0.0, 0.5 / (deviation * deviation)
    _add_density(row, edges, density, sign, (start, end), PIECE_DEVIATIONS * deviation / (1.0 + steepness))
    panels = len(edges) - 1
    for beyond in range(2):
        left, right = (low, min(edges[0], high)) if beyond == 0 else (max(edges[panels], low), high)
        if left < right and left < end and start < right:
            left, right = (left - mean) / deviation, (right - mean) / deviation
            growth = log_weight + mean + 0.5 * deviation * deviation
            row[ORDER * panels + 2 * beyond] += sign * weighted_normal_between(log_weight, left, right)
            row[ORDER * panels + 2 * beyond + 1] += sign * weighted_normal_between(
                growth, left - deviation, right - deviation
            )


@inlined
def _add_point(row: Floats, edges: Floats, point: float, weight: float, basis: Floats) -> None:
    first, count = basis_at(edges, point, basis)
    for term in range(count):
        row[first + term] += weight * basis[0, term]


@kernel
def add_free_rows(rows: Floats, edges: Floats, means: Floats, deviation: float, weight: float) -> None:
    """`weight` times the expectation under a normal law about each mean."""
    basis = np.empty((3, ORDER))
    for target in range(len(means)):
        if deviation < POINT_MASS:
            _add_point(rows[target], edges, means[target], weight, basis)
        else:
            _add_gaussian(rows[target], edges, (means[target], 0.0, weight), deviation, -math.inf, math.inf)


@kernel
def add_killed_rows(
    rows: Floats, edges: Floats, starts: Floats, lower: Line, upper: Line, drift: float, variance: float, rate: float
) -> None:
    """The expectation over the paths that stay between two lines.

    The four columns after the asymptotes get each line's hit probability: discounted at `rate`, then plain.
    """
    basis = np.empty((3, ORDER))
    deviation, hits = math.sqrt(variance), ORDER * (len(edges) - 1) + ASYMPTOTE_ROWS
    low, high = lower[LEVEL] + lower[SLOPE], upper[LEVEL] + upper[SLOPE]
    reach = 8.0 * deviation + abs(drift) + abs(lower[SLOPE]) + abs(upper[SLOPE])
    for target in range(len(starts)):
        start, row = starts[target], rows[target]
        below, above = (lower[LEVEL] - start, lower[SLOPE]), (upper[LEVEL] - start, upper[SLOPE])
        is_near = min(-below[LEVEL], above[LEVEL]) < reach
        if is_near:
            row[hits + 2], row[hits + 3] = hitting(below, above, drift, variance, 0.0)
            row[hits], row[hits + 1] = (
                hitting(below, above, drift, variance, rate) if rate else (row[hits + 2], row[hits + 3])
            )
        if deviation < POINT_MASS:
            _add_point(row, edges, start + drift, 1.0 if low < start + drift < high else 0.0, basis)
        elif not is_near:
            _add_gaussian(row, edges, (start + drift, 0.0, 1.0), deviation, low, high)
        elif row[hits + 2] + row[hits + 3] < 1.0 - 1e-14:
            for source in sources_of(below, above, drift, variance):
                image = start + drift + source[POSITION], source[LOG_WEIGHT], source[SIGN]
                _add_gaussian(row, edges, image, deviation, low, high)


@kernel
def add_exponential_rows(rows: Floats, edges: Floats, starts: Floats, rate: float, weight: float) -> None:
    """`weight` times the expectation after an exponential move: up for a positive rate, else down."""
    panels = len(edges) - 1
    reach = NEGLIGIBLE_LOG / min(abs(rate), abs(rate - 1.0))
    for target in range(len(starts)):
        start, row = starts[target], rows[target]
        low, high = (start, start + reach) if rate > 0.0 else (start - reach, start)
        _add_density(row, edges, (start, math.log(abs(rate)), -rate, 0.0), weight, (low, high), 8.0 / abs(rate))
        for beyond in range(2):
            left, right = (low, min(edges[0], high)) if beyond == 0 else (max(edges[panels], low), high)
            if left < right:
                near, far = -rate * (left - start), -rate * (right - start)
                row[ORDER * panels + 2 * beyond] += weight * abs(exp(near) - exp(far))
                row[ORDER * panels + 2 * beyond + 1] += weight * abs(
                    (exp(near + left) - exp(far + right)) * rate / (rate - 1.0)
                )
