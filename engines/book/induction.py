"""Takes columns back through the stages: `u <- matrix @ projection(condition(u))`.

The projection is the least-squares polynomial on each panel, integrated piece by piece. What it drops is
orthogonal to every such polynomial. So where the next move's kernel is smooth across the panel, a kink or a
step inside it costs no accuracy, and one mesh can serve columns whose kinks all differ. Where the kernel
is too narrow for that, the result's last terms show it, and the panel is split for all columns.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.book.mesh import BLOCK, LEGENDRE_TO_POWERS, POWERS_TO_VALUES, Mesh
from engines.book.operators import HIT_SLOT, LEVEL_SLOT, STRIKE_SLOT, TOUCH_SLOT, Matrices, Operators
from engines.book.redemption import MOST_BOUNDARIES, find_boundaries
from engines.book.stages import Stages, StageTable
from engines.book.step_conditions import (
    ABSENT,
    Panels,
    Piece,
    RowLevels,
    StepCondition,
    Supports,
    carry_gain,
    condition_of,
    is_zero,
    line_of,
    piece_from,
    values_on,
)
from engines.compiled import kernel, uncounted
from engines.grid.mesh import GridTooLargeError
from engines.grid.panels import NODES, ORDER, TO_VALUES, WEIGHTS, Linear
from engines.interrupts import checkpoint
from engines.numerics.lanes import entry, legendre_sums, load, magnitude, spread, store, total

KEPT = 3
"""A stage reads the results of the two after it, and must leave them whole in case it has to run again."""
TODAY_SHARE, EARLIER_SHARE = 0.25, 2.0
"""Of the tolerance, for a panel's last two terms. Ticks read today's functions point by point. The others are
smoothed first, and that removes nearly all of such an error."""
NEGLIGIBLE_SHARE = 1e-4
"""Of the tolerance: a block this small is taken as zero, and costs nothing further."""
NOISE_SHARE, LARGEST_NOISE = 0.05, 5e-8
"""Of the tolerance, and of the spot: a smaller loss is no reason to redeem. More would move the knock probability."""
ASYMPTOTE_PROBE = 1e-9
"""The length of the piece that says what applies in an asymptote."""
COLUMN_STAGES_A_CALL = 3000
"""A few milliseconds, after which other work gets its turn."""
MOST_STAGES_A_CALL = 512
"""Each may need a matrix of its own."""
FIRST_TABLE, TABLE_STEP, TOUCH_PLACE = range(3)
"""Of `Shortfalls.by_stage`: the first column's table for a gap, the step to the next's, and a place in `of_touches`."""

SHARES = (NODES + 1) / 2
HALF_WEIGHTS = WEIGHTS / 2
"""Gauss-Legendre's rule from 0 to 1."""
FROM_MOMENTS = np.ascontiguousarray((TO_VALUES * (2 * np.arange(ORDER) + 1)).T)
"""From a function's mean products with the Legendre polynomials to its projection's values at the nodes."""
NODES_BY_POWER = np.ascontiguousarray(POWERS_TO_VALUES.T)
LAST_TERMS = 1 / LEGENDRE_TO_POWERS[-1, -1], 1 / LEGENDRE_TO_POWERS[-2, -2]
"""From the two highest powers to the two highest Legendre coefficients."""


class Tolerances(NamedTuple):
    premium: float
    """As a share of the spot."""
    hit: float
    """For the knock probability."""
    noise: float
    """A smaller loss from holding on is no reason to redeem."""

    @classmethod
    def of(cls, premium: float, hit: float) -> "Tolerances":
        return cls(premium, hit, min(NOISE_SHARE * premium, LARGEST_NOISE))


class Columns(NamedTuple):
    """In units of today's watched level."""

    strikes: Floats
    barriers: Floats
    watched: Floats
    """Legs x columns, as each leg starts; and a last row for expiry."""
    floors: Floats
    units: Floats
    """What 1 of cash is worth."""


