"""Most legs repeat an earlier one on the same mesh. Such a leg, with its check, is one product with a known matrix."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.compiled import kernel, summing_kernel
from engines.grid.itinerary import Itinerary
from engines.grid.moves import HIT_ROWS, Operator
from engines.grid.panels import ORDER, TAILS, Piecewise, truncation
from engines.grid.settlement import CHECK_ROWS, HIT, VALUE, Check
from engines.grid.stepper import Stepper
from engines.interrupts import checkpoint

MOST_ENTRIES = 4 << 20
LEGS_PER_CALL = 256
PAYOUT_ROWS = CHECK_ROWS + HIT_ROWS
Mesh = tuple[bytes, bytes, tuple[float, ...]]


class _Replay(NamedTuple):
    place: tuple[int, int]
    """Where its matrix starts in the store, and its rows. It has a column for each coefficient and payout."""
    result: Piecewise
    """Only its mesh matters."""
    mesh: Mesh


@summing_kernel
def _replay(
    store: Floats,
    places: Integers,
    coefficients: Floats,
    payouts: Floats,
    node: int,
    limits: tuple[Floats, Floats, Flags],
) -> tuple[Floats, int, float]:
    """Gives the last function that was resolved, how many legs led to it, and their worst truncation."""
    tolerances, sizes, unresolved = limits
    worst = 0.0
    for done in range(len(places)):
        width, count = len(coefficients) + PAYOUT_ROWS, places[done, 1]
        values, hits, earlier = np.empty(width), np.empty(width), np.empty((count, 2))
        for row in range(len(coefficients)):
            values[row], hits[row] = coefficients[row, VALUE], coefficients[row, HIT]
        for row in range(-PAYOUT_ROWS, 0):
            values[row], hits[row] = payouts[node - 1 - done, row, VALUE], payouts[node - 1 - done, row, HIT]
        for row in range(count):
            first, value, hit = np.uint64(places[done, 0] + row * width), 0.0, 0.0
            for column in range(width):
                value += store[first + np.uint64(column)] * values[column]
                hit += store[first + np.uint64(column)] * hits[column]
            earlier[row, VALUE], earlier[row, HIT] = value, hit
        is_unresolved, remainder = truncation(earlier, tolerances, sizes, unresolved[: count // ORDER])
        if is_unresolved:
            return coefficients, done, worst
        coefficients, worst = earlier, max(worst, remainder)
    return coefficients, len(places), worst


@kernel
def _combine(combined: Floats, matrix: Floats, offset: int, kept_tails: Floats) -> None:
    """Copies the columns of the panels and tails that a check leaves alive."""
    panels = combined.shape[1] - PAYOUT_ROWS - TAILS
    for row in range(len(matrix)):
        for column in range(panels):
            combined[row, column] = matrix[row, np.uint64(offset + column)]
        for tail in range(TAILS):
            combined[row, panels + tail] = matrix[row, tail - TAILS] * kept_tails[tail, 0]


def _mesh_of(function: Piecewise) -> Mesh:
    return function.edges.tobytes(), function.skeleton.tobytes(), function.breaks


class Replays:
    def __init__(self, itinerary: Itinerary, stepper: Stepper) -> None:
        self.itinerary, self.stepper = itinerary, stepper
        self.repeats = Counter(itinerary.shapes)
        self.known: dict[tuple[bytes, Mesh], _Replay] = {}
        self.store, self.filled = np.empty(1 << 15), 0

    def run(self, function: Piecewise, node: int) -> tuple[Piecewise, int]:
        """Goes back from a node for as long as the legs are known and stay resolved, but not over the first."""
        itinerary, stepper = self.itinerary, self.stepper
        while function.origin == itinerary.anchors[node] and (chain := self._chain(_mesh_of(function), node)):
            checkpoint()
            places = np.array([replay.place for replay in chain])
            limits = stepper.tolerances, stepper.sizes, stepper.unresolved
            coefficients, done, worst = _replay(
                self.store, places, function.coefficients, itinerary.payouts, node, limits
            )
            if done:
                node, stepper.worst = node - done, max(stepper.worst, worst)
                function = chain[done - 1].result._replace(origin=itinerary.anchors[node], coefficients=coefficients)
            if done < LEGS_PER_CALL:
                break
        return function, node

    def _chain(self, mesh: Mesh, node: int) -> list[_Replay]:
        chain = []
        for shape in self.itinerary.shapes[node - 1 : max(node - 1 - LEGS_PER_CALL, 0) : -1]:
            if (replay := self.known.get((shape, mesh))) is None:
                break
            chain.append(replay)
            mesh = replay.mesh
        return chain

    def learn(self, index: int, later: Piecewise, check: Check | None, operator: Operator, earlier: Piecewise) -> None:
        """Leg `index` took `later` to `earlier` by this check and this operator, and nothing else."""
        shape, anchors = self.itinerary.shapes[index], self.itinerary.anchors
        if self.repeats[shape] < 3 or (later.origin, earlier.origin) != (anchors[index + 1], anchors[index]):
            return
        rows, width = len(earlier.coefficients), len(later.coefficients) + PAYOUT_ROWS
        start = self._reserve(rows * width)
        combined = self.store[start : self.filled].reshape(rows, width)
        _combine(combined, operator.matrix, *((check.offset, check.kept_tails) if check else (0, np.ones((TAILS, 1)))))
        combined[:, -PAYOUT_ROWS:-HIT_ROWS] = np.dot(operator.matrix, check.basis) if check else 0.0
        combined[:, -HIT_ROWS:] = 0.0 if operator.hits is None else operator.hits
        self.known[shape, _mesh_of(later)] = _Replay((start, rows), earlier, _mesh_of(earlier))

    def _reserve(self, entries: int) -> int:
        if self.filled + entries > MOST_ENTRIES:
            self.known, self.filled = {}, 0
        start, self.filled = self.filled, self.filled + entries
        if self.filled > len(self.store):
            self.store = np.concatenate((self.store[:start], np.empty(2 * self.filled - start)))
        return start
