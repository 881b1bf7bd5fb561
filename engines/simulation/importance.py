"""Importance sampling: a drift toward the paths that pay, and the likelihood ratio that undoes it."""

import math
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.elementary import exp
from engines.problem.models import CorrelatedBlackScholes
from engines.problem.problem import Problem
from engines.problem.returns import log_growth
from engines.problem.timeline import Timeline
from engines.simulation.block import END, KNOCKED, START, WEIGHT, unsigned

SCORES = np.linspace(-9.0, 9.0, 721)
STRONGEST_PULL = 4.0


class Drift(NamedTuple):
    """In standard deviations of the whole life's diffusion."""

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


def choose_drift(problem: Problem, timeline: Timeline, has_loan_parity: bool) -> Drift:
    """The cross-entropy choice for a lognormal stand-in: the mean shock of the paths, weighted by payout."""
    contract = problem.contract
    spot, deviation, factors = _stand_in(problem, timeline)
    if deviation < 1e-8 or spot <= 0:
        return Drift(0.0, 0.0, factors)
    drift = log_growth(timeline) / deviation - deviation / 2
    density = np.exp(-(SCORES**2) / 2)
    payoffs = contract.payoff(spot * np.exp(np.minimum(deviation * (SCORES + drift), 600))) * density
    barrier = _nearest_barrier(problem, timeline, deviation)
    if barrier is None:
        return Drift(*[_mean(SCORES, payoffs)] * 2, factors)
    if contract.turbo and has_loan_parity:
        # The control has taken the payoff's noise away; what is left comes from the hits.
        return Drift(*[math.copysign(min(max(abs(barrier) - 1, 0), STRONGEST_PULL), barrier)] * 2)
    ends = SCORES + drift
    hit = np.exp(-2 * np.maximum(barrier * (barrier - ends), 0))
    rebates = max(contract.rebates) * density
    if not contract.knock_in:
        return Drift(*[_mean(SCORES, payoffs * (1 - hit) + rebates * hit)] * 2)
    # Reflected at the hit, a path that turns back is a straight one, and takes a constant drift.
    turns_back = (barrier - ends) * barrier > 0
    turn = -1.0 if _mean(turns_back * 1.0, payoffs * hit) > 0.5 else 1.0
    shocks = barrier + turn * (ends - barrier)
    pull = _mean(np.r_[shocks, SCORES], np.r_[payoffs * hit, rebates * (1 - hit)])
    return Drift(pull - drift, turn * pull - drift)


def _stand_in(problem: Problem, timeline: Timeline) -> tuple[float, float, tuple[float, ...]]:
    """The underlying's level, the deviation of its log return, and the factors that move it."""
    diffusion, basket = problem.model.diffusion, problem.contract.basket
    if not (basket and isinstance(diffusion, CorrelatedBlackScholes)):
        return problem.spot, math.sqrt(timeline["variance"].sum()), (1.0,)
    spots = np.array(problem.market.spots)
    level = float(basket.underlying(spots[:, None])[0])
    shares = np.full(len(spots), level / len(spots)) if isinstance(basket.weights, str) else spots * basket.weights
    exposure = shares @ diffusion.loadings() / max(abs(level), 1e-200)
    volatility = float(np.linalg.norm(exposure))
    return level, volatility * math.sqrt(problem.life), tuple(exposure / max(volatility, 1e-200))


def _nearest_barrier(problem: Problem, timeline: Timeline, deviation: float) -> float | None:
    """Its typical distance from the spot, signed, in standard deviations."""
    distances = []
    for name in ("lower", "upper") if not problem.contract.basket else ():
        levels = np.r_[timeline[f"{name}_end"], timeline[f"{name}_check"]]
        if np.isfinite(levels).any():
            distances.append((float(np.median(levels[np.isfinite(levels)])) - math.log(problem.spot)) / deviation)
    return min(distances, key=abs) if distances else None


def _mean(values: Floats, weights: Floats) -> float:
    total = weights.sum()
    return float(values @ weights / total) if total > 0 else 0.0
