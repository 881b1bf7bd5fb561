"""Solves a book's cohorts: chooses the mesh and the columns, checks the interpolation, and places the rows."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.book import day_jumps
from engines.book.boxes import (
    AXES,
    CASH_UNIT,
    FINANCING_RATE,
    FLOOR,
    OTHER_LEVEL,
    RESET_BUFFER,
    Box,
    Cover,
    cover,
    degrees_of,
    errors_of,
    refine,
    to_terms,
)
from engines.book.cohort import Cohort, terms_of
from engines.book.induction import REDEMPTION_NOISE, Tolerances, Unwound, induct, on_finer_mesh
from engines.book.mesh import POWERS_TO_VALUES, Extent, Mesh, seed_mesh
from engines.book.operators import Operators
from engines.book.parts import ROW, Part, Series, fill_rows
from engines.book.rows import Rows
from engines.book.settlement import Panels, Spans
from engines.book.stages import Session, StageTable
from engines.book.unwinding import Unwinding, spans_today
from engines.grid.induction import NEGLIGIBLE_LOG, WIDEST_REACH, reach_of
from engines.grid.mesh import GridTooLargeError
from engines.grid.panels import ORDER
from engines.interrupts import checkpoint
from engines.problem.jumps import MertonJumps
from engines.problem.levels import FINANCING_DAYS_PER_YEAR

DATED_TOLERANCE, ROUGH_TOLERANCE = 1e-8, 1e-7
"""The defaults, as shares of the spot. The second is for early redemption or jumps by day."""
HIT_TOLERANCES, REDEEMABLE_HIT_TOLERANCE = 20.0, 3e-4
"""The knock probability's, in tolerances. Under redemption it steps at each boundary, and has a bound of its own."""
INTERPOLATION_SHARE, REDEEMABLE_INTERPOLATION_SHARE = 0.5, 0.15
"""Of the tolerance, for a box's last terms. Redemption puts kinks in the terms, and the series converges slowly."""
DROPPED_SHARE = 0.03
"""Of the tolerance: the smallest terms of a box, up to this in all, are not worth evaluating on every tick."""
SPOT_MARGIN = 0.5
"""In log terms, how far the spot may move before the mesh is too short."""
DEEPEST_DROP = 3.0
"""In log terms, of the cash dividends. Further down a Turbo is linear in the spot."""
NARROWEST_DEVIATION = 1e-5
MOST_BOOK_NODES = 1280
"""Matrices are built dense, so a mesh that needs more is better left to the single quote's grid."""
MOST_REUSED_PARTS = 8
"""Each edit of a book adds a part, and each part costs a call on every tick."""
RATE_SCALE = 8.0
"""In deviations of a night: the change in the financing rate that bends the premium as much."""
MOST_COLUMNS = 512
"""Solved together. More would leave the processor's cache."""


@dataclass(frozen=True, eq=False)
class Solution:
    """One cohort's rows, for the rest of the trading day."""

    digests: tuple[bytes, ...]
    stages: StageTable
    """Both for each stage that a tick can start in."""
    rows: Rows
    parts: list[Part]
    unsolved: Integers
    """Rows that no mesh could hold."""
    spots: tuple[float, float]
    """The range that the mesh covers."""
    longest: Session | None
    deviation: float
    tolerance: float
    window_spans: list[tuple[float, float, int]]
    """The parts of today's session, each with its number of unwind windows."""

    def covers(self, spot: float) -> bool:
        return self.spots[0] < spot < self.spots[1]


class Order(NamedTuple):
    cohort: Cohort
    rows: Rows
    previous: Solution | None
    """Of the same stages, for other rows."""


def tolerance_of(cohort: Cohort, asked: float | None) -> float:
    problem = cohort.problem
    return asked or (ROUGH_TOLERANCE if problem.model.jumps or problem.contract.is_open_end else DATED_TOLERANCE)


