"""Takes columns back through the stages: `u <- matrix @ projection(condition(u))`.

Where a move's kernel is too narrow to smooth what the projection drops, the result's last terms show it, and the
panel is split for all columns.

Source: derived in docs/numerics.md, "From one Turbo to a book". Test: tests/book/test_kernel.py.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.book.kernel.columns import KEPT, Functions, Tolerances
from engines.book.kernel.mesh import BLOCK, LEGENDRE_TO_POWERS, Mesh
from engines.book.kernel.operators import END_ENTRY, FIRST_ENTRY, SOURCE, START, WEIGHTED, Matrices, Operators
from engines.book.kernel.projection import Scratch, apply_condition, new_scratch
from engines.book.kernel.step_conditions import ABSENT, Panels
from engines.book.kernel.transitions import ASYMPTOTE_TERMS, SLOTS
from engines.book.terms.axes import LevelPaths
from engines.book.terms.stages import Stages, StageTable
from engines.compiled import kernel, uncounted
from engines.interrupts import checkpoint
from engines.numerics.lanes import Lanes, entry, lane, load, magnitude, spread, store, total
from engines.spectral.mesh import GridTooLargeError
from engines.spectral.panels import ORDER

TODAY_SHARE, EARLIER_SHARE = 0.25, 2.0
"""A panel's last two terms may reach these shares of the tolerance. Ticks read today's functions point by point. The
others are smoothed first, and that removes nearly all of such an error."""
NEGLIGIBLE_SHARE = 1e-4
"""A block under this share of the tolerance is taken as zero, and costs nothing further."""
COLUMN_STAGES_A_CALL = 3000
"""This much work takes a few milliseconds, after which other requests get their turn."""
MAX_STAGES_A_CALL = 512
"""Each stage may need a matrix of its own, so this bounds the memory of one call."""
COLUMNS_TOGETHER = 4
"""A matrix is larger than the processor's first cache. So many columns use each row of it while it is there."""
HALF = ORDER // 2
FIRST_TABLE, TABLE_STEP, TOUCH_PLACE = range(3)
"""These are the columns of `Shortfalls.by_stage`: the first column's table for a gap, the step to the next column's,
and a place in `of_touches`."""

LAST_TERMS = 1 / LEGENDRE_TO_POWERS[-1, -1], 1 / LEGENDRE_TO_POWERS[-2, -2]
"""These factors turn the two highest powers into the two highest Legendre coefficients."""


class Shortfalls(NamedTuple):
    """What unwind windows take off the payouts of some consecutive stages."""

    by_stage: Integers
    """Stages x FIRST_TABLE, TABLE_STEP and TOUCH_PLACE."""
    window_edges: Floats
    window_tables: Floats
    of_touches: Floats
    """Places x columns x blocks x ORDER: what a session's touches lose."""


NO_SHORTFALLS = Shortfalls(
    np.full((MAX_STAGES_A_CALL, 3), (ABSENT, 0, ABSENT)),
    np.zeros(2),
    np.zeros((0, 1, ORDER)),
    np.zeros((0, 0, 0, ORDER)),
)


@uncounted
def _add_terms(
    sums: tuple[Lanes, Lanes], numbers: Floats, start: int, conditioned: Floats, first: int, count: int
) -> tuple[Lanes, Lanes]:
    """Adds to the premiums and knock probabilities so many columns of a block, times the numbers that they read."""
    premiums, hits = sums
    for term in range(count):
        entries = load(numbers, start + ORDER * term)
        premiums = premiums + entries * entry(conditioned, first + term)
        hits = hits + entries * entry(conditioned, first + ORDER + term)
    return premiums, hits


@uncounted
def _product(scratch: Scratch, place: int, matrices: Matrices, matrix: int, target: int) -> tuple[Lanes, Lanes]:
    """Gives one block of the result, for the column at that place in the scratch."""
    conditioned, numbers, blocks = scratch.conditioned, matrices.numbers, scratch.is_filled.shape[1]
    row, column = matrices.targets[np.uint64(matrix), np.uint64(target)], place * conditioned.shape[1]
    # Each half of a block has a sum of its own, since every addition waits for the one before it.
    low = high = spread(0.0), spread(0.0)
    low = _add_terms(low, numbers, row[WEIGHTED], conditioned, column + BLOCK * blocks, SLOTS)
    for index in range(row[FIRST_ENTRY], row[END_ENTRY]):
        source, start = matrices.entries[np.uint64(index), SOURCE], matrices.entries[np.uint64(index), START]
        if not scratch.is_filled[np.uint64(place), np.uint64(source)]:
            continue
        first = column + BLOCK * source
        if 0 < source < blocks - 1:
            high = _add_terms(high, numbers, start + ORDER * HALF, conditioned, first + HALF, HALF)
            low = _add_terms(low, numbers, start, conditioned, first, HALF)
        else:
            high = _add_terms(high, numbers, start, conditioned, first, ASYMPTOTE_TERMS)
    return low[0] + high[0], low[1] + high[1]


@uncounted
def _remainder(powers: Lanes) -> float:
    return LAST_TERMS[0] * abs(lane(powers, ORDER - 1)) + LAST_TERMS[1] * abs(lane(powers, ORDER - 2))


