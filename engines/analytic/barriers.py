"""Vanillas, barriers and Turbos under Black-Scholes with constant inputs.

With X the log return to expiry, D the discount factor, and A the event that no barrier is hit and the payoff is due:

    knock-out = D (slope (S E[exp(X); A] - K P(A)) + cash P(A)) + sum over the barriers of payout E[D(tau); it is first]
    knock-in = vanilla - the knock-out's first term + D rebate P(no hit)

tau is the time of the hit. `corridor` gives each expectation.

Source: derived above. Test: tests/service/test_reference_cases.py and tests/engines/test_properties.py.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.analytic.corridor import Line, hitting, surviving
from engines.analytic.passage import SMALLEST_VARIANCE
from engines.analytic.shifts import overshoot
from engines.problem.contracts import Barrier, Payoff
from engines.problem.payouts import hit_payout
from engines.problem.problem import Problem
from engines.problem.returns import forwards, leg_variances, log_growth
from engines.problem.timeline import build_timeline

NO_LOWER, NO_UPPER = Line(-math.inf, 0.0), Line(math.inf, 0.0)


class Totals(NamedTuple):
    """A market's inputs summed over a contract's life."""

    variance: float
    interest: float
    growth: float
    """Log of forward over spot."""


def has_constant_inputs(problem: Problem) -> bool:
    market, model = problem.market, problem.model
    curves = *market.curves, model.diffusion.typical_volatility(problem.spot)
    steady = problem.clock.is_continuous and not model.jumps and not problem.dividends
    return steady and all(curve.is_flat(problem.now, problem.contract.expiry) for curve in curves)


def totals_of(problem: Problem) -> Totals:
    """Nights and jumps count as variance, and dividends as yield."""
    if has_constant_inputs(problem):
        now, life, market = problem.now, problem.life, problem.market
        volatility = problem.model.diffusion.typical_volatility(problem.spot).after(now)
        growth = market.forward_rate.after(now) - market.dividend_yield.after(now)
        growth -= market.quanto.covariance * volatility if market.quanto else 0.0
        return Totals(volatility**2 * life, market.discounting.after(now) * life, growth * life)
    timeline = build_timeline(problem)
    growth = log_growth(timeline)
    if problem.has_cash_dividends:
        growth = math.log(forwards(timeline, np.array([problem.spot]))[0] / problem.spot)
    return Totals(float(leg_variances(problem.model, timeline).sum()), float(timeline["interest"].sum()), growth)


def barrier_value(problem: Problem, totals: Totals, shift: str = "abast") -> tuple[float, float]:
    """Gives the price and the knock probability. Even fixings count as a continuous barrier further away."""
    contract, spot = problem.contract, problem.spot
    variance = max(totals.variance, SMALLEST_VARIANCE)
    drift, discount = totals.growth - variance / 2, math.exp(-totals.interest)
    lower = _line(problem, contract.lower, -1, variance, shift) if contract.lower else NO_LOWER
    upper = _line(problem, contract.upper, 1, variance, shift) if contract.upper else NO_UPPER
    value = discount * _expected_payoff(contract.payoff, spot, lower, upper, drift, variance)
    if not contract.has_barrier:
        return contract.scale * value, 0.0
    below, above = hitting(lower, upper, drift, variance, 0.0)
    probability = min(below + above, 1.0)
    if contract.knock_in:
        vanilla = discount * _expected_payoff(contract.payoff, spot, NO_LOWER, NO_UPPER, drift, variance)
        return max(vanilla - value, 0.0) + discount * max(contract.rebates) * (1 - probability), probability
    touch = contract.residual_slope, contract.barriers[0].level.after(problem.now), contract.payoff.strike
    lower_payout, upper_payout = (float(hit_payout(*touch, rebate)) for rebate in contract.rebates)
    if contract.rebate_at_hit and (lower_payout or upper_payout):
        below, above = hitting(lower, upper, drift, variance, totals.interest)
        discount = 1.0
    return contract.scale * (value + discount * (lower_payout * below + upper_payout * above)), probability


def _line(problem: Problem, barrier: Barrier, outward: int, variance: float, shift: str) -> Line:
    level = math.log(barrier.level.after(problem.now) / problem.spot)
    if spacing := problem.contract.monitoring.spacing:
        step_std_dev = math.sqrt(variance * spacing / problem.life)
        level += outward * overshoot(level, step_std_dev, shift) * step_std_dev
    return Line(level, barrier.growth * problem.life)


def _expected_payoff(payoff: Payoff, spot: float, lower: Line, upper: Line, drift: float, variance: float) -> float:
    strike = math.log(payoff.strike / spot) if payoff.strike > 0 else -math.inf
    low, high = (strike if payoff.side > 0 else -math.inf), (strike if payoff.side < 0 else math.inf)
    probability, growth = surviving(lower, upper, drift, variance, low, high)
    return max(payoff.slope * (spot * growth - payoff.strike * probability) + payoff.cash * probability, 0.0)
