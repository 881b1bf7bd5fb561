"""What a contract would be worth if the market never closed: the base of the gap premium.

Nights and jumps become diffusion of the same variance; interest, dividends and financing are
spread evenly over the life.
"""

import math
from collections.abc import Sequence

import numpy as np

from engines.analytic.barriers import barrier_value, totals_of
from engines.analytic.passage import SMALLEST_VARIANCE, passages
from engines.arrays import Floats
from engines.problem.financing import adjusted
from engines.problem.models import BlackScholes
from engines.problem.problem import Problem
from engines.problem.returns import forwards
from engines.problem.timeline import build_timeline


def gapless_prices(problem: Problem, spots: list[float]) -> Sequence[float | None]:
    """For spots at which the contract is alive; None where no closed form applies."""
    contract, now = problem.contract, problem.now
    if contract.is_open_end:
        return list((contract.scale * contract.payoff(np.array(spots))).tolist())
    is_plain = isinstance(problem.model.diffusion, BlackScholes) and not (contract.parisian or contract.is_discrete)
    if not (is_plain and contract.has_steady_barriers(now)):
        return [None] * len(spots)
    if contract.turbo:
        barrier = contract.barriers[0]
        terms = contract.payoff.strike, barrier.level.values[0], barrier.rebate, contract.turbo.financing_rate
        columns = (np.full(len(spots), term) for term in terms)
        return list((contract.scale * gapless_turbos(problem, np.array(spots), *columns)).tolist())
    lower = contract.lower.level.after(now) if contract.lower else 0.0
    upper = contract.upper.level.after(now) if contract.upper else math.inf
    problems = (problem.with_spot(spot) for spot in spots)
    return [barrier_value(each, totals_of(each))[0] if lower < each.spot < upper else None for each in problems]


def gapless_turbos(
    problem: Problem, spot: Floats, strike: Floats, barrier: Floats, floor: Floats, rate: Floats
) -> Floats:
    """Value per unit of Turbos like the problem's own, but for their levels, floors and financing rates.

    A survivor is always in the money, so the value is the share less the loan, each weighted by its
    own measure's survival probability, plus what a touch pays.
    """
    side, ones = problem.contract.payoff.side, np.ones(len(spot))
    variance, interest, growth = (total * ones for total in totals_of(problem))
    if problem.has_cash_dividends:
        growth = np.log(forwards(build_timeline(problem), spot) / spot)
    financing = 0 * ones
    if rate.any() or problem.dividends:
        financing = np.log(np.maximum(adjusted(problem, problem.contract.expiry, strike, rate) / strike, 1e-12))
    signed_distance = side * np.log(spot / barrier)
    distance = np.maximum(signed_distance, 0.0)
    variance = np.maximum(variance, SMALLEST_VARIANCE)
    approach = -side * (growth - financing - variance / 2)
    no_rate = np.zeros(len(distance))
    share = spot * np.exp(growth - interest) * (1 - passages(distance, approach - side * variance, variance, no_rate))
    loan = strike * np.exp(financing - interest) * (1 - passages(distance, approach, variance, no_rate))
    value = side * (share - loan)
    buffer = side * (barrier - strike)
    if buffer.any() or floor.any():
        value += _touch_value(distance, approach, variance, interest, financing, buffer, floor)
    return np.where(signed_distance > 0, np.maximum(value, 0.0), np.maximum(side * (spot - strike), floor))


def _touch_value(
    distance: Floats,
    approach: Floats,
    variance: Floats,
    interest: Floats,
    financing: Floats,
    buffer: Floats,
    floor: Floats,
) -> Floats:
    """A touch pays the larger of the growing buffer and the fixed floor, and the two may cross once."""

    def paid(on_buffer: Floats, horizon: Floats | float) -> Floats:
        rate = (interest - on_buffer * financing) * horizon
        return np.where(on_buffer, buffer, floor) * passages(distance, approach * horizon, variance * horizon, rate)

    first, last = 1.0 * (buffer > floor), 1.0 * (buffer * np.exp(financing) > floor)
    value = paid(last, 1.0)
    if (crosses := first != last).any():
        crossing = np.ones(len(value))
        crossing[crosses] = np.clip(np.log(floor[crosses] / buffer[crosses]) / financing[crosses], 1e-12, 1.0)
        value += paid(first, crossing) - paid(last, crossing)
    return value
