"""The exact value of a vanilla under Black-Scholes with jumps and nights: the vanilla control's mean.

With X = ln(S / forward) at expiry, M(z) = E[exp(z X)] and k the strike's X, Fourier inversion along z = 1/2 + i u gives

    P(X > k)            =     integral over u > 0 of Re[M(z) exp(-z k) / z] du / pi
    E[exp(X); X > k]    = 1 + integral over u > 0 of Re[M(z) exp((1 - z) k) / (z - 1)] du / pi

Source: derived above. Test: tests/engines/test_error_bars.py.
"""

import math

import numpy as np

from engines.analytic.barriers import barrier_value, totals_of
from engines.problem.mixtures import leg_mixtures
from engines.problem.models import BlackScholes
from engines.problem.problem import Problem
from engines.problem.returns import cumulant, leg_variances, log_growth
from engines.problem.timeline import Timeline, build_timeline

STEP = 0.08
"""In u. The poles at z = 0 and z = 1 lie half a unit off the path, so the trapezoid rule errs by exp(-pi / STEP)."""
CUTOFF_STDS = 9.0
"""M falls at least as exp(-u^2 v / 2), v being the least variance. At this many over its root, that is 3e-18."""
MIN_VARIANCE, MIN_DIFFUSION_SHARE = 1e-6, 1e-4
"""With less, by itself or as a share of the whole, the integral would take over 100,000 points or lose its digits."""


def has_exact_vanilla(problem: Problem) -> bool:
    if not isinstance(problem.model.diffusion, BlackScholes) or problem.has_cash_dividends:
        return False
    if not problem.model.has_fat_tails:
        return True
    timeline = build_timeline(problem)
    diffusion = _min_variance(problem, timeline)
    return bool(diffusion > max(MIN_VARIANCE, MIN_DIFFUSION_SHARE * leg_variances(problem.model, timeline).sum()))


def _min_variance(problem: Problem, timeline: Timeline) -> float:
    """Of the paths with no jump and the calmest nights. The integrand below decays through this alone."""
    return float(np.square(leg_mixtures(problem.model, timeline).stds.min(axis=1)).sum())


def vanilla_value(problem: Problem) -> float:
    """Gives the value per unit of the underlying, with any barriers ignored."""
    problem = problem.with_contract(problem.contract.without_barriers())
    payoff = problem.contract.payoff
    if not problem.model.has_fat_tails or not (payoff.side and payoff.strike):
        return barrier_value(problem, totals_of(problem))[0] / problem.contract.scale
    timeline = build_timeline(problem)
    forward = problem.spot * math.exp(log_growth(timeline))
    above, share_above = _exceedance(problem, timeline, math.log(payoff.strike / forward))
    probability, share = (above, share_above) if payoff.side > 0 else (1 - above, 1 - share_above)
    return timeline.discount * (
        payoff.slope * (forward * share - payoff.strike * probability) + payoff.cash * probability
    )


def _exceedance(problem: Problem, timeline: Timeline, level: float) -> tuple[float, float]:
    """P(X > level) and E[exp(X); X > level]."""
    powers = 0.5 + 1j * np.arange(0.0, CUTOFF_STDS / math.sqrt(_min_variance(problem, timeline)) + 1, STEP)
    terms = np.exp(cumulant(problem.model, timeline, powers) - powers * level) * STEP / math.pi
    terms[0] /= 2
    return float((terms / powers).sum().real), 1 + math.exp(level) * float((terms / (powers - 1)).sum().real)
