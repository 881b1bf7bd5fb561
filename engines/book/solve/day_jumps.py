"""What jumps add over the rest of a session.

The paths with no jump keep every kink sharp, and `tick` integrates them row by row. The others add

    J(t, x) = (P(t) - exp(-lambda t) P0(t)) g (x)

where P is the session's operator over a time t, and P0 that of its diffusion alone. J is smooth in x and in
ln t. It is solved at times that halve, by squaring the operators, and a tick interpolates between those.

Source: scaling and squaring of `engines.spectral.jump_move`'s operator. Test: tests/service/test_books.py.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from engines.arrays import Floats
from engines.book.kernel.columns import Functions
from engines.book.kernel.mesh import POWERS_TO_VALUES, VALUES_TO_POWERS, Mesh
from engines.book.kernel.projection import apply_condition, new_scratch
from engines.book.kernel.step_conditions import ABSENT, Panels
from engines.book.kernel.transitions import HIT_SLOT, SLOTS, TOUCH_SLOT, places_in_blocks, session_transition
from engines.book.solve.parts import (
    CURVATURE,
    HIT,
    PREMIUM,
    SLOPE,
    DayJumps,
    Series,
    fill_weights,
    new_row_scratch,
    sum_series,
)
from engines.book.terms.axes import LevelPaths
from engines.book.terms.stages import Session, StageTable
from engines.compiled import kernel
from engines.interrupts import checkpoint
from engines.spectral.panels import ORDER, TO_COEFFICIENTS, TO_VALUES

TIMES_AN_OCTAVE, OCTAVES = 2, 15
"""The times run from twice the session to two seconds of it. Below, J is a millionth of its size and linear in t."""
TIMES = TIMES_AN_OCTAVE * OCTAVES + 1
STENCIL = 8
"""The interpolation reads so many times, and is then good to about 1e-5 of J."""
LAYER_SHARES = np.array([1 / 6, 1 / 36])
"""The first panel is cut at these shares, since J falls to zero at the barrier ever more steeply as time runs out."""


def with_layer(mesh: Mesh) -> Mesh:
    """Gives the mesh with the finer panels beside the barrier that J needs."""
    first = mesh.edges[np.searchsorted(mesh.edges, 0.0) + int(mesh.side)]
    return mesh.with_edges(np.union1d(mesh.edges, first * LAYER_SHARES))


def _propagator(session: Session, mesh: Mesh, is_hit: bool) -> Floats:
    """Builds a session's matrix from values at the nodes to the same. It leaves the dead side and the weights alone,
    so that it can be squared."""
    matrix, weighted, targets, sources = session_transition(session, mesh)
    (rows, row_places), (columns, column_places) = places_in_blocks(targets, mesh), places_in_blocks(sources, mesh)
    square, first_slot = np.eye(ORDER * (mesh.blocks + 1)), ORDER * mesh.blocks
    moved = np.zeros((first_slot, len(square)))
    moved[np.ix_(row_places, column_places)] = matrix[np.ix_(rows, columns)]
    moved[row_places, first_slot : first_slot + SLOTS] = weighted[rows]
    if is_hit:
        moved[:, first_slot + HIT_SLOT] = moved[:, first_slot + TOUCH_SLOT]
    panels = slice(ORDER, first_slot - ORDER)
    moved[panels] = (TO_VALUES @ moved[panels].reshape(-1, ORDER, len(square))).reshape(-1, len(square))
    moved[:, panels] = (moved[:, panels].reshape(-1, ORDER) @ TO_COEFFICIENTS).reshape(first_slot, -1)
    moving = slice(ORDER * targets.start, ORDER * targets.stop)
    square[moving] = math.exp(-session.interest) * moved[moving]
    return square


def _propagators(session: Session, mesh: Mesh) -> Floats:
    """Builds them with jumps and without, for the premium and the knock probability. A jump ends a path of the
    second."""
    assert session.jumps is not None
    certain = session._replace(interest=0.0)
    none = session._replace(
        carry=session.carry - session.jump_drift, jump_drift=0.0, jumps=replace(session.jumps, intensity=0.0)
    )
    pairs = (
        (session, certain),
        (none._replace(interest=session.interest + session.arrivals), none._replace(interest=session.arrivals)),
    )
    return np.array([[_propagator(each, mesh, bool(is_hit)) for is_hit, each in enumerate(pair)] for pair in pairs])


def jump_operators(longest: Session, mesh: Mesh) -> Floats:
    """Builds the matrices of J, as TIMES x premium and knock probability x the blocks in which a session may start."""
    blocks = mesh.alive if longest.is_watched else range(mesh.blocks)
    operators = np.empty((TIMES, 2, ORDER * len(blocks), ORDER * (mesh.blocks + 1)))
    for first in range(TIMES_AN_OCTAVE):
        propagators = _propagators(longest.scaled(2 ** (first / TIMES_AN_OCTAVE + 1 - OCTAVES)), mesh)
        for time in range(first, TIMES, TIMES_AN_OCTAVE):
            checkpoint()
            operators[time] = (propagators[0] - propagators[1])[:, ORDER * blocks.start : ORDER * blocks.stop]
            propagators = propagators @ propagators
    return operators


@kernel
def _conditioned(
    stages: StageTable, side: float, columns: LevelPaths, functions: Functions, panels: Panels, noise: float
) -> Floats:
    blocks = len(panels.edges) - 1
    conditioned = np.empty((len(columns.floors), blocks + 1, 2, ORDER))
    for column in range(len(conditioned)):
        scratch = new_scratch(1, blocks)
        apply_condition(scratch, 0, stages, 0, (0, blocks), side, columns, column, functions, panels, ABSENT, noise)
        conditioned[column] = scratch.conditioned.reshape(blocks + 1, 2, ORDER)
    return conditioned


def jump_values(
    stages: StageTable, operators: Floats, columns: LevelPaths, functions: Functions, mesh: Mesh, noise: float
) -> Floats:
    """Gives J for each solved column, as columns x TIMES x blocks x 2 x ORDER."""
    panels = Panels(mesh.block_edges, mesh.rarities, np.zeros(2), np.zeros((0, 1, ORDER)))
    count, conditioned = len(columns.floors), _conditioned(stages, mesh.side, columns, functions, panels, noise)
    conditioned[:, 1 : mesh.blocks - 1] = conditioned[:, 1 : mesh.blocks - 1] @ POWERS_TO_VALUES.T
    values = operators @ conditioned.transpose(2, 1, 3, 0).reshape(2, -1, count)
    values = values.reshape(TIMES, 2, -1, ORDER, count).transpose(4, 0, 2, 1, 3)
    whole = np.zeros((count, TIMES, mesh.blocks, 2, ORDER))
    first = mesh.alive.start if values.shape[2] < mesh.blocks else 0
    whole[:, :, first : first + values.shape[2]] = values
    whole[:, :, 1:-1] = whole[:, :, 1:-1] @ VALUES_TO_POWERS.T
    return whole


def with_arrivals(day_jumps: DayJumps, arrivals: float) -> Floats:
    """Gives J as terms x blocks x 2 x ORDER, at the moment when so many jumps are expected in the rest of the
    session."""
    place = TIMES_AN_OCTAVE * (math.log2(arrivals) - math.log2(day_jumps.arrivals) + OCTAVES - 1)
    if place <= 0:
        return day_jumps.coefficients[0] * 2 ** (place / TIMES_AN_OCTAVE)
    first = min(max(int(place) + 1 - STENCIL // 2, 0), TIMES - STENCIL)
    times = range(first, first + STENCIL)
    weights = [math.prod((place - other) / (time - other) for other in times if other != time) for time in times]
    return np.tensordot(weights, day_jumps.coefficients[first : first + STENCIL], 1)


@kernel
def add_jumps(results: Floats, series: Series, rows: Any, coefficients: Floats, is_watched: bool, spot: float) -> None:
    """Adds J and its derivatives at the spot to each row's place in a tick's `results`."""
    scratch, edges = new_row_scratch(1), series.edges
    for row in rows:
        x = math.log(spot) - row.origin
        if is_watched:
            x = series.side * max(series.side * x, 1e-300)
        block = np.searchsorted(edges, x, "right") - 1
        sum_series(scratch, 0, coefficients, block, fill_weights(scratch, series, row))
        numbers = scratch.numbers
        slope = curvature = numbers[1] * math.exp(x)
        premium, hit = numbers[0] + slope, numbers[ORDER]
        if 0 < block < len(edges) - 2:
            stretch = 2.0 / (edges[block + 1] - edges[block])
            place, premium, slope, curvature, hit = (x - edges[block]) * stretch - 1.0, 0.0, 0.0, 0.0, 0.0
            for power in range(ORDER - 1, -1, -1):
                curvature, slope = curvature * place + 2.0 * slope * stretch, slope * place + premium * stretch
                premium, hit = premium * place + numbers[power], hit * place + numbers[ORDER + power]
        results[row.index, PREMIUM] += row.level * premium
        results[row.index, SLOPE] += row.level * slope
        results[row.index, CURVATURE] += row.level * curvature
        results[row.index, HIT] += hit
