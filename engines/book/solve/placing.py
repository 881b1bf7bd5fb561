"""From the results of an induction to a part: its series, and where each row reads them."""

from collections.abc import Callable

import numpy as np

from engines.arrays import Floats, Integers
from engines.book.kernel.columns import Functions, Tolerances
from engines.book.kernel.induction import NO_SHORTFALLS, on_finer_mesh, too_many_boundaries
from engines.book.kernel.mesh import Mesh
from engines.book.kernel.step_conditions import Panels
from engines.book.solve import day_jumps
from engines.book.solve.boxes import Box
from engines.book.solve.parts import ROW, DayJumps, Part, Series, fill_rows
from engines.book.solve.series import fitted
from engines.book.solve.unwinding import ShortfallTables
from engines.book.terms.axes import LevelPaths
from engines.book.terms.cohort import Cohort
from engines.book.terms.rows import Rows
from engines.book.terms.stages import Session, StageTable
from engines.interrupts import checkpoint

LEGS_TODAY = 3
"""A tick reads the levels at the start of the running session, of its night, and of the next session."""


class Placer:
    """Places one cohort's rows among the columns that were solved for them."""

    def __init__(self, cohort: Cohort, rows: Rows, today: StageTable, tolerances: Tolerances) -> None:
        """`today` are the stages that a tick can start in."""
        self.cohort, self.rows, self.today, self.tolerances = cohort, rows, today, tolerances
        self.terms, self.levels = cohort.terms(rows), cohort.watched_levels(rows)

    def fitted(
        self,
        functions: Functions,
        mesh: Mesh,
        columns: LevelPaths,
        singles: Integers,
        boxes: list[tuple[Box, Integers]],
        jump_operators: Callable[[Session, Mesh], Floats],
    ) -> tuple[list[Part], list[int | None]]:
        """Fits series to solved columns, and places the rows that they serve.

        The columns are the single rows and then each box's points. It also gives, for each box that failed its check,
        its worst axis, and None for each that passed.
        """
        cohort, tolerances, longest, jumps = self.cohort, self.tolerances, self.cohort.longest_first_move, None
        if longest and longest.jumps:
            finer = day_jumps.with_layer(mesh)
            functions, mesh = on_finer_mesh(functions, mesh, finer), finer
            operators = jump_operators(longest, mesh)
            jumps = day_jumps.jump_values(cohort.stages.table, operators, columns, functions, mesh, tolerances.noise)
        is_redeemable, plain_boxes = cohort.problem.contract.is_open_end, [box for box, _ in boxes]
        series, jumps, worst_axes = fitted(
            functions, jumps, mesh, len(self.today), self.terms[singles], plain_boxes, tolerances, is_redeemable
        )
        if series is None:
            return [], worst_axes
        passed = [members for (_, members), axis in zip(boxes, worst_axes, strict=True) if axis is None]
        owners = np.repeat(np.arange(len(series.lows)), [1] * len(singles) + [len(members) for members in passed])
        added = DayJumps(longest.arrivals, jumps) if longest and jumps is not None else None
        return [self.placed(series, np.concatenate([singles, *passed]), owners, added)], worst_axes

    def placed(self, series: Series, members: Integers, boxes: Integers, jumps: DayJumps | None) -> Part:
        """Makes the part in which these rows read these boxes of the series.

        Neighbours in a box take the same branches in a tick, so they are put in order of level.
        """
        checkpoint()
        cohort, levels = self.cohort, self.levels[members]
        order = np.argsort(boxes + levels / (2 * levels.max()))
        members, placed = members[order], np.empty(len(members), ROW)
        placed["index"], placed["box"], placed["level"] = members, boxes[order], levels[order]
        terms, in_gaps, shortfalls = self.terms[members], NO_SHORTFALLS, None
        columns = cohort.columns(series.side, terms, legs=LEGS_TODAY)
        if cohort.calendar:
            unwinding = ShortfallTables(cohort, series.side, columns, self.tolerances.premium)
            in_gaps, shortfalls = unwinding.in_gaps(range(1)), unwinding.touches_today()
        first_table, table_step, _ = in_gaps.by_stage[0].tolist()
        placed["window_table"] = first_table + table_step * np.arange(len(members))
        panels = Panels(series.edges, series.rarities, in_gaps.window_edges, in_gaps.window_tables)
        if not fill_rows(placed, series, panels, self.today, columns, terms, self.tolerances.noise):
            raise too_many_boundaries()
        return Part(series, placed, panels, shortfalls, jumps)
