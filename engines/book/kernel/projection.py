"""Puts a column's function g, with its step condition applied, back on the mesh. On a panel, with t from -1 to 1,

    projection(g) = sum over n of (2 n + 1) mean(g P[n]) P[n](t)

is the least-squares polynomial, and the means are integrated piece by piece. What it drops is orthogonal to every
such polynomial. So where the next move's kernel is smooth across the panel, a kink or a step inside it costs no
accuracy, and one mesh can serve columns whose kinks all differ.

It is left in the form that costs least to make. A gap shifts the function, which is then known by its values at the
nodes. After a session most panels are unchanged, and keep their powers.

Source: derived in docs/numerics.md, "From one Turbo to a book". Test: tests/book/test_kernel.py.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats
from engines.book.kernel.columns import KEPT, Functions, levels_at
from engines.book.kernel.mesh import BLOCK, LEGENDRE_TO_POWERS, VALUES_TO_POWERS
from engines.book.kernel.redemption import MAX_BOUNDARIES, find_boundaries
from engines.book.kernel.step_conditions import (
    ABSENT,
    Panels,
    Piece,
    StepCondition,
    Supports,
    carry_gain,
    condition_of,
    is_zero,
    line_of,
    piece_from,
    values_on,
)
from engines.book.kernel.transitions import CONSTANT_SLOT, HIT_SLOT, SLOPE_SLOT, TOUCH_SLOT
from engines.book.terms.axes import LevelPaths
from engines.book.terms.stages import StageTable
from engines.compiled import kernel, uncounted
from engines.numerics.lanes import Lanes, entry, legendre_sums, load, spread, store
from engines.spectral.panels import NODES, ORDER, TO_VALUES, WEIGHTS

ASYMPTOTE_PROBE = 1e-9
"""The length of the piece that says what applies in an asymptote."""
SHARES = (NODES + 1) / 2
HALF_WEIGHTS = WEIGHTS / 2
"""These two are Gauss-Legendre's rule from 0 to 1."""
MOMENTS_TO_VALUES, MOMENTS_TO_POWERS, NODES_TO_POWERS, UNCHANGED = range(4)
"""These name a panel's changes of basis. The moments are a function's mean products with the Legendre polynomials."""
CHANGES_BY_TERM = np.array(
    [*((basis * (2 * np.arange(ORDER) + 1)).T for basis in (TO_VALUES, LEGENDRE_TO_POWERS)), VALUES_TO_POWERS.T],
    order="C",
)


class Scratch(NamedTuple):
    """The room in which a few columns are conditioned before their product with the matrix."""

    conditioned: Floats
    """Some columns x their projections, block by block, and then a block for the weights."""
    is_filled: Flags
    """Those columns x blocks."""
    boundaries: Floats


@kernel
def new_scratch(columns: int, blocks: int) -> Scratch:
    """Makes room for so many columns of so many blocks."""
    conditioned, is_filled = np.zeros((columns, BLOCK * (blocks + 1))), np.ones((columns, blocks), np.bool_)
    return Scratch(conditioned, is_filled, np.full(MAX_BOUNDARIES + 1, math.inf))


@uncounted
def _put(conditioned: Floats, first: int, premiums: Lanes, hits: Lanes) -> None:
    store(conditioned, first, premiums)
    store(conditioned, first + ORDER, hits)


@uncounted
def _change_basis(conditioned: Floats, first: int, change: int) -> None:
    premiums, hits = spread(0.0), spread(0.0)
    for term in range(ORDER):
        change_row = load(CHANGES_BY_TERM, ORDER * (ORDER * change + term))
        premiums = premiums + change_row * entry(conditioned, first + term)
        hits = hits + change_row * entry(conditioned, first + ORDER + term)
    _put(conditioned, first, premiums, hits)


