"""The exact value of a vanilla under Black-Scholes with jumps and nights: the vanilla control's mean."""

import math

import numpy as np

from engines.analytic.barriers import barrier_value, totals_of
from engines.problem.mixtures import leg_mixtures
from engines.problem.models import BlackScholes
from engines.problem.problem import Problem
from engines.problem.returns import cumulant, leg_variances, log_growth
from engines.problem.timeline import Timeline, build_timeline

LEAST_DIFFUSION_SHARE = 1e-4


def has_exact_vanilla(problem: Problem) -> bool:
    if not isinstance(problem.model.diffusion, BlackScholes) or problem.has_cash_dividends:
        return False
    if not problem.model.has_fat_tails:
        return True
    timeline = build_timeline(problem)
    diffusion = _least_variance(problem, timeline)
    return bool(diffusion > max(1e-6, LEAST_DIFFUSION_SHARE * leg_variances(problem.model, timeline).sum()))


def _least_variance(problem: Problem, timeline: Timeline) -> float:
    """Of the paths with no jump and the calmest nights. The integrand below decays through this alone."""
    return float(np.square(leg_mixtures(problem.model, timeline).deviations.min(axis=1)).sum())


def vanilla_value(problem: Problem) -> float:
    """Per unit of the underlying, barriers ignored."""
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
    """P(X > level) and E[exp(X); X > level] for X = log(S / forward), by inversion along Re z = 1/2.

    The poles at z = 0 and z = 1 lie half a unit off the path, so the trapezoid rule at a step of
    0.08 errs by exp(-pi / 0.08).
    """
    step = 0.08
    powers = 0.5 + 1j * np.arange(0.0, 9.0 / math.sqrt(_least_variance(problem, timeline)) + 1, step)
    terms = np.exp(cumulant(problem.model, timeline, powers) - powers * level) * step / math.pi
    terms[0] /= 2
    return float((terms / powers).sum().real), 1 + math.exp(level) * float((terms / (powers - 1)).sum().real)