class Functions(NamedTuple):
    """The result of stage s is at s % KEPT."""

    numbers: Floats
    """KEPT x columns x blocks x 2 x ORDER."""
    supports: Integers
    """KEPT x columns x the first block that is not zero, and the one after the last."""


class Shortfalls(NamedTuple):
    """What unwind windows take off the payouts of some consecutive stages."""

    by_stage: Integers
    """Stages x FIRST_TABLE, TABLE_STEP and TOUCH_PLACE."""
    window_edges: Floats
    window_tables: Floats
    of_touches: Floats
    """Places x columns x blocks x ORDER: what a session's touches lose."""

    @classmethod
    def nothing(cls, stages: int) -> "Shortfalls":
        by_stage = np.full((stages, 3), (ABSENT, 0, ABSENT))
        return cls(by_stage, np.zeros(2), np.zeros((0, 1, ORDER)), np.zeros((0, 0, 0, ORDER)))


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
def levels_at(columns: Columns, column: int, leg: int) -> RowLevels:
    leg = min(leg, len(columns.strikes) - 1)
    return RowLevels(columns.strikes[leg, column], columns.barriers[leg, column], columns.watched[leg, column])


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


@uncounted
def _move(
    functions: Functions,
    slot: int,
    column: int,
    scratch: Scratch,
    matrices: Matrices,
    matrix: int,
    discount: float,
    gain: Linear,
    shortfalls: Floats,
    first_shortfall: int,
    targets: tuple[int, int],
    exponential: Floats,
    tolerances: Tolerances,
    allowed: Floats,
    share: float,
    unresolved: Flags,
) -> None:
    """One column's product. `gain` is added to the premium, and `allowed` is blocks x the two tolerances."""
    results, conditioned = functions.numbers[slot, column], scratch.conditioned
    index, end = matrices.firsts[matrix], matrices.firsts[matrix + 1]
    first, after_last, negligible = len(results), 0, NEGLIGIBLE_SHARE * tolerances.premium * tolerances.hit
    while index < end and matrices.entries[index].target < targets[0]:
        index += 1
    for target in range(targets[0], targets[1]):
        premiums, hits = spread(0.0), spread(0.0)
        while index < end and matrices.entries[index].target == target:
            part = matrices.entries[index]
            if scratch.is_filled[part.source]:
                for term in range(part.width):
                    weights = load(matrices.numbers, part.start + ORDER * term)
                    premiums = premiums + weights * entry(conditioned, BLOCK * part.source + term)
                    hits = hits + weights * entry(conditioned, BLOCK * part.source + ORDER + term)
            index += 1
        premiums = discount * premiums + gain.slope * load(exponential, ORDER * target)
        if first_shortfall != ABSENT:
            premiums = premiums + load(shortfalls, first_shortfall + ORDER * target)
        store(results, BLOCK * target, premiums)
        store(results, BLOCK * target + ORDER, hits)
        results[target, 0, 0] += gain.constant
        if (
            gain.constant
            or not total(magnitude(premiums) * tolerances.hit + magnitude(hits) * tolerances.premium) < negligible
        ):
            first, after_last = min(first, target), target + 1
        for quantity in range(2):
            highest, next_highest = results[target, quantity, ORDER - 1], results[target, quantity, ORDER - 2]
            remainder = LAST_TERMS[0] * abs(highest) + LAST_TERMS[1] * abs(next_highest)
            unresolved[target] |= not remainder <= share * allowed[target, quantity]
    functions.supports[slot, column, 0], functions.supports[slot, column, 1] = first, after_last


