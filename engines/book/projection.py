"""Puts a column's function g, with its step condition applied, back on the mesh. On a panel, with t from -1 to 1,

    projection(g) = sum over n of (2 n + 1) mean(g P[n]) P[n](t)

is the least-squares polynomial, and the means are integrated piece by piece. What it drops is orthogonal to every
such polynomial. So where the next move's kernel is smooth across the panel, a kink or a step inside it costs no
accuracy, and one mesh can serve columns whose kinks all differ.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats
from engines.book.columns import KEPT, Columns, Functions, levels_at
from engines.book.mesh import BLOCK, POWERS_TO_VALUES
from engines.book.operators import HIT_SLOT, LEVEL_SLOT, STRIKE_SLOT, TOUCH_SLOT
from engines.book.redemption import MOST_BOUNDARIES, find_boundaries
from engines.book.stages import StageTable
from engines.book.step_conditions import (
    ABSENT,
    Panels,
    Piece,
    StepCondition,
    Supports,
    condition_of,
    is_zero,
    line_of,
    piece_from,
    values_on,
)
from engines.compiled import kernel, uncounted
from engines.grid.panels import NODES, ORDER, TO_VALUES, WEIGHTS
from engines.numerics.lanes import entry, legendre_sums, load, spread, store

ASYMPTOTE_PROBE = 1e-9
"""The length of the piece that says what applies in an asymptote."""
SHARES = (NODES + 1) / 2
HALF_WEIGHTS = WEIGHTS / 2
"""Gauss-Legendre's rule from 0 to 1."""
FROM_MOMENTS = np.ascontiguousarray((TO_VALUES * (2 * np.arange(ORDER) + 1)).T)
"""From a function's mean products with the Legendre polynomials to its projection's values at the nodes."""
NODES_BY_POWER = np.ascontiguousarray(POWERS_TO_VALUES.T)


class Scratch(NamedTuple):
    conditioned: Floats
    """The projection's values at the nodes, block by block, and then the block of weights."""
    is_filled: Flags
    moments: Floats
    boundaries: Floats


@kernel
def new_scratch(blocks: int) -> Scratch:
    boundaries = np.full(MOST_BOUNDARIES + 1, math.inf)
    return Scratch(np.zeros(BLOCK * (blocks + 1)), np.ones(blocks + 1, np.bool_), np.zeros(BLOCK), boundaries)


@uncounted
def _project_panel(
    scratch: Scratch,
    block: int,
    condition: StepCondition,
    panels: Panels,
    supports: Supports,
    numbers: Floats,
    smooth: int,
    later: int,
) -> bool:
    """Whether the panel holds anything."""
    low, high, moments = panels.edges[block], panels.edges[block + 1], scratch.moments
    start, has_moments, premium_moments, hit_moments = low, False, spread(0.0), spread(0.0)
    while start < high:
        piece = piece_from(condition, scratch.boundaries, panels, supports, start, high)
        if not is_zero(piece):
            positions = start + (piece.end - start) * load(SHARES, 0)
            at_smooth, at_later = smooth + BLOCK * piece.smooth_block, later + BLOCK * piece.later_block
            premiums, hits = values_on(condition, piece, panels, numbers, at_smooth, at_later, positions)
            if start == low and piece.end == high:
                store(scratch.conditioned, BLOCK * block, premiums)
                store(scratch.conditioned, BLOCK * block + ORDER, hits)
                return True
            places = (positions - 0.5 * (low + high)) * (2.0 / (high - low))
            weights = load(HALF_WEIGHTS, 0) * ((piece.end - start) / (high - low))
            premium_moments = premium_moments + legendre_sums(places, weights * premiums)
            hit_moments, has_moments = hit_moments + legendre_sums(places, weights * hits), True
        start = piece.end
    if has_moments:
        store(moments, 0, premium_moments)
        store(moments, ORDER, hit_moments)
        premiums, hits = spread(0.0), spread(0.0)
        for degree in range(ORDER):
            values = load(FROM_MOMENTS, ORDER * degree)
            premiums, hits = premiums + values * entry(moments, degree), hits + values * entry(moments, ORDER + degree)
        store(scratch.conditioned, BLOCK * block, premiums)
        store(scratch.conditioned, BLOCK * block + ORDER, hits)
    return has_moments


