"""The matrices of sessions and gaps, from a conditioned function's values at the nodes to the earlier one's powers.

For a gap, with Z standard normal, the matrix gives the sum over its components of w E[u(x + m + s Z)].

For a session let M be the expectation over the paths that survive, X over those that jump past the
barrier, h the hit probability grown by the interest i from the hit on, and t = h - X 1 the touches alone.
The intrinsic value is l exp(x) - k, with l = side L and k = side K, and a touch pays p more. Then

    exp(i) u <- (M + X) u + p t + l ((M + X) exp(x) + t - exp(i + x)) - k ((M + X) 1 + t - exp(i))

The last two terms vanish when the session bears no interest or carry. The weights p, l and k belong to the
column, and ride in a block of their own behind the upper asymptote.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.analytic.corridor import Line
from engines.arrays import Floats, Integers, Records
from engines.book.mesh import LEGENDRE_TO_POWERS, Mesh
from engines.book.stages import STANDSTILL, Move, Session
from engines.compiled import kernel
from engines.grid.jump_move import JumpMove, jump_rows
from engines.grid.moves import AT_EXPIRY, AT_HIT, FreeMove, KilledMove, Operator
from engines.grid.panels import ASYMPTOTE_ROWS, ORDER, TO_COEFFICIENTS, nodes_of
from engines.numerics.lanes import aligned_empty, entry, load, magnitude, spread, store, total
from engines.problem.jumps import Normal

TOUCH_SLOT, LEVEL_SLOT, STRIKE_SLOT, HIT_SLOT = range(4)
"""The entries of the block of weights. The last is the knock probability's own touch."""
ASYMPTOTE_TERMS, SLOTS = 2, 4
"""How many of its ORDER numbers an asymptote's block uses, and the block of weights."""
NEGLIGIBLE_SHARE = 1e-5
"""Of the tolerance: a smaller block is left out, though the loss recurs on every leg."""
POWERS_BY_DEGREE = np.ascontiguousarray(LEGENDRE_TO_POWERS.T)
MOST_NUMBERS = 4 << 20
"""Curves with many steps make a matrix for each, and those that have been passed are dropped."""

ENTRY = np.dtype([("target", "i8"), ("source", "i8"), ("width", "i8"), ("start", "i8")])
"""A block of a matrix that is not negligible: it takes `width` numbers of one block to ORDER of another."""


class Matrices(NamedTuple):
    numbers: Floats
    entries: Records
    """Of ENTRY, in order of matrix and then of target."""
    firsts: Integers
    """Where each matrix's entries begin, and where the last one's end."""
    sources: Integers
    """For each matrix, the first block of the function that it reads and the one after the last."""


def _panels(blocks: range, mesh: Mesh) -> slice:
    return slice(ORDER * max(blocks.start, 1), ORDER * min(blocks.stop, mesh.blocks - 1))


def _rows_in_blocks(matrix: Floats, mesh: Mesh, blocks: range) -> Floats:
    """From the grid's order of rows, the panels and then both asymptotes, to ORDER rows for each block."""
    rows, upper = np.zeros((ORDER * mesh.blocks, matrix.shape[1])), ORDER * (mesh.blocks - 1)
    rows[_panels(blocks, mesh)] = matrix[:-ASYMPTOTE_ROWS]
    if blocks.start == 0:
        rows[:ASYMPTOTE_TERMS] = matrix[-ASYMPTOTE_ROWS:-ASYMPTOTE_TERMS]
    if blocks.stop == mesh.blocks:
        rows[upper : upper + ASYMPTOTE_TERMS] = matrix[-ASYMPTOTE_TERMS:]
    return rows


