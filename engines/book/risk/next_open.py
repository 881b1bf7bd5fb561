"""What a book's holdings are worth at the next open, as a function of the spot S there.

With the levels of that open, K' = K + side f for a floor f, and u the premium that the solve holds, a row is worth

    side (S - K) + L0 u(ln(S / L))                      if it is alive
    side (S - K) + max(side (K' - S), 0) + shortfall    if the open knocks it out

The shortfall is what an unwind window takes off, and is zero unless S lies between K' and the barrier.
What a knocked row pays beyond `side (S - K)` is the gap loss. Spots must rise.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from engines.arrays import Floats, Integers
from engines.book.risk.night import NODES, Night
from engines.book.solve.parts import Series, fill_weights, new_row_scratch, sum_series
from engines.book.solve.solution import Solution
from engines.book.terms.rows import Rows
from engines.book.terms.stages import AT_BARRIER, AT_EXPIRY, NO_CHECK
from engines.book.tick.knocked import Knocked
from engines.compiled import kernel
from engines.interrupts import checkpoint
from engines.numerics.lanes import WIDTH, entry, load, spread, store
from engines.problem.problem import Problem
from engines.problem.unwind import unwinding
from engines.spectral.panels import ORDER
from engines.spectral.windows import WindowCalendar
from engines.spectral.worst_price import Windows, expected_payouts

ROUNDING = 1e-13
"""In log terms. A row that lives is read on the living side of its barrier, however the logarithms round."""
PAIRS_AT_ONCE = 100_000
"""Of a row and a spot. It bounds the memory, and the time between two checkpoints."""


class Outcomes(NamedTuple):
    """At each spot."""

    values: Floats
    paid_beyond: Floats
    """By knocked rows, over their signed intrinsic values."""
    knocked_out: Floats
    """A count of rows."""


def windows_from(problem: Problem, start: float, ends: list[float]) -> list[Windows]:
    """What is left at `start` of windows with these ends."""
    calendar = WindowCalendar(unwinding(replace(problem, now=start), problem.spot, max(ends)))
    return [calendar.running(end) for end in ends]


def _slices(count: int, spots: int) -> list[slice]:
    size = max(PAIRS_AT_ONCE // max(spots, 1), 1)
    return [slice(first, first + size) for first in range(0, count, size)]


@dataclass(frozen=True)
class OpeningRows:
    """Live rows of one group and one direction that outlast the night."""

    side: float
    rows: Rows
    """With the levels of the open."""
    units: Floats
    """What turns each row's value per unit into that of the holding."""
    check: int
    window: Windows | None
    """Of a hit at the open."""

    @property
    def levels(self) -> Floats:
        """At and beyond which a row ends."""
        if self.check == NO_CHECK:
            return np.full(len(self.units), -self.side * math.inf)
        return self.rows.barriers if self.check == AT_BARRIER else self.rows.strikes

    @property
    def floored(self) -> Floats:
        return self.rows.strikes + self.side * self.rows.floors * (self.check != AT_EXPIRY)

    @property
    def paying(self) -> Floats:
        """At and beyond which a row pays its floor."""
        return self.side * np.minimum(self.side * self.levels, self.side * self.floored)

    def cuts(self, levels: Floats, spots: Floats) -> Integers:
        """A long is beyond its level at the spots before its cut, and a short at those from it on."""
        return np.searchsorted(spots, levels, "right" if self.side > 0 else "left")

    def _sum_beyond(self, cuts: Integers, amounts: Floats | None, count: int) -> Floats:
        sums = np.bincount(cuts, amounts, count + 1).astype(float)
        return np.cumsum(sums[::-1])[::-1][1:] if self.side > 0 else np.cumsum(sums)[:-1]

    def outcomes(self, spots: Floats) -> Outcomes:
        """With no premium for the rows that live."""
        signed, count = self.side * self.units, len(spots)
        ending, paying = self.cuts(self.levels, spots), self.cuts(self.paying, spots)
        paid = self._sum_beyond(paying, signed * self.floored, count) - spots * self._sum_beyond(paying, signed, count)
        for own in _slices(len(signed), count) if self.window else ():
            lengths = np.abs(ending[own] - paying[own])
            rows = np.repeat(np.arange(len(lengths)), lengths)
            places = np.arange(len(rows)) + (np.maximum(ending[own], paying[own]) - np.cumsum(lengths))[rows]
            paid += np.bincount(places, self._shortfalls(own.start + rows, spots[places]), count)
        values = signed.sum() * spots - signed @ self.rows.strikes + paid
        is_hit = self.check != AT_EXPIRY
        return Outcomes(values, is_hit * paid, is_hit * self._sum_beyond(ending, None, count))

    def mean_paid_beyond(self, night: Night) -> float:
        if self.check in (NO_CHECK, AT_EXPIRY):
            return 0.0
        levels, paying = self.levels, self.paying
        masses, moments = night.beyond(self.side, paying)
        mean = self.side * self.units @ (self.floored * masses - moments)
        for own in _slices(len(levels), len(NODES)) if self.window else ():
            ends = np.minimum(levels[own], paying[own]), np.maximum(levels[own], paying[own])
            for spots, weights in night.rules(*ends):
                rows, nodes = np.nonzero(weights)
                mean += weights[rows, nodes] @ self._shortfalls(own.start + rows, spots[rows, nodes])
        return float(mean)

    def _shortfalls(self, rows: Integers, spots: Floats) -> Floats:
        """Of the holdings of these rows, each hit at its own spot."""
        checkpoint()
        assert self.window is not None
        floored = self.floored[rows]
        payouts = expected_payouts(self.window, self.side, floored, 0.0, spots, spots).values[:, 0]
        return self.units[rows] * (payouts - self.side * (spots - floored))


