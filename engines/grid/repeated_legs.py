"""Most legs repeat an earlier one on the same mesh. Such a leg, with its check, is one product with a known matrix:

    V[i] = L (V[i + 1], c[i], h[i]),    L = (M on the panels that survive the check, M P, H)

M is the move's matrix and H its probabilities of a hit. P holds the functions that the check pays, c[i] their amounts
and h[i] what a touch pays. A kernel runs a chain of such products, and stops at the first result that needs a finer
mesh. So a year of sessions and nights passes through Python only a few times.

Source: derived in docs/numerics.md, "From integrals to matrices". Test: tests/engines/test_properties.py.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.compiled import summing_kernel
from engines.grid.step_conditions import Check
from engines.grid.stepper import Stepper
from engines.grid.time_grid import PAYOUT_ROWS, TimeGrid
from engines.interrupts import checkpoint
from engines.spectral.moves import HIT_ROWS, Operator
from engines.spectral.panels import ASYMPTOTE_ROWS, HIT, ORDER, VALUE, Piecewise, truncation

FIRST_ENTRIES, MAX_ENTRIES = 1 << 15, 4 << 20
"""Doubles in the store of matrices: at first enough for a Turbo's few kinds of leg, and at most 32 MB."""
FEWEST_REPEATS = 3
"""Putting L together costs about one leg, so a leg that comes only twice gains nothing."""
LEGS_PER_CALL = 256
"""Between calls, the solve can be interrupted."""


class _Mesh(NamedTuple):
    """All of a function that decides the next one's mesh."""

    edges: bytes
    base_edges: bytes
    breakpoints: tuple[float, ...]

    @classmethod
    def of(cls, function: Piecewise) -> "_Mesh":
        return cls(function.edges.tobytes(), function.base_edges.tobytes(), function.breakpoints)


class _LegMatrix(NamedTuple):
    start: int
    """In the store."""
    rows: int
    result: Piecewise
    """Only its mesh matters."""
    mesh: _Mesh


@summing_kernel
def _multiply_through(
    store: Floats,
    starts: Integers,
    row_counts: Integers,
    coefficients: Floats,
    payouts: Floats,
    index: int,
    tolerances: Floats,
    sizes: Floats,
    unresolved: Flags,
) -> tuple[Floats, int, float]:
    """Gives the last function that was resolved, how many legs led to it, and their worst truncation."""
    worst = 0.0
    for done in range(len(starts)):
        width, count, leg = len(coefficients) + PAYOUT_ROWS, row_counts[done], index - 1 - done
        values, hits, earlier = np.empty(width), np.empty(width), np.empty((count, 2))
        for row in range(len(coefficients)):
            values[row], hits[row] = coefficients[row, VALUE], coefficients[row, HIT]
        for row in range(-PAYOUT_ROWS, 0):
            values[row], hits[row] = payouts[leg, row, VALUE], payouts[leg, row, HIT]
        for row in range(count):
            first, value, hit = np.uint64(starts[done] + row * width), 0.0, 0.0
            for column in range(width):
                value += store[first + np.uint64(column)] * values[column]
                hit += store[first + np.uint64(column)] * hits[column]
            earlier[row, VALUE], earlier[row, HIT] = value, hit
        is_unresolved, remainder = truncation(earlier, tolerances, sizes, unresolved[: count // ORDER])
        if is_unresolved:
            return coefficients, done, worst
        coefficients, worst = earlier, max(worst, remainder)
    return coefficients, len(starts), worst


class RepeatedLegs:
    def __init__(self, time_grid: TimeGrid, stepper: Stepper) -> None:
        self.time_grid, self.stepper = time_grid, stepper
        self.repeats = Counter(time_grid.signatures)
        self.known: dict[tuple[bytes, _Mesh], _LegMatrix] = {}
        """By the leg's signature and the later function's mesh."""
        self.store, self.filled = np.empty(FIRST_ENTRIES), 0

    def run(self, function: Piecewise, index: int) -> tuple[Piecewise, int]:
        """Goes back from a leg's start while the legs are known and stay resolved, but not over the first."""
        time_grid, stepper = self.time_grid, self.stepper
        while function.origin == time_grid.origins[index] and (chain := self._chain(_Mesh.of(function), index)):
            checkpoint()
            starts, row_counts = np.array([each.start for each in chain]), np.array([each.rows for each in chain])
            limits = stepper.tolerances, stepper.sizes, stepper.unresolved
            coefficients, done, worst = _multiply_through(
                self.store, starts, row_counts, function.coefficients, time_grid.payouts, index, *limits
            )
            if done:
                index, stepper.worst = index - done, max(stepper.worst, worst)
                function = chain[done - 1].result._replace(origin=time_grid.origins[index], coefficients=coefficients)
            if done < LEGS_PER_CALL:
                break
        return function, index

    def _chain(self, mesh: _Mesh, index: int) -> list[_LegMatrix]:
        chain = []
        for signature in self.time_grid.signatures[index - 1 : max(index - 1 - LEGS_PER_CALL, 0) : -1]:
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
        """Notes that a leg took `later` to `earlier` by this check, which kept these rows, and this operator."""
        signature, origins = self.time_grid.signatures[index], self.time_grid.origins
        is_seen_from_barrier = (later.origin, earlier.origin) == (origins[index + 1], origins[index])
        if self.repeats[signature] < FEWEST_REPEATS or not is_seen_from_barrier:
            return
        rows, width = len(earlier.coefficients), len(later.coefficients) + PAYOUT_ROWS
        start = self._reserve(rows * width)
        combined = self.store[start : self.filled].reshape(rows, width)
        matrix, offset = operator.as_one_matrix(), check.offset if check else 0
        combined[:] = 0.0
        combined[:, kept_rows] = matrix[:, offset : offset + kept_rows.stop - kept_rows.start]
        asymptotes = matrix[:, -ASYMPTOTE_ROWS:] * check.kept_asymptotes.T if check else matrix[:, -ASYMPTOTE_ROWS:]
        combined[:, -PAYOUT_ROWS - ASYMPTOTE_ROWS : -PAYOUT_ROWS] = asymptotes
        if check:
            combined[:, -PAYOUT_ROWS:-HIT_ROWS] = np.dot(matrix, check.basis)
        if operator.hits is not None:
            combined[:, -HIT_ROWS:] = operator.hits
        self.known[signature, _Mesh.of(later)] = _LegMatrix(start, rows, earlier, _Mesh.of(earlier))

    def _reserve(self, entries: int) -> int:
        if self.filled + entries > MAX_ENTRIES:
            self.known, self.filled = {}, 0
        start, self.filled = self.filled, self.filled + entries
        if self.filled > len(self.store):
            self.store = np.concatenate((self.store[:start], np.empty(2 * self.filled - start)))
        return start
