"""From solved columns to Chebyshev series over their boxes: checked, and with the terms that add nothing dropped.

Source: `boxes` has the series. Test: tests/book/test_solve.py.
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.book.kernel.columns import Functions, Tolerances
from engines.book.kernel.mesh import POWERS_TO_VALUES, Mesh
from engines.book.kernel.step_conditions import Supports
from engines.book.solve.boxes import Box
from engines.book.solve.parts import Series
from engines.book.terms.axes import AXES
from engines.compiled import inlined, kernel
from engines.numerics.lanes import aligned_copy, entry, load, magnitude, spread, store
from engines.spectral.panels import ORDER

INTERPOLATION_SHARE, REDEEMABLE_INTERPOLATION_SHARE = 0.5, 0.15
"""A box's last terms may reach this share of the tolerance. Under redemption the series converges more slowly."""
DROPPED_SHARE = 0.06
"""A box's smallest terms, up to this share of that allowance in all, are not worth evaluating on every tick."""
NODES_BY_POWER = np.ascontiguousarray(POWERS_TO_VALUES.T)
PASSED = -1
"""This stands in place of the axis along which a box failed its check."""


class Fit(NamedTuple):
    """The series that some solved columns give, and which of their boxes failed."""

    series: Series | None
    """Its boxes are the single rows' and then those that passed. None if there are none."""
    day_jumps: Floats | None
    """Times x terms x blocks x 2 x ORDER."""
    worst_axes: list[int | None]
    """For each box, the axis along which it failed its check, if it did."""


def fitted(
    functions: Functions,
    day_jumps: Floats | None,
    mesh: Mesh,
    stages: int,
    singles: Floats,
    boxes: list[Box],
    tolerances: Tolerances,
    is_redeemable: bool,
) -> Fit:
    """Turns solved columns into a series over each box, and checks it.

    The columns are the terms in `singles`, and then each box's points. Ticks can start in so many `stages`.
    """
    supports = [_joint_support(functions.supports[stage]) if stage <= stages else (0, 0) for stage in (1, 2)]
    stored = [functions.numbers[stage, :, first:end] for stage, (first, end) in enumerate(supports, 1)]
    stored += [] if day_jumps is None else [day_jumps.reshape(len(day_jumps), -1, 2, ORDER)]
    # Each column's functions side by side, so that one product makes a box's terms of them all.
    values = np.concatenate(stored, axis=1)
    coefficients, degrees = [values[: len(singles)]], [np.zeros((len(singles), AXES), np.int64)]
    worst_axes: list[int | None] = []
    if boxes:
        share = REDEEMABLE_INTERPOLATION_SHARE if is_redeemable else INTERPOLATION_SHARE
        allowed = mesh.allowances(share * tolerances.premium, INTERPOLATION_SHARE * tolerances.hit)
        times = 0 if day_jumps is None else day_jumps.shape[1]
        allowed = np.concatenate([*(allowed[first:end] for first, end in supports), *[allowed] * times]).ravel()
        first = len(singles)
        for box in boxes:
            basis, box_values = box.basis, values[first : (first := first + len(box.degrees))]
            terms, kept, worst_axis = _box_terms(box_values, basis.to_terms, basis.is_last, allowed)
            worst_axes.append(None if worst_axis == PASSED else worst_axis)
            if worst_axis == PASSED:
                coefficients.append(terms[kept])
                degrees.append(basis.degrees[kept])
    passed = [box for box, axis in zip(boxes, worst_axes, strict=True) if axis is None]
    if not (passed or len(singles)):
        return Fit(None, None, worst_axes)

    together, middle, end = np.concatenate(coefficients), stored[0].shape[1], stored[0].shape[1] + stored[1].shape[1]
    series = Series(
        mesh.side,
        mesh.block_edges,
        mesh.rarities,
        mesh.extent.spots,
        aligned_copy(together[:, :middle]),
        aligned_copy(together[:, middle:end]),
        Supports(*supports[0], *supports[1]),
        np.array([*range(len(singles)), *accumulate(map(len, degrees[1:]), initial=len(singles))]),
        np.concatenate(degrees),
        np.concatenate([singles, *(box.lows[None] for box in passed)]),
        np.concatenate([singles, *(box.highs[None] for box in passed)]),
    )
    if day_jumps is not None:
        day_jumps = together[:, end:].reshape(len(together), *day_jumps.shape[1:]).swapaxes(0, 1).copy()
    return Fit(series, day_jumps, worst_axes)


def _joint_support(supports: Integers) -> tuple[int, int]:
    """A column that is zero throughout starts after the last block and ends before the first."""
    firsts, ends = supports.T.tolist()
    return (min(firsts), max(ends)) if max(ends) else (0, 0)


@kernel
def _box_terms(values: Floats, to_terms: Floats, is_last: Flags, allowed: Floats) -> tuple[Floats, Flags, int]:
    """Gives a box's terms from its columns, which of them are worth keeping, and its worst axis or PASSED.

    `allowed` has an entry for each ORDER numbers of a column.
    """
    count, width = len(values), ORDER * len(allowed)
    terms, sizes, at_nodes = np.empty(values.shape), np.zeros(count), np.empty(ORDER)
    for term in range(count):
        for function in range(len(allowed)):
            first, powers, node_values = term * width + ORDER * function, spread(0.0), spread(0.0)
            for column in range(count):
                powers = powers + to_terms[term, column] * load(values, column * width + ORDER * function)
            store(terms, first, powers)
            for power in range(ORDER):
                node_values = node_values + entry(terms, first + power) * load(NODES_BY_POWER, ORDER * power)
            store(at_nodes, 0, magnitude(node_values) / allowed[function])
            for size in at_nodes:
                sizes[term] = size if size > sizes[term] or math.isnan(size) else sizes[term]
    errors, missing, worst_axis = np.zeros(AXES), 0.0, 0
    for term in range(count):
        is_checking = False
        for axis in range(AXES):
            errors[axis], is_checking = (
                errors[axis] + is_last[term, axis] * sizes[term],
                is_checking | is_last[term, axis],
            )
        missing += is_checking * sizes[term]
    for axis in range(AXES):
        worst_axis = axis if errors[axis] > errors[worst_axis] else worst_axis
    return terms, _worth_keeping(sizes), worst_axis if missing > 1 else PASSED


@inlined
def _worth_keeping(sizes: Floats) -> Flags:
    """Drops the smallest terms, up to DROPPED_SHARE in all. The constant term always stays."""
    is_kept, dropped = np.ones(len(sizes), np.bool_), 0.0
    while True:
        smallest, minimum = 0, math.inf
        for term in range(1, len(sizes)):
            if is_kept[term] and sizes[term] < minimum:
                smallest, minimum = term, sizes[term]
        dropped += minimum
        if dropped > DROPPED_SHARE:
            return is_kept
        is_kept[smallest] = False


def boxes_holding(series: Series, terms: Floats) -> Integers:
    """Gives for each row a box of the series that it lies in, or -1."""
    boxes, is_point = np.full(len(terms), -1), (series.lows == series.highs).all(axis=1)
    for box in np.flatnonzero(~is_point):
        boxes[((series.lows[box] <= terms) & (terms <= series.highs[box])).all(axis=1)] = box
    points = {series.lows[box].tobytes(): box for box in np.flatnonzero(is_point).tolist()}
    for row in np.flatnonzero(boxes < 0).tolist() if points else ():
        boxes[row] = points.get(terms[row].tobytes(), -1)
    return boxes
