"""Takes a function back over one leg, refining the mesh until the result is resolved."""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.grid.jump_move import JumpMove, jump_rows
from engines.grid.jump_series import JumpSeriesMove, has_few_jumps
from engines.grid.mesh import coarsened, initial_edges, split, within_limit
from engines.grid.moves import OPERATORS, FreeMove, Interval, KilledMove, Move, Operator
from engines.grid.panels import EDGE_DECIMALS, Piecewise, nodes_of, truncation
from engines.interrupts import checkpoint
from engines.problem.jumps import Normal
from engines.problem.mixtures import leg_mixtures
from engines.problem.models import Model
from engines.problem.timeline import Leg, Timeline


class BarrierCondition(NamedTuple):
    """What a hit during a leg pays."""

    payouts: Floats
    """HIT_ROWS x columns, in the function's units as of the start of the leg."""
    excess: Piecewise | None = None
    """How the payout beyond the barrier differs from a touch's; only jumps get there."""


UnwindSource = Callable[[Floats], Floats]
"""From a mesh, to what hits add to the first column's coefficients by paying on an unwind window."""


class _MeshChoice(NamedTuple):
    edges: Floats
    breakpoints: tuple[float, ...]
    base_edges: Floats


def _rounded(value: float) -> float:
    return value and round(value, EDGE_DECIMALS)


def _significant(value: float) -> float:
    """Equal steps differ in their last bits; this lets them share a matrix."""
    mantissa, exponent = math.frexp(value)
    return math.ldexp(round(mantissa * 2.0**36), exponent - 36)


