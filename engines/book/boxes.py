"""Lets a few columns stand for many rows.

A Turbo's value scales with its level. In units of that level only a few terms tell two rows apart, and the
premium is smooth in each. Over a box of such terms it is a sum of products of Chebyshev polynomials,

    u(x; z) = sum over n of c_n(x) T_n1(z_1) T_n2(z_2) ...

and the c_n follow from columns solved at Chebyshev points. Where a box would have more points than rows,
the rows themselves are the columns.
"""

import math
from collections.abc import Iterator
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from engines.arrays import Floats, Integers

OTHER_LEVEL, FLOOR, FINANCING_RATE, RESET_BUFFER, CASH_UNIT = range(5)
"""The axes. The first is the strike, or a Smart Turbo's barrier. The last is what 1 of cash is worth."""
AXES = 5
MOST_AXIS_POINTS, MOST_POINTS = 13, 200
"""Beyond these, two smaller boxes are cheaper to evaluate on every tick."""
UNCHECKED_SHARE = 0.1
"""Of the tolerance. One or two points leave no term to check, so they need a bound this far inside it."""
FEWEST_CHECKED = 3
TWO_TERM_CHECK = 6
"""From this many points on, the last two terms are checked, since one alone may be small by symmetry."""


class Box(NamedTuple):
    lows: Floats
    highs: Floats
    counts: tuple[int, ...]
    """Chebyshev points along each axis."""

    def points(self) -> Floats:
        return self.lows + (self.highs - self.lows) * _unit_points(self.counts)


class Cover(NamedTuple):
    boxes: list[tuple[Box, Integers]]
    """Each with its rows."""
    singles: list[Integers]
    """Rows that are their own columns."""


@cache
def degrees_of(counts: tuple[int, ...]) -> Integers:
    """Terms x axes, the last axis varying fastest."""
    return np.indices(counts).reshape(len(counts), -1).T


@cache
def _unit_points(counts: tuple[int, ...]) -> Floats:
    """With both ends, since rows often lie at them; a lone point is the middle."""
    last = np.array(counts) - 1
    return np.where(last, (1 + np.cos(np.pi * degrees_of(counts) / np.maximum(last, 1))) / 2, 0.5)


@cache
def to_terms(counts: tuple[int, ...]) -> Floats:
    """From values at a box's points to Chebyshev coefficients."""
    points = (np.cos(np.pi * np.arange(count) / max(count - 1, 1)) for count in counts)
    return reduce(np.kron, (np.linalg.inv(chebyshev.chebvander(each, len(each) - 1)) for each in points))


def errors_of(counts: tuple[int, ...], sizes: Floats) -> Floats:
    """For each axis, the sum of the `sizes` of the terms of highest degree."""
    lowest = [count - 1 - (count >= TWO_TERM_CHECK) if count >= FEWEST_CHECKED else count for count in counts]
    return sizes @ (degrees_of(counts) >= lowest)


def _count(width: float, accuracy: float) -> int:
    """For a function like the normal density, over a width in deviations, to a share of its height."""
    if width < UNCHECKED_SHARE * accuracy:
        return 1
    if width**2 / 8 < UNCHECKED_SHARE * accuracy:
        return 2
    degree = 2
    while (width / 4) ** degree / math.sqrt(math.factorial(degree)) > accuracy and degree < MOST_AXIS_POINTS:
        degree += 1
    return degree + 1


def cover(terms: Floats, rows: Integers, scales: Floats, accuracy: float, is_checked: bool) -> Cover:
    """`scales` says over what change in each term the premium bends, and `accuracy` is relative to its size.

    If `is_checked`, no axis is trusted to those scales alone.
    """
    return _gathered(_cover(terms, rows, scales, accuracy, (FEWEST_CHECKED if is_checked else 1,) * AXES))


def refine(terms: Floats, rows: Integers, box: Box, axis: int, scales: Floats, accuracy: float) -> Cover:
    """Halves a box that failed its check along this axis."""
    least = [count if count >= FEWEST_CHECKED else 1 for count in box.counts]
    least[axis] = min(box.counts[axis] + 1, MOST_AXIS_POINTS)
    return _gathered(_halves(terms, rows, box, axis, scales, accuracy, tuple(least)))


def _gathered(parts: Iterator[tuple[Box | None, Integers]]) -> Cover:
    listed = list(parts)
    return Cover([(box, rows) for box, rows in listed if box], [rows for box, rows in listed if not box])


def _halves(
    terms: Floats, rows: Integers, box: Box, axis: int, scales: Floats, accuracy: float, least: tuple[int, ...]
) -> Iterator[tuple[Box | None, Integers]]:
    is_upper = terms[rows, axis] - box.lows[axis] > (box.highs[axis] - box.lows[axis]) / 2
    for half in (rows[~is_upper], rows[is_upper]):
        yield from _cover(terms, half, scales, accuracy, least)


def _cover(
    terms: Floats, rows: Integers, scales: Floats, accuracy: float, least: tuple[int, ...]
) -> Iterator[tuple[Box | None, Integers]]:
    if len(rows) <= 2:
        yield None, rows
        return
    ordered = np.sort(terms[rows].T)
    lows, highs = ordered[:, 0].copy(), ordered[:, -1].copy()
    widths, distinct = ((highs - lows) / scales).tolist(), (1 + np.count_nonzero(np.diff(ordered), axis=1)).tolist()
    counts = tuple(max(_count(width, accuracy), own) if width else 1 for width, own in zip(widths, least, strict=True))
    box, points = Box(lows, highs, counts), math.prod(counts)
    for axis in range(AXES):
        # A few values, such as an issuer's financing spreads, are cheaper taken one by one, and exact.
        if 1 < distinct[axis] <= counts[axis] + 1 and len(rows) > 2 * distinct[axis]:
            for value in np.unique(ordered[axis]):
                yield from _cover(terms, rows[terms[rows, axis] == value], scales, accuracy, least)
            return
    if len(rows) <= min(points, MOST_POINTS):
        yield None, rows
    elif max(counts) > MOST_AXIS_POINTS or points > MOST_POINTS:
        fewer = tuple(min(count, FEWEST_CHECKED) for count in least)
        yield from _halves(terms, rows, box, int(np.argmax(counts)), scales, accuracy, fewer)
    else:
        yield box, rows
