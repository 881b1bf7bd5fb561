"""What a solve leaves for the ticks: the functions of today's stages, and where each row reads them.

Test: tests/book/test_solve.py.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from engines.arrays import Floats, Integers, Records
from engines.book.kernel.columns import levels_at
from engines.book.kernel.mesh import BLOCK
from engines.book.kernel.redemption import MAX_BOUNDARIES, find_boundaries
from engines.book.kernel.step_conditions import (
    Panels,
    RowLevels,
    StepCondition,
    Supports,
    condition_of,
    is_zero,
    piece_from,
)
from engines.book.solve.boxes import HIGHEST_DEGREE, MAX_TERMS
from engines.book.terms.axes import AXES, LevelPaths
from engines.book.terms.stages import StageTable
from engines.compiled import kernel, uncounted
from engines.numerics.lanes import load, spread, store
from engines.spectral.panels import ORDER

ROW_ZOOMS = 2
"""In the last second a tick sees a row's boundary unsmoothed, so it is placed more finely than a column's."""
FAR_OUT = 1e3
"""A point this far from the barrier, in log terms, is beyond the end of any mesh."""
PREMIUM, SLOPE, CURVATURE, HIT = range(4)
"""These are what a tick reads off a part. Derivatives are in the log spot, and money is per unit of the underlying."""

ROW = np.dtype(
    [
        ("origin", "f8"),  # the log of the watched level
        ("zero_beyond", "f8", 2),  # by stage, the distance from that level past which the premium is zero
        ("index", "i4"),  # among the cohort's rows
        ("box", "i4"),
        ("window_table", "i8"),  # for a knock-out in the coming gap
        ("level", "f8"),
        ("strike", "f8"),  # these and the rest are in units of `level`
        ("barrier", "f8"),
        ("next_strike", "f8"),  # after the coming gap
        ("next_barrier", "f8"),
        ("next_watched", "f8"),
        ("floor", "f8"),
        ("unit", "f8"),
        ("coordinates", "f8", AXES),  # from -1 to 1 across the box
        ("boundaries", "f8", MAX_BOUNDARIES + 1),  # of redemption in stage 0; stage 1 reads the last alone
    ],
    align=True,
)


class Series(NamedTuple):
    """The results of stages 1 and 2, as Chebyshev coefficients over some boxes."""

    side: float
    edges: Floats
    """The edges of the blocks, from minus to plus infinity."""
    rarities: Floats
    furthest: float
    """The mesh was made to be accurate up to this distance from the barrier."""
    first: Floats
    second: Floats
    """Terms x the blocks that are not zero x 2 x ORDER."""
    supports: Supports
    """The blocks that are stored of `first` and of `second`."""
    first_terms: Integers
    """Where each box's terms begin, and where the last one's end."""
    degrees: Integers
    """Terms x axes."""
    lows: Floats
    highs: Floats
    """Boxes x axes. A row that is its own column has a box of no size."""


class DayJumps(NamedTuple):
    """What jumps add over the rest of the session."""

    arrivals: float
    """The number of jumps expected in the longest session that it serves."""
    coefficients: Floats
    """Times x terms x blocks x 2 x ORDER."""


class Part(NamedTuple):
    """Some rows of one direction, with the series that they read."""

    series: Series
    rows: Records
    """Each is a record of type ROW."""
    panels: Panels
    touch_shortfalls: Floats | None
    """Rows x today's unwind windows: what each takes off the payout of a touch."""
    day_jumps: DayJumps | None


class RowScratch(NamedTuple):
    """The room in which a kernel sums one row's series."""

    weights: Floats
    polynomials: Floats
    numbers: Floats


@kernel
def new_row_scratch(blocks: int) -> RowScratch:
    """Makes room for both functions of one row, over so many blocks."""
    polynomials = np.ones((HIGHEST_DEGREE + 2, AXES))
    return RowScratch(np.empty(MAX_TERMS), polynomials, np.zeros(2 * blocks * BLOCK))


@uncounted
def fill_weights(scratch: RowScratch, series: Series, row: Any) -> tuple[int, int]:
    """Works out each term's product of Chebyshev polynomials. It gives the box's first term, and how many it has."""
    first, polynomials = series.first_terms[row.box], scratch.polynomials
    count, highest = series.first_terms[row.box + 1] - first, 1
    scratch.weights[0] = 1.0
    for axis in range(AXES if count > 1 else 0):
        polynomials[1, axis] = row.coordinates[axis]
    for term in range(1, count):
        weight = 1.0
        for axis in range(AXES):
            degree = np.uint64(series.degrees[np.uint64(first + term), axis])
            while highest < degree:
                highest += 1
                for each in range(AXES):
                    latest = 2.0 * polynomials[1, each] * polynomials[highest - 1, each]
                    polynomials[highest, each] = latest - polynomials[highest - 2, each]
            weight *= polynomials[degree, axis]
        scratch.weights[term] = weight
    return first, count


