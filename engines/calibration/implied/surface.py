"""Fits a local volatility surface, an expiry at a time. Any positive surface is free of arbitrage.

Between two expiries the surface is one smile, linear between its spots. With y its log volatility, y0 that of the span
before, and z the log spot in standard deviations at the expiry, it minimises

    sum of (error / uncertainty)^2 + integral over z of (BENDING y'')^2 + (TILTING (y - y0)')^2 + (MOVING (y - y0))^2

where large terms count by their size and not their square. The penalties settle what the quotes leave open: the spots
between strikes, and a short span between long expiries. Beyond an expiry's strikes its smile is flat.

Fitting a span at a time through the forward equation follows Andreasen and Huge (2011); the penalties are this
project's. Tested in tests/implied/test_fits.py.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from engines.arrays import Floats
from engines.calibration.implied.black import MIN_PRICE, black_vegas, implied_stds
from engines.calibration.implied.chain import Smile
from engines.calibration.implied.dupire import DupireStep, StrikeMesh
from engines.interrupts import checkpoint
from engines.problem.mixtures import leg_mixtures
from engines.problem.returns import leg_variances

LOWEST_VOLATILITY, HIGHEST_VOLATILITY = 0.01, 5.0
BENDING, TILTING, MOVING = 2.0, 1.0, 0.3
"""Chosen so that index chains are met within their spreads, by smiles that do not follow the quotes' rounding."""
LINEAR_BEYOND = 4.0
"""In uncertainties, so that one stale quote does not bend a smile."""
SPOT_SPACING, MAX_SPOTS = 0.12, 81
"""Spots are even in asinh(log spot / the first expiry's standard deviation). Each one costs a simulation time."""
MIN_KNOT_SPACING = 0.15
"""In z. A later expiry uses fewer of the spots near the money, where it could not tell them apart."""
WING = 0.5
"""In z: how far past its outermost strikes a smile may still slope."""
NODES, NODES_WITH_NIGHTS, STEERING_NODES = 2000, 1000, 250
"""With `STEPS_PER_LOG_TIME`, prices hold to 0.01 points within three standard deviations. A night is a full matrix."""
STEPS_PER_LOG_TIME, MIN_STEPS, STEERING_STEPS = 24, 3, 6
FIRST_LOG_TIME = 2.5
"""The first span takes the steps of one this long, graded by squares."""
MAX_DRIFT = 0.004
"""Of the log forward in a step, which holds the smile still."""
MESH_REACH = 5.0
"""Past the outermost strike, in the largest standard deviation quoted."""
MAX_LOG_REACH = 25.0
CHANGE_SHARE = 1e-4
"""The surface is linear in time, so each smile is listed twice, and gives way to the next in this share of a span."""
TOLERANCE, MAX_TRIALS = 1e-3, 25
DIGITS = 6
"""Rounded before the last pricing, so that the volatilities reported are those of the surface as it is written."""


class SurfaceFit(NamedTuple):
    """The fitted surface, with a row of local volatilities for each time and a column for each spot."""

    times: list[float]
    spots: list[float]
    surface: list[list[float]]
    volatilities: Floats
    """The surface's implied ones, for each quote of each smile in turn."""
    at_bounds: list[int]
    """The smiles whose span has a local volatility at a limit."""


def _sinh_points(lowest: float, highest: float, scale: float, count: int) -> Floats:
    """Return about `count` points, with one at 0, that are closest within `scale` of it."""
    first, last = math.asinh(lowest / scale), math.asinh(highest / scale)
    spacing = (last - first) / count
    return scale * np.sinh(spacing * np.arange(math.floor(first / spacing), math.ceil(last / spacing) + 1))


def _central_std(smile: Smile) -> float:
    return smile.central_volatility * math.sqrt(smile.years)


def _spots(spot: float, smiles: Sequence[Smile]) -> Floats:
    scale = min(map(_central_std, smiles))
    lowest = min(math.log(min(smile.strikes[0], spot) / spot) - WING * _central_std(smile) for smile in smiles)
    highest = max(math.log(max(smile.strikes[-1], spot) / spot) + WING * _central_std(smile) for smile in smiles)
    count = math.ceil((math.asinh(highest / scale) - math.asinh(lowest / scale)) / SPOT_SPACING)
    spots = spot * np.exp(_sinh_points(lowest, highest, scale, min(count, MAX_SPOTS - 2)))
    return np.unique([float(f"{each:.{DIGITS}g}") for each in spots])


