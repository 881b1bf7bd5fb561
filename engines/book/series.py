"""From solved columns to Chebyshev series over their boxes: checked, and with the terms that add nothing dropped."""

from typing import NamedTuple

import numpy as np

from engines.arrays import Floats, Integers
from engines.book.boxes import AXES, Box
from engines.book.columns import Functions, Tolerances
from engines.book.mesh import POWERS_TO_VALUES, Mesh
from engines.book.parts import Series
from engines.book.step_conditions import Supports
from engines.grid.panels import ORDER

INTERPOLATION_SHARE, REDEEMABLE_INTERPOLATION_SHARE = 0.5, 0.15
"""Of the tolerance, for a box's last terms. Redemption puts kinks in the terms, and the series converges slowly."""
DROPPED_SHARE = 0.06
"""Of that allowance: the smallest terms of a box, up to this in all, are not worth evaluating on every tick."""


class Fit(NamedTuple):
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
    """The columns are the terms in `singles`, and then each box's points. Ticks can start in so many `stages`."""
    supports = [_joint_support(functions.supports[stage].tolist()) if stage <= stages else (0, 0) for stage in (1, 2)]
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
        allowed = np.concatenate([*(allowed[first:end] for first, end in supports), *[allowed] * times]).reshape(-1, 1)
        own_values = np.split(values[len(singles) :], np.cumsum([len(box.degrees) for box in boxes[:-1]], dtype=int))
        for box, own in zip(boxes, own_values, strict=True):
            terms = (box.basis.to_terms @ own.reshape(len(own), -1)).reshape(len(own), len(allowed), ORDER)
            sizes = (np.abs(terms @ POWERS_TO_VALUES.T) / allowed).max(axis=(1, 2), initial=0.0)
            errors = sizes @ box.basis.is_last
            worst_axes.append(int(errors.argmax()) if sizes[box.basis.is_last.any(axis=1)].sum() > 1 else None)
            if worst_axes[-1] is None:
                kept = _worth_keeping(sizes)
                coefficients.append(terms[kept].reshape(len(kept), *values.shape[1:]))
                degrees.append(box.basis.degrees[kept])
    passed = [box for box, axis in zip(boxes, worst_axes, strict=True) if axis is None]
    if not (passed or len(singles)):
        return Fit(None, None, worst_axes)

    together, middle, end = np.concatenate(coefficients), stored[0].shape[1], stored[0].shape[1] + stored[1].shape[1]
    series = Series(
        mesh.side,
        mesh.block_edges,
        mesh.rarities,
        mesh.extent.spots,
        together[:, :middle].copy(),
        together[:, middle:end].copy(),
        Supports(*supports[0], *supports[1]),
        np.cumsum([0] + [1] * len(singles) + [len(each) for each in degrees[1:]]),
        np.concatenate(degrees),
        np.concatenate([singles, *(box.lows[None] for box in passed)]),
        np.concatenate([singles, *(box.highs[None] for box in passed)]),
    )
    if day_jumps is not None:
        day_jumps = together[:, end:].reshape(len(together), *day_jumps.shape[1:]).swapaxes(0, 1).copy()
    return Fit(series, day_jumps, worst_axes)


def _joint_support(supports: list[list[int]]) -> tuple[int, int]:
    supports = [support for support in supports if support[0] < support[1]]
    return min((first for first, _ in supports), default=0), max((end for _, end in supports), default=0)


def _worth_keeping(sizes: Floats) -> Integers:
    """In their own order. The constant term always stays, and stays first."""
    rising = 1 + sizes[1:].argsort()
    return np.sort(np.append(rising[sizes[rising].cumsum() > DROPPED_SHARE], 0))


def boxes_holding(series: Series, terms: Floats) -> Integers:
    """For each row, a box of the series that it lies in, or -1."""
    boxes, is_point = np.full(len(terms), -1), (series.lows == series.highs).all(axis=1)
    for box in np.flatnonzero(~is_point):
        boxes[((series.lows[box] <= terms) & (terms <= series.highs[box])).all(axis=1)] = box
    points = {series.lows[box].tobytes(): box for box in np.flatnonzero(is_point).tolist()}
    for row in np.flatnonzero(boxes < 0).tolist() if points else ():
        boxes[row] = points.get(terms[row].tobytes(), -1)
    return boxes
