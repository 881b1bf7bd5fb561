"""Importance sampling: a drift toward the paths that pay, and the likelihood ratio that undoes it.

A step's normal Z becomes Z + m, and the path's weight is multiplied by `exp(-m Z - m^2 / 2)`. Over the whole life the
m's add in squares to the drift squared. The drift is the one that minimises E[payout^2 x likelihood ratio], found by
quadrature for a mixture of normals that stands in for the model. A poor stand-in costs variance, never bias.

Source: derived above. Test: tests/engines/test_error_bars.py.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.elementary import exp
from engines.problem.jumps import Jumps, MertonJumps
from engines.problem.models import CorrelatedBlackScholes, Model
from engines.problem.problem import Problem
from engines.problem.returns import log_growth
from engines.problem.timeline import Timeline
from engines.simulation.block import END, KNOCKED, START, WEIGHT, unsigned

SCORES = np.linspace(-10.0, 10.0, 401)
"""The quadrature's points, in standard deviations: two beyond the largest drift."""
DRIFTS = np.linspace(-8.0, 8.0, 65)
"""The drifts that are tried. The variance is flat near its least, so a quarter of a std is fine enough."""
CALM_AND_WILD = (0.9, 1.0), (0.1, 1.7)
"""(Probability, multiple of the volatility): gives the stand-in the fat tails of a volatility that is not constant."""
LARGEST_EXPONENT = 300.0
"""Its exponential can still be squared."""
MIN_STD = 1e-8
"""With less diffusion there is nothing for a drift to act on."""
SMALL_POWER = 1e-4
"""A jump's cumulant at this power, over the power, is its mean."""
COUNT_SCORES = range(-2, 5)
"""The numbers of jumps that get a regime, in standard deviations from their mean. Many jumps matter more than few."""


class Drift(NamedTuple):
    """A drift is measured in standard deviations of the whole life's diffusion."""

    before_hit: float
    after_hit: float
    factors: tuple[float, ...] = (1.0,)
    """A unit vector that shares the drift among independent factors."""


@kernel
def tilt(state: Floats, size: int, row: int, before_hit: float, after_hit: float) -> None:
    for path in range(size):
        shift = after_hit if state[KNOCKED + path] > state[WEIGHT + path] else before_hit
        shift *= math.sqrt(state[END + path] - state[START + path])
        normal = state[unsigned(row + path)]
        likelihood = exp(-shift * (normal + 0.5 * shift))
        state[unsigned(row + path)] = normal + shift
        state[WEIGHT + path] *= likelihood
        state[KNOCKED + path] *= likelihood


class _Regime(NamedTuple):
    """One normal law in a mixture that stands in for the log return."""

    probability: float
    mean: float
    std_dev: float
    steerable: float
    """The share of that standard deviation which a drift acts on."""


def choose_drift(problem: Problem, timeline: Timeline, has_loan_parity: bool) -> Drift:
    """Gives the drift of least variance for a stand-in model.

    Minimising the variance, rather than aiming at the likeliest payout, keeps a second way of paying
    (a rebate, the other barrier, a jump) from being starved of paths.
    """
    contract = problem.contract
    spot, std_dev, factors = _stand_in(problem, timeline)
    if std_dev < MIN_STD or spot <= 0:
        return Drift(0.0, 0.0, factors)
    levels = [level - math.log(spot) for level in _typical_levels(problem, timeline)]
    # With loan parity a Turbo's payoff has no noise left; what remains comes from the hits.
    counts_hits = contract.turbo is not None and has_loan_parity
    turns = (1.0, -1.0) if contract.knock_in and levels else (1.0,)
    second_moments = np.zeros((len(turns), len(DRIFTS)))
    for regime in _regimes(problem, timeline, std_dev):
        ends = regime.mean + regime.std_dev * SCORES
        squares = contract.payoff(spot * np.exp(np.minimum(ends, LARGEST_EXPONENT))) ** 2 * (not counts_hits)
        rebate_square = 1.0 if counts_hits else max(contract.rebates) ** 2
        hits = [np.exp(-2 * np.maximum(level * (level - ends), 0) / regime.std_dev**2) for level in levels]
        survival = np.maximum(1 - sum(hits, np.zeros(len(ends))), 0.0)
        after_hit, after_survival = (
            (squares, rebate_square) if contract.knock_in and levels else (rebate_square, squares)
        )
        for row, turn in zip(second_moments, turns, strict=True):
            row += _second_moment(regime, SCORES, survival * after_survival)
            for level, hit in zip(levels, hits, strict=True):
                # Reflected at the hit, a path whose drift turns there is a path with one drift.
                at_hit = (level - regime.mean / 2) / regime.std_dev
                row += _second_moment(regime, at_hit + turn * (SCORES - at_hit), hit * after_hit)
    if not (np.isfinite(second_moments).all() and second_moments.any()):
        return Drift(0.0, 0.0, factors)
    best_turn, best_drift = np.unravel_index(second_moments.argmin(), second_moments.shape)
    return Drift(float(DRIFTS[best_drift]), turns[best_turn] * float(DRIFTS[best_drift]), factors)


