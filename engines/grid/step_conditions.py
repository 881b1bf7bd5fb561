"""What the contract's terms do to the function V at a moment. With I the intrinsic value and R a rebate:

    expiry              V = payoff
    a barrier check     V = max(R, I) beyond the barrier, where I counts for a Turbo alone
    a redemption        V = max(V, I)

Each kink or step that these make becomes an edge of the mesh, so that V stays smooth on every panel.

Source: derived in docs/numerics.md, "From legs to integrals". Test: tests/engines/test_turbos.py.
"""

import math
from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel
from engines.problem.contracts import Payoff
from engines.spectral.mesh import SharpFeature, initial_edges
from engines.spectral.panels import (
    ASYMPTOTE_ROWS,
    EDGE_DECIMALS,
    LOWER_CONSTANT,
    ORDER,
    UPPER_CONSTANT,
    VALUE,
    Linear,
    Piecewise,
    basis_at,
    nodes_of,
    remeshed,
    sampled,
    to_coefficients,
)

CHECK_ROWS = 4
REBATE, RESIDUAL_CONSTANT, RESIDUAL_SLOPE = 0, 2, 3
"""What a check pays, by row: the lower and then the upper rebate, and the two terms of a `Linear` residual."""
WIDEST_PANEL = 2.0
"""Over this, ORDER terms hold exp to rounding."""
SAME_EDGE = 1e-12
"""Ten times the rounding of an edge."""
MIN_BUFFER_SHARE = 1e-11
"""Of the strike. A residual that is above the floor by less is rounding, as when the barrier is the strike."""
LOWEST_KINK_SHARE = 1e-12
"""Of the barrier. A strike that dividends have taken to zero has no logarithm, so the residual ends here."""
BISECTIONS = 44
"""They narrow the space between two nodes to less than the rounding of an edge."""


def _even_edges(low: float, high: float) -> list[float]:
    count = math.ceil((high - low) / WIDEST_PANEL)
    return [low, *(round(low + (high - low) * index / count, EDGE_DECIMALS) for index in range(1, count)), high]


def _value_column(values: Floats) -> Floats:
    """Beside a hit probability of zero."""
    columns = np.zeros((len(values), 2))
    columns[:, VALUE] = values
    return columns


def _linear(line: Linear) -> Callable[[Floats], Floats]:
    return lambda points: _value_column(line.constant + line.slope * np.exp(points))


def at_expiry(
    payoff: Payoff, deduction: float, origin: float, domain: tuple[float, float], sharp: list[SharpFeature]
) -> Piecewise:
    """Gives the payoff less a constant. Panels that are fine at `sharp` let the last leg share its matrix."""
    kink = round(math.log(payoff.strike) - origin, EDGE_DECIMALS) if payoff.strike > 0 and payoff.side else -math.inf
    breakpoints = (kink,) if domain[0] < kink < domain[1] else ()
    base_edges = initial_edges(np.array(_even_edges(*domain)), domain, (), sharp)
    edges = initial_edges(base_edges, domain, breakpoints, ()) if breakpoints else base_edges
    asymptotes = np.zeros((ASYMPTOTE_ROWS, 2))
    for first, is_above in ((LOWER_CONSTANT, kink == -math.inf), (UPPER_CONSTANT, True)):
        if not payoff.side or (payoff.side > 0) == is_above:
            asymptotes[first, VALUE], asymptotes[first + 1, VALUE] = (
                payoff.cash - payoff.slope * payoff.strike,
                payoff.slope * math.exp(origin),
            )
        asymptotes[first, VALUE] -= deduction

    def values(points: Floats) -> Floats:
        return _value_column(payoff(np.exp(points + origin)) - deduction)

    return Piecewise(origin, edges, sampled(edges, values, asymptotes), breakpoints, base_edges)