def premiums_at(solution: Solution, night_stage: int, units: Floats, cuts: Integers, spots: Floats) -> Floats:
    """Of the solution's rows where they live. `units` and `cuts` are as in `OpeningRows`, for all of its rows."""
    sums, logs = np.zeros(len(spots)), np.append(np.log(spots), np.zeros(WIDTH))
    for part in solution.parts:
        checkpoint()
        series, supports = part.series, part.series.supports
        if night_stage:
            function, blocks = series.second, (supports.later_first, supports.later_end)
        else:
            function, blocks = series.first, (supports.smooth_first, supports.smooth_end)
        _add_premiums(sums, series, function, *blocks, part.rows, units, cuts, spots, logs)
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
) -> None:
    """`logs` are those of the spots, and then WIDTH numbers that are read and not used."""
    edges, scratch, own = series.edges, new_row_scratch(1), np.empty(len(logs))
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
                    own[place] = scratch.numbers[0] + scratch.numbers[1] * spots[place] / watched
            else:
                middle, scale = origin + 0.5 * (low + high), 2.0 / (high - low)
                for place in range(start, end, WIDTH):
                    places, premiums = (load(logs, place) - middle) * scale, spread(0.0)
                    for power in range(ORDER - 1, -1, -1):
                        premiums = premiums * places + entry(scratch.numbers, power)
                    store(own, place, premiums)
            for place in range(np.uint64(start), np.uint64(end)):
                sums[place] += weight * own[place]


class OpenWindows:
    """Rows that have been hit, and whose windows are open now. The spot is taken to stand still until the close."""

    def __init__(self, knocked: Knocked, units: Floats, spot: float, now: float, opening: float) -> None:
        rows, sides = knocked.rows, knocked.rows.sides
        worsts = knocked.worsts if now > opening - 1 else sides * np.minimum(sides * knocked.worsts, sides * spot)
        self.rows, self.units, self.worsts = rows, units, worsts
        self.settled = float(
            units @ (np.maximum(sides * (worsts - rows.strikes), rows.floors) * (knocked.ends < opening))
        )
        ends = np.unique(knocked.ends[(knocked.ends >= opening) & (units != 0)]).tolist()
        self.running = [
            (window, side, members)
            for end, window in zip(ends, windows_from(knocked.problem, opening, ends) if ends else (), strict=True)
            for side in (1.0, -1.0)
            if len(members := np.flatnonzero((knocked.ends == end) & (sides == side)))
        ]

    def values(self, spots: Floats) -> Floats:
        values = np.full(len(spots), self.settled)
        for window, side, members in self.running:
            for own in (members[each] for each in _slices(len(members), len(spots))):
                checkpoint()
                columns = self.rows.strikes, self.rows.floors, self.worsts
                strikes, floors, worsts = (np.repeat(column[own], len(spots)) for column in columns)
                payouts = expected_payouts(window, side, strikes, floors, np.tile(spots, len(own)), worsts).values
                values += self.units[own] @ payouts.reshape(len(own), len(spots))
        return values