class Stepper:
    def __init__(self, model: Model, tolerances: Floats, sizes: Floats, most_nodes: int) -> None:
        self.model, self.tolerances, self.sizes, self.most_nodes = model, tolerances, sizes, most_nodes
        self.worst = 0.0
        """The largest truncation that the first column has met."""
        self._known: dict[Hashable, _MeshChoice] = {}
        self._meshes: dict[Hashable, Floats] = {}
        self._moves: dict[Hashable, Move] = {}
        self._crowded = 24
        self.unresolved = np.zeros(most_nodes, dtype=bool)
        self.latest: tuple[Piecewise, Operator]
        """What the last step started from, and the map that it applied."""

    def back(
        self,
        function: Piecewise,
        leg: Leg,
        growth: float,
        alive: Interval,
        far: Interval,
        condition: BarrierCondition | None,
        unwind_source: UnwindSource | None = None,
    ) -> Piecewise:
        """The function at the start of the leg, where it is `alive` (log spots) and within `far` of the origin."""
        if condition:
            on_lower = leg.lower_start > -math.inf
            origin = leg.lower_start if on_lower else leg.upper_start
            function = function.with_origin(leg.lower_end if on_lower else leg.upper_end)
        else:
            origin = alive[0] if alive[0] > -math.inf else alive[1] if alive[1] < math.inf else function.origin
        levels = _rounded(alive[0] - origin), _rounded(alive[1] - origin)
        has_jumps = self.model.jumps is not None and not leg.is_gap
        if has_jumps and not condition and (origin - function.origin) ** 2 > leg.variance:
            function = function.with_origin(origin)
        shift = origin - function.origin
        corridor = _rounded(leg.lower_start - origin), _rounded(leg.upper_start - origin)
        ending = _rounded(leg.lower_end - function.origin), _rounded(leg.upper_end - function.origin)
        terms = (
            _rounded(float(growth) + shift),
            _significant(leg.variance),
            _rounded(leg.interest),
            leg.jump_probability,
            _significant(leg.shaped_variance),
        )
        key = terms, corridor, ending, leg.dividend_keep, has_jumps and (_significant(leg.duration), levels)
        if key not in self._moves:
            self._moves[key] = self._move(leg, growth + shift, corridor, ending, levels)
        low, high = corridor if has_jumps else levels
        domain = low if low > -math.inf else far[0], high if high < math.inf else far[1]
        return self.apply(function, self._moves[key], origin, domain, condition, unwind_source)

    def _move(self, leg: Leg, growth: float, corridor: Interval, ending: Interval, levels: Interval) -> Move:
        drift = float(growth) - leg.variance / 2 + math.log(leg.dividend_keep)
        if self.model.jumps and not leg.is_gap:
            if not leg.is_watched and has_few_jumps(self.model.jumps, leg.duration):
                diffusion = FreeMove((Normal(1.0, drift, math.sqrt(leg.variance)),))
                return JumpSeriesMove(diffusion, self.model.jumps, leg.duration, tuple(filter(math.isfinite, levels)))
            watched = corridor[0] > -math.inf, corridor[1] < math.inf
            return JumpMove(self.model.jumps, leg.duration, drift, leg.variance, leg.interest, watched)
        if leg.is_watched:
            lower, upper = (
                (start, end - start if math.isfinite(start) else 0.0)
                for start, end in zip(corridor, ending, strict=True)
            )
            return KilledMove(lower, upper, drift, leg.variance, leg.interest)
        shift = float(growth) + math.log(leg.dividend_keep)
        components = leg_mixtures(self.model, Timeline.of(leg)).of_leg(0)
        return FreeMove(tuple(each._replace(mean=each.mean + shift) for each in components))

    def apply(
        self,
        source: Piecewise,
        move: Move,
        origin: float,
        domain: Interval,
        condition: BarrierCondition | None = None,
        unwind_source: UnwindSource | None = None,
    ) -> Piecewise:
        checkpoint()
        source_mesh = source.edges.tobytes()
        key = move, source_mesh, source.breakpoints, domain
        known = self._known.get(key) or self._plan(source, move, domain, None)
        while True:
            build = partial(move.operator, source.edges, known.edges)
            operator = OPERATORS.get((move, source_mesh, known.edges.tobytes()), build)
            coefficients = self._coefficients(operator, source, condition)
            if unwind_source:
                coefficients[:, 0] += unwind_source(known.edges)
            unresolved = self.unresolved[: len(known.edges) - 1]
            any_unresolved, worst = truncation(coefficients, self.tolerances, self.sizes, unresolved)
            if not any_unresolved:
                break
            known = self._plan(source, move, domain, split(known.edges, unresolved, self.most_nodes))
        self._known[key], self.latest, self.worst = known, (source, operator), max(self.worst, worst)
        function = Piecewise(origin, known.edges, coefficients, known.breakpoints, known.base_edges)
        if len(known.base_edges) > self._crowded:
            function = function._replace(base_edges=coarsened(function, self.tolerances, self.sizes))
            self._crowded = max(24, int(1.3 * len(function.base_edges)) + 4)
        return function

    def _plan(self, source: Piecewise, move: Move, domain: Interval, edges: Floats | None) -> _MeshChoice:
        hints = move.mesh_hints(source, domain)
        if edges is None:
            edges = initial_edges(hints.inherited, domain, hints.cuts, hints.sharp)
            if (move, domain) in self._meshes:
                kept = initial_edges(self._meshes[move, domain], domain, hints.cuts, hints.sharp)
                edges = kept if len(kept) < 1.3 * len(edges) else edges
        within_limit(edges, int(min(self.most_nodes, move.most_nodes)))
        if move.keeps_mesh:
            self._meshes[move, domain] = edges
        # An edge that only served a passing kink is not handed on, or the mesh would silt up.
        passing = set(hints.cuts).difference(hints.inherited.tolist(), domain) if hints.cuts else ()
        base_edges = np.array([edge for edge in edges.tolist() if edge not in passing]) if passing else edges
        return _MeshChoice(
            edges, tuple(point for point in hints.breakpoints if domain[0] < point < domain[1]), base_edges
        )

    def _coefficients(self, operator: Operator, source: Piecewise, condition: BarrierCondition | None) -> Floats:
        coefficients = operator.times(source.coefficients)
        if condition and operator.hits is not None:
            coefficients += np.dot(operator.hits, condition.payouts)
            if condition.excess and operator.excess is not None and self.model.jumps:
                rows = jump_rows(self.model.jumps, condition.excess.edges, nodes_of(operator.edges))
                coefficients += operator.excess @ (rows @ condition.excess.coefficients)
        return np.asarray(coefficients)
