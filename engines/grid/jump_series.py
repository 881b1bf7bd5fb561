"""Diffusion with jumps by day over a leg that nobody watches, such as one between two fixings.

With no barrier in between, the order of the jumps and the diffusion does not matter. So the leg's map is

    sum over k of exp(-n) n^k / k! J^k G

G is the diffusion's matrix, J the expectation after one jump, and n the mean number of jumps in the leg. G comes first,
so J meets only smooth functions. J depends on the mesh and on no leg, and the sum is applied to the function's columns
by Horner's rule. A leg with a variance of its own then costs one G, where `jump_move` takes a matrix exponential.

Source: derived in docs/numerics.md, "From integrals to matrices". Test: tests/engines/test_day_jumps.py.
"""

import math
from dataclasses import dataclass

from engines.arrays import Floats
from engines.problem.jumps import Jumps
from engines.spectral.jump_move import jump_rows
from engines.spectral.moves import (
    OPERATORS,
    FreeMove,
    Interval,
    MeshHints,
    Move,
    Operator,
    PowerSeries,
    with_asymptotes,
)
from engines.spectral.panels import Piecewise, nodes_of

MAX_ARRIVALS = 4.0
"""J interpolates, so each power of it may magnify rounding. With more jumps a leg than this, `jump_move` is safer."""
SMALLEST_TERM = 1e-16
"""The sum stops where its terms are lost in rounding."""


def _growth_a_jump(jumps: Jumps) -> float:
    """The most by which J can multiply a function that is linear in the spot."""
    return max(float(jumps.moment(1.0)), 1.0)


def has_few_jumps(jumps: Jumps, duration: float) -> bool:
    return jumps.intensity * duration * _growth_a_jump(jumps) <= MAX_ARRIVALS


@dataclass(frozen=True)
class JumpSeriesMove(Move):
    """The mesh reaches beyond the barriers, since a path may be there between two jumps and still survive."""

    diffusion: FreeMove
    jumps: Jumps
    duration: float
    checked_levels: tuple[float, ...]
    """Where the check before this leg will cut the function. As edges, they let it drop whole panels."""

    def mesh_hints(self, source: Piecewise, domain: Interval) -> MeshHints:
        hints = self.diffusion.mesh_hints(source, domain)
        return hints._replace(cuts=(*self.checked_levels, *hints.cuts))

    def operator(self, source_edges: Floats, edges: Floats) -> Operator:
        one_jump = OPERATORS.get((self.jumps, edges.tobytes()), lambda: self._one_jump(edges))
        series = PowerSeries(one_jump.matrix, self._poisson_weights())
        return self.diffusion.operator(source_edges, edges)._replace(jump_series=series)

    def _one_jump(self, edges: Floats) -> Operator:
        rows = jump_rows(self.jumps, edges, nodes_of(edges))
        return Operator(edges, with_asymptotes(rows, float(self.jumps.moment(1.0))))

    def _poisson_weights(self) -> tuple[float, ...]:
        arrivals, growth = self.jumps.intensity * self.duration, _growth_a_jump(self.jumps)
        weights = [math.exp(-arrivals)]
        term = weights[0]
        while (term := term * arrivals * growth / len(weights)) > SMALLEST_TERM:
            weights.append(weights[-1] * arrivals / len(weights))
        return tuple(weights)
