"""Solves a book's cohorts: chooses the columns, takes them back to today, and places the rows among them."""

from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.book.kernel.induction import induct
from engines.book.kernel.mesh import Extent, Mesh, initial_mesh
from engines.book.kernel.operators import Operators
from engines.book.solve import day_jumps
from engines.book.solve.boxes import CONSTANT, Box, Cover, cover, refine
from engines.book.solve.edits import carried, origins_of, worth_keeping
from engines.book.solve.parts import Part
from engines.book.solve.placing import Placer
from engines.book.solve.series import boxes_holding
from engines.book.solve.sizing import (
    SPOT_MARGIN,
    extent_of,
    narrowest_std,
    scales_of,
    tolerance_of,
    tolerances_of,
)
from engines.book.solve.solution import Solution
from engines.book.solve.unwinding import ShortfallTables, spans_today
from engines.book.terms.cohort import Cohort, terms_of
from engines.book.terms.rows import Rows
from engines.book.terms.stages import Session
from engines.grid.induction import WIDEST_REACH
from engines.interrupts import checkpoint
from engines.numerics.matching import UNMATCHED
from engines.spectral.mesh import GridTooLargeError

MAX_BOOK_NODES = 1280
"""Matrices are built dense, so a mesh that needs more is better left to the single quote's grid."""
MAX_COLUMNS = 512
"""So many columns are solved together. More would leave the processor's cache."""
FEWEST_TO_INTERPOLATE = 6
"""Fewer rows are solved as they are in less time than it takes to look for a box."""
MIN_LEVEL_IN_DIVIDENDS = 2.0
"""A dividend adjustment that nearly wipes out a level moves it too far for a shared mesh."""


class DueCohort(NamedTuple):
    """A cohort that has to be solved, with its rows."""

    cohort: Cohort
    rows: Rows
    previous: Solution | None
    """An earlier solution with the same stages. Its columns are reused for the rows that have not changed."""


class _Family(NamedTuple):
    """What cohorts must agree on to share a mesh."""

    is_smart: bool
    is_always_watched: bool
    tolerance: float


def solve(
    due: list[DueCohort], spot: float, tolerance: float | None, max_nodes: int, std: float | None = None
) -> list[Solution]:
    """Solves these cohorts, and gives a solution for each in the same order.

    Cohorts that are watched alike share a mesh for each direction, which reaches well past `spot`. `tolerance` is a
    share of the spot, or None for the defaults. `std` copies another solve's sizing. A row that no mesh of
    `max_nodes` can hold is listed in its solution's `unsolved`.
    """
    std = std or min(narrowest_std(each.cohort) for each in due)
    keys = [_Family(cohort.is_smart, cohort.is_always_watched, tolerance_of(cohort, tolerance)) for cohort, *_ in due]
    max_nodes = min(max_nodes, MAX_BOOK_NODES)
    families: dict[_Family, list[tuple[Cohort, Rows]]] = {}
    for key, (cohort, rows, *_) in zip(keys, due, strict=True):
        families.setdefault(key, []).append((cohort, rows))
    meshes = {
        key: _Meshes(extent_of(members, spot, std), key.is_always_watched, key.tolerance, max_nodes)
        for key, members in families.items()
    }
    # A later expiry needs more refinement, for which the earlier ones then do not pay.
    order = sorted(range(len(due)), key=lambda place: due[place].cohort.problem.contract.expiry)
    solutions = {place: _CohortSolver(due[place], meshes[keys[place]], spot).solution() for place in order}
    return [solutions[place] for place in range(len(due))]