def residual_zone(level: float, residual: Linear, floor: float) -> Floats | None:
    """Panels from a Turbo's barrier out to where its intrinsic value falls to the floor, if it is above it."""
    if not residual.slope or residual.constant + residual.slope * math.exp(level) <= floor + MIN_BUFFER_SHARE * abs(
        residual.constant
    ):
        return None
    kink = round(
        math.log(max((floor - residual.constant) / residual.slope, LOWEST_KINK_SHARE * math.exp(level))), EDGE_DECIMALS
    )
    return np.array(_even_edges(min(kink, level), max(kink, level)))


class Check(NamedTuple):
    """A barrier check as a linear map: the live panels move down by `offset` rows, and the rest is paid."""

    function: Piecewise
    offset: int
    kept_asymptotes: Floats
    """A column of 1 for each row of the asymptotes that stays, and 0 for those beyond a barrier."""
    basis: Floats
    """Multiplies the CHECK_ROWS."""


class Trimmed(NamedTuple):
    function: Piecewise
    kept_rows: slice | None
    """The rows of the original's panels that it consists of; None if a panel had to be cut."""


def trimmed(function: Piecewise, alive: tuple[float, float]) -> Trimmed:
    """Cuts a function back to the finite ends of `alive` (log spots)."""
    edges = function.edges
    low, high = (
        round(level - function.origin, EDGE_DECIMALS) if math.isfinite(level) else float(edges[-side])
        for side, level in enumerate(alive)
    )
    if abs(edges[0] - low) + abs(edges[-1] - high) < SAME_EDGE:
        return Trimmed(function, slice(0, ORDER * (len(edges) - 1)))
    first, last = np.searchsorted(edges, (low - SAME_EDGE, high - SAME_EDGE)).tolist()
    if first < last < len(edges) and abs(edges[first] - low) + abs(edges[last] - high) < SAME_EDGE:
        rows = slice(ORDER * first, ORDER * last)
        coefficients = np.concatenate((function.coefficients[rows], function.coefficients[-ASYMPTOTE_ROWS:]))
        return Trimmed(function._replace(edges=edges[first : last + 1], coefficients=coefficients), rows)
    inner = edges[(edges > low + SAME_EDGE) & (edges < high - SAME_EDGE)]
    return Trimmed(remeshed(function, np.concatenate(([low], inner, [high]))), None)


def knocked(function: Piecewise, is_checked: tuple[bool, bool], payouts: Floats) -> Check:
    """Pays the larger of the rebate and the residual beyond each checked end of the mesh."""
    edges, breakpoints, offset = function.edges, function.breakpoints, 0
    amounts = payouts[:, VALUE].tolist()
    residual = Linear(amounts[RESIDUAL_CONSTANT], amounts[RESIDUAL_SLOPE])
    panels = len(function.coefficients) - ASYMPTOTE_ROWS
    basis, kept_asymptotes = np.zeros((panels + ASYMPTOTE_ROWS, CHECK_ROWS)), np.ones((ASYMPTOTE_ROWS, 1))
    for side in compress(range(2), is_checked):
        place = float(edges[-side])
        basis[UPPER_CONSTANT if side else LOWER_CONSTANT, REBATE + side], kept_asymptotes[2 * side : 2 * side + 2] = (
            1.0,
            0.0,
        )
        breakpoints = (*breakpoints, place)
        if (zone := residual_zone(place, residual, amounts[REBATE + side])) is not None:
            terms = np.zeros((ORDER * (len(zone) - 1), CHECK_ROWS))
            terms[:, RESIDUAL_CONSTANT], terms[:, RESIDUAL_SLOPE] = 1.0, np.exp(nodes_of(zone))
            paid = to_coefficients(terms)
            basis = np.concatenate((basis[:-ASYMPTOTE_ROWS], paid, basis[-ASYMPTOTE_ROWS:]) if side else (paid, basis))
            edges = np.concatenate((edges, zone[1:]) if side else (zone[:-1], edges))
            breakpoints, offset = (*breakpoints, float(zone[-side])), 0 if side else len(paid)
    coefficients = np.dot(basis, payouts)
    coefficients[offset : offset + panels] = function.coefficients[:-ASYMPTOTE_ROWS]
    coefficients[-ASYMPTOTE_ROWS:] += kept_asymptotes * function.coefficients[-ASYMPTOTE_ROWS:]
    return Check(
        Piecewise(function.origin, edges, coefficients, breakpoints, function.base_edges),
        offset,
        kept_asymptotes,
        basis,
    )


