"""A mesh's transitions, packed for the induction. Between two panels, a block B of a transition is kept as

    LEGENDRE_TO_POWERS B R

where R takes what the projection leaves to Legendre coefficients: powers after a session, and values after a gap.
Most blocks are negligible, and are left out.

Source: a change of basis; `transitions` has the matrices. Test: tests/book/test_kernel.py.
"""

from typing import NamedTuple

import numpy as np

from engines.arrays import Floats, Integers
from engines.book.kernel.mesh import LEGENDRE_TO_POWERS, POWERS_TO_VALUES, Mesh
from engines.book.kernel.transitions import ASYMPTOTE_TERMS, SLOTS, Transition, transition_of
from engines.book.terms.stages import Move, Session
from engines.compiled import kernel, uncounted
from engines.numerics.lanes import aligned_empty, entry, load, magnitude, spread, store, total
from engines.spectral.panels import ASYMPTOTE_ROWS, ORDER, TO_COEFFICIENTS

NEGLIGIBLE_SHARE = 1e-5
"""A block under this share of the tolerance is left out. It is small because the loss recurs on every leg."""
POWERS_BY_DEGREE = np.ascontiguousarray(LEGENDRE_TO_POWERS.T)
POWERS_TO_LEGENDRE = np.ascontiguousarray(np.triu(TO_COEFFICIENTS @ POWERS_TO_VALUES))
MAX_NUMBERS = 4 << 20
"""Curves with many steps make a matrix for each, and those that have been passed are dropped."""

SOURCE, START = range(2)
"""An entry holds the block that it reads, and where its numbers begin. It has ORDER for each number that it reads."""
FIRST_ENTRY, END_ENTRY, WEIGHTED = range(3)
"""A target holds the range of its entries, and where the numbers of its SLOTS weighted functions begin."""


class Matrices(NamedTuple):
    """All of a mesh's transitions, in the flat arrays that the induction's kernel reads."""

    numbers: Floats
    entries: Integers
    """Entries x SOURCE and START."""
    targets: Integers
    """Matrices x blocks x FIRST_ENTRY to WEIGHTED."""
    sources: Integers
    """For each matrix, the first block of the function that it reads and the one after the last."""


@uncounted
def _span(block: int, blocks: int, first_block: int, count: int) -> tuple[int, int]:
    """Gives where a block begins among a transition's `count` rows or columns, and how many it has."""
    if 0 < block < blocks - 1:
        return ORDER * (block - max(first_block, 1)), ORDER
    return count - (ASYMPTOTE_TERMS if block else ASYMPTOTE_ROWS), ASYMPTOTE_TERMS


@uncounted
def _size(matrix: Floats, rows: tuple[int, int], columns: tuple[int, int]) -> float:
    sizes, size = spread(0.0), 0.0
    for row in range(rows[0], rows[0] + rows[1]):
        first = row * matrix.shape[1] + columns[0]
        if columns[1] == ORDER:
            sizes = sizes + magnitude(load(matrix, first))
        else:
            size += abs(entry(matrix, first)) + abs(entry(matrix, first + 1))
    return size + total(sizes)


@uncounted
def _pack(numbers: Floats, filled: int, matrix: Floats, rows: tuple[int, int], columns: tuple[int, int]) -> int:
    """Packs a block column by column, in powers on a panel. It gives how many numbers are filled then."""
    for column in range(columns[0], columns[0] + columns[1]):
        first, powers = rows[0] * matrix.shape[1] + column, spread(0.0)
        if rows[1] == ORDER:
            for degree in range(ORDER):
                number = entry(matrix, first + degree * matrix.shape[1])
                powers = powers + number * load(POWERS_BY_DEGREE, ORDER * degree)
        store(numbers, filled, powers)
        if rows[1] != ORDER:
            numbers[filled], numbers[filled + 1] = entry(matrix, first), entry(matrix, first + matrix.shape[1])
        filled += ORDER
    return filled


