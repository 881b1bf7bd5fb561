"""The scheme for a model with no variance factor: TR-BDF2. With A the operator at mid-step and w = (1 - sqrt(1/2)) dt:

    (1 - w A) V* = (1 + w A) V                              a trapezoid step, over 2 w
    (1 - w A) V' = V* + (sqrt(2) - 1) / 2 (V* - V)          a backward difference through V, V* and V'

It is of second order and damps every stiff mode, so gamma does not ring. Unlike BDF2 it needs no earlier step, which
suits a timeline of many short legs. After a jump or a kink the first step is implicit Euler's, which cannot overshoot.

With American exercise each line is a complementarity problem, V >= intrinsic, and policy iteration solves it exactly:
guess where the holder exercises, solve, and correct the guess. That holds for any number of exercise regions.

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_finite_difference.py.
"""

import math

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel, uncounted
from engines.finite_difference.boundary import Probes, record
from engines.finite_difference.operators import Stretch, new_spot_operator, place_nodes, set_spot_operator

IMPLICIT_SHARE = 1 - math.sqrt(0.5)
LOOK_BACK = (math.sqrt(2) - 1) / 2
INDIFFERENCE = 1e-13
"""Of the value. A smaller gain is rounding, and would flip the guess for ever."""


@kernel
def roll_back(
    stretch: Stretch, first: int, stop: int, table: Floats, guesses: Floats, boundary: Floats, probes: Probes
) -> None:
    """Takes the one row of `table` through the leg's steps from `first` up to `stop`. Step 1 begins at the leg's end.

    `guesses` starts as zeros, and carries from one call to the next where the holder exercises.
    """
    values, times, count = table[0], stretch.times, len(stretch.nodes)
    operator, nodes, last = new_spot_operator(count), np.empty(count), count - 1
    weights, right, stage, pivots = np.zeros((2, count)), np.empty(count), np.empty(count), np.empty(count)
    floors, exercises = np.empty(count), guesses[0]
    if first == 1:
        values[0], values[last] = boundary[0, 0, 0], boundary[0, 0, 1]
        record(probes, np.int64(0), stretch.nodes, table)
    for step in range(first, stop):
        start, length = times[step - 1], times[step] - times[step - 1]
        is_euler = stretch.is_rough and step == 1
        place_nodes(stretch, start + 0.5 * length, nodes)
        set_spot_operator(stretch, start + 0.5 * length, nodes, operator)
        _weigh(operator.convection, operator.diffusion, length if is_euler else IMPLICIT_SHARE * length, weights)
        for part in range(1 if is_euler else 0, 2):
            for node in range(1, last):
                value = values[node]
                if part == 0:
                    value += weights[0, node] * (values[node - 1] - value) + weights[1, node] * (
                        values[node + 1] - value
                    )
                elif not is_euler:
                    value = stage[node] + LOOK_BACK * (stage[node] - value)
                right[node] = value
            share = 1.0 if part else 2.0 * IMPLICIT_SHARE
            right[0] = share * boundary[step, 0, 0] + (1.0 - share) * boundary[step - 1, 0, 0]
            right[last] = share * boundary[step, 0, 1] + (1.0 - share) * boundary[step - 1, 0, 1]
            place_nodes(stretch, start + share * length, nodes)
            slope, solution = stretch.exercise_slope * math.exp(stretch.interest * (start + share * length)), stage
            if part:
                solution = values
            for node in range(count):
                floors[node] = slope * (nodes[node] - stretch.strike)
            for _ in range(count):
                _solve(weights, right, floors, exercises, pivots, solution)
                if not (slope and _correct_guess(weights, right, floors, exercises, solution)):
                    break
        record(probes, step, nodes, table)


@uncounted
def _weigh(convection: Floats, diffusion: Floats, length: float, weights: Floats) -> None:
    """Where the drift outruns the diffusion a weight would be negative. Just enough diffusion is added there."""
    for node in range(1, weights.shape[1] - 1):
        down, up = convection[0, node] + diffusion[0, node], convection[1, node] + diffusion[1, node]
        if down < 0.0 or up < 0.0:
            # The cell above over the cell below, by which the added weights leave a forward exact.
            ratio = math.sqrt(-convection[0, node] / convection[1, node])
            down, up = (0.0, up - down / ratio) if down < 0.0 else (down - up * ratio, 0.0)
        weights[0, node], weights[1, node] = length * down, length * up


@uncounted
def _solve(weights: Floats, right: Floats, floors: Floats, exercises: Floats, pivots: Floats, solution: Floats) -> None:
    """Thomas's algorithm. A node at which the holder exercises is held at its floor."""
    pivot = value = 0.0
    for node in range(len(right)):
        if exercises[node]:
            pivot, value = 0.0, floors[node]
        else:
            down, up = weights[0, node], weights[1, node]
            inverse = 1.0 / (1.0 + down + up - down * pivot)
            pivot, value = up * inverse, (right[node] + down * value) * inverse
        pivots[node], solution[node] = pivot, value
    for node in range(len(right) - 2, -1, -1):
        solution[node] = value = solution[node] + pivots[node] * value


@uncounted
def _correct_guess(weights: Floats, right: Floats, floors: Floats, exercises: Floats, solution: Floats) -> bool:
    """Whether any node changed sides."""
    has_changed = False
    for node in range(1, len(right) - 1):
        down, up = weights[0, node], weights[1, node]
        held = (right[node] + down * solution[node - 1] + up * solution[node + 1]) / (1.0 + down + up)
        gain = floors[node] - held
        if abs(gain) > INDIFFERENCE * abs(held) and (gain > 0.0 and floors[node] > 0.0) != (exercises[node] > 0.0):
            exercises[node], has_changed = 1.0 - exercises[node], True
    return has_changed
