"""Takes columns back through the stages: `u <- matrix @ projection(condition(u))`.

Where a move's kernel is too narrow to smooth what the projection drops, the result's last terms show it, and the
panel is split for all columns.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.book.columns import KEPT, Columns, Functions, Tolerances, levels_at
from engines.book.mesh import BLOCK, LEGENDRE_TO_POWERS, Mesh
from engines.book.operators import Matrices, Operators
from engines.book.projection import Scratch, apply_condition, new_scratch
from engines.book.stages import Stages, StageTable
from engines.book.step_conditions import (
    ABSENT,
    Panels,
    carry_gain,
)
from engines.compiled import kernel, uncounted
from engines.grid.mesh import GridTooLargeError
from engines.grid.panels import ORDER, Linear
from engines.interrupts import checkpoint
from engines.numerics.lanes import entry, load, magnitude, spread, store, total

TODAY_SHARE, EARLIER_SHARE = 0.25, 2.0
"""Of the tolerance, for a panel's last two terms. Ticks read today's functions point by point. The others are
smoothed first, and that removes nearly all of such an error."""
NEGLIGIBLE_SHARE = 1e-4
"""Of the tolerance: a block this small is taken as zero, and costs nothing further."""
COLUMN_STAGES_A_CALL = 3000
"""A few milliseconds, after which other work gets its turn."""
MOST_STAGES_A_CALL = 512
"""Each may need a matrix of its own."""
FIRST_TABLE, TABLE_STEP, TOUCH_PLACE = range(3)
"""Of `Shortfalls.by_stage`: the first column's table for a gap, the step to the next's, and a place in `of_touches`."""

LAST_TERMS = 1 / LEGENDRE_TO_POWERS[-1, -1], 1 / LEGENDRE_TO_POWERS[-2, -2]
"""From the two highest powers to the two highest Legendre coefficients."""


class Shortfalls(NamedTuple):
    """What unwind windows take off the payouts of some consecutive stages."""

    by_stage: Integers
    """Stages x FIRST_TABLE, TABLE_STEP and TOUCH_PLACE."""
    window_edges: Floats
    window_tables: Floats
    of_touches: Floats
    """Places x columns x blocks x ORDER: what a session's touches lose."""


class Reached(NamedTuple):
    """Where an induction stands: it has the results of this stage and the next."""

    functions: Functions
    stage: int


NO_SHORTFALLS = Shortfalls(
    np.full((MOST_STAGES_A_CALL, 3), (ABSENT, 0, ABSENT)),
    np.zeros(2),
    np.zeros((0, 1, ORDER)),
    np.zeros((0, 0, 0, ORDER)),
)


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
        # Odd and even terms are summed apart, since each sum waits for the one before it.
        premiums, hits, odd_premiums, odd_hits = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
        while index < end and matrices.entries[index].target == target:
            part = matrices.entries[index]
            if scratch.is_filled[part.source]:
                for term in range(0, part.width, 2):
                    even, place = load(matrices.numbers, part.start + ORDER * term), BLOCK * part.source + term
                    odd = load(matrices.numbers, part.start + ORDER * (term + 1))
                    premiums = premiums + even * entry(conditioned, place)
                    hits = hits + even * entry(conditioned, place + ORDER)
                    odd_premiums = odd_premiums + odd * entry(conditioned, place + 1)
                    odd_hits = odd_hits + odd * entry(conditioned, place + ORDER + 1)
            index += 1
        premiums, hits = premiums + odd_premiums, hits + odd_hits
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
    reached: Reached | None = None,
) -> tuple[Functions, Operators]:
    """The results of stages 1 and 2, which stage 0 reads, and the operators of the mesh that they lie on."""
    count, blocks = len(columns.floors), operators.mesh.blocks
    functions, done = reached or Reached(
        Functions(np.zeros((KEPT, count, blocks, 2, ORDER)), np.zeros((KEPT, count, 2), np.int64)), len(stages.table)
    )
    stride = min(max(COLUMN_STAGES_A_CALL // count, 1), MOST_STAGES_A_CALL)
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