def _narrowest(cohort: Cohort) -> float:
    table, moves, first = cohort.stages.table, cohort.stages.moves, cohort.longest_first_move
    deviations = [math.sqrt(first.variance)] if first else []
    for move in (moves[place] for place in set(table["move"][1:].tolist())):
        deviations += [math.sqrt(move.variance)] if isinstance(move, Session) else [each.deviation for each in move]
    return min((each for each in deviations if each > NARROWEST_DEVIATION), default=0.01)


def _widest_move(cohort: Cohort) -> float:
    """How far past the barrier one gap or jump can go."""
    score, jumps = math.sqrt(2 * NEGLIGIBLE_LOG), cohort.model.jumps
    normals = [normal for move in cohort.stages.moves if not isinstance(move, Session) for normal in move]
    reaches = [abs(normal.mean) + score * normal.deviation for normal in normals]
    if isinstance(jumps, MertonJumps):
        reaches.append(abs(jumps.mean) + score * jumps.std)
    elif jumps:
        reaches.append(NEGLIGIBLE_LOG / min(jumps.down_rate, jumps.up_rate - 1))
    return max(reaches, default=0.0)


def _extent(orders: list[Order], spot: float, deviation: float) -> Extent:
    longest = max((order.cohort for order in orders), key=lambda cohort: cohort.problem.contract.expiry)
    first = longest.longest_first_move
    reach = reach_of(longest.model, longest.timeline) + math.sqrt(2 * NEGLIGIBLE_LOG * (first.variance if first else 0))
    rate = max(float(np.abs(order.rows.financing_rates).max()) for order in orders)
    reach += rate * longest.changes.days.sum() / FINANCING_DAYS_PER_YEAR + deviation
    lowest = spot * math.exp(-SPOT_MARGIN)
    reach -= math.log(max(1 - longest.cash / lowest, math.exp(-DEEPEST_DROP)))
    levels = np.concatenate([order.cohort.watched_levels(order.rows) for order in orders])
    spots = max(math.log(spot / levels.min()), math.log(levels.max() / spot)) + SPOT_MARGIN
    beyond = _widest_move(longest) if longest.is_always_watched else spots + reach
    return Extent(deviation, spots, reach, beyond)


def solve(
    orders: list[Order], spot: float, tolerance: float | None, most_nodes: int, deviation: float | None = None
) -> list[Solution]:
    """Cohorts that are watched alike share a mesh for each direction. `deviation` copies another solve's sizing."""
    deviation = deviation or min(_narrowest(order.cohort) for order in orders)
    families: dict[tuple[bool, bool, float], list[Order]] = {}
    keys = [(cohort.is_smart, cohort.is_always_watched, tolerance_of(cohort, tolerance)) for cohort, _, _ in orders]
    for key, order in zip(keys, orders, strict=True):
        families.setdefault(key, []).append(order)
    solvers = {
        key: _Solver(_extent(family, spot, deviation), key[1], key[2], min(most_nodes, MOST_BOOK_NODES))
        for key, family in families.items()
    }
    return [solvers[key].solution(order, spot) for key, order in zip(keys, orders, strict=True)]


