"""The matrices of sessions and gaps, from a conditioned function's Legendre coefficients to the earlier one's.

The intrinsic value is l exp(x) - k, with l = side L and k = side K. For a gap, with Z standard normal,

    u <- sum over its components of w E[u(x + m + s Z)] + a exp(x) + b

where a exp(x) + b is what holding the intrinsic value gains.

For a session let M be the expectation over the paths that survive, X over those that jump past the
barrier, h the hit probability grown by the interest i from the hit on, and t = h - X 1 the touches alone.
A touch pays p more than the intrinsic value. Then

    exp(i) u <- (M + X) u + p t + l ((M + X) exp(x) + t - exp(i + x)) - k ((M + X) 1 + t - exp(i))

The last two terms vanish when the session bears no interest or carry. The weights a, b, p, l and k belong to the
column, and the functions that they multiply to the move.

Source: derived in docs/numerics.md, "From legs to integrals". Test: tests/book/test_kernel.py.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.analytic.corridor import Line
from engines.arrays import Floats
from engines.book.kernel.mesh import Mesh
from engines.book.terms.stages import STANDSTILL, Move, Session
from engines.problem.jumps import Normal
from engines.spectral.jump_move import JumpMove, jump_rows
from engines.spectral.moves import AT_EXPIRY, AT_HIT, FreeMove, KilledMove, Operator
from engines.spectral.panels import (
    ASYMPTOTE_ROWS,
    LOWER_CONSTANT,
    LOWER_SLOPE,
    ORDER,
    UPPER_CONSTANT,
    UPPER_SLOPE,
    nodes_of,
)

TOUCH_SLOT, SLOPE_SLOT, CONSTANT_SLOT, HIT_SLOT = range(4)
"""These are the places of the weights: p, then l or a, then k or b. The last is the knock probability's own touch."""
SLOTS, ASYMPTOTE_TERMS = 4, 2


class Transition(NamedTuple):
    """One move's matrix. Its rows and columns are in the grid's order: some blocks' panels, then both asymptotes."""

    matrix: Floats
    weighted: Floats
    """Rows x SLOTS."""
    targets: range
    sources: range
    """The blocks of its rows and of its columns. An asymptote that is not among them does not count."""


def _panels(blocks: range, mesh: Mesh) -> slice:
    """Gives where these blocks' coefficients stand among the whole mesh's."""
    return slice(ORDER * max(blocks.start - 1, 0), ORDER * (min(blocks.stop, mesh.blocks - 1) - 1))


def _lines(blocks: range, mesh: Mesh) -> Floats:
    """Gives the coefficients of the two functions exp(x) and 1, as two columns."""
    exponential = mesh.exponential[_panels(blocks, mesh)]
    lines = np.zeros((len(exponential) + ASYMPTOTE_ROWS, 2))
    lines[:-ASYMPTOTE_ROWS, 0], lines[:-ASYMPTOTE_ROWS:ORDER, 1] = exponential, 1.0
    lines[LOWER_SLOPE, 0] = lines[LOWER_CONSTANT, 1] = blocks.start == 0
    lines[UPPER_SLOPE, 0] = lines[UPPER_CONSTANT, 1] = blocks.stop == mesh.blocks
    return lines


def _on_whole_mesh(matrix: Floats, sources: range, mesh: Mesh) -> Floats:
    whole = np.zeros((len(matrix), len(mesh.exponential) + ASYMPTOTE_ROWS))
    counts = np.repeat([sources.start == 0, sources.stop == mesh.blocks], ASYMPTOTE_TERMS)
    whole[:, _panels(sources, mesh)] = matrix[:, :-ASYMPTOTE_ROWS]
    whole[:, -ASYMPTOTE_ROWS:] = counts * matrix[:, -ASYMPTOTE_ROWS:]
    return whole


def _diffusion(session: Session, mesh: Mesh, edges: Floats) -> Operator:
    watched = session.is_watched and mesh.side > 0, session.is_watched and mesh.side < 0
    terms = session.drift, session.variance, session.interest
    if session.jumps:
        return JumpMove(session.jumps, session.duration, *terms, watched).operator(edges, edges)
    if not session.is_watched:
        return FreeMove((Normal(1.0, session.drift, math.sqrt(session.variance)),)).operator(edges, edges)
    lower, upper = Line(0.0 if watched[0] else -math.inf, 0.0), Line(0.0 if watched[1] else math.inf, 0.0)
    return KilledMove(lower, upper, *terms).operator(edges, edges)


def session_transition(session: Session, mesh: Mesh) -> Transition:
    """Builds a session's matrix, undiscounted."""
    blocks = sources = mesh.alive if session.is_watched else range(mesh.blocks)
    edges, growth = mesh.edges_of(blocks), math.exp(session.interest)
    operator = _diffusion(session, mesh, edges)
    matrix, weighted = operator.matrix, np.zeros((len(operator.matrix), SLOTS))
    if operator.hits is not None:
        barrier = int(mesh.side < 0)
        weighted[:, TOUCH_SLOT] = growth * operator.hits[:, AT_HIT + barrier]
        weighted[:, HIT_SLOT] = operator.hits[:, AT_EXPIRY + barrier]
        if operator.excess is not None and session.jumps:
            dead = range(blocks.start) if mesh.side > 0 else range(blocks.stop, mesh.blocks)
            past = growth * operator.excess @ jump_rows(session.jumps, mesh.edges_of(dead), nodes_of(edges))
            weighted[:, [TOUCH_SLOT, HIT_SLOT]] -= past @ _lines(dead, mesh)[:, 1:]
            matrix = _on_whole_mesh(matrix, blocks, mesh) + _on_whole_mesh(past, dead, mesh)
            sources = range(mesh.blocks)
    if session.interest or session.carry:
        moved = matrix @ _lines(sources, mesh) - growth * _lines(blocks, mesh) + weighted[:, TOUCH_SLOT, None]
        weighted[:, SLOPE_SLOT], weighted[:, CONSTANT_SLOT] = moved[:, 0], -moved[:, 1]
    return Transition(np.ascontiguousarray(matrix), weighted, blocks, sources)


def transition_of(move: Move, mesh: Mesh) -> Transition:
    """Builds the matrix of a session or a gap."""
    if isinstance(move, Session) and move != STANDSTILL:
        return session_transition(move, mesh)
    targets, edges = mesh.targets, mesh.edges_of(mesh.targets)
    weighted = np.zeros((ORDER * (len(edges) - 1) + ASYMPTOTE_ROWS, SLOTS))
    if isinstance(move, Session):
        return Transition(np.eye(len(weighted)), weighted, targets, targets)
    weighted[:, SLOPE_SLOT : CONSTANT_SLOT + 1] = _lines(targets, mesh)
    if not move:
        return Transition(np.zeros((len(weighted), ASYMPTOTE_ROWS)), weighted, targets, range(0))
    return Transition(FreeMove(move).operator(mesh.edges, edges).matrix, weighted, targets, range(mesh.blocks))


def places_in_blocks(blocks: range, mesh: Mesh) -> tuple[list[int], list[int]]:
    """Gives the rows or columns of a transition that count, and their places if each block had ORDER of them."""
    first, count = ORDER * max(blocks.start, 1), ORDER * (len(mesh.edges_of(blocks)) - 1)
    counted, places = list(range(count)), list(range(first, first + count))
    for block, start in ((0, count), (mesh.blocks - 1, count + ASYMPTOTE_TERMS)):
        if block in blocks:
            counted += range(start, start + ASYMPTOTE_TERMS)
            places += range(ORDER * block, ORDER * block + ASYMPTOTE_TERMS)
    return counted, places