def _graded(start: float, end: float, count: int) -> Floats:
    """Return shares of a span that are even in the root of time."""
    return (np.linspace(math.sqrt(start), math.sqrt(end), count + 1) ** 2 - start) / (end - start)


def _steps(start: float, end: float, forwards: tuple[float, float], count: int) -> list[DupireStep]:
    growth = forwards[1] / forwards[0]
    return [
        DupireStep((right - left) * (end - start), forwards[0] * growth ** ((left + right) / 2))
        for left, right in pairwise(_graded(start, end, count).tolist())
    ]


def _step_count(start: float, end: float) -> int:
    return math.ceil(STEPS_PER_LOG_TIME * (min(math.log(end / start), FIRST_LOG_TIME) if start else FIRST_LOG_TIME))


class _Span:
    """The steps from one expiry to the next."""

    def __init__(self, spot: float, before: Smile | None, smile: Smile) -> None:
        self.start, self.end = before.model_time if before else 0.0, smile.model_time
        forwards = before.forward if before else spot, smile.forward
        self.steering = _steps(self.start, self.end, forwards, STEERING_STEPS)
        self.night_variance = 0.0
        if smile.nights:
            first = len(before.nights.timeline) if before and before.nights else 0
            self.night_variance = float(leg_variances(*smile.nights)[first:].sum()) / (self.end - self.start)
            self.steps = list(self._by_leg(smile, first, forwards[0]))
        else:
            drifting = math.ceil(abs(math.log(forwards[1] / forwards[0])) / MAX_DRIFT)
            count = max(_step_count(self.start, self.end), MIN_STEPS, drifting)
            self.steps = _steps(self.start, self.end, forwards, count)

    def _by_leg(self, smile: Smile, first: int, forward: float) -> Iterator[DupireStep]:
        assert smile.nights is not None
        time, mixtures = self.start, leg_mixtures(*smile.nights)
        for index, leg in enumerate(smile.nights.timeline.legs[first:], start=first):
            forwards = forward, forward * math.exp(leg.carry)
            if leg.duration:
                yield from _steps(time, time + leg.duration, forwards, _step_count(time, time + leg.duration))
            elif leg.variance or leg.jump_probability:
                yield DupireStep(0.0, forward, mixtures.of_leg(index))
            time, forward = time + leg.duration, forwards[1]


def _knots(spots: Floats, smile: Smile) -> Floats:
    """The spots at which this expiry's smile is free. They reach the forward, whatever its strikes."""
    places = np.log(spots / smile.forward) / _central_std(smile)
    lowest, highest = smile.moneyness[[0, -1]] / _central_std(smile)
    first = np.clip(np.searchsorted(places, min(lowest, 0.0) - WING, "right") - 1, 0, len(spots) - 2)
    last = np.clip(np.searchsorted(places, max(highest, 0.0) + WING), first + 1, len(spots) - 1)
    kept = [first]
    for index in range(first + 1, last):
        if places[index] - places[kept[-1]] >= MIN_KNOT_SPACING:
            kept.append(index)
    return spots[[*kept, last]]