@kernel
def _run(
    stages: StageTable,
    done: int,
    goal: int,
    places: Integers,
    matrices: Matrices,
    columns: Columns,
    functions: Functions,
    side: float,
    panels: Panels,
    windows: Shortfalls,
    targets: tuple[int, int],
    exponential: Floats,
    tolerances: Tolerances,
    allowed: Floats,
    unresolved: Flags,
) -> int:
    """Runs the stages before `done`, down to `goal`. Gives the last that was resolved, or -1 to give up."""
    blocks = len(panels.edges) - 1
    scratch, noise = new_scratch(blocks), tolerances.noise
    for index in range(done - 1, goal - 1, -1):
        stage, share = stages[index], TODAY_SHARE if index < KEPT else EARLIER_SHARE
        matrix = places[stage.move]
        sources = matrices.sources[matrix, 0], matrices.sources[matrix, 1]
        first_table, table_step, shortfall = windows.by_stage[index - goal]
        for column in range(len(columns.floors)):
            table = first_table + column * table_step
            if not apply_condition(
                scratch, stages, index, sources, side, columns, column, functions, panels, table, noise
            ):
                return -1
            gain = Linear(0.0, 0.0)
            if stage.is_gap:
                before, after = (
                    levels_at(columns, column, stage.levels_leg),
                    levels_at(columns, column, stage.levels_leg + 1),
                )
                gain = carry_gain(stage, side, before, after, columns.units[column])
            slot, discount = index % KEPT, stage.discount
            first = ABSENT if shortfall == ABSENT else ORDER * blocks * (shortfall * len(columns.floors) + column)
            _move(
                functions,
                slot,
                column,
                scratch,
                matrices,
                matrix,
                discount,
                gain,
                windows.of_touches,
                first,
                targets,
                exponential,
                tolerances,
                allowed,
                share,
                unresolved,
            )
        if unresolved.any():
            return index + 1
    return goal


def too_many_boundaries() -> GridTooLargeError:
    return GridTooLargeError("model", "Holding and redeeming alternate too often for one mesh.")


def induct(
    stages: Stages,
    columns: Columns,
    operators: Operators,
    tolerances: Tolerances,
    most_nodes: int,
    shortfalls_over: Callable[[range, Mesh], Shortfalls] | None = None,
) -> tuple[Functions, Operators]:
    """The results of stages 1 and 2, which stage 0 reads, and the operators of the mesh that they lie on."""
    count, done = len(columns.floors), len(stages.table)
    functions = Functions(
        np.zeros((KEPT, count, operators.mesh.blocks, 2, ORDER)), np.zeros((KEPT, count, 2), np.int64)
    )
    stride = min(max(COLUMN_STAGES_A_CALL // count, 1), MOST_STAGES_A_CALL)
    places = np.zeros(len(stages.moves), np.int64)
    while done > 1:
        checkpoint()
        mesh, goal = operators.mesh, max(done - stride, 1)
        wanted = list(set(stages.table["move"][goal:done].tolist()))
        places[wanted] = operators.places_of([stages.moves[move] for move in wanted])
        unresolved = np.zeros(mesh.blocks, dtype=bool)
        windows = shortfalls_over(range(goal, done), mesh) if shortfalls_over else Shortfalls.nothing(done - goal)
        done = _run(
            stages.table,
            done,
            goal,
            places,
            operators.matrices,
            columns,
            functions,
            mesh.side,
            Panels(mesh.block_edges, mesh.rarities, windows.window_edges, windows.window_tables),
            windows,
            (mesh.targets.start, mesh.targets.stop),
            mesh.exponential,
            tolerances,
            mesh.allowances(tolerances.premium, tolerances.hit),
            unresolved,
        )
        if done < 0:
            raise too_many_boundaries()
        if done > goal:
            operators = Operators(mesh.refined(unresolved, most_nodes), operators.tolerance)
            functions = on_finer_mesh(functions, mesh, operators.mesh)
    return functions, operators


def on_finer_mesh(functions: Functions, mesh: Mesh, finer: Mesh) -> Functions:
    places = np.append(np.searchsorted(finer.block_edges, mesh.block_edges[:-1]), finer.blocks)
    return Functions(mesh.remeshed(functions.numbers, finer), places[functions.supports])
