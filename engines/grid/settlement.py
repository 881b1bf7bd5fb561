"""What the contract's terms do to the function at a moment: expiry, a barrier check, a redemption.

A function has two columns: the value, in money at expiry, and the probability of a hit.
"""

import math
from collections.abc import Callable

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel
from engines.grid.mesh import seed_edges
from engines.grid.panels import (
    EDGE_DECIMALS,
    LOWER_CONSTANT,
    ORDER,
    TAILS,
    UPPER_CONSTANT,
    Piecewise,
    basis_at,
    nodes_of,
    recut,
    sampled,
    to_coefficients,
)
from engines.problem.contracts import Payoff

VALUE, HIT = 0, 1
WIDEST_PANEL = 2.0
"""Over this, ORDER terms hold exp to rounding."""
Linear = tuple[float, float]
"""`a + b * exp(position)`."""


def _even_edges(low: float, high: float) -> list[float]:
    count = math.ceil((high - low) / WIDEST_PANEL)
    return [low, *(round(low + (high - low) * index / count, EDGE_DECIMALS) for index in range(1, count)), high]


def _linear(line: Linear, hit: float) -> Callable[[Floats], Floats]:
    return lambda points: np.column_stack((line[0] + line[1] * np.exp(points), np.full(len(points), hit)))


def at_expiry(payoff: Payoff, deduction: float, origin: float, domain: tuple[float, float]) -> Piecewise:
    """The payoff, less a constant."""
    kink = round(math.log(payoff.strike) - origin, EDGE_DECIMALS) if payoff.strike > 0 and payoff.side else -math.inf
    breaks = (kink,) if domain[0] < kink < domain[1] else ()
    skeleton = np.array(_even_edges(*domain))
    edges = seed_edges(skeleton.tolist(), domain, breaks, [])
    tails = np.zeros((TAILS, 2))
    for first, is_above in ((0, kink == -math.inf), (2, True)):
        if not payoff.side or (payoff.side > 0) == is_above:
            tails[first : first + 2, VALUE] = (
                payoff.cash - payoff.slope * payoff.strike,
                payoff.slope * math.exp(origin),
            )
        tails[first, VALUE] -= deduction

    def values(points: Floats) -> Floats:
        return np.column_stack((payoff(np.exp(points + origin)) - deduction, np.zeros(len(points))))

    return Piecewise(origin, edges, sampled(edges, values, tails), breaks, skeleton)


def residual_zone(level: float, residual: Linear, floor: float) -> Floats | None:
    """Panels from a Turbo's barrier out to where its intrinsic value falls to the floor, if it is above it."""
    if not residual[1] or residual[0] + residual[1] * math.exp(level) <= floor + 1e-11 * abs(residual[0]):
        return None
    kink = round(math.log(max((floor - residual[0]) / residual[1], 1e-12 * math.exp(level))), EDGE_DECIMALS)
    return np.array(_even_edges(min(kink, level), max(kink, level)))


def knocked(
    function: Piecewise, levels: tuple[float, float], rebates: tuple[float, float], residual: Linear
) -> Piecewise:
    """On and beyond the levels (log spots), pay the larger of the rebate and the residual."""
    edges, coefficients, breaks = function.edges, function.coefficients, function.breaks
    for side, (level, rebate) in enumerate(zip(levels, rebates, strict=True)):
        if math.isinf(level):
            continue
        place = round(level - function.origin, EDGE_DECIMALS)
        if abs(edges[-side] - place) > 1e-12:
            kept = (
                np.append(edges[edges < place - 1e-12], place)
                if side
                else np.append(place, edges[edges > place + 1e-12])
            )
            edges, coefficients = (
                kept,
                recut(function._replace(edges=edges, coefficients=coefficients), kept).coefficients,
            )
        tail = UPPER_CONSTANT if side else LOWER_CONSTANT
        coefficients[tail, VALUE], coefficients[tail, HIT] = rebate, 1.0
        coefficients[tail + 1] = 0.0
        breaks = (*breaks, place)
        if (zone := residual_zone(place, residual, rebate)) is not None:
            paid = to_coefficients(_linear(residual, 1.0)(nodes_of(zone)))
            parts = (coefficients[:-TAILS], paid, coefficients[-TAILS:]) if side else (paid, coefficients)
            edges = np.concatenate((edges, zone[1:]) if side else (zone[:-1], edges))
            coefficients, breaks = np.concatenate(parts), (*breaks, float(zone[-side]))
    return Piecewise(function.origin, edges, coefficients, breaks, function.skeleton)


def excess_over_touch(residual: Linear, floor: float) -> Piecewise | None:
    """For a Turbo whose barrier is the origin: what a jump beyond it pays, less what a touch pays."""
    zone = residual_zone(0.0, residual, floor)
    if zone is None:
        return None
    tails = np.zeros((TAILS, 2))
    tails[LOWER_CONSTANT if residual[1] > 0 else UPPER_CONSTANT, VALUE] = floor - sum(residual)
    return Piecewise(0.0, zone, sampled(zone, _linear((-residual[1], residual[1]), 0.0), tails), (), zone)


@kernel
def _advantage(edges: Floats, coefficients: Floats, intrinsic: Linear, point: float, basis: Floats) -> float:
    """What holding on is worth over redeeming."""
    first, count = basis_at(edges, point, basis)
    advantage = -intrinsic[0] - intrinsic[1] * math.exp(point)
    for term in range(count):
        advantage += basis[0, term] * coefficients[first + term, VALUE]
    return float(advantage)


@kernel
def _boundaries(edges: Floats, coefficients: Floats, intrinsic: Linear, noise: float) -> tuple[Floats, bool]:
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
            for _ in range(44):
                middle = 0.5 * (low + high)
                keeps_sign = _advantage(edges, coefficients, intrinsic, middle, basis) * last_sign > 0.0
                low, high = (middle, high) if keeps_sign else (low, middle)
            found[count] = low
            count += 1
        last, last_sign = point, advantage
        first_sign = first_sign or advantage
    return found[:count], first_sign < 0.0


def redeemed(function: Piecewise, intrinsic: Linear, noise: float) -> Piecewise:
    """The holder of an open-end Turbo takes the better of holding on and the intrinsic value."""
    boundaries, at_bottom = _boundaries(function.edges, function.coefficients, intrinsic, noise)
    if len(boundaries):
        boundaries = np.round(boundaries, EDGE_DECIMALS)
        function = recut(function, np.union1d(function.edges, boundaries))
    edges, coefficients = function.edges, function.coefficients
    redeems = (np.searchsorted(boundaries, (edges[:-1] + edges[1:]) / 2) % 2 == 1) != at_bottom
    tails = np.array([[intrinsic[0], 0.0], [intrinsic[1], 0.0]] * 2)
    rows = np.concatenate((np.repeat(redeems, ORDER), np.repeat(redeems[[0, -1]], 2)))
    coefficients = np.where(rows[:, None], sampled(edges, _linear(intrinsic, 0.0), tails), coefficients)
    return function._replace(coefficients=coefficients, breaks=(*function.breaks, *boundaries.tolist()))
