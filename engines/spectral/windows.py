"""Which unwind window a hit at each moment opens, and how a session's hits average over their windows.

A session falls into a few spans, in each of which the windows cross the same gaps and their variances are linear in
the time of the hit. What a hit pays has a square root at either end of a span, which the substitution

    share of the span = sin(angle)^2

makes smooth. It is interpolated at Gauss-Legendre angles, and integrated against the density of the first passage to a
barrier that is x away, after a variance v, with s = 1 for a long and -1 for a short:

    f(v) = x / sqrt(2 pi v^3) exp(-(x - s v / 2)^2 / (2 v))

The root at the start is there only if a spell of trading grows from nothing. Otherwise the payout is even in the angle,
and so is the series: its error would else put a root there, which gamma beside the barrier magnifies as 1 / x.

Source: the first-passage density of Brownian motion with drift. Test: tests/engines/test_unwind.py.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from engines.analytic.passage import passages
from engines.arrays import Floats
from engines.problem.mixtures import Mixtures, leg_mixtures
from engines.problem.problem import Problem
from engines.problem.timeline import build_timeline
from engines.problem.unwind import SLACK, positions_later, session_ends, through_last_window, window_ends
from engines.spectral.panels import nodes_of, weights_of
from engines.spectral.quadrature import HIT_STDS
from engines.spectral.worst_price import Gap, Windows

HIT_TIMES = 24
"""A span has so many hit times. They hold a price to about 1e-8 of the spot, and to 3e-7 at the barrier itself."""
VARIANCE_DECIMALS, MOVE_DECIMALS = 15, 13
"""Days that differ by rounding alone share a table."""
SAME_VARIANCE = 1e-14
"""Two variances this near differ by that rounding alone."""
POSITION_DECIMALS = 11
"""Sessions that differ by rounding alone are of one kind, and share their weights."""
LOWEST_EXPONENT = -100.0
"""Anything less adds nothing, and NumPy's exp is slow where it underflows."""
CACHED_WINDOWS, CACHED_RULES = 1024, 32
"""For the life of the process: the spans of a year with curves, and the few kinds of session that a book has."""

# Beside the barrier the density crowds toward the start of the leg, and so do the panels that integrate it:
# each is a third of the next, down to 6e-8 of the whole.
_GRADED = np.array([0.0, *(0.3 / 3.0 ** np.arange(14, -1, -1)), 0.65, 1.0])
_GRADED_NODES, _GRADED_WEIGHTS = nodes_of(_GRADED), weights_of(_GRADED)


class HitTimes(NamedTuple):
    """The moments of a span at which what a hit pays is worked out, for a series to interpolate."""

    size: int
    is_even: bool
    """Whether the series is even in the angle."""

    @classmethod
    def between(cls, first: tuple[float, ...], last: tuple[float, ...], size: int) -> "HitTimes":
        """Gives those of a span whose spells of trading have these variances for its first hit and its last."""
        return cls(size, all(late <= early + SAME_VARIANCE for early, late in zip(first, last, strict=True)))

    def basis(self, angles: Floats) -> Floats:
        """Gives the series' terms at some angles, as angles x terms."""
        if self.is_even:
            return legendre.legvander(2 / math.pi * angles, 2 * self.size - 2)[:, ::2]
        return legendre.legvander(4 / math.pi * angles - 1, self.size - 1)


class Span(NamedTuple):
    """Part of a session. It is the same all day, even once it has begun."""

    start: float
    end: float
    windows: Windows
    """One, if it serves every hit in the span; else one for each of its hit times."""
    times: HitTimes = HitTimes(1, True)