def excess_over_touch(residual: Linear, floor: float) -> Piecewise | None:
    """Gives what a jump beyond a Turbo's barrier pays, less what a touch pays. The barrier is the origin."""
    zone = residual_zone(0.0, residual, floor)
    if zone is None:
        return None
    asymptotes = np.zeros((ASYMPTOTE_ROWS, 2))
    asymptotes[LOWER_CONSTANT if residual.slope > 0 else UPPER_CONSTANT, VALUE] = floor - sum(residual)
    return Piecewise(0.0, zone, sampled(zone, _linear(Linear(-residual.slope, residual.slope)), asymptotes), (), zone)


@kernel
def _advantage(edges: Floats, coefficients: Floats, intrinsic: Linear, point: float, basis: Floats) -> float:
    """What holding on is worth over redeeming."""
    first, count = basis_at(edges, point, basis)
    advantage = -intrinsic.constant - intrinsic.slope * math.exp(point)
    for term in range(count):
        advantage += basis[0, term] * coefficients[first + term, VALUE]
    return float(advantage)


@kernel
def _exercise_boundaries(edges: Floats, coefficients: Floats, intrinsic: Linear, noise: float) -> tuple[Floats, bool]:
    """Where the choice flips, and whether the holder redeems at the bottom of the mesh."""
    nodes, basis = nodes_of(edges), np.empty((3, ORDER))
    found, count = np.empty(len(nodes) + 2), 0
    last, last_sign, first_sign = edges[0], 0.0, 0.0
    for index in range(-1, len(nodes) + 1):
        point = edges[0] if index < 0 else nodes[index] if index < len(nodes) else edges[len(edges) - 1]
        advantage = _advantage(edges, coefficients, intrinsic, point, basis)
        if abs(advantage) <= noise * max(1.0, math.exp(point)):
            continue
        if advantage * last_sign < 0.0:
            low, high = last, point
            for _ in range(BISECTIONS):
                middle = 0.5 * (low + high)
                keeps_sign = _advantage(edges, coefficients, intrinsic, middle, basis) * last_sign > 0.0
                low, high = (middle, high) if keeps_sign else (low, middle)
            found[count] = low
            count += 1
        last, last_sign = point, advantage
        first_sign = first_sign or advantage
    return found[:count], first_sign < 0.0


def redeemed(function: Piecewise, intrinsic: Linear, noise: float) -> Piecewise:
    """Lets the holder of an open-end Turbo take the better of holding on and the intrinsic value."""
    boundaries, at_bottom = _exercise_boundaries(function.edges, function.coefficients, intrinsic, noise)
    if len(boundaries):
        boundaries = np.round(boundaries, EDGE_DECIMALS)
        function = remeshed(function, np.union1d(function.edges, boundaries))
    edges, coefficients = function.edges, function.coefficients
    redeems = (np.searchsorted(boundaries, (edges[:-1] + edges[1:]) / 2) % 2 == 1) != at_bottom
    asymptotes = np.array([[intrinsic.constant, 0.0], [intrinsic.slope, 0.0]] * 2)
    rows = np.concatenate((np.repeat(redeems, ORDER), np.repeat(redeems[[0, -1]], 2)))
    coefficients = np.where(rows[:, None], sampled(edges, _linear(intrinsic), asymptotes), coefficients)
    return function._replace(coefficients=coefficients, breakpoints=(*function.breakpoints, *boundaries.tolist()))