def _second_moment(regime: _Regime, shocks: Floats, squares: Floats) -> Floats:
    """E[payout^2 x likelihood ratio], for each of DRIFTS."""
    drifts = DRIFTS[:, None]
    exponents = drifts**2 * (1 - regime.steerable**2 / 2) - drifts * regime.steerable * shocks - SCORES**2 / 2
    return np.asarray(regime.probability * np.exp(np.minimum(exponents, LARGEST_EXPONENT)) @ squares)


def _regimes(problem: Problem, timeline: Timeline, std_dev: float) -> Iterator[_Regime]:
    """By the number of jumps; and where volatility is not constant, a wilder regime beside each."""
    model = problem.model
    sources: list[tuple[float, Jumps]] = _wild_nights(model, timeline)
    sources += [(model.jumps.intensity * problem.life, model.jumps)] if model.jumps else []
    arrivals = sum(count for count, _ in sources)
    drift = log_growth(timeline) - sum(count * (float(jumps.moment(1.0)) - 1) for count, jumps in sources)
    jump_mean = sum(count * math.log(jumps.moment(SMALL_POWER)) * (1 / SMALL_POWER) for count, jumps in sources) / (
        arrivals or 1
    )
    jump_variance = max(sum(count * jumps.mean_square for count, jumps in sources) / (arrivals or 1) - jump_mean**2, 0)
    counts = {max(round(arrivals + score * math.sqrt(arrivals + 1)), 0) for score in COUNT_SCORES} if arrivals else {0}
    for count in counts:
        chance = math.exp(count * math.log(arrivals) - arrivals - math.lgamma(count + 1)) if arrivals else 1.0
        for weight, scale in ((1.0, 1.0),) if model.diffusion.is_lognormal else CALM_AND_WILD:
            total = math.sqrt((scale * std_dev) ** 2 + count * jump_variance)
            mean = drift - (scale * std_dev) ** 2 / 2 + count * jump_mean
            yield _Regime(weight * chance, mean, total, scale * std_dev / total)


def _wild_nights(model: Model, timeline: Timeline) -> list[tuple[float, Jumps]]:
    """How many night jumps to expect, and their law. A shape's wide components stand in as jumps."""
    night = model.overnight
    if night is None:
        return []
    if not night.shape:
        return [(float(timeline["jump_probability"].sum()), night.jump)]
    nights = np.count_nonzero(timeline["shaped_variance"])
    typical = math.sqrt(timeline["shaped_variance"].sum() / max(nights, 1))
    return [
        (float(nights * weight), MertonJumps(weight, typical * mean, typical * math.sqrt(std_dev**2 - 1)))
        for weight, mean, std_dev in night.shape
        if std_dev > 1
    ]


def _stand_in(problem: Problem, timeline: Timeline) -> tuple[float, float, tuple[float, ...]]:
    """The underlying's level, the standard deviation of its log return, and the factors that move it."""
    diffusion, basket = problem.model.diffusion, problem.contract.basket
    if not (basket and isinstance(diffusion, CorrelatedBlackScholes)):
        return problem.spot, math.sqrt(timeline["variance"].sum()), (1.0,)
    spots = np.array(problem.market.spots)
    level = float(basket.underlying(spots[:, None])[0])
    shares = np.full(len(spots), level / len(spots)) if isinstance(basket.weights, str) else spots * basket.weights
    exposure = shares @ diffusion.loadings() / max(abs(level), 1e-200)
    volatility = float(np.linalg.norm(exposure))
    return level, volatility * math.sqrt(problem.life), tuple(exposure / max(volatility, 1e-200))


def _typical_levels(problem: Problem, timeline: Timeline) -> Iterator[float]:
    """A log level for each barrier that is ever watched."""
    for name in ("lower", "upper") if not problem.contract.basket else ():
        levels = np.r_[timeline[f"{name}_end"], timeline[f"{name}_check"]]
        if np.isfinite(levels).any():
            yield float(np.median(levels[np.isfinite(levels)]))