@uncounted
def _project_panel(
    scratch: Scratch,
    first: int,
    block: int,
    condition: StepCondition,
    panels: Panels,
    supports: Supports,
    numbers: Floats,
    smooth: int,
    later: int,
) -> bool:
    """Projects one panel to `first` in the scratch, and says whether the panel holds anything."""
    low, high, conditioned = panels.edges[block], panels.edges[block + 1], scratch.conditioned
    start, is_filled, premium_sums, hit_sums = low, False, spread(0.0), spread(0.0)
    change = MOMENTS_TO_POWERS if condition.has_smooth else MOMENTS_TO_VALUES
    while start < high:
        piece = piece_from(condition, scratch.boundaries, panels, supports, start, high)
        if not is_zero(piece):
            at_smooth, at_later = smooth + BLOCK * piece.smooth_block, later + BLOCK * piece.later_block
            is_whole, is_filled = start == low and piece.end == high, True
            if is_whole and piece.smooth_block == block and not condition.gap_weight:
                premium_sums, hit_sums, change = load(numbers, at_smooth), load(numbers, at_smooth + ORDER), UNCHANGED
                break
            xs = start + (piece.end - start) * load(SHARES, 0)
            premiums, hits = values_on(condition, piece, panels, numbers, at_smooth, at_later, xs)
            if is_whole:
                premium_sums, hit_sums, change = premiums, hits, NODES_TO_POWERS if condition.has_smooth else UNCHANGED
                break
            places = (xs - 0.5 * (low + high)) * (2.0 / (high - low))
            weights = load(HALF_WEIGHTS, 0) * ((piece.end - start) / (high - low))
            premium_sums = premium_sums + legendre_sums(places, weights * premiums)
            hit_sums = hit_sums + legendre_sums(places, weights * hits)
        start = piece.end
    if is_filled:
        _put(conditioned, first, premium_sums, hit_sums)
        if change != UNCHANGED:
            _change_basis(conditioned, first, change)
    return is_filled


@uncounted
def apply_condition(
    scratch: Scratch,
    place: int,
    stages: StageTable,
    index: int,
    sources: tuple[int, int],
    side: float,
    columns: LevelPaths,
    column: int,
    functions: Functions,
    panels: Panels,
    table: int,
    noise: float,
) -> bool:
    """Fills one `place` of the scratch with a column, in the blocks from one of `sources` up to the other.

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
    stored = functions.supports
    supports = Supports(
        stored[of_smooth, column, 0],
        stored[of_smooth, column, 1],
        stored[of_later, column, 0],
        stored[of_later, column, 1],
    )
    scratch.boundaries[0] = math.inf
    if stage.is_redeemable and not find_boundaries(
        scratch.boundaries, condition, panels, supports, numbers, smooth, later, noise, 1
    ):
        return False
    only_checks, level = not (stage.gap_weight or stage.is_redeemable), condition.check.level
    conditioned, is_filled = scratch.conditioned[place], scratch.is_filled[place]
    for block in range(sources[0], sources[1]):
        is_panel, is_alive = 0 < block < blocks - 1, edges[block] >= level if side > 0.0 else edges[block + 1] <= level
        first = BLOCK * block
        if is_panel and is_alive and only_checks and supports.smooth_first <= block < supports.smooth_end:
            _put(conditioned, first, load(numbers, smooth + first), load(numbers, smooth + first + ORDER))
            is_filled[block] = True
            continue
        if is_panel:
            is_filled[block] = _project_panel(
                scratch, place * len(conditioned) + first, block, condition, panels, supports, numbers, smooth, later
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
        line = line_of(condition, piece, blocks - 1, numbers, at_smooth, at_later)
        conditioned[first], conditioned[first + 1], conditioned[first + ORDER] = line
        is_filled[block] = not is_zero(piece)
    slots = conditioned[BLOCK * blocks :]
    slots[TOUCH_SLOT], slots[ORDER + HIT_SLOT] = max(floor - side * (before.watched - before.strike), 0.0), 1.0
    if stage.is_gap:
        slots[CONSTANT_SLOT], slots[SLOPE_SLOT] = carry_gain(stage, side, before, after, columns.units[column])
    else:
        slots[CONSTANT_SLOT], slots[SLOPE_SLOT] = side * before.strike, side * before.watched
    return True
