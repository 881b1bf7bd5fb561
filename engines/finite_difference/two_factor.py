"""The scheme for a model with a variance factor: modified Craig-Sneyd, an alternating-direction splitting.

The operator is A = A0 + A1 + A2: the mixed derivative, the spot's terms and the variance's. With w = theta dt:

    (1 - w A1) (1 - w A2) D  = dt A V                                   Douglas's step, as a predictor
    (1 - w A1) (1 - w A2) D' = dt A V + dt A0 D / 2 + (1/2 - theta) dt (A1 + A2) D
    V' = V + D'

Each factor is tridiagonal along its own direction, and the whole is of second order. After a jump or a kink the first
step is the predictor alone with theta = 1, which damps it.

American exercise is split off as Ikonen and Toivanen do: a multiplier L >= 0, the rate at which holding on would lose
value, is added to A V. After the predictor and again after the corrector, L becomes the least that keeps V + D at or
above the intrinsic value.

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_finite_difference.py.
"""

import math

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel, uncounted
from engines.finite_difference.boundary import Probes, record
from engines.finite_difference.operators import (
    SpotOperator,
    Stretch,
    VarianceOperator,
    new_spot_operator,
    place_nodes,
    set_spot_operator,
)

THETA = 1 / 3
"""The least that is stable at any correlation. A smaller one damps more, and has the smaller error."""


@kernel
def roll_back(
    stretch: Stretch,
    first: int,
    stop: int,
    values: Floats,
    multipliers: Floats,
    boundary: Floats,
    probes: Probes,
    variance: VarianceOperator,
) -> None:
    """Takes `values` through the leg's steps from `first` up to `stop`. Step 1 begins at the leg's end.

    `multipliers` starts as zeros, and is carried from one call to the next.
    """
    times, duration, (rows, count) = stretch.times, stretch.duration, values.shape
    spot, nodes, last = new_spot_operator(count), np.empty(count), count - 1
    right, change, pivots = np.empty((rows, count)), np.empty((rows, count)), np.empty((3, count, rows))
    scratch = np.empty(max(rows, count))
    if first == 1:
        for row in range(rows):
            values[row, 0], values[row, last] = boundary[0, row, 0], boundary[0, row, 1]
        record(probes, np.int64(0), stretch.nodes, values)
    for step in range(first, stop):
        length = times[step] - times[step - 1]
        is_damped = stretch.is_rough and step == 1
        implicit = length if is_damped else THETA * length
        place_nodes(stretch, times[step] - 0.5 * length, nodes)
        set_spot_operator(stretch, times[step] - 0.5 * length, nodes, spot)
        _factorise(spot, variance.variances, implicit, pivots)
        place_nodes(stretch, times[step], nodes)
        slope = stretch.exercise_slope * math.exp(stretch.interest * times[step])
        for row in range(rows):
            for node in range(count):
                right[row, node] = length * multipliers[row, node]
        for part in range(1 if is_damped else 2):
            own, mixed = ((0.5 - THETA) * length, 0.5 * length) if part else (length, length)
            _add_operator(spot, variance, duration, own, mixed, change if part else values, right, scratch)
            _set_ends(variance, implicit * duration, boundary[step - 1], boundary[step], right)
            _solve_spots(pivots, right, change)
            _solve_variances(variance, implicit * duration, change, scratch)
            if slope:
                _exercise(nodes, slope, stretch.strike, length, values, multipliers, change, right)
        for row in range(rows):
            for node in range(count):
                values[row, node] += change[row, node]
        record(probes, step, nodes, values)


@uncounted
def _exercise(
    nodes: Floats,
    slope: float,
    strike: float,
    length: float,
    values: Floats,
    multipliers: Floats,
    change: Floats,
    right: Floats,
) -> None:
    """Corrects the multipliers, and with them the step's change and the right side of any solve that follows."""
    for row in range(len(values)):
        for node in range(1, len(nodes) - 1):
            floor, given = slope * (nodes[node] - strike), length * multipliers[row, node]
            needed = max(floor - values[row, node] - change[row, node] + given, 0.0) if floor > 0.0 else 0.0
            multipliers[row, node] = needed / length
            change[row, node] += needed - given
            right[row, node] += needed - given