class _SpanFit:
    def __init__(
        self, mesh: StrikeMesh, coarse: StrikeMesh, prices: Floats, span: _Span, smile: Smile, knots: Floats
    ) -> None:
        self.mesh, self.coarse, self.prices, self.span, self.smile, self.knots = (
            mesh,
            coarse,
            prices,
            span,
            smile,
            knots,
        )
        self.ratios, self.scales = smile.strikes / smile.forward, smile.uncertainties * math.sqrt(smile.years)

    def price(self, spots: Floats, volatilities: Floats) -> Floats:
        """Returns the prices at the nodes, and keeps those of the quotes."""
        prices = self.mesh.advance(self.prices, self.span.steps, spots, volatilities)
        self.quotes = np.interp(self.ratios, self.mesh.nodes, prices) / np.sqrt(self.ratios)
        self.stds = implied_stds(self.smile.moneyness, self.quotes, self.smile.stds)
        return prices

    def errors(self, logs: Floats) -> Floats:
        checkpoint()
        self.price(self.knots, np.exp(logs))
        return (self.stds - self.smile.stds) / self.scales

    def jacobian(self, logs: Floats) -> Floats:
        """Differentiate at the last pricing. The coarse mesh is poor in the wings, but its relative changes hold."""
        nodes, span = self.coarse.nodes, self.span
        start = np.interp(nodes, self.mesh.nodes, self.prices)
        prices, tangents = self.coarse.sensitivities(
            start, span.steering, self.knots, np.exp(logs), span.night_variance
        )
        relative = tangents / np.maximum(prices, MIN_PRICE**2)[:, None]
        at_quotes = np.column_stack([np.interp(self.ratios, nodes, column) for column in relative.T])
        vegas = black_vegas(self.smile.moneyness, self.stds)
        return at_quotes * (np.maximum(self.quotes, 0.0) / (vegas * self.scales))[:, None]

    def solve(self, start: Floats, earlier: Floats) -> Floats:
        """The log volatilities at the knots, given those of the span before."""
        gaps = np.diff(np.log(self.knots))[:, None] / _central_std(self.smile)
        slopes = np.diff(np.eye(len(self.knots)), axis=0) / gaps
        bends = BENDING * np.diff(slopes, axis=0) / np.sqrt((gaps[:-1] + gaps[1:]) / 2)
        changes = np.vstack((TILTING * slopes * np.sqrt(gaps), MOVING * np.eye(len(self.knots)) * gaps.mean() ** 0.5))
        lowest, highest = math.log(LOWEST_VOLATILITY), math.log(HIGHEST_VOLATILITY)
        start = np.clip(start, lowest + TOLERANCE, highest - TOLERANCE)
        # Measured from the start, the first trust region has a radius of 1.
        found = least_squares(
            lambda move: np.r_[self.errors(start + move), bends @ (start + move), changes @ (start + move - earlier)],
            np.zeros(len(start)),
            lambda move: np.vstack((self.jacobian(start + move), bends, changes)),
            bounds=(lowest - start, highest - start),
            loss=_soft_absolute,
            f_scale=LINEAR_BEYOND,
            ftol=TOLERANCE,
            xtol=TOLERANCE,
            max_nfev=MAX_TRIALS,
        )
        return start + found.x


def _soft_absolute(squares: Floats) -> Floats:
    """SciPy's `soft_l1` without its second derivative, which makes steps from a distant start far too long."""
    roots = np.sqrt(1 + squares)
    return np.array([2 * (roots - 1), 1 / roots, np.zeros_like(roots)])


def fit_surface(spot: float, smiles: Sequence[Smile]) -> SurfaceFit:
    """Fit a local volatility to smiles of rising expiry."""
    spots, scale = _spots(spot, smiles), min(map(_central_std, smiles))
    reach = max(np.abs(smile.moneyness).max() + MESH_REACH * smile.stds.max() for smile in smiles)
    reach = min(reach, MAX_LOG_REACH)
    nodes = NODES_WITH_NIGHTS if smiles[0].nights else NODES
    mesh, coarse = (StrikeMesh(_sinh_points(-reach, reach, scale, count)) for count in (nodes, STEERING_NODES))
    prices: Floats = np.zeros(len(mesh.nodes))
    row = np.interp(spots, smiles[0].strikes, smiles[0].volatilities)
    times, surface, fitted, at_bounds = [], [], [], []
    for index, smile in enumerate(smiles):
        span, knots = _Span(spot, smiles[index - 1] if index else None, smile), _knots(spots, smile)
        fit, earlier = _SpanFit(mesh, coarse, prices, span, smile, knots), np.log(np.interp(knots, spots, row))
        # Half way to the quotes, so that a span which ended at a limit does not hold the next one there.
        start = (earlier + np.log(np.interp(knots, smile.strikes, smile.volatilities))) / 2
        row = np.interp(spots, knots, np.exp(fit.solve(start, earlier))).round(DIGITS)
        prices = fit.price(spots, row)
        times += [span.start + CHANGE_SHARE * (span.end - span.start) if index else 0.0, span.end]
        surface += [row.tolist()] * 2
        fitted.append(fit.stds / math.sqrt(smile.years))
        if row.min() < 1.05 * LOWEST_VOLATILITY or row.max() > HIGHEST_VOLATILITY / 1.05:
            at_bounds.append(index)
    return SurfaceFit(times, spots.tolist(), surface, np.concatenate(fitted), at_bounds)
