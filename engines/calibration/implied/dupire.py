"""Prices every strike at once under a local volatility, by Dupire's forward equation.

    du / dt = volatility(t, x F(t))^2 x^2 / 2 * (d2u / dx2 + delta(x - 1)),    u = 0 at t = 0

x is the strike over the forward F, and u the undiscounted price, over F, of the option that is out of the money. The
bracket is the density of S / F. Solving for u and not for the call keeps the digits of both wings.

A step of length h is the two-stage, L-stable implicit Runge-Kutta step with g = 1 - 1 / sqrt(2). With D the symmetric
second difference and m each node's width over its coefficient, both stages solve (m - g h D) y = m r + g h delta:

    y1 from r = u,    and the new u from r = u + (1 - g) / g * (y1 - u)

A night adds to u, for the probability at each node, the time value of an option over that night alone.

The equation is that of Dupire (1994), and the step that of Alexander (1977).
Tested against quotes under the fitted surface in tests/implied/test_repricing.py.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.special import ndtr

from engines.arrays import Floats
from engines.lru import LruCache
from engines.problem.jumps import Normal

STAGE = 1 - 1 / math.sqrt(2)
NIGHT_REACH = 7.0
"""In standard deviations of a night's component. Further off its time value is under 1e-12 of that at the money."""
MIN_NIGHT_STD = 1e-9
"""Stands in for that of a component with none."""
KEPT_NIGHTS = 4
"""Matrices of megabytes each. A span between expiries seldom has more kinds of night."""


class DupireStep(NamedTuple):
    """One step of the forward equation: a stretch of a session, a night, or both."""

    duration: float
    """Model time."""
    forward: float
    """In the middle of the step."""
    night: tuple[Normal, ...] = ()
    """The log move that follows it, if any."""


class StrikeMesh:
    """The nodes in x on which the equation is solved. u is kept at all but the outer two, where it is 0."""

    def __init__(self, log_nodes: Floats) -> None:
        self.log_nodes, self.nodes = log_nodes[1:-1], np.exp(log_nodes[1:-1])
        gaps = np.diff(np.exp(log_nodes))
        self.widths = (gaps[:-1] + gaps[1:]) / 2
        self.diagonal, self.beside = 1 / gaps[:-1] + 1 / gaps[1:], -1 / gaps[1:-1]
        self.centre = int(np.abs(self.log_nodes).argmin())
        self._nights = LruCache[Floats](KEPT_NIGHTS)

    def advance(self, prices: Floats, steps: Sequence[DupireStep], spots: Floats, volatilities: Floats) -> Floats:
        """Take the prices through the steps under one smile, which is linear between `spots` and flat outside."""
        for step in steps:
            if step.duration:
                variances = np.interp(step.forward * self.nodes, spots, volatilities) ** 2 * step.duration
                prices = _Stepper(self, variances).stages(prices).second
            if step.night:
                prices = prices + self._night(step.night) @ self._probabilities(prices)
        return prices

    def sensitivities(
        self, prices: Floats, steps: Sequence[DupireStep], spots: Floats, volatilities: Floats, night_variance: float
    ) -> tuple[Floats, Floats]:
        """Return the prices after the steps, and their derivatives by the log of each volatility: nodes x spots.

        They only steer a search, so the nights are spread over the steps as a diffusion, `night_variance` a year.
        """
        tangents: Floats = np.zeros((len(prices), len(spots)), order="F")
        nodes = np.arange(len(prices))
        for step in steps:
            places = np.interp(step.forward * self.nodes, spots, np.arange(len(spots)))
            left = np.minimum(places.astype(np.int64), len(spots) - 2)
            from_left, from_right = (1 + left - places) * volatilities[left], (places - left) * volatilities[left + 1]
            local = from_left + from_right
            stepper = _Stepper(self, (local**2 + night_variance) * step.duration)
            by_volatility = 2 * local / (local**2 + night_variance)
            first, restart, second = stepper.stages(prices)
            sources = tangents.copy(order="F")
            for change in (first - prices, second - restart):
                sources[nodes, left] += change * by_volatility * from_left
                sources[nodes, left + 1] += change * by_volatility * from_right
                solved = stepper.solve(sources * stepper.masses[:, None])
                sources = tangents + (1 - STAGE) / STAGE * (solved - tangents)
            prices, tangents = second, solved
        return prices, tangents

    def _probabilities(self, prices: Floats) -> Floats:
        probabilities = -self.diagonal * prices
        probabilities[1:] -= self.beside * prices[:-1]
        probabilities[:-1] -= self.beside * prices[1:]
        probabilities[self.centre] += 1
        return probabilities

    def _night(self, components: tuple[Normal, ...]) -> Floats:
        """Return the night's time values, with a row for each strike and a column for each close."""
        return self._nights.get(components, lambda: self._time_values(components))

    def _time_values(self, components: tuple[Normal, ...]) -> Floats:
        moves = self.log_nodes[:, None] - self.log_nodes
        values, distances = np.zeros_like(moves), np.abs(moves)
        for weight, mean, std in components:
            std = max(std, MIN_NIGHT_STD)
            near = distances < abs(mean) + NIGHT_REACH * std
            move = moves[near]
            side, above = np.where(move >= 0, 1.0, -1.0), (mean - move) / std
            share = math.exp(mean + std**2 / 2) * ndtr(side * (above + std))
            values[near] += weight * side * (share - np.exp(move) * ndtr(side * above))
        values *= self.nodes
        # Where nodes are further apart than a night's move, their sum overstates its variance. This restores it.
        variance = sum(weight * math.exp(2 * mean + 2 * std**2) for weight, mean, std in components) - 1
        return values * (variance * self.nodes**2 / 2 / np.maximum(self.widths @ values, np.finfo(float).tiny))


class _Stages(NamedTuple):
    first: Floats
    restart: Floats
    second: Floats


class _Stepper:
    """Solves one step's two stages. Its matrix is divided through by g h."""

    def __init__(self, mesh: StrikeMesh, variances: Floats) -> None:
        self.centre, self.masses = mesh.centre, 2 * mesh.widths / (STAGE * variances * mesh.nodes**2)
        self.diagonal, self.beside, _ = dpttrf(self.masses + mesh.diagonal, mesh.beside)

    def solve(self, sources: Floats) -> Floats:
        return dpttrs(self.diagonal, self.beside, sources, overwrite_b=True)[0]

    def stages(self, prices: Floats) -> _Stages:
        first = self._stage(prices)
        restart = prices + (1 - STAGE) / STAGE * (first - prices)
        return _Stages(first, restart, self._stage(restart))

    def _stage(self, start: Floats) -> Floats:
        sources = self.masses * start
        sources[self.centre] += 1
        return self.solve(sources)