@kernel
def _laid_out(matrix: Floats, blocks: int, targets: tuple[int, int], sources: tuple[int, int]) -> Floats:
    dense, upper = np.zeros((ORDER * blocks, ORDER * (blocks + 1))), ORDER * (blocks - 1)
    (rows, width), first_panel = matrix.shape, max(sources[0], 1)
    for row in range(rows):
        target, past_panels = ORDER * max(targets[0], 1) + row, row - (rows - ASYMPTOTE_ROWS)
        if past_panels >= 0:
            is_upper = past_panels >= ASYMPTOTE_TERMS
            if (targets[1] < blocks) if is_upper else (targets[0] > 0):
                continue
            target = upper * is_upper + past_panels % ASYMPTOTE_TERMS
        for panel in range((width - ASYMPTOTE_ROWS) // ORDER):
            first, weights = row * width + ORDER * panel, spread(0.0)
            if total(magnitude(load(matrix, first))) != 0.0:
                for degree in range(ORDER):
                    weights = weights + entry(matrix, first + degree) * load(TO_COEFFICIENTS, ORDER * degree)
                store(dense, target * dense.shape[1] + ORDER * (first_panel + panel), weights)
        for term in range(ASYMPTOTE_TERMS):
            if sources[0] == 0:
                dense[target, term] = matrix[row, width - ASYMPTOTE_ROWS + term]
            if sources[1] == blocks:
                dense[target, upper + term] = matrix[row, width - ASYMPTOTE_TERMS + term]
    return dense


def _in_blocks(matrix: Floats, mesh: Mesh, targets: range, sources: range) -> Floats:
    """A matrix of the grid's, laid out by blocks, with room for the weights. It then reads values, not coefficients."""
    ends = (targets.start, targets.stop), (sources.start, sources.stop)
    return _laid_out(np.ascontiguousarray(matrix), mesh.blocks, *ends)


def _exponential_at_nodes(mesh: Mesh, power: int) -> Floats:
    """exp(power * x) at the nodes, block by block."""
    values = np.zeros((mesh.blocks + 1, ORDER))
    values[1:-2], values[[0, -2], power] = np.exp(power * nodes_of(mesh.edges)).reshape(-1, ORDER), 1.0
    return values.ravel()


def _identity(mesh: Mesh, blocks: range) -> Floats:
    return _in_blocks(np.eye(ORDER * (len(mesh.edges_of(blocks)) - 1) + ASYMPTOTE_ROWS), mesh, blocks, blocks)


def _diffusion(session: Session, mesh: Mesh, edges: Floats) -> Operator:
    watched = session.is_watched and mesh.side > 0, session.is_watched and mesh.side < 0
    terms = session.drift, session.variance, session.interest
    if session.jumps:
        return JumpMove(session.jumps, session.duration, *terms, watched).operator(edges, edges)
    if not session.is_watched:
        return FreeMove((Normal(1.0, session.drift, math.sqrt(session.variance)),)).operator(edges, edges)
    lower, upper = Line(0.0 if watched[0] else -math.inf, 0.0), Line(0.0 if watched[1] else math.inf, 0.0)
    return KilledMove(lower, upper, *terms).operator(edges, edges)


def session_matrix(session: Session, mesh: Mesh) -> Floats:
    """To Legendre coefficients, undiscounted."""
    blocks = mesh.alive if session.is_watched else range(mesh.blocks)
    edges = mesh.edges_of(blocks)
    operator = _diffusion(session, mesh, edges)
    matrix = _in_blocks(operator.matrix, mesh, blocks, blocks)
    slots = matrix[:, ORDER * mesh.blocks :]
    if operator.hits is not None:
        growth, barrier = math.exp(session.interest), int(mesh.side < 0)
        hits = _rows_in_blocks(operator.hits[:, [AT_HIT + barrier, AT_EXPIRY + barrier]] * (growth, 1.0), mesh, blocks)
        if operator.excess is not None and session.jumps:
            dead = range(blocks.start) if mesh.side > 0 else range(blocks.stop, mesh.blocks)
            landings = jump_rows(session.jumps, mesh.edges_of(dead), nodes_of(edges))
            past = _in_blocks(growth * operator.excess @ landings, mesh, blocks, dead)
            matrix += past
            hits -= (past @ _exponential_at_nodes(mesh, 0))[:, None]
        slots[:, [TOUCH_SLOT, HIT_SLOT]] = hits
    if session.interest or session.carry:
        unmoved = matrix - math.exp(session.interest) * _identity(mesh, blocks)
        slots[:, LEVEL_SLOT] = unmoved @ _exponential_at_nodes(mesh, 1) + slots[:, TOUCH_SLOT]
        slots[:, STRIKE_SLOT] = -(unmoved @ _exponential_at_nodes(mesh, 0) + slots[:, TOUCH_SLOT])
    return matrix


def _matrix(move: Move, mesh: Mesh) -> Floats:
    if move == STANDSTILL:
        return _identity(mesh, mesh.targets)
    if isinstance(move, Session):
        return session_matrix(move, mesh)
    if not move:
        return np.zeros((ORDER * mesh.blocks, ORDER * (mesh.blocks + 1)))
    matrix = FreeMove(move).operator(mesh.edges, mesh.edges_of(mesh.targets)).matrix
    return _in_blocks(matrix, mesh, mesh.targets, range(mesh.blocks))


@kernel
def _sparse(matrix: Floats, negligible: float, numbers: Floats, filled: int, entries: Records) -> tuple[int, int]:
    """Packs the blocks that matter, column by column and in powers, after the numbers that are `filled`.

    Gives how many numbers are filled then, and how many entries.
    """
    blocks, count = len(matrix) // ORDER, 0
    for target in range(blocks):
        for source in range(blocks + 1):
            width = SLOTS if source == blocks else ASYMPTOTE_TERMS if source in (0, blocks - 1) else ORDER
            sizes = spread(0.0)
            for row in range(ORDER * target, ORDER * (target + 1)):
                sizes = sizes + magnitude(load(matrix, row * matrix.shape[1] + ORDER * source))
            if total(sizes) <= negligible:
                continue
            block = entries[count]
            block.target, block.source, block.width, block.start = target, source, width, filled
            for column in range(ORDER * source, ORDER * source + width):
                powers = spread(0.0)
                for degree in range(ORDER):
                    numbers[filled + degree] = number = matrix[np.uint64(ORDER * target + degree), np.uint64(column)]
                    powers = powers + number * load(POWERS_BY_DEGREE, ORDER * degree)
                if 0 < target < blocks - 1:
                    store(numbers, filled, powers)
                filled += ORDER
            count += 1
    return filled, count


class Operators:
    """One mesh's matrices, each built when it is first wanted."""

    def __init__(self, mesh: Mesh, tolerance: float) -> None:
        self.mesh, self.tolerance = mesh, tolerance
        self._clear()

    def _clear(self) -> None:
        self._places: dict[Move, int] = {}
        self._filled = 0
        """Of `matrices.numbers`, which has room to spare."""
        self.matrices = Matrices(np.empty(0), np.empty(0, ENTRY), np.zeros(1, np.int64), np.empty((0, 2), np.int64))

    def places_of(self, moves: list[Move]) -> list[int]:
        if self._filled > MOST_NUMBERS and not self._places.keys() >= set(moves):
            self._clear()
        for move in moves:
            if move not in self._places:
                self._add(_matrix(move, self.mesh))
                self._places[move] = len(self._places)
        return [self._places[move] for move in moves]

    def _add(self, matrix: Floats) -> None:
        blocks, known, first = self.mesh.blocks, self.matrices, self._filled
        numbers, entries = known.numbers, np.empty(blocks * (blocks + 1), ENTRY)
        if first + matrix.size > len(numbers):
            numbers = aligned_empty(2 * (first + matrix.size))
            numbers[:first] = known.numbers[:first]
        self._filled, count = _sparse(matrix, NEGLIGIBLE_SHARE * self.tolerance, numbers, first, entries)
        read = [source for source in entries["source"][:count].tolist() if source < blocks]
        self.matrices = Matrices(
            numbers,
            # `concatenate` spends longer on comparing two record types than on all the rest.
            np.frombuffer(bytearray(known.entries.tobytes() + entries[:count].tobytes()), ENTRY),
            np.append(known.firsts, len(known.entries) + count),
            np.concatenate((known.sources, [[min(read, default=0), max(read, default=-1) + 1]])),
        )