@uncounted
def _copy_panel(scratch: Scratch, block: int, numbers: Floats, smooth: int) -> None:
    """For a panel on which the condition changes nothing."""
    premiums, hits, first = spread(0.0), spread(0.0), smooth + BLOCK * block
    for power in range(ORDER):
        values = load(NODES_BY_POWER, ORDER * power)
        premiums, hits = (
            premiums + values * entry(numbers, first + power),
            hits + values * entry(numbers, first + ORDER + power),
        )
    store(scratch.conditioned, BLOCK * block, premiums)
    store(scratch.conditioned, BLOCK * block + ORDER, hits)


@uncounted
def apply_condition(
    scratch: Scratch,
    stages: StageTable,
    index: int,
    sources: tuple[int, int],
    side: float,
    columns: Columns,
    column: int,
    functions: Functions,
    panels: Panels,
    table: int,
    noise: float,
) -> bool:
    """Fills `scratch.conditioned` for one column, in the blocks from one of `sources` up to the other.

    The panel's pieces read two functions: `smooth`, the next stage's result, and `later`, the one after the gap.
    False if redemption has too many boundaries.
    """
    stage, edges, numbers = stages[index], panels.edges, functions.numbers
    blocks = len(edges) - 1
    before, floor = levels_at(columns, column, stage.levels_leg), columns.floors[column]
    after = levels_at(columns, column, stage.levels_leg + 1)
    condition = condition_of(stage, side, before, after, floor, columns.units[column], table)
    of_smooth, of_later = (index + 1) % KEPT, (index + (1 if stage.is_gap else 2)) % KEPT
    smooth, later = (
        (of_smooth * len(columns.floors) + column) * blocks * BLOCK,
        (of_later * len(columns.floors) + column) * blocks * BLOCK,
    )
    own = functions.supports
    supports = Supports(
        own[of_smooth, column, 0], own[of_smooth, column, 1], own[of_later, column, 0], own[of_later, column, 1]
    )
    scratch.boundaries[0] = math.inf
    if stage.is_redeemable and not find_boundaries(
        scratch.boundaries, condition, panels, supports, numbers, smooth, later, noise, 1
    ):
        return False
    only_checks, level = not (stage.gap_weight or stage.is_redeemable), condition.check.level
    for block in range(sources[0], sources[1]):
        is_panel, is_alive = 0 < block < blocks - 1, edges[block] >= level if side > 0.0 else edges[block + 1] <= level
        if is_panel and is_alive and only_checks and supports.smooth_first <= block < supports.smooth_end:
            _copy_panel(scratch, block, numbers, smooth)
            scratch.is_filled[block] = True
            continue
        if is_panel:
            scratch.is_filled[block] = _project_panel(
                scratch, block, condition, panels, supports, numbers, smooth, later
            )
            continue
        # An asymptote carries on as the function is at the mesh's end, so that the two meet.
        start = edges[block] if block else edges[1] - ASYMPTOTE_PROBE
        end, constant, slope, hit, of_smooth, of_later, is_wiped_out, window = piece_from(
            condition, scratch.boundaries, panels, supports, start, start + ASYMPTOTE_PROBE
        )
        of_smooth, of_later = ABSENT if of_smooth == ABSENT else block, ABSENT if of_later == ABSENT else block
        piece = Piece(end, constant, slope, hit, of_smooth, 0 if is_wiped_out else of_later, is_wiped_out, window)
        at_smooth, at_later = smooth + BLOCK * piece.smooth_block, later + BLOCK * piece.later_block
        line, first = line_of(condition, piece, blocks - 1, numbers, at_smooth, at_later), BLOCK * block
        scratch.conditioned[first], scratch.conditioned[first + 1], scratch.conditioned[first + ORDER] = line
        scratch.is_filled[block] = not is_zero(piece)
    slots = scratch.conditioned[BLOCK * blocks :]
    slots[TOUCH_SLOT] = max(floor - side * (before.watched - before.strike), 0.0)
    slots[LEVEL_SLOT], slots[STRIKE_SLOT], slots[ORDER + HIT_SLOT] = side * before.watched, side * before.strike, 1.0
    return True
