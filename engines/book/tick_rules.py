"""How far and how finely a tick integrates each normal of the running leg. For a weight w and a deviation s,

accuracy = min(tolerance, CURVATURE_ERROR s^2) / sqrt(w),    reach = sqrt(-2 ln(accuracy))
"""

import math
from typing import Any, NamedTuple

from engines.arrays import Floats
from engines.book.mesh import BLOCK
from engines.book.parts import Series
from engines.book.stages import SMALLEST_DEVIATION
from engines.book.step_conditions import Supports
from engines.compiled import uncounted
from engines.numerics.lanes import WIDTH, load, magnitude, spread, total

CURVATURE_ERROR = 0.01
"""Gamma divides the quadrature's error by the variance, so near the close this sets the accuracy."""
FINEST_ACCURACY = 1e-14
"""Rounding takes over below it."""
LEAST_ROOT_WEIGHT = 0.03
"""A normal's accuracy is divided by the root of its weight, or by this. A mixture then errs little more than one."""
FADED_SHARE = 0.03
"""Of the accuracy: a smaller block at the far end of the function after a gap is left out."""
GAUSS_CONSTANT, PIECE_MARGIN = 4e22, 10.0
"""Over 2 a deviations, the rule errs on the density by about (a^2 / 2)^16 / (16! 2^31). The first is that divisor. The
second leaves room for the several pieces of one integral."""
WEIGHT, MEAN, DEVIATION = range(3)
"""The columns of `RestOfLeg.normals`."""
REACH, PIECE, FURTHEST, LATER_FIRST, LATER_END = range(5)
"""Those of an array that holds, for each normal, a `Quadrature`, how far past `zero_beyond` a row still feels g, and
the blocks after the gap that count."""


class Quadrature(NamedTuple):
    """In deviations."""

    reach: float
    """How far each way the density is integrated."""
    piece: float
    """The longest stretch for one Gauss-Legendre rule."""


@uncounted
def _accuracy(tolerance: float, weight: float, deviation: float) -> float:
    """For one normal's integral. A rare one may err by more, before it is weighted."""
    accuracy = min(tolerance, CURVATURE_ERROR * deviation**2) / max(math.sqrt(weight), LEAST_ROOT_WEIGHT)
    return max(accuracy, FINEST_ACCURACY)


@uncounted
def _quadrature(accuracy: float) -> Quadrature:
    longest = 2.0 * math.sqrt(2.0 * (GAUSS_CONSTANT * accuracy / PIECE_MARGIN) ** (1 / WIDTH))
    return Quadrature(math.sqrt(-2.0 * math.log(accuracy)), longest)


@uncounted
def _without_faded(series: Series, later: Floats, first: int, end: int, negligible: float) -> tuple[int, int]:
    """The blocks of the function after a gap, less the far ones that are negligible in every box."""
    stored_first = first
    # An asymptote grows without bound.
    while first < end and (end < len(series.edges) - 1 if series.side > 0.0 else first > 0):
        block = (end - 1 if series.side > 0.0 else first) - stored_first
        for box in range(len(series.first_terms) - 1):
            sizes = spread(0.0)
            for term in range(series.first_terms[box], series.first_terms[box + 1]):
                place = BLOCK * (term * later.shape[1] + block)
                sizes = sizes + magnitude(load(later, place)) + magnitude(load(later, place + WIDTH))
            if not total(sizes) < negligible:
                return first, end
        first, end = (first, end - 1) if series.side > 0.0 else (first + 1, end)
    return first, end


@uncounted
def fill_rules(
    rules: Floats, series: Series, later: Floats, supports: Supports, stage: Any, normals: Floats, tolerance: float
) -> float:
    """Gives the largest FURTHEST."""
    side, widest = series.side, -math.inf
    for component in range(len(rules)):
        weight, mean = normals[component, WEIGHT], normals[component, MEAN]
        deviation = max(normals[component, DEVIATION], SMALLEST_DEVIATION)
        accuracy = _accuracy(tolerance, weight, deviation)
        rule = _quadrature(accuracy)
        furthest = (rule.reach + deviation) * deviation - side * mean if weight else -math.inf
        first, end = supports.later_first, supports.later_end
        if stage.is_gap:
            first, end = _without_faded(series, later, first, end, FADED_SHARE * accuracy)
            # With no cash to pay, g ends as much nearer as the blocks do. Its check is at 0, or on the dead side.
            stored, counted = (supports.later_end, end) if side > 0.0 else (supports.later_first, first)
            if stored != counted and not stage.gap_amount:
                furthest -= max(side * series.edges[stored], 0.0) - max(side * series.edges[counted], 0.0)
        rules[component, REACH], rules[component, PIECE], rules[component, FURTHEST] = rule.reach, rule.piece, furthest
        rules[component, LATER_FIRST], rules[component, LATER_END], widest = first, end, max(widest, furthest)
    return widest
