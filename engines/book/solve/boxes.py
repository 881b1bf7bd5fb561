"""Lets a few columns stand for many rows.

A Turbo's value scales with its level. In units of that level only a few terms tell two rows apart, and the
premium is smooth in each. Over a box of such terms it is a sum of products of Chebyshev polynomials,

    u(x; z) = sum over n of c_n(x) T_n1(z_1) T_n2(z_2) ...

A c_n is about as small as the product of what each of its degrees would give alone, so most need not be solved
for. The degrees that are kept are those expected to matter, and one more along each axis, whose sizes then check
the series. The column for degrees n lies at the n_1-th, n_2-th, ... Leja point, which determines the c_n.
Where a box would have more columns than rows, the rows themselves are the columns.

Source: sparse polynomial interpolation; see docs/numerics.md. Test: tests/book/test_solve.py.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from engines.arrays import Flags, Floats, Integers
from engines.book.terms.axes import AXES
from engines.compiled import kernel

HIGHEST_DEGREE, MAX_TERMS = 12, 120
"""Beyond these, two smaller boxes are cheaper to evaluate on every tick."""
UNCHECKED_SHARE = 0.1
"""A degree of 0 or 1 leaves no term to check, so its bound must be within this share of the accuracy."""
TWO_TERM_CHECK = 5
"""From this degree on, the last two terms are checked, since one alone may be small by symmetry."""
TIGHTENING = 0.2
"""A failed check multiplies by this the accuracy that the halves of the box aim for."""
NARROWEST_CHECKED = 0.1
"""Where its scale is not to be trusted, an axis counts as at least so many standard deviations wide."""
JUST_OVER = 1.01
"""A term that must be kept is given this multiple of the accuracy, however small it is expected to be."""
LOOSEST_ACCURACY = 0.5
"""The constant term has size 1, and must always matter."""
MAX_COUNTED = HIGHEST_DEGREE + 3
"""Counting distinct values stops here, since no axis has as many terms."""
MAX_SHAPES = 512
"""So many sets of degrees are remembered. An issuer's books have some dozens between them."""
Degrees = tuple[tuple[int, ...], ...]


def _leja_points() -> Floats:
    """Gives points from -1 to 1, each as far as can be from those before. The ends, where rows often lie, come
    first."""
    candidates, points = np.cos(np.linspace(0.0, np.pi, 1025)), [1.0]
    while len(points) <= HIGHEST_DEGREE + 1:
        points.append(float(candidates[np.abs(candidates[:, None] - points).prod(axis=1).argmax()]))
    return np.array(points)


LEJA_POINTS = _leja_points()


class Basis(NamedTuple):
    """The terms of a box's series, and the points that determine them."""

    degrees: Integers
    """Terms x axes, the constant first."""
    points: Floats
    """Columns x axes, from 0 to 1."""
    to_terms: Floats
    """This matrix takes the columns' values to the terms' coefficients."""
    is_last: Flags
    """Terms x axes: whether the term's size stands for what is missing along that axis."""


@lru_cache(maxsize=MAX_SHAPES)
def _basis(listed: Degrees) -> Basis:
    degrees, known = np.array(listed), set(listed)
    highest = degrees.max(axis=0)
    points = np.where(highest > 0, LEJA_POINTS[degrees], 0.0)
    values = np.prod(
        [chebyshev.chebvander(points[:, axis], highest[axis])[:, degrees[:, axis]] for axis in range(AXES)], axis=0
    )
    steps = np.eye(AXES, dtype=int) * np.where(highest >= TWO_TERM_CHECK, 2, 1)
    is_last = np.array([[tuple(term + step) not in known for step in steps] for term in degrees]) & (degrees > 0)
    is_last &= (highest > 1) | (np.count_nonzero(degrees, axis=1) > 1)[:, None]
    return Basis(degrees, (points + 1) / 2, np.linalg.inv(values), is_last)


class Box(NamedTuple):
    """A range of Turbo terms over which one series stands for every row."""

    lows: Floats
    highs: Floats
    degrees: Degrees
    accuracy: float
    """What the degrees were chosen for, relative to the premium's size."""
    is_checked: bool = False
    """Whether every axis has a term to check."""

    @property
    def basis(self) -> Basis:
        """The terms and points of its series."""
        return _basis(self.degrees)

    def points(self) -> Floats:
        """Gives the Turbo terms of the columns that must be solved for it."""
        return self.lows + (self.highs - self.lows) * self.basis.points


CONSTANT: Degrees = ((0,) * AXES,)


class Cover(NamedTuple):
    """A way to solve some rows: by boxes where that saves columns, and else one by one."""

    boxes: list[tuple[Box, Integers]]
    """Each box comes with its rows."""
    singles: list[Integers]
    """Rows that are their own columns."""