class WindowCalendar:
    """The windows of one problem. They depend on its market, model and `unwind`, and on none of its levels."""

    def __init__(self, problem: Problem, hit_times: int = HIT_TIMES) -> None:
        assert problem.contract.unwind is not None
        self.clock, self.unwind, self.now = problem.clock, problem.contract.unwind, problem.now
        self.hit_times = hit_times
        self.start = problem.now if self.clock.is_shut(problem.now) else float(math.floor(problem.now))
        timeline = build_timeline(replace(through_last_window(problem), now=self.start))
        is_gap = timeline["is_gap"] > 0
        self.positions = np.concatenate(([self.start], timeline["end"]))
        self.traded = np.concatenate(([0.0], np.cumsum(np.where(is_gap, 0.0, timeline["variance"]))))
        self.gap_ends, self.traded_by_gap = timeline["end"][is_gap].tolist(), self.traded[1:][is_gap].tolist()
        weights, means, stds = leg_mixtures(problem.model, timeline)
        means = means + (timeline["carry"] + np.log(timeline["dividend_keep"]))[:, None]
        moves = Mixtures(weights, *np.round([means, stds], MOVE_DECIMALS))
        cash = timeline["dividend_amount"].tolist()
        self.gaps = tuple(Gap(moves.of_leg(leg), cash[leg]) for leg in np.flatnonzero(is_gap).tolist())

    def running(self, ends: float) -> Windows:
        """Gives what is left, from now, of a window that `ends` at a position."""
        gaps, variances = self._window(self.now, ends, *self._traded(np.array([self.now, ends])))
        return Windows(gaps, (variances,), self.clock.is_shut(self.now))

    def at(self, hits: Floats) -> list[Windows]:
        """Gives the window of a hit at each position, such as an open, just after any gap that ends there."""
        ends = window_ends(self.clock, self.unwind, hits)
        windows = map(self._window, hits.tolist(), ends.tolist(), self._traded(hits), self._traded(ends))
        return [Windows(gaps, (variances,)) for gaps, variances in windows]

    def spans_between(self, start: float, end: float) -> Iterator[Span]:
        """Gives the spans that overlap a leg of diffusion."""
        spans, ends = self._spans
        return iter(spans[bisect_right(ends, start + SLACK) : bisect_left(ends, end - SLACK) + 1])

    @cached_property
    def _spans(self) -> tuple[list[Span], list[float]]:
        seconds = self.unwind.seconds
        cuts = session_ends(self.clock) if seconds is None else positions_later(self.clock, self.positions, -seconds)
        cuts = np.union1d(self.positions, cuts[(self.start < cuts) & (cuts < self.positions[-1])])
        starts, ends = cuts[:-1], cuts[1:]
        is_span = (ends - starts > SLACK) & (self.clock.column("seconds")[starts.astype(np.int64)] > 0)
        starts, ends = starts[is_span], ends[is_span]
        middles = (starts + ends) / 2
        closings = window_ends(self.clock, self.unwind, middles)
        firsts, lasts = (
            self._traded(closings if seconds is None else window_ends(self.clock, self.unwind, hits))
            for hits in (starts, ends)
        )
        columns = starts.tolist(), ends.tolist(), closings.tolist(), self._traded(starts), self._traded(ends)
        spans = []
        for start, end, closing, by_start, by_end, by_first, by_last in zip(*columns, firsts, lasts, strict=True):
            gaps, first = self._window((start + end) / 2, closing, by_start, by_first)
            last = self._window((start + end) / 2, closing, by_end, by_last)[1]
            times = HitTimes.between(first, last, 1 if first == last else self.hit_times)
            spans.append(Span(start, end, _between(gaps, first, last, times), times))
        return spans, ends.tolist()

    def _traded(self, positions: Floats) -> list[float]:
        """The variance of trading from the start to each position."""
        return np.interp(positions, self.positions, self.traded).tolist()

    def _window(
        self, start: float, end: float, by_start: float, by_end: float
    ) -> tuple[tuple[Gap, ...], tuple[float, ...]]:
        crossed = slice(bisect_right(self.gap_ends, start), bisect_right(self.gap_ends, end))
        traded = by_start, *self.traded_by_gap[crossed], by_end
        variances = [round(traded[spell + 1] - traded[spell], VARIANCE_DECIMALS) for spell in range(len(traded) - 1)]
        return self.gaps[crossed], tuple(max(variance, 0.0) for variance in variances)