@uncounted
def _add_operator(
    spot: SpotOperator,
    variance: VarianceOperator,
    duration: float,
    own: float,
    mixed: float,
    values: Floats,
    results: Floats,
    leaning: Floats,
) -> None:
    """Adds `own (A1 + A2) values + mixed A0 values`, of which the two ends of each row are not to be used.

    `leaning` is scratch space, as is the last argument of `_solve_variances`.
    """
    (convection, diffusion, slope), count = spot, values.shape[1]
    across, along = mixed * math.sqrt(duration), own * duration
    for row in range(len(values)):
        first, level = variance.firsts[row], variance.variances[row]
        mix = across * variance.mixed[row, 0], across * variance.mixed[row, 1], across * variance.mixed[row, 2]
        own_rows = along * variance.weights[row, 0], along * variance.weights[row, 1], along * variance.weights[row, 2]
        for node in range(count):
            low, middle, high = values[first, node], values[first + 1, node], values[first + 2, node]
            leaning[node] = mix[0] * low + mix[1] * middle + mix[2] * high
            results[row, node] += own_rows[0] * low + own_rows[1] * middle + own_rows[2] * high
        # Counting from the node below keeps every index positive, which lets the loop vectorise.
        for below in range(count - 2):
            node, above = below + 1, below + 2
            down = (convection[0, node] + level * diffusion[0, node]) * (values[row, below] - values[row, node])
            up = (convection[1, node] + level * diffusion[1, node]) * (values[row, above] - values[row, node])
            lean = slope[0, node] * (leaning[below] - leaning[node]) + slope[1, node] * (leaning[above] - leaning[node])
            results[row, node] += own * (down + up) + lean


@uncounted
def _set_ends(variance: VarianceOperator, implicit: float, before: Floats, after: Floats, right: Floats) -> None:
    """The boundary's change, times (1 - w A2), so that the solve along the variance gives that change back."""
    for row in range(len(right)):
        for side in range(2):
            total = after[row, side] - before[row, side]
            for own in range(3):
                other = variance.firsts[row] + own
                total -= implicit * variance.weights[row, own] * (after[other, side] - before[other, side])
            right[row, side * (right.shape[1] - 1)] = total


@uncounted
def _factorise(spot: SpotOperator, variances: Floats, implicit: float, pivots: Floats) -> None:
    """Thomas's elimination of (1 - w A1). Rows go innermost: they are independent, so their divisions overlap."""
    for node in range(pivots.shape[1]):
        drift_down, drift_up = implicit * spot.convection[0, node], implicit * spot.convection[1, node]
        spread_down, spread_up = implicit * spot.diffusion[0, node], implicit * spot.diffusion[1, node]
        for row in range(len(variances)):
            down, up = drift_down + variances[row] * spread_down, drift_up + variances[row] * spread_up
            inverse = 1.0 / (1.0 + down + up - (down * pivots[2, node - 1, row] if node else 0.0))
            pivots[0, node, row], pivots[1, node, row], pivots[2, node, row] = inverse, down * inverse, up * inverse


@uncounted
def _solve_spots(pivots: Floats, right: Floats, solution: Floats) -> None:
    """Unsigned indices spare a check for negative ones."""
    rows, count = right.shape
    for row in range(rows):
        solution[row, 0] = pivots[0, 0, row] * right[row, 0]
    for below in range(count - 1):
        node = below + 1
        for row in range(rows):
            solution[row, node] = pivots[0, node, row] * right[row, node] + pivots[1, node, row] * solution[row, below]
    for back in range(count - 1):
        own, above = np.uint64(count - 2 - back), np.uint64(count - 1 - back)
        for row in range(rows):
            solution[row, own] += pivots[2, own, row] * solution[row, above]


@uncounted
def _solve_variances(variance: VarianceOperator, implicit: float, values: Floats, uppers: Floats) -> None:
    """(1 - w A2), in place. It is tridiagonal but for its first row, whose one-sided difference has a third entry."""
    weights, (rows, count) = variance.weights, values.shape
    inverse = 1.0 / (1.0 - implicit * weights[0, 0])
    uppers[0], third = implicit * weights[0, 1] * inverse, implicit * weights[0, 2] * inverse
    for node in range(count):
        values[0, node] *= inverse
    for row in range(1, rows):
        top = 1 if row == rows - 1 else 0
        down, own = implicit * weights[row, top], implicit * weights[row, top + 1]
        up = (0.0 if top else implicit * weights[row, 2]) + (down * third if row == 1 else 0.0)
        inverse = 1.0 / (1.0 - own - down * uppers[row - 1])
        uppers[row] = up * inverse
        for node in range(count):
            values[row, node] = (values[row, node] + down * values[row - 1, node]) * inverse
    for row in range(rows - 2, -1, -1):
        upper = uppers[row]
        for node in range(count):
            values[row, node] += upper * values[row + 1, node]
    for node in range(count):
        values[0, node] += third * values[2, node]