class _Meshes:
    """A mesh and its matrices for each direction. Each cohort starts from the refinements of those before it."""

    def __init__(self, extent: Extent, is_always_watched: bool, tolerance: float, max_nodes: int) -> None:
        self.extent, self.is_always_watched = extent, is_always_watched
        self.tolerance, self.max_nodes = tolerance, max_nodes
        self.operators: dict[float, Operators] = {}
        self._jumps: dict[float, tuple[tuple[Session, bytes], Floats]] = {}

    def operators_of(self, side: float) -> Operators:
        if side not in self.operators:
            mesh = initial_mesh(side, self.extent, self.is_always_watched, self.tolerance)
            self.operators[side] = Operators(mesh, self.tolerance)
        return self.operators[side]

    def jump_operators(self, longest: Session, mesh: Mesh) -> Floats:
        key = longest, mesh.edges.tobytes()
        if mesh.side not in self._jumps or self._jumps[mesh.side][0] != key:
            self._jumps[mesh.side] = key, day_jumps.jump_operators(longest, mesh)
        return self._jumps[mesh.side][1]


class _CohortSolver:
    def __init__(self, due: DueCohort, meshes: _Meshes, spot: float) -> None:
        checkpoint()
        cohort, self.rows, self.previous = due
        is_relative = self.previous.is_reset_relative if self.previous else cohort.suits_relative_reset(due.rows)
        self.cohort = cohort.with_relative_reset() if is_relative else cohort
        self.meshes, self.spot, self.tolerances = meshes, spot, tolerances_of(due.cohort, meshes.tolerance)
        today = due.cohort.stages.table[: due.cohort.stages.today].copy()
        if self.previous and today["is_gap"][0]:
            # The rows that are kept were placed for as much of the night as was then left.
            today["gap_growth"][0] = self.previous.stages["gap_growth"][0]
        self.placer = Placer(self.cohort, due.rows, today, self.tolerances)
        self.terms = self.placer.terms
        self.window_spans = [(span.start, span.end, span.times) for span in spans_today(self.cohort)]
        # A hit at the start of a monitoring window is neither a gap nor a touch, and has no unwind table.
        self.has_tables = cohort.is_always_watched or not cohort.calendar

    def solution(self) -> Solution:
        cohort, rows, meshes = self.cohort, self.rows, self.meshes
        is_unsolved, longest, parts = np.ones(len(rows.sides), dtype=bool), cohort.longest_first_move, list[Part]()
        if self.previous:
            parts = self._reused(self.previous, is_unsolved)
            if longest and self.previous.longest:
                longest = min(longest, self.previous.longest, key=lambda session: session.variance)
        adjustment = terms_of(cohort.problem).dividend_adjustment * cohort.cash
        is_due = is_unsolved & (np.minimum(rows.strikes, rows.barriers) > MIN_LEVEL_IN_DIVIDENDS * adjustment)
        for side in (1.0, -1.0) if self.has_tables and meshes.extent.reach < WIDEST_REACH else ():
            chosen = np.flatnonzero(is_due & (rows.sides == side))
            try:
                parts += self._parts(side, chosen) if len(chosen) else []
                is_unsolved[chosen] = False
            except GridTooLargeError:
                meshes.operators.pop(side, None)
        return Solution(
            (cohort.first_digest, *map(cohort.digest, range(1, len(self.placer.today)))),
            self.placer.today,
            rows,
            parts,
            np.flatnonzero(is_unsolved),
            self.spot,
            longest,
            meshes.extent.std,
            self.tolerances,
            cohort.is_smart,
            cohort.is_reset_relative,
            self.window_spans,
        )

    def _reused(self, previous: Solution, is_unsolved: Flags) -> list[Part]:
        """Gives the earlier parts, for the rows that they had and the new ones in their boxes, and marks those as
        solved."""
        old_parts, distances = (
            worth_keeping(previous.parts),
            np.abs(np.log(self.spot / self.placer.levels)) + SPOT_MARGIN / 2,
        )
        origins, furthest = origins_of(self.rows, previous.rows), np.zeros(len(previous.rows.sides))
        for part in old_parts if previous.window_spans == self.window_spans else ():
            furthest[part.rows["index"]] = part.series.furthest
        origins[distances >= furthest[origins]] = UNMATCHED
        parts, is_unsolved[:] = carried(old_parts, len(furthest), origins), origins == UNMATCHED
        fresh = np.flatnonzero(is_unsolved)
        for series, jumps in {id(part.series): (part.series, part.day_jumps) for part in old_parts}.values():
            chosen = fresh[is_unsolved[fresh] & (distances[fresh] < series.furthest)]
            if len(chosen := chosen[self.rows.sides[chosen] == series.side]):
                boxes = boxes_holding(series, self.terms[chosen])
                chosen, boxes = chosen[boxes >= 0], boxes[boxes >= 0]
                with suppress(GridTooLargeError):
                    parts += [self.placer.placed(series, chosen, boxes, jumps)] if len(chosen) else []
                    is_unsolved[chosen] = False
        return parts

    def _cover(self, chosen: Integers) -> Cover:
        terms, rows = self.terms, self.rows
        if len(self.cohort.stages.table) == 1 and not self.cohort.model.jumps:
            # Nothing follows the running leg, so every row reads zero.
            return Cover([(Box(terms[chosen].min(axis=0), terms[chosen].max(axis=0), CONSTANT, 1.0), chosen)], [])
        if len(chosen) < FEWEST_TO_INTERPOLATE:
            return Cover([], [chosen])
        # The premium has a kink where the floor overtakes the buffer. No box should straddle it, and since financing
        # moves it, one within a factor of two of it must be checked along every axis.
        buffers, floors = np.abs(rows.barriers[chosen] - rows.strikes[chosen]), rows.floors[chosen]
        # So kind 0 has no buffer, and kinds 2 and 3 lie just below and just above that kink.
        kinds = (buffers > 0).astype(int) + (2 * buffers > floors) + (buffers > floors) + (buffers > 2 * floors)
        whole, accuracy = Cover([], []), self.meshes.tolerance / self.meshes.extent.std
        for kind in sorted(set(kinds.tolist())):
            checkpoint()
            members = chosen[kinds == kind]
            boxes, singles = cover(terms, members, self._scales(members), accuracy, is_checked=kind in (2, 3))
            whole = Cover(whole.boxes + boxes, whole.singles + singles)
        return whole

    def _scales(self, members: Integers) -> Floats:
        return scales_of(self.cohort, self.terms[members], self.meshes.extent.std)

    def _parts(self, side: float, chosen: Integers) -> list[Part]:
        boxes, listed = self._cover(chosen)
        singles, parts = np.concatenate([chosen[:0], *listed]), list[Part]()
        while boxes or len(singles):
            taken = sum(total < MAX_COLUMNS for total in accumulate(len(box.degrees) for box, _ in boxes))
            part, worst_axes = self._part(side, singles[:MAX_COLUMNS], boxes[:taken])
            tried, boxes, singles = boxes[:taken], boxes[taken:], singles[MAX_COLUMNS:]
            for (box, members), axis in zip(tried, worst_axes, strict=True):
                if axis is not None:
                    halves = refine(self.terms, members, box, axis, self._scales(members))
                    boxes, singles = boxes + halves.boxes, np.concatenate([singles, *halves.singles])
            parts += part
        return parts

    def _part(
        self, side: float, singles: Integers, boxes: list[tuple[Box, Integers]]
    ) -> tuple[list[Part], list[int | None]]:
        """Solves these rows and boxes together. It also gives, for each box that failed its check, its worst axis."""
        terms = np.concatenate([self.terms[singles], *(box.points() for box, _ in boxes)])
        cohort, meshes = self.cohort, self.meshes
        columns = cohort.columns(side, terms)
        shortfalls_over = ShortfallTables(cohort, side, columns, meshes.tolerance).over if cohort.calendar else None
        functions, meshes.operators[side] = induct(
            cohort.stages, columns, meshes.operators_of(side), self.tolerances, meshes.max_nodes, shortfalls_over
        )
        return self.placer.fitted(
            functions, meshes.operators[side].mesh, columns, singles, boxes, meshes.jump_operators
        )