@uncounted
def sum_series(scratch: RowScratch, place: int, coefficients: Floats, block: int, terms: tuple[int, int]) -> None:
    """Sums the Chebyshev series for one block of the row's function, to `place` in `scratch.numbers`."""
    premiums, hits = spread(0.0), spread(0.0)
    for term in range(terms[1]):
        first = BLOCK * ((terms[0] + term) * coefficients.shape[1] + block)
        premiums = premiums + scratch.weights[term] * load(coefficients, first)
        hits = hits + scratch.weights[term] * load(coefficients, first + ORDER)
    store(scratch.numbers, place, premiums)
    store(scratch.numbers, place + ORDER, hits)


@uncounted
def levels_of(row: Any) -> tuple[RowLevels, RowLevels]:
    """Gives a row's levels before and after the coming gap."""
    return RowLevels(row.strike, row.barrier, 1.0), RowLevels(row.next_strike, row.next_barrier, row.next_watched)


@uncounted
def row_condition(stage: Any, side: float, row: Any, floor: float) -> StepCondition:
    """Makes a row's step condition at the end of one of today's stages."""
    before, after = levels_of(row)
    return condition_of(stage, side, before, after, floor, row.unit, row.window_table)


@uncounted
def supports_read_by(series: Series, stages: StageTable, index: int) -> Supports:
    """Gives the blocks that a stage's condition reads. A gap reads one function alone: that of the stage after it."""
    supports = series.supports
    if not stages[index].is_gap:
        return supports
    return (
        Supports(0, 0, supports.later_first, supports.later_end)
        if index
        else Supports(0, 0, supports.smooth_first, supports.smooth_end)
    )


@uncounted
def _zero_beyond(condition: StepCondition, boundaries: Floats, panels: Panels, supports: Supports) -> float:
    start, lowest, highest = -FAR_OUT, math.inf, -math.inf
    while start < FAR_OUT:
        piece = piece_from(condition, boundaries, panels, supports, start, FAR_OUT)
        if not is_zero(piece):
            lowest, highest = min(lowest, start), piece.end
        start = piece.end
    return highest if condition.side > 0.0 else -lowest


@kernel
def fill_rows(
    rows: Records, series: Series, panels: Panels, stages: StageTable, columns: LevelPaths, terms: Floats, noise: float
) -> bool:
    """Completes rows that have their `index`, `box`, `window_table` and `level`.

    `stages` are today's, and `columns` and `terms` the rows' own. False if redemption has too many boundaries.
    """
    blocks, supports = len(series.edges) - 1, series.supports
    scratch = new_row_scratch(blocks)
    for index in range(len(rows)):
        row = rows[index]
        before, after = (
            levels_at(columns, index, stages[0].levels_leg),
            levels_at(columns, index, stages[0].levels_leg + 1),
        )
        row.strike, row.barrier, row.floor, row.unit = (
            before.strike,
            before.barrier,
            columns.floors[index],
            columns.units[index],
        )
        row.next_strike, row.next_barrier, row.next_watched = after
        row.origin = math.log(row.level)
        for axis in range(AXES):
            low, high = series.lows[row.box, axis], series.highs[row.box, axis]
            row.coordinates[axis] = (2.0 * terms[index, axis] - low - high) / (high - low) if high > low else 0.0
        row.boundaries[:] = math.inf
        for stage in range(len(stages)):
            condition = row_condition(stages[stage], series.side, row, row.floor)
            if stages[stage].is_redeemable:
                box_terms = fill_weights(scratch, series, row)
                for block in range(supports.smooth_first, supports.smooth_end):
                    sum_series(scratch, BLOCK * block, series.first, block - supports.smooth_first, box_terms)
                for block in range(supports.later_first, supports.later_end if condition.gap_weight else 0):
                    sum_series(
                        scratch, BLOCK * (blocks + block), series.second, block - supports.later_first, box_terms
                    )
                numbers, later = scratch.numbers, BLOCK * blocks
                if not find_boundaries(
                    row.boundaries[:], condition, panels, supports, numbers, 0, later, noise, ROW_ZOOMS
                ):
                    return False
            boundaries = row.boundaries[MAX_BOUNDARIES * stage :]
            read = supports_read_by(series, stages, stage)
            row.zero_beyond[stage] = _zero_beyond(condition, boundaries, panels, read)
    return True