def _sizes(width: float, accuracy: float) -> tuple[list[float], bool]:
    """Gives the expected sizes of the terms that matter along one axis, and whether a further one must check them.

    They are those of the normal density over a width in standard deviations, as shares of its height: about (width /
    4)^n / sqrt(n!) for degree n. A straight line errs by width^2 / 8.
    """
    if width < UNCHECKED_SHARE * accuracy:
        return [1.0], False
    if width**2 / 8 < UNCHECKED_SHARE * accuracy:
        return [1.0, max(width / 4 / UNCHECKED_SHARE, JUST_OVER * accuracy)], False
    sizes = [1.0, max(min(width / 4, 1.0), JUST_OVER * accuracy)]
    while len(sizes) <= HIGHEST_DEGREE:
        if (size := (width / 4) ** len(sizes) / math.sqrt(math.factorial(len(sizes)))) <= accuracy:
            break
        sizes.append(min(size, sizes[-1]))
    return sizes, True


def _degrees(axes: list[tuple[list[float], bool]], accuracy: float) -> Degrees | None:
    """Chooses the degrees of a box's terms, or gives None if there would be too many."""
    core: list[tuple[tuple[int, ...], float]] = [((), 1.0)]
    for sizes, _ in axes:
        along = list(enumerate(sizes))
        core = [
            ((*term, degree), size * each) for term, size in core for degree, each in along if size * each > accuracy
        ]
        if len(core) > MAX_TERMS or len(sizes) > HIGHEST_DEGREE:
            return None
    return _with_checks(tuple(term for term, _ in core), tuple(is_checked for _, is_checked in axes))


@lru_cache(maxsize=MAX_SHAPES)
def _with_checks(core: Degrees, is_checked: tuple[bool, ...]) -> Degrees | None:
    kept = set(core)
    for axis in (axis for axis in range(AXES) if is_checked[axis]):
        kept.update((*term[:axis], term[axis] + 1, *term[axis + 1 :]) for term in core)
    return tuple(sorted(kept)) if len(kept) <= MAX_TERMS else None


@kernel
def _ranges(terms: Floats, rows: Integers) -> tuple[Floats, Floats, Integers]:
    """Gives, along each axis, the lowest value, the highest, and how many differ, up to MAX_COUNTED."""
    lows, highs, counts = np.empty(AXES), np.empty(AXES), np.zeros(AXES, np.int64)
    seen = np.empty(MAX_COUNTED)
    for axis in range(AXES):
        lows[axis], highs[axis] = math.inf, -math.inf
        for row in rows:
            value, place = terms[row, axis], 0
            lows[axis], highs[axis] = min(lows[axis], value), max(highs[axis], value)
            if counts[axis] < MAX_COUNTED:
                seen[counts[axis]] = value
                while seen[place] < value or seen[place] > value:
                    place += 1
                counts[axis] += place == counts[axis]
    return lows, highs, counts


def cover(terms: Floats, rows: Integers, scales: Floats, accuracy: float, is_checked: bool) -> Cover:
    """Chooses boxes for these rows of `terms`.

    `scales` says over what change in each term the premium bends, and `accuracy` is relative to the premium's size. If
    `is_checked`, no axis is trusted to those scales alone.
    """
    return _gathered(_cover(terms, rows, scales, min(accuracy, LOOSEST_ACCURACY), is_checked))


def refine(terms: Floats, rows: Integers, box: Box, axis: int, scales: Floats) -> Cover:
    """Halves a box that failed its check along this axis."""
    return _gathered(_halves(terms, rows, box._replace(accuracy=TIGHTENING * box.accuracy), axis, scales))


def _gathered(parts: Iterator[tuple[Box | None, Integers]]) -> Cover:
    listed = list(parts)
    return Cover([(box, rows) for box, rows in listed if box], [rows for box, rows in listed if not box])


def _halves(
    terms: Floats, rows: Integers, box: Box, axis: int, scales: Floats
) -> Iterator[tuple[Box | None, Integers]]:
    is_upper = terms[rows, axis] - box.lows[axis] > (box.highs[axis] - box.lows[axis]) / 2
    for half in (rows[~is_upper], rows[is_upper]):
        yield from _cover(terms, half, scales, box.accuracy, box.is_checked)


def _cover(
    terms: Floats, rows: Integers, scales: Floats, accuracy: float, is_checked: bool
) -> Iterator[tuple[Box | None, Integers]]:
    if len(rows) <= 2:
        yield None, rows
        return
    lows, highs, counts = _ranges(terms, rows)
    widths, distinct = ((highs - lows) / scales).tolist(), counts.tolist()
    minimum = NARROWEST_CHECKED if is_checked else 0.0
    axes = [_sizes(max(width, minimum), accuracy) if width else ([1.0], False) for width in widths]
    for axis, (sizes, has_check) in enumerate(axes):
        # A few values, such as an issuer's financing spreads, are cheaper taken one by one, and exact.
        if 1 < distinct[axis] <= len(sizes) + has_check and len(rows) > 2 * distinct[axis]:
            values = terms[rows, axis]
            for value in sorted(set(values.tolist())):
                yield from _cover(terms, rows[values == value], scales, accuracy, is_checked)
            return
    degrees = _degrees(axes, accuracy)
    box = Box(lows, highs, degrees or CONSTANT, accuracy, is_checked)
    if len(rows) <= (len(degrees) if degrees else MAX_TERMS):
        yield None, rows
    elif degrees is None:
        yield from _halves(terms, rows, box, int(np.argmax(widths)), scales)
    else:
        yield box, rows
