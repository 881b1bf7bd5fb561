"""Most legs repeat an earlier one on the same mesh. Such a leg, with its check, is one product with a known matrix."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.compiled import summing_kernel
from engines.grid.moves import HIT_ROWS, Operator
from engines.grid.panels import ASYMPTOTE_ROWS, ORDER, Piecewise, truncation
from engines.grid.step_conditions import CHECK_ROWS, HIT, VALUE, Check
from engines.grid.stepper import Stepper
from engines.grid.time_grid import TimeGrid
from engines.interrupts import checkpoint

MOST_ENTRIES = 4 << 20
LEGS_PER_CALL = 256
PAYOUT_ROWS = CHECK_ROWS + HIT_ROWS
Mesh = tuple[bytes, bytes, tuple[float, ...]]


class _LegMatrix(NamedTuple):
    place: tuple[int, int]
    """Where its matrix starts in the store, and its rows. It has a column for each coefficient and payout."""
    result: Piecewise
    """Only its mesh matters."""
    mesh: Mesh


@summing_kernel
def _multiply_through(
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


def _mesh_of(function: Piecewise) -> Mesh:
    return function.edges.tobytes(), function.base_edges.tobytes(), function.breakpoints


class RepeatedLegs:
    def __init__(self, time_grid: TimeGrid, stepper: Stepper) -> None:
        self.time_grid, self.stepper = time_grid, stepper
        self.repeats = Counter(time_grid.signatures)
        self.known: dict[tuple[bytes, Mesh], _LegMatrix] = {}
        self.store, self.filled = np.empty(1 << 15), 0

    def run(self, function: Piecewise, node: int) -> tuple[Piecewise, int]:
        """Goes back from a node for as long as the legs are known and stay resolved, but not over the first."""
        time_grid, stepper = self.time_grid, self.stepper
        while function.origin == time_grid.anchors[node] and (chain := self._chain(_mesh_of(function), node)):
            checkpoint()
            places = np.array([known.place for known in chain])
            limits = stepper.tolerances, stepper.sizes, stepper.unresolved
            coefficients, done, worst = _multiply_through(
                self.store, places, function.coefficients, time_grid.payouts, node, limits
            )
            if done:
                node, stepper.worst = node - done, max(stepper.worst, worst)
                function = chain[done - 1].result._replace(origin=time_grid.anchors[node], coefficients=coefficients)
            if done < LEGS_PER_CALL:
                break
        return function, node

    def _chain(self, mesh: Mesh, node: int) -> list[_LegMatrix]:
        chain = []
        for signature in self.time_grid.signatures[node - 1 : max(node - 1 - LEGS_PER_CALL, 0) : -1]:
            if (known := self.known.get((signature, mesh))) is None:
                break
            chain.append(known)
            mesh = known.mesh
        return chain

    def learn(
        self,
        index: int,
        later: Piecewise,
        kept_rows: slice,
        check: Check | None,
        operator: Operator,
        earlier: Piecewise,
    ) -> None:
        """Leg `index` took `later` to `earlier` by this check and this operator, and nothing else."""
        signature, anchors = self.time_grid.signatures[index], self.time_grid.anchors
        if self.repeats[signature] < 3 or (later.origin, earlier.origin) != (anchors[index + 1], anchors[index]):
            return
        rows, width = len(earlier.coefficients), len(later.coefficients) + PAYOUT_ROWS
        start = self._reserve(rows * width)
        combined = self.store[start : self.filled].reshape(rows, width)
        matrix, offset = operator.as_one_matrix(), check.offset if check else 0
        combined[:] = 0.0
        combined[:, kept_rows] = matrix[:, offset : offset + kept_rows.stop - kept_rows.start]
        asymptotes = matrix[:, -ASYMPTOTE_ROWS:] * check.kept_asymptotes.T if check else matrix[:, -ASYMPTOTE_ROWS:]
        combined[:, -PAYOUT_ROWS - ASYMPTOTE_ROWS : -PAYOUT_ROWS] = asymptotes
        combined[:, -PAYOUT_ROWS:-HIT_ROWS] = np.dot(matrix, check.basis) if check else 0.0
        combined[:, -HIT_ROWS:] = 0.0 if operator.hits is None else operator.hits
        self.known[signature, _mesh_of(later)] = _LegMatrix((start, rows), earlier, _mesh_of(earlier))

    def _reserve(self, entries: int) -> int:
        if self.filled + entries > MOST_ENTRIES:
            self.known, self.filled = {}, 0
        start, self.filled = self.filled, self.filled + entries
        if self.filled > len(self.store):
            self.store = np.concatenate((self.store[:start], np.empty(2 * self.filled - start)))
        return start