@kernel
def _packed(
    numbers: Floats,
    filled: int,
    known_entries: int,
    matrix: Floats,
    weighted: Floats,
    targets: tuple[int, int],
    sources: tuple[int, int],
    blocks: int,
    to_legendre: Floats,
    negligible: float,
) -> tuple[int, Integers, Integers, Integers]:
    """Packs a transition after the numbers that are `filled`. Gives how many are then, and its rows of the tables."""
    entries, places = np.empty((blocks * blocks, 2), np.int64), np.zeros((1, blocks, WEIGHTED + 1), np.int64)
    read, block, count, lowest, end = np.empty((1, 2), np.int64), np.empty((ORDER, ORDER)), 0, blocks, 0
    for target in range(blocks):
        place, is_target = places[0, target], targets[0] <= target < targets[1]
        place[FIRST_ENTRY], place[WEIGHTED] = known_entries + count, filled
        rows = _span(target, blocks, targets[0], len(matrix))
        if is_target:
            filled = _pack(numbers, filled, weighted, rows, (0, SLOTS))
        else:
            numbers[filled : filled + ORDER * SLOTS] = 0.0
            filled += ORDER * SLOTS
        for source in range(sources[0], sources[1] if is_target else 0):
            columns = _span(source, blocks, sources[0], matrix.shape[1])
            if _size(matrix, rows, columns) <= negligible:
                continue
            entries[count, SOURCE], entries[count, START] = source, filled
            count, lowest, end = count + 1, min(lowest, source), max(end, source + 1)
            if columns[1] != ORDER:
                filled = _pack(numbers, filled, matrix, rows, columns)
                continue
            for row in range(rows[1]):
                first, converted = (rows[0] + row) * matrix.shape[1] + columns[0], spread(0.0)
                for degree in range(ORDER):
                    converted = converted + entry(matrix, first + degree) * load(to_legendre, ORDER * degree)
                store(block, ORDER * row, converted)
            filled = _pack(numbers, filled, block, (0, rows[1]), (0, ORDER))
        place[END_ENTRY] = known_entries + count
    read[0, 0], read[0, 1] = min(lowest, end), end
    return filled, entries[:count], places, read


class Operators:
    """Holds one mesh's matrices, and builds each when it is first wanted."""

    def __init__(self, mesh: Mesh, tolerance: float) -> None:
        self.mesh, self.tolerance = mesh, tolerance
        self._clear()

    def _clear(self) -> None:
        self._places: dict[Move, int] = {}
        self._filled = 0
        """Of `matrices.numbers`, which has room to spare."""
        pairs, targets = np.empty((0, 2), np.int64), np.empty((0, self.mesh.blocks, WEIGHTED + 1), np.int64)
        self.matrices = Matrices(np.empty(0), pairs, targets, pairs)

    def places_of(self, moves: list[Move]) -> list[int]:
        """Gives each move's place in `matrices`, and builds those that are missing. Earlier places may then be void."""
        if self._filled > MAX_NUMBERS and not self._places.keys() >= set(moves):
            self._clear()
        for move in moves:
            if move not in self._places:
                to_legendre = POWERS_TO_LEGENDRE if isinstance(move, Session) else TO_COEFFICIENTS
                self._add(transition_of(move, self.mesh), to_legendre)
                self._places[move] = len(self._places)
        return [self._places[move] for move in moves]

    def _add(self, transition: Transition, to_legendre: Floats) -> None:
        (matrix, weighted, targets, sources), (numbers, *tables), first = transition, self.matrices, self._filled
        maximum = first + ORDER * (SLOTS * self.mesh.blocks + ORDER * len(targets) * len(sources))
        if maximum > len(numbers):
            numbers = aligned_empty(2 * maximum)
            numbers[:first] = self.matrices.numbers[:first]
        self._filled, *added = _packed(
            numbers,
            first,
            len(self.matrices.entries),
            matrix,
            weighted,
            (targets.start, targets.stop),
            (sources.start, sources.stop),
            self.mesh.blocks,
            to_legendre,
            NEGLIGIBLE_SHARE * self.tolerance,
        )
        self.matrices = Matrices(numbers, *map(np.concatenate, zip(tables, added, strict=True)))
