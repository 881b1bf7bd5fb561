"""The spot at the next open, and the tail of a loss that depends on it alone.

    S = max(G - cash, 0),    ln G ~ sum over k of w[k] Normal(m[k], s[k]^2)

For a loss L(S) and a tail of probability p,

    value at risk = the least q with P(L > q) <= p,    expected shortfall = q + E[max(L - q, 0)] / p

The second form also holds where L is flat. L need not be monotone: it is taken as linear
between nodes, and each stretch on which it exceeds q has its probability and its mean in closed form.

The second form is that of Rockafellar and Uryasev (2000). `tests/book/test_risk.py` checks the law and the tail against
closed forms, and `tests/service/test_risk.py` against a simulation.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ndtr

from engines.arrays import Floats, Integers
from engines.book.terms.stages import MIN_STD
from engines.problem.clock import next_open
from engines.problem.contracts import Contract
from engines.problem.jumps import Normal
from engines.problem.mixtures import leg_mixtures
from engines.problem.problem import Problem
from engines.problem.timeline import build_timeline

TAIL = 0.01
"""p: the report gives the value at risk and the expected shortfall at 99%."""
REACH_STDS = 6.5
"""Beyond so many standard deviations lies a probability of 8e-11."""
FIRST_NODES, TAIL_NODES, CROSSING_NODES = 384, 384, 16
"""For the whole night; then for the tail, by probability; and for each stretch in which the tail begins."""
MAX_CROSSINGS = 16
"""Only the likeliest of those stretches get such nodes, which bounds the work for a jagged loss."""
HALVINGS = 48
"""So many halvings of the range of the loss leave about the error of doubles."""
MIN_SPOT_SHARE = 1e-12
"""This share of the spot before the dividend stands for zero, which has no logarithm."""
NODES, WEIGHTS = legendre.leggauss(32)


class Night(NamedTuple):
    """The law of the spot at the next open."""

    components: tuple[Normal, ...]
    """The normals whose mixture is ln G."""
    cash: float
    """The night's cash dividend."""
    start: float
    """What G would be if nothing but dividends moved it."""

    @classmethod
    def of(cls, problem: Problem) -> "Night":
        """Gives the coming night, or what is left of the running one. Until it starts only dividends move the spot."""
        timeline = build_timeline(replace(problem, contract=Contract(problem.contract.payoff, next_open(problem.now))))
        spot, (*by_day, night) = problem.spot, timeline.legs
        for leg in by_day:
            spot = max(spot * leg.dividend_keep - leg.dividend_amount, MIN_SPOT_SHARE * spot)
        start = spot * max(night.dividend_keep, MIN_SPOT_SHARE)
        centre = math.log(start) + night.carry
        moves = leg_mixtures(problem.model, timeline).of_leg(len(by_day))
        normals = (Normal(weight, centre + mean, max(each, MIN_STD)) for weight, mean, each in moves)
        return cls(tuple(normals), night.dividend_amount, start)

    @property
    def std(self) -> float:
        """The standard deviation of the night's log move, with its jump and events."""
        weights, means, stds = np.array(self.components).T
        return math.sqrt(weights @ ((means - weights @ means) ** 2 + stds**2))

    def spots_after(self, gaps: Floats) -> Floats:
        """Gives the opens after log moves of so many standard deviations, and after any dividend."""
        with np.errstate(over="ignore"):
            return self.start * np.exp(gaps * self.std) - self.cash

    def below(self, spots: Floats) -> tuple[Floats, Floats]:
        """Gives P(S <= spot) and E[S; S <= spot]."""
        logs = np.log(np.maximum(np.append(spots, 0.0) + self.cash, 1e-300))
        masses, moments = np.zeros(len(logs)), np.zeros(len(logs))
        for weight, mean, std in self.components:
            scores = (logs - mean) / std
            masses += weight * ndtr(scores)
            moments += weight * math.exp(mean + std**2 / 2) * ndtr(scores - std)
        moments -= self.cash * masses
        return np.where(spots < 0, 0.0, masses[:-1]), np.where(spots < 0, 0.0, moments[:-1] - moments[-1])

    def beyond(self, side: float, levels: Floats) -> tuple[Floats, Floats]:
        """Gives the same for a long's levels, and for a short's those of S >= level."""
        masses, moments = self.below(np.append(levels, math.inf))
        return (masses[:-1], moments[:-1]) if side > 0 else (masses[-1] - masses[:-1], moments[-1] - moments[:-1])

    def _spots(self, logs: Floats) -> Floats:
        grown = np.exp(logs)
        return np.maximum(grown - self.cash, MIN_SPOT_SHARE * grown)

    def nodes(self) -> Floats:
        """Gives rising spots that follow each component's own width."""
        count = FIRST_NODES // len(self.components)
        logs = [np.linspace(*_reach(normal), count) for normal in self.components]
        return np.unique(self._spots(np.concatenate(logs)))

    def rules(self, lows: Floats, highs: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Yields, for each component, the spots and weights (both ranges x nodes) that integrate over some ranges."""
        for normal in self.components:
            ends = (np.log(np.maximum(each + self.cash, 1e-300)) for each in (lows, highs))
            first, last = (np.clip(each, *_reach(normal))[:, None] for each in ends)
            logs = first + (last - first) * (NODES + 1) / 2
            densities = np.exp(-(((logs - normal.mean) / normal.std) ** 2) / 2) / math.sqrt(2 * math.pi)
            yield self._spots(logs), normal.weight * densities * WEIGHTS * (last - first) / (2 * normal.std)


def _reach(normal: Normal) -> tuple[float, float]:
    reach = REACH_STDS * normal.std
    return normal.mean - reach, normal.mean + reach + normal.std**2


class Tail(NamedTuple):
    value_at_risk: float
    expected_shortfall: float


class _Polygon:
    """A loss that is linear between some spots, and flat outside them."""

    def __init__(self, night: Night, spots: Floats, losses: Floats) -> None:
        self.night, self.spots, self.losses = night, spots, losses

    def _crossings(self, level: float) -> tuple[Integers, Floats]:
        """The stretches in which the loss passes a level, and the spots at which it does."""
        is_over = self.losses > level
        before = np.flatnonzero(is_over[:-1] != is_over[1:])
        shares = (level - self.losses[before]) / (self.losses[before + 1] - self.losses[before])
        return before, self.spots[before] + shares * (self.spots[before + 1] - self.spots[before])

    def _chance_above(self, level: float) -> float:
        before, crossings = self._crossings(level)
        signs = np.sign(self.losses[before] - self.losses[before + 1])
        return float(signs @ self.night.below(crossings)[0] + (self.losses[-1] > level))

    def quantile(self) -> float:
        low, high = float(self.losses.min()), float(self.losses.max())
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if self._chance_above(middle) > TAIL else (low, middle)
        return high

    def mean_excess(self, level: float) -> float:
        """E[max(L - level, 0)]."""
        before, crossings = self._crossings(level)
        spots = np.insert(self.spots, before + 1, crossings)
        excesses = np.insert(np.maximum(self.losses - level, 0.0), before + 1, 0.0)
        below, moments = self.night.below(spots)
        masses = np.diff(below)
        # Where in each stretch its mean lies. Rounding must not take it outside a short one.
        offsets = np.diff(moments) - masses * spots[:-1]
        shares = np.clip(offsets / np.maximum(masses * np.diff(spots), 1e-300), 0.0, 1.0)
        outside = below[0] * excesses[0] + (1 - below[-1]) * excesses[-1]
        return float(masses @ (excesses[:-1] + shares * np.diff(excesses)) + outside)

    def finer_spots(self, level: float) -> Floats:
        """More of them where the loss is above a level, or next to that, and most where it crosses it."""
        is_over, masses = self.losses >= level, np.maximum(np.diff(self.night.below(self.spots)[0]), 0.0)
        is_near = np.convolve(is_over, np.ones(4))[2:-2] > 0
        counts = np.floor(TAIL_NODES * masses * is_near / max(masses @ is_near, TAIL)).astype(np.int64) + is_near
        crossed = np.flatnonzero(is_over[:-1] != is_over[1:])
        counts[crossed[np.argsort(masses[crossed])[-MAX_CROSSINGS:]]] += CROSSING_NODES
        stretches = np.repeat(np.arange(len(counts)), counts)
        places = np.arange(1, len(stretches) + 1) - (np.cumsum(counts) - counts)[stretches]
        return np.unique(self.spots[stretches] + np.diff(self.spots)[stretches] * places / (counts[stretches] + 1))


def tail_of(night: Night, losses_at: Callable[[Floats], Floats], corners: Floats) -> Tail:
    """Gives the value at risk and the expected shortfall of a loss over the night.

    `losses_at` takes rising spots. `corners` are spots at which the loss has a marked kink or step.
    """
    spots = np.union1d(night.nodes(), corners)
    rough = _Polygon(night, spots, losses_at(spots))
    if not np.isfinite(rough.losses).all():
        return Tail(math.nan, math.nan)
    added = rough.finer_spots(rough.quantile())
    spots, order = np.unique(np.append(spots, added), return_index=True)
    fine = _Polygon(night, spots, np.append(rough.losses, losses_at(added))[order])
    quantile = fine.quantile()
    return Tail(quantile, quantile + fine.mean_excess(quantile) / TAIL)