@cache
def _interpolation(times: HitTimes) -> tuple[Floats, Floats]:
    """Gives the angles of the hit times, and the map from values there to their series."""
    if times.is_even:
        angles = math.pi / 2 * legendre.leggauss(2 * times.size)[0][times.size :]
    else:
        angles = math.pi / 4 * (legendre.leggauss(times.size)[0] + 1)
    return angles, np.linalg.inv(times.basis(angles))


def interpolation_error(span: Span, payouts: Floats) -> float:
    """Estimates the error from what hits pay in each of a span's windows, as the size of the series' last two terms."""
    return float(np.abs(_interpolation(span.times)[1][-2:] @ payouts).sum()) if len(payouts) > 1 else 0.0


@lru_cache(maxsize=CACHED_WINDOWS)
def _between(gaps: tuple[Gap, ...], first: tuple[float, ...], last: tuple[float, ...], times: HitTimes) -> Windows:
    if first == last:
        return Windows(gaps, (first,))
    shares = np.sin(_interpolation(times)[0]) ** 2
    variances = np.outer(1 - shares, first) + np.outer(shares, last)
    return Windows(gaps, tuple(map(tuple, variances.tolist())))


class HitRule(NamedTuple):
    """Integrates over the hits that fall in a span, for a path that starts where the leg does."""

    earliest: float
    latest: float
    """The variance traded by the first such moment, and by the last."""
    traded: Floats
    """The same at the nodes."""
    weights: Floats
    """Nodes x windows: times `x exp(-(x - s v / 2)^2 / (2 v))`, each window's share beyond `first_shares`."""
    first_shares: Floats
    """Those of the first moment, which is taken out and integrated exactly: the density has its spike there."""


@lru_cache(maxsize=CACHED_RULES)
def hit_rule(span: tuple[float, float], times: HitTimes, start: float, end: float, variance: float) -> HitRule:
    """Makes the rule for a span with these hit times, and a leg from `start` to `end` with this variance."""
    count, rate, length = times.size, variance / (end - start), span[1] - span[0]
    first, last = max(span[0], start), min(span[1], end)
    earliest, latest = (first - start) * rate, (last - start) * rate
    if count == 1 or latest <= earliest:
        return HitRule(earliest, latest, np.empty(0), np.empty((0, count)), np.ones(count))
    low, high = (math.asin(math.sqrt((position - span[0]) / length)) for position in (first, last))
    turns = (high - low) * _GRADED_NODES
    traded = earliest + rate * length * np.sin(turns) * np.sin(2 * low + turns)
    steps = rate * length * np.sin(2 * (low + turns)) * (high - low) * _GRADED_WEIGHTS
    cardinals = times.basis(low + np.r_[0.0, turns]) @ _interpolation(times)[1]
    weights = (steps / np.sqrt(2 * math.pi * traded**3))[:, None] * (cardinals[1:] - cardinals[0])
    return HitRule(earliest, latest, traded, weights, cardinals[0].copy())


def hit_weights(span: Span, start: float, end: float, variance: float, side: float, distances: Floats) -> Floats:
    """Distances x the span's windows, for a leg from `start` to `end` with this variance.

    A row times what a hit pays in each window is the mean payout of the hits that fall in the span, for a path that
    starts the leg so far from the barrier, in log terms. A row's sum is the probability of such a hit.
    """
    rule = hit_rule((span.start, span.end), span.times, start, end, variance)
    weights = np.zeros((len(distances), len(rule.first_shares)))
    is_near = distances < HIT_STDS * math.sqrt(max(rule.latest, 0.0)) + rule.latest
    near = distances[is_near]
    if not (len(near) and rule.latest > rule.earliest):
        return weights

    def hit_by(traded: float) -> Floats:
        if not traded:
            return np.zeros(len(near))
        return passages(near, np.full(len(near), side * traded / 2), traded, np.zeros(len(near)))

    exponents = -np.square(near[:, None] - side * rule.traded / 2) / (2 * rule.traded)
    spread = (near[:, None] * np.exp(np.maximum(exponents, LOWEST_EXPONENT))) @ rule.weights
    weights[is_near] = spread + np.outer(hit_by(rule.latest) - hit_by(rule.earliest), rule.first_shares)
    return weights