@kernel
def _run(
    stages: StageTable,
    done: int,
    goal: int,
    places: Integers,
    matrices: Matrices,
    columns: LevelPaths,
    functions: Functions,
    side: float,
    panels: Panels,
    windows: Shortfalls,
    targets: tuple[int, int],
    tolerances: Tolerances,
    allowed: Floats,
    unresolved: Flags,
) -> int:
    """Runs the stages before `done`, down to `goal`. Gives the last that was resolved, or -1 to give up.

    `allowed` is blocks x the two tolerances.
    """
    blocks, count, (numbers, supports) = len(panels.edges) - 1, len(columns.floors), functions
    scratch, noise = new_scratch(COLUMNS_TOGETHER, blocks), tolerances.noise
    negligible = NEGLIGIBLE_SHARE * tolerances.premium * tolerances.hit
    for index in range(done - 1, goal - 1, -1):
        stage, share, slot = stages[index], TODAY_SHARE if index < KEPT else EARLIER_SHARE, np.uint64(index % KEPT)
        matrix, is_resolved = places[stage.move], True
        sources = matrices.sources[matrix, 0], matrices.sources[matrix, 1]
        first_table, table_step, shortfall = windows.by_stage[index - goal]
        for first in range(0, count, COLUMNS_TOGETHER):
            end = min(first + COLUMNS_TOGETHER, count)
            for column in range(first, end):
                place, table = column - first, first_table + column * table_step
                if not apply_condition(
                    scratch, place, stages, index, sources, side, columns, column, functions, panels, table, noise
                ):
                    return -1
                supports[slot, column, 0], supports[slot, column, 1] = blocks, 0
            for target in range(targets[0], targets[1]):
                max_premium, max_hit = share * allowed[target, 0], share * allowed[target, 1]
                for column in range(first, end):
                    premiums, hits = _product(scratch, column - first, matrices, matrix, target)
                    premiums = stage.discount * premiums
                    if shortfall != ABSENT:
                        start = ORDER * ((shortfall * count + column) * blocks + target)
                        premiums = premiums + load(windows.of_touches, start)
                    start, at = BLOCK * ((index % KEPT * count + column) * blocks + target), np.uint64(column)
                    store(numbers, start, premiums)
                    store(numbers, start + ORDER, hits)
                    size = total(magnitude(premiums) * tolerances.hit + magnitude(hits) * tolerances.premium)
                    if not size < negligible:
                        supports[slot, at, 0], supports[slot, at, 1] = (
                            min(supports[slot, at, 0], target),
                            target + 1,
                        )
                    if not (_remainder(premiums) <= max_premium and _remainder(hits) <= max_hit):
                        unresolved[target], is_resolved = True, False
        if not is_resolved:
            return index + 1
    return goal


def too_many_boundaries() -> GridTooLargeError:
    """Makes the error for a column whose holder starts and stops redeeming more often than there is room for."""
    return GridTooLargeError("model", "Holding and redeeming alternate too often for one mesh.")


def induct(
    stages: Stages,
    columns: LevelPaths,
    operators: Operators,
    tolerances: Tolerances,
    max_nodes: int,
    shortfalls_over: Callable[[range, Mesh], Shortfalls] | None = None,
) -> tuple[Functions, Operators]:
    """Takes the columns back from expiry to stage 1, and refines the mesh on the way where it must.

    It gives the results of stages 1 and 2, which stage 0 reads, and the operators of the mesh that they lie on.
    `shortfalls_over` supplies what unwind windows take off. It raises GridTooLargeError if the mesh outgrows its limit.
    """
    count, blocks = len(columns.floors), operators.mesh.blocks
    functions = Functions(np.zeros((KEPT, count, blocks, 2, ORDER)), np.zeros((KEPT, count, 2), np.int64))
    done = len(stages.table)
    stride = min(max(COLUMN_STAGES_A_CALL // count, 1), MAX_STAGES_A_CALL)
    places = np.zeros(len(stages.moves), np.int64)
    while done > 1:
        checkpoint()
        mesh, goal = operators.mesh, max(done - stride, 1)
        wanted = list(set(stages.table["move"][goal:done].tolist()))
        places[wanted] = operators.places_of([stages.moves[move] for move in wanted])
        unresolved = np.zeros(mesh.blocks, dtype=bool)
        windows = shortfalls_over(range(goal, done), mesh) if shortfalls_over else NO_SHORTFALLS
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
            tolerances,
            mesh.allowances(tolerances.premium, tolerances.hit),
            unresolved,
        )
        if done < 0:
            raise too_many_boundaries()
        if done > goal:
            operators = Operators(mesh.refined(unresolved, max_nodes), operators.tolerance)
            functions = on_finer_mesh(functions, mesh, operators.mesh)
    return functions, operators


def on_finer_mesh(functions: Functions, mesh: Mesh, finer: Mesh) -> Functions:
    """Gives the same functions on a mesh that keeps all of the old one's edges."""
    places = np.append(np.searchsorted(finer.block_edges, mesh.block_edges[:-1]), finer.blocks)
    return Functions(mesh.remeshed(functions.numbers, finer), places[functions.supports])
