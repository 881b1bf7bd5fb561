"""Most legs repeat an earlier one on the same mesh. Such a leg, with its check, is one product with a known matrix."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats
from engines.compiled import kernel
from engines.grid.itinerary import Itinerary
from engines.grid.moves import HIT_ROWS, Operator
from engines.grid.panels import ORDER, TAILS, Piecewise, truncation
from engines.grid.settlement import CHECK_ROWS, HIT, VALUE, Check
from engines.grid.stepper import Stepper
from engines.interrupts import checkpoint

MOST_BYTES = 32 << 20
Mesh = tuple[bytes, bytes, tuple[float, ...]]


class _Replay(NamedTuple):
    transposed: Floats
    """A row for each coefficient and each payout."""
    result: Piecewise
    """Only its mesh matters."""
    mesh: Mesh


@kernel
def _replay(
    transposed: Floats, coefficients: Floats, payouts: Floats, leg: int, tolerances: Floats, sizes: Floats, flags: Flags
) -> tuple[Floats, bool, float]:
    count, inputs = transposed.shape[1], len(coefficients)
    values, hits = np.zeros(count), np.zeros(count)
    for row in range(len(transposed)):
        value = coefficients[row, VALUE] if row < inputs else payouts[leg, row - inputs, VALUE]
        hit = coefficients[row, HIT] if row < inputs else payouts[leg, row - inputs, HIT]
        for column in range(count):
            values[column] += value * transposed[row, column]
            hits[column] += hit * transposed[row, column]
    earlier = np.empty((count, 2))
    for column in range(count):
        earlier[column, VALUE], earlier[column, HIT] = values[column], hits[column]
    is_unresolved, worst = truncation(earlier, tolerances, sizes, flags[: count // ORDER])
    return earlier, is_unresolved, worst


def _mesh_of(function: Piecewise) -> Mesh:
    return function.edges.tobytes(), function.skeleton.tobytes(), function.breaks


class Replays:
    def __init__(self, itinerary: Itinerary, stepper: Stepper) -> None:
        self.itinerary, self.stepper = itinerary, stepper
        self.repeats = Counter(itinerary.shapes)
        self.known: dict[tuple[bytes, Mesh], _Replay] = {}
        self.bytes = 0

    def run(self, function: Piecewise, node: int) -> tuple[Piecewise, int]:
        """Goes back from a node for as long as the legs are known and stay resolved, but not over the first."""
        itinerary, stepper = self.itinerary, self.stepper
        if not self.known or function.origin != itinerary.anchors[node]:
            return function, node
        mesh, coefficients = _mesh_of(function), function.coefficients
        terms = stepper.tolerances, stepper.sizes, stepper.unresolved
        while node > 1 and (replay := self.known.get((itinerary.shapes[node - 1], mesh))):
            earlier, is_unresolved, worst = _replay(
                replay.transposed, coefficients, itinerary.payouts, node - 1, *terms
            )
            if is_unresolved:
                break
            function, mesh, coefficients, node = replay.result, replay.mesh, earlier, node - 1
            if worst > stepper.worst:
                stepper.worst = worst
            if not node % 64:
                checkpoint()
        return function._replace(origin=itinerary.anchors[node], coefficients=coefficients), node

    def learn(self, index: int, later: Piecewise, check: Check | None, operator: Operator, earlier: Piecewise) -> None:
        """Leg `index` took `later` to `earlier` by this check and this operator, and nothing else."""
        shape, anchors = self.itinerary.shapes[index], self.itinerary.anchors
        if self.repeats[shape] < 3 or (later.origin, earlier.origin) != (anchors[index + 1], anchors[index]):
            return
        inputs, matrix = len(later.coefficients), operator.matrix.T
        transposed = np.zeros((inputs + CHECK_ROWS + HIT_ROWS, len(earlier.coefficients)))
        if check:
            transposed[: inputs - TAILS] = matrix[check.offset : check.offset + inputs - TAILS]
            transposed[inputs - TAILS : inputs] = matrix[-TAILS:] * check.kept_tails
            transposed[inputs : inputs + CHECK_ROWS] = check.basis.T @ matrix
        else:
            transposed[:inputs] = matrix
        if operator.hits is not None:
            transposed[-HIT_ROWS:] = operator.hits.T
        self.bytes += transposed.nbytes
        if self.bytes > MOST_BYTES:
            self.known, self.bytes = {}, transposed.nbytes
        self.known[shape, _mesh_of(later)] = _Replay(transposed, earlier, _mesh_of(earlier))
