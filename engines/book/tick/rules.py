"""How far and how finely a tick integrates each normal of the running leg. For a weight w and a standard deviation s,

accuracy = min(tolerance, CURVATURE_ERROR s^2) / sqrt(w),    reach = sqrt(-2 ln(accuracy))

The function after a gap fades away from the barrier. Where its size is b, it is felt from
sqrt(2 ln(b / accuracy)) standard deviations.

Source: the tail of the normal density, and Gauss-Legendre's error term. Test: tests/service/test_books.py.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.book.kernel.columns import Tolerances
from engines.book.kernel.mesh import BLOCK
from engines.book.kernel.step_conditions import Supports, powers_at
from engines.book.solve.parts import Series
from engines.book.terms.stages import MIN_STD
from engines.compiled import uncounted
from engines.numerics.lanes import WIDTH, Lanes, lane, larger, load, logarithm, magnitude, spread

CURVATURE_ERROR = 0.01
"""Gamma divides the quadrature's error by the variance, so near the close this sets the accuracy."""
FINEST_ACCURACY = 1e-14
"""Below this accuracy, rounding takes over."""
MIN_ROOT_WEIGHT = 0.03
"""A normal's accuracy is divided by the root of its weight, or by this. A mixture then errs little more than one."""
FADED_SHARE = 0.03
"""The function after a gap counts as having faded where it is under this share of the accuracy."""
PLACES = np.linspace(-1.0, 1.0, WIDTH)
HIT_SHARE = 0.1
"""Fading may cost the knock probability this share of its own tolerance."""
GAUSS_CONSTANT, PIECE_MARGIN = 4e22, 10.0
"""Over 2 a stds, the rule errs on the density by about (a^2 / 2)^16 / (16! 2^31). The first is that divisor. The
second leaves room for the several pieces of one integral."""
WEIGHT, MEAN, STD = range(3)
"""These are the columns of `RestOfLeg.normals`."""
REACH, PIECE, FURTHEST = range(3)
"""These are the columns of the rules, which have a row for each normal: a `Quadrature`, and how far past
`zero_beyond` a row still feels g."""


class Quadrature(NamedTuple):
    """How one normal is integrated, in its standard deviations."""

    reach: float
    """How far each way the density is integrated."""
    piece: float
    """The longest stretch for one Gauss-Legendre rule."""


@uncounted
def _accuracy(tolerance: float, weight: float, std: float) -> float:
    """Gives the accuracy of one normal's integral. A rare one may err by more, before it is weighted."""
    accuracy = min(tolerance, CURVATURE_ERROR * std**2) / max(math.sqrt(weight), MIN_ROOT_WEIGHT)
    return max(accuracy, FINEST_ACCURACY)


@uncounted
def _quadrature(accuracy: float) -> Quadrature:
    longest = 2.0 * math.sqrt(2.0 * (GAUSS_CONSTANT * accuracy / PIECE_MARGIN) ** (1 / WIDTH))
    return Quadrature(math.sqrt(-2.0 * math.log(accuracy)), longest)


@uncounted
def _sizes(series: Series, later: Floats, block: int, hit_share: float) -> Lanes:
    """Bounds one stored block of the function after a gap, in every box, at evenly spaced places across it."""
    largest = spread(0.0)
    for box in range(len(series.first_terms) - 1):
        sizes = spread(0.0)
        for term in range(series.first_terms[box], series.first_terms[box + 1]):
            premiums, hits = powers_at(later, BLOCK * (term * later.shape[1] + block), -1.0, 1.0, load(PLACES, 0))
            sizes = sizes + magnitude(premiums) + hit_share * magnitude(hits)
        largest = larger(largest, sizes)
    return largest


@uncounted
def _fade(
    reach: float, series: Series, later: Floats, supports: Supports, accuracy: float, std: float, hit_share: float
) -> float:
    """Gives how much nearer the barrier a row must be to feel the function after a gap than if it did not fade."""
    side, edges, first, end = series.side, series.edges, supports.later_first, supports.later_end
    stored, felt = side * edges[end if side > 0.0 else first], 0.0
    # An asymptote grows without bound.
    if first == end or not 0.0 < stored < math.inf:
        return 0.0
    for block in range(first, end):
        if side * edges[block + (side > 0.0)] <= 0.0:
            continue
        low, step = edges[block], (edges[block + 1] - edges[block]) / (WIDTH - 1)
        logs = logarithm(larger(_sizes(series, later, block - first, hit_share) / (FADED_SHARE * accuracy), 1.0))
        for place in range(WIDTH):
            if lane(logs, place) > 0.0:
                # The size may hold up to the next place.
                felt_from = min(math.sqrt(2.0 * max(lane(logs, place) + math.log(FADED_SHARE), 0.0)), reach)
                felt = max(felt, side * (low + place * step) + step - (reach - felt_from) * std)
    return max(stored - felt, 0.0)


@uncounted
def fill_rules(
    rules: Floats,
    series: Series,
    later: Floats,
    supports: Supports,
    normals: Floats,
    tolerances: Tolerances,
    fades: bool,
) -> float:
    """Works out how to integrate each normal, and gives the largest FURTHEST.

    `fades` says that g ends where the function after the gap does, or at 0.
    """
    side, widest, hit_share = series.side, -math.inf, min(tolerances.premium / (HIT_SHARE * tolerances.hit), 1.0)
    for component in range(len(rules)):
        weight, mean, rule = normals[component, WEIGHT], normals[component, MEAN], rules[component]
        std = max(normals[component, STD], MIN_STD)
        accuracy = _accuracy(tolerances.premium, weight, std)
        rule[REACH], rule[PIECE] = _quadrature(accuracy)
        rule[FURTHEST] = (rule[REACH] + std) * std - side * mean if weight else -math.inf
        if fades:
            rule[FURTHEST] -= _fade(rule[REACH], series, later, supports, accuracy, std, hit_share)
        widest = max(widest, rule[FURTHEST])
    return widest
