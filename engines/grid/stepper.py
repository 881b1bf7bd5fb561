"""Takes a function back over one leg: picks the leg's move, and refines the mesh until the result is resolved.

    coefficients = matrix @ later + hits @ payouts + excess @ (jumps' excess over a touch) + the unwind's source

Positions are measured from the barrier at each end of the leg, so a barrier that financing moves is only a change of
drift. Legs that look alike from there get the same move, and so the same cached matrix.

Source: derived in docs/numerics.md, "From integrals to matrices". Test: tests/engines/test_properties.py.
"""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from engines.analytic.corridor import Line
from engines.arrays import Floats
from engines.grid.jump_series import JumpSeriesMove, has_few_jumps
from engines.interrupts import checkpoint
from engines.problem.jumps import Normal
from engines.problem.mixtures import leg_mixtures
from engines.problem.models import Model
from engines.problem.timeline import Leg, Timeline
from engines.spectral.jump_move import JumpMove, jump_rows
from engines.spectral.mesh import coarsened, initial_edges, split, within_limit
from engines.spectral.moves import OPERATORS, FreeMove, Interval, KilledMove, Move, Operator
from engines.spectral.panels import EDGE_DECIMALS, SHARED_BITS, VALUE, Piecewise, nodes_of, truncation

CROWDED_EDGES = 24
"""A mesh with fewer edges is not worth coarsening."""
GROWTH_ALLOWED, EDGES_ALLOWED = 1.3, 4
"""A mesh may outgrow what it needs by this factor, at which its matrix costs about twice as much. It is coarsened again
once it has grown by that and these edges more."""

UnwindSource = Callable[[Floats], Floats]
"""From a mesh, to what hits add to the value's coefficients by paying on an unwind window."""


class BarrierCondition(NamedTuple):
    """The boundary condition of a watched leg: what a hit during it pays."""

    payouts: Floats
    """HIT_ROWS x columns, in the function's units as of the start of the leg."""
    excess: Piecewise | None
    """How the payout beyond the barrier differs from a touch's; only jumps get there."""
    unwind_source: UnwindSource | None


class _MeshChoice(NamedTuple):
    edges: Floats
    breakpoints: tuple[float, ...]
    base_edges: Floats


def _rounded(value: float) -> float:
    return value and round(value, EDGE_DECIMALS)


def _significant(value: float) -> float:
    mantissa, exponent = math.frexp(value)
    return math.ldexp(round(mantissa * 2.0**SHARED_BITS), exponent - SHARED_BITS)


class Stepper:
    def __init__(self, model: Model, far_field: Interval, tolerances: Floats, sizes: Floats, max_nodes: int) -> None:
        self.model, self.tolerances, self.sizes, self.max_nodes = model, tolerances, sizes, max_nodes
        self.far_field = far_field
        """Where a mesh ends, seen from its origin, if no barrier ends it."""
        self.worst = 0.0
        """The largest truncation that the value has met."""
        self.unresolved = np.zeros(max_nodes, dtype=bool)
        self.latest: tuple[Piecewise, Operator]
        """What the last step started from, and the map that it applied."""
        self._moves: dict[Hashable, Move] = {}
        self._choices: dict[Hashable, _MeshChoice] = {}
        """The mesh that last served, by move and later mesh."""
        self._kept_edges: dict[Hashable, Floats] = {}
        """The same by move alone, for those that `keeps_mesh`."""
        self._crowded = CROWDED_EDGES

    def domain_between(self, low: float, high: float) -> Interval:
        lowest, highest = self.far_field
        return low if low > -math.inf else lowest, high if high < math.inf else highest

    def back(
        self, function: Piecewise, leg: Leg, growth: float, alive: Interval, condition: BarrierCondition | None
    ) -> Piecewise:
        """Gives the function at the start of the leg, at least between the log spots that are `alive` then."""
        low, high = alive
        if condition:
            on_lower = leg.lower_start > -math.inf
            origin = leg.lower_start if on_lower else leg.upper_start
            function = function.with_origin(leg.lower_end if on_lower else leg.upper_end)
        else:
            origin = low if low > -math.inf else high if high < math.inf else function.origin
        levels = _rounded(low - origin), _rounded(high - origin)
        has_jumps = self.model.jumps is not None and not leg.is_gap
        # Galerkin's method would have to carry every kink across the mesh, if a large step of the barrier were drift.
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
        # Between jumps a path may be anywhere that the leg itself does not watch.
        domain = self.domain_between(*(corridor if has_jumps else levels))
        return self.apply(function, self._moves[key], origin, domain, condition)

    def _move(self, leg: Leg, growth: float, corridor: Interval, ending: Interval, levels: Interval) -> Move:
        """The watched barriers run from `corridor` to `ending`, and `levels` are those that count as the leg starts."""
        drift = float(growth) - leg.variance / 2 + math.log(leg.dividend_keep)
        if self.model.jumps and not leg.is_gap:
            if not leg.is_watched and has_few_jumps(self.model.jumps, leg.duration):
                diffusion = FreeMove((Normal(1.0, drift, math.sqrt(leg.variance)),))
                return JumpSeriesMove(diffusion, self.model.jumps, leg.duration, tuple(filter(math.isfinite, levels)))
            watched = corridor[0] > -math.inf, corridor[1] < math.inf
            return JumpMove(self.model.jumps, leg.duration, drift, leg.variance, leg.interest, watched)
        if leg.is_watched:
            lower, upper = (
                Line(start, end - start if math.isfinite(start) else 0.0)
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
    ) -> Piecewise:
        checkpoint()
        source_mesh = source.edges.tobytes()
        key = move, source_mesh, source.breakpoints, domain
        choice = self._choices.get(key) or self._choose_mesh(source, move, domain, None)
        while True:
            build = partial(move.operator, source.edges, choice.edges)
            operator = OPERATORS.get((move, source_mesh, choice.edges.tobytes()), build)
            coefficients = self._coefficients(operator, source, condition)
            if condition and condition.unwind_source:
                coefficients[:, VALUE] += condition.unwind_source(choice.edges)
            unresolved = self.unresolved[: len(choice.edges) - 1]
            any_unresolved, worst = truncation(coefficients, self.tolerances, self.sizes, unresolved)
            if not any_unresolved:
                break
            choice = self._choose_mesh(source, move, domain, split(choice.edges, unresolved, self.max_nodes))
        self._choices[key], self.latest, self.worst = choice, (source, operator), max(self.worst, worst)
        function = Piecewise(origin, choice.edges, coefficients, choice.breakpoints, choice.base_edges)
        if len(choice.base_edges) > self._crowded:
            function = function._replace(base_edges=coarsened(function, self.tolerances, self.sizes))
            self._crowded = max(CROWDED_EDGES, int(GROWTH_ALLOWED * len(function.base_edges)) + EDGES_ALLOWED)
        return function

    def _choose_mesh(self, source: Piecewise, move: Move, domain: Interval, edges: Floats | None) -> _MeshChoice:
        """From a first guess, or else from refined `edges`."""
        hints = move.mesh_hints(source, domain)
        if edges is None:
            edges = initial_edges(hints.inherited, domain, hints.cuts, hints.sharp)
            if (move, domain) in self._kept_edges:
                kept = initial_edges(self._kept_edges[move, domain], domain, hints.cuts, hints.sharp)
                edges = kept if len(kept) < GROWTH_ALLOWED * len(edges) else edges
        within_limit(edges, int(min(self.max_nodes, move.max_nodes)))
        if move.keeps_mesh:
            self._kept_edges[move, domain] = edges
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