class _Solver:
    def __init__(self, extent: Extent, is_always_watched: bool, tolerance: float, most_nodes: int) -> None:
        self.extent, self.is_always_watched = extent, is_always_watched
        self.tolerance, self.most_nodes = tolerance, most_nodes
        self._operators: dict[float, Operators] = {}
        self._jumps: dict[float, tuple[tuple[Session, bytes], Floats]] = {}

    def solution(self, order: Order, spot: float) -> Solution:
        cohort, rows, previous = order
        terms, is_open = cohort.terms(rows), np.ones(len(rows.sides), dtype=bool)
        spots, parts = (spot * math.exp(-SPOT_MARGIN), spot * math.exp(SPOT_MARGIN)), []
        for part in sorted(previous.parts, key=lambda part: -len(part.rows))[:MOST_REUSED_PARTS] if previous else ():
            parts += self._reused(cohort, rows, terms, is_open, part, spots)
        # A dividend that nearly wipes out a level moves it too far for any mesh.
        is_held = (
            np.minimum(rows.strikes, rows.barriers) > 2 * terms_of(cohort.problem).dividend_adjustment * cohort.cash
        )
        # A hit at the start of a monitoring window is neither a gap nor a touch, and has no unwind table.
        can_hold = self.extent.reach < WIDEST_REACH and (cohort.is_always_watched or not cohort.calendar)
        for side in (1.0, -1.0) if can_hold else ():
            own = np.flatnonzero(is_open & is_held & (rows.sides == side))
            try:
                parts += self._parts(cohort, side, rows, terms, own) if len(own) else []
                is_open[own] = False
            except GridTooLargeError:
                self._operators.pop(side, None)
        stages, today = cohort.stages, cohort.stages.today
        digests = tuple(map(cohort.digest, range(today)))
        spans = [(span.start, span.end, len(span.windows.variances)) for span in spans_today(cohort)]
        sizing = cohort.longest_first_move, self.extent.deviation, self.tolerance, spans
        return Solution(digests, stages.table[:today].copy(), rows, parts, np.flatnonzero(is_open), spots, *sizing)

    def _reused(
        self, cohort: Cohort, rows: Rows, terms: Floats, is_open: Flags, part: Part, spots: tuple[float, float]
    ) -> list[Part]:
        """The part again, for the open rows that lie in its boxes."""
        series, levels = part.series, cohort.watched_levels(rows)
        is_covered = np.maximum(spots[1] / levels, levels / spots[0]) < math.exp(series.furthest + SPOT_MARGIN / 2)
        own = np.flatnonzero(is_open & is_covered & (rows.sides == series.side))
        boxes, is_point = np.full(len(own), -1), (series.lows == series.highs).all(axis=1)
        for box in np.flatnonzero(~is_point):
            boxes[Box(series.lows[box], series.highs[box], ()).holds(terms[own])] = box
        points = {series.lows[box].tobytes(): box for box in np.flatnonzero(is_point).tolist()}
        for place in np.flatnonzero(boxes < 0).tolist() if points else ():
            boxes[place] = points.get(terms[own[place]].tobytes(), -1)
        own, boxes = own[boxes >= 0], boxes[boxes >= 0]
        if not len(own):
            return []
        try:
            placed = self._placed(cohort, series, rows, terms, own, boxes, part.day_jumps)
        except GridTooLargeError:
            return []
        is_open[own] = False
        return [placed]

    def _scales(self, cohort: Cohort, terms: Floats) -> Floats:
        """Over what change in each term the premium bends. The floor's is a bound; the others only set the work."""
        deviation, scales = self.extent.deviation, np.empty(AXES)
        unit, floor = terms[:, CASH_UNIT].max(), terms[:, FLOOR].max()
        # A strike far from the barrier is reached by wide moves alone.
        scales[OTHER_LEVEL] = max(deviation, np.abs(terms[:, OTHER_LEVEL] - 1).min() / 2)
        scales[FLOOR], scales[FINANCING_RATE] = deviation / unit, RATE_SCALE * deviation
        scales[RESET_BUFFER] = 2 * deviation
        scales[CASH_UNIT] = deviation / (cohort.cash + floor) if cohort.cash else 1.0
        return scales

    def _parts(self, cohort: Cohort, side: float, rows: Rows, terms: Floats, own: Integers) -> list[Part]:
        accuracy = self.tolerance / self.extent.deviation
        # The premium has a kink where the floor overtakes the buffer, and no box should straddle it.
        buffers, floors = np.abs(rows.barriers[own] - rows.strikes[own]), rows.floors[own]
        kinds = np.where(buffers > 0, 1 + (2 * buffers > floors) + (buffers > 2 * floors), 0)
        waiting, parts = Cover([], [own[kinds == 2]]), list[Part]()
        for kind in {0, 1, 3}.intersection(kinds.tolist()):
            members = own[kinds == kind]
            covered = cover(terms, members, self._scales(cohort, terms[members]), accuracy)
            waiting = Cover(waiting.boxes + covered.boxes, waiting.singles + covered.singles)
        if len(cohort.stages.table) == 1 and not cohort.model.jumps:
            waiting = Cover([(Box(terms[own].min(axis=0), terms[own].max(axis=0), (1,) * AXES), own)], [])
        boxes, singles = waiting.boxes, np.concatenate([own[:0], *waiting.singles])
        while boxes or len(singles):
            taken = int(np.searchsorted(np.cumsum([math.prod(box.counts) for box, _ in boxes]), MOST_COLUMNS))
            part, failed = self._part(cohort, side, rows, terms, boxes[:taken], singles[:MOST_COLUMNS])
            parts, boxes, singles = parts + part, boxes[taken:], singles[MOST_COLUMNS:]
            for box, members, axis in failed:
                halves = refine(terms, members, box, axis, self._scales(cohort, terms[members]), accuracy)
                boxes, singles = boxes + halves.boxes, np.concatenate([singles, *halves.singles])
        return parts

    def _part(
        self,
        cohort: Cohort,
        side: float,
        rows: Rows,
        terms: Floats,
        boxes: list[tuple[Box, Integers]],
        singles: Integers,
    ) -> tuple[list[Part], list[tuple[Box, Integers, int]]]:
        """Solves these together. Also gives the boxes that failed their check, each with its rows and worst axis."""
        is_redeemable = cohort.problem.contract.is_open_end
        hit = max(HIT_TOLERANCES * self.tolerance, REDEEMABLE_HIT_TOLERANCE * is_redeemable)
        tolerances = Tolerances(self.tolerance, hit)
        columns = cohort.columns(side, np.concatenate([terms[singles], *(box.points() for box, _ in boxes)]))
        if side not in self._operators:
            mesh = seed_mesh(side, self.extent, self.is_always_watched, self.tolerance)
            self._operators[side] = Operators(mesh, self.tolerance)
        unwound_over = Unwinding(cohort, side, columns, self.tolerance).over if cohort.calendar else None
        functions, self._operators[side] = induct(
            cohort.stages, columns, self._operators[side], tolerances, self.most_nodes, unwound_over
        )
        mesh, jumps = self._operators[side].mesh, None
        if (longest := cohort.longest_first_move) and longest.jumps:
            finer, noise = day_jumps.with_layer(mesh), REDEMPTION_NOISE * self.tolerance
            jumps = day_jumps.jump_values(
                cohort, self._jump_operators(longest, finer), columns, functions, (mesh, finer), noise
            )
            functions, mesh = on_finer_mesh(functions, mesh, finer), finer

        # Each column's functions side by side, so that one product makes a box's terms of them all.
        spans = [_span(functions.spans[stage]) if stage <= cohort.stages.today else (0, 0) for stage in (1, 2)]
        stored = [
            _zeroed(functions.numbers[stage], functions.spans[stage], *span) for stage, span in enumerate(spans, 1)
        ]
        allowed = [mesh.allowances(*tolerances)[slice(*span)] for span in spans]
        if jumps is not None:
            stored.append(jumps.reshape(len(jumps), -1, 2, ORDER))
            allowed.append(np.tile(mesh.allowances(*tolerances), (day_jumps.TIMES, 1)))
        values, inverse = np.concatenate(stored, axis=1), 1 / np.concatenate(allowed)
        share = REDEEMABLE_INTERPOLATION_SHARE if is_redeemable else INTERPOLATION_SHARE
        inverse[:, 1] *= share / INTERPOLATION_SHARE

        coefficients, degrees = [values[: len(singles)]], [np.zeros((len(singles), AXES), np.int64)]
        passed, failed, first = [], [], len(singles)
        for box, members in boxes:
            own = values[first : (first := first + math.prod(box.counts))]
            own = (to_terms(box.counts) @ own.reshape(len(own), -1)).reshape(own.shape)
            at_nodes = np.abs(own.reshape(-1, ORDER) @ POWERS_TO_VALUES.T).max(axis=1).reshape(own.shape[:-1])
            sizes = (at_nodes * inverse).max(axis=(1, 2), initial=0.0)
            if (errors := errors_of(box.counts, sizes)).sum() > share:
                failed.append((box, members, int(errors.argmax())))
                continue
            sizes[0] = math.inf
            rising = sizes.argsort()
            kept = np.sort(rising[sizes[rising].cumsum() > DROPPED_SHARE])
            passed.append((box, members))
            coefficients.append(own[kept])
            degrees.append(degrees_of(box.counts)[kept])
        if not (passed or len(singles)):
            return [], failed

        together, ends = np.concatenate(coefficients), np.cumsum([each.shape[1] for each in stored])
        series = Series(
            side,
            mesh.block_edges,
            self.extent.spots,
            together[:, : ends[0]].copy(),
            together[:, ends[0] : ends[1]].copy(),
            Spans(*spans[0], *spans[1]),
            np.cumsum([0] + [1] * len(singles) + [len(each) for each in degrees[1:]]),
            np.concatenate(degrees),
            np.vstack([terms[singles], *(box.lows for box, _ in passed)]),
            np.vstack([terms[singles], *(box.highs for box, _ in passed)]),
        )
        if jumps is not None:
            jumps = together[:, ends[1] :].reshape(len(together), *jumps.shape[1:]).swapaxes(0, 1).copy()
        placed = np.concatenate([singles, *(members for _, members in passed)])
        owners = np.repeat(np.arange(len(series.lows)), [1] * len(singles) + [len(members) for _, members in passed])
        return [self._placed(cohort, series, rows, terms, placed, owners, jumps)], failed

    def _jump_operators(self, longest: Session, mesh: Mesh) -> Floats:
        key = longest, mesh.edges.tobytes()
        if mesh.side not in self._jumps or self._jumps[mesh.side][0] != key:
            self._jumps[mesh.side] = key, day_jumps.jump_operators(longest, mesh)
        return self._jumps[mesh.side][1]

    def _placed(
        self,
        cohort: Cohort,
        series: Series,
        rows: Rows,
        terms: Floats,
        own: Integers,
        boxes: Integers,
        jumps: Floats | None,
    ) -> Part:
        """Neighbours in a box take the same branches in a tick, so they are put in order of level."""
        checkpoint()
        levels = cohort.watched_levels(rows)[own]
        order = np.argsort(boxes + levels / (2 * levels.max()))
        own, placed = own[order], np.empty(len(own), ROW)
        placed["index"], placed["box"], placed["level"] = own, boxes[order], levels[order]
        stages, terms = cohort.stages.table[: cohort.stages.today], terms[own]
        columns = cohort.columns(series.side, terms, nodes=3)
        unwound, shortfalls = Unwound.nothing(1), None
        if cohort.calendar:
            unwinding = Unwinding(cohort, series.side, columns, self.tolerance)
            unwound, shortfalls = unwinding.in_gaps(range(1)), unwinding.touches_today()
        first_table, table_step, _ = unwound.by_stage[0]
        placed["window_table"] = first_table + table_step * np.arange(len(own))
        panels = Panels(series.edges, unwound.window_edges, unwound.window_tables)
        if not fill_rows(placed, series, panels, stages, columns, terms, REDEMPTION_NOISE * self.tolerance):
            raise GridTooLargeError("model", "Holding and redeeming alternate too often for one mesh.")
        return Part(series, placed, panels, shortfalls, jumps)


def _span(spans: Integers) -> tuple[int, int]:
    spans = spans[spans[:, 0] < spans[:, 1]]
    return (int(spans[:, 0].min()), int(spans[:, 1].max())) if len(spans) else (0, 0)


def _zeroed(numbers: Floats, spans: Integers, first: int, end: int) -> Floats:
    """The blocks from `first` up to `end`, each column's being zero outside its own span."""
    blocks = np.arange(first, end)
    return numbers[:, first:end] * ((spans[:, :1] <= blocks) & (blocks < spans[:, 1:]))[:, :, None, None]
