"""What a book's living rows and open windows are worth at the next open, as a function of the spot S there.

With the levels of that open, and u the premium that the book's solve holds, a row that lives is worth

    side (S - K) + L0 u(ln(S / L))

as in `engines/book/__init__.py`. `knock_outs.py` has the first term, and the rows that end. Spots must rise.

`tests/service/test_risk.py` checks the values against single quotes at the next open.
"""

import math
from typing import Any

import numpy as np

from engines.arrays import Floats, Integers
from engines.book.risk.knock_outs import row_slices, windows_from
from engines.book.solve.parts import Series, fill_weights, new_row_scratch, sum_series
from engines.book.solve.solution import Solution
from engines.book.tick.knocked import Knocked
from engines.compiled import kernel
from engines.interrupts import checkpoint
from engines.numerics.lanes import WIDTH, entry, load, spread, store
from engines.problem.payouts import hit_payout
from engines.spectral.panels import ORDER
from engines.spectral.worst_price import expected_payouts

ROUNDING = 1e-13
"""In log terms. A row that lives is read on the living side of its barrier, however the logarithms round."""


def premiums_at(
    solution: Solution, night_stage: int, units: Floats, cuts: Integers, spots: Floats, min_premium: float
) -> Floats:
    """Sums the premiums of the solution's rows, over holdings of so many `units`, at the spots where each lives.

    `cuts` are those of `OpeningRows.cuts`. They and `units` have an entry for each of the solution's rows.
    `min_premium` is 0 for rows that can be sold back at the open, and else minus infinity.
    """
    sums, logs = np.zeros(len(spots)), np.append(np.log(spots), np.zeros(WIDTH))
    for part in solution.parts:
        checkpoint()
        series, supports = part.series, part.series.supports
        if night_stage:
            function, blocks = series.second, (supports.later_first, supports.later_end)
        else:
            function, blocks = series.first, (supports.smooth_first, supports.smooth_end)
        _add_premiums(sums, series, function, *blocks, part.rows, units, cuts, spots, logs, min_premium)
    return sums


@kernel
def _add_premiums(
    sums: Floats,
    series: Series,
    function: Floats,
    first_block: int,
    end_block: int,
    rows: Any,
    units: Floats,
    cuts: Integers,
    spots: Floats,
    logs: Floats,
    min_premium: float,
) -> None:
    """`logs` are those of the spots, and then WIDTH numbers that are read and not used."""
    edges, scratch, values = series.edges, new_row_scratch(1), np.empty(len(logs))
    for row in rows:
        weight, watched = units[row.index] * row.level, row.level * row.next_watched
        first, last = (cuts[row.index], len(spots)) if series.side > 0.0 else (0, cuts[row.index])
        if not weight or first == last:
            continue
        origin, terms = math.log(watched), fill_weights(scratch, series, row)
        for block in range(first_block, end_block):
            low, high = edges[block], edges[block + 1]
            start = first + np.searchsorted(logs[first:last], origin + low - series.side * ROUNDING)
            end = first + np.searchsorted(logs[first:last], origin + high - series.side * ROUNDING)
            if start == end:
                continue
            sum_series(scratch, 0, function, block - first_block, terms)
            if math.isinf(high - low):
                for place in range(start, end):
                    values[place] = scratch.numbers[0] + scratch.numbers[1] * spots[place] / watched
            else:
                middle, scale = origin + 0.5 * (low + high), 2.0 / (high - low)
                for place in range(start, end, WIDTH):
                    places, premiums = (load(logs, place) - middle) * scale, spread(0.0)
                    for power in range(ORDER - 1, -1, -1):
                        premiums = premiums * places + entry(scratch.numbers, power)
                    store(values, place, premiums)
            for place in range(np.uint64(start), np.uint64(end)):
                sums[place] += weight * (min_premium if values[place] < min_premium else values[place])


class RunningWindows:
    """Rows that have been hit, and whose windows are open now. The spot is taken to stand still until the close."""

    def __init__(self, knocked: Knocked, units: Floats, spot: float, now: float, opening: float) -> None:
        rows, sides = knocked.rows, knocked.rows.sides
        worsts = knocked.worsts if now > opening - 1 else sides * np.minimum(sides * knocked.worsts, sides * spot)
        self.rows, self.units, self.worsts = rows, units, worsts
        self.settled = float(units @ (hit_payout(sides, worsts, rows.strikes, rows.floors) * (knocked.ends < opening)))
        ends = np.unique(knocked.ends[(knocked.ends >= opening) & (units != 0)]).tolist()
        self.running = [
            (window, side, members)
            for end, window in zip(ends, windows_from(knocked.problem, opening, ends) if ends else (), strict=True)
            for side in (1.0, -1.0)
            if len(members := np.flatnonzero((knocked.ends == end) & (sides == side)))
        ]

    def values(self, spots: Floats) -> Floats:
        """Gives what the holdings are worth at an open at each of these spots."""
        values = np.full(len(spots), self.settled)
        for window, side, members in self.running:
            for part in (members[each] for each in row_slices(len(members), len(spots))):
                checkpoint()
                columns = self.rows.strikes, self.rows.floors, self.worsts
                strikes, floors, worsts = (np.repeat(column[part], len(spots)) for column in columns)
                payouts = expected_payouts(window, side, strikes, floors, np.tile(spots, len(part)), worsts).values
                values += self.units[part] @ payouts.reshape(len(part), len(spots))
        return values
