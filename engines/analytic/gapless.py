"""What a contract would be worth if the market never closed: the base of the gap premium.

Nights and jumps become diffusion of the same variance; interest, dividends and financing are
spread evenly over the life.
"""

import numpy as np

from engines.analytic.barriers import barrier_value, totals_of
from engines.analytic.passage import SMALLEST_VARIANCE, passages
from engines.arrays import Floats
from engines.problem.models import BlackScholes
from engines.problem.problem import Problem
from engines.problem.standing import intrinsic_value
from engines.problem.timeline import build_timeline


def gapless_price(problem: Problem) -> float | None:
    """For a live contract; None where no closed form applies."""
    contract, now = problem.contract, problem.now
    if contract.is_open_end:
        return intrinsic_value(problem)
    if not isinstance(problem.model.diffusion, BlackScholes) or contract.parisian or contract.is_discrete:
        return None
    if contract.monitoring.start > now or contract.monitoring.end < contract.expiry:
        return None
    if not all(barrier.level.is_flat(now, contract.expiry) for barrier in contract.barriers):
        return None
    totals = totals_of(problem)
    if contract.turbo:
        strike, barrier = contract.payoff.strike, contract.barriers[0]
        financing = np.log(max(build_timeline(problem)["strike"][-1], 1e-200) / strike)
        terms = contract.payoff.side, problem.spot, strike, barrier.level.after(now), barrier.rebate, financing
        return contract.scale * float(gapless_turbos(*np.array([(*terms, *totals)]).T)[0])
    lower, upper = contract.lower, contract.upper
    if (lower and problem.spot <= lower.level.after(now)) or (upper and problem.spot >= upper.level.after(now)):
        return None
    return barrier_value(problem, totals)[0]


def gapless_turbos(
    side: Floats,
    spot: Floats,
    strike: Floats,
    barrier: Floats,
    floor: Floats,
    financing: Floats,
    variance: Floats,
    interest: Floats,
    growth: Floats,
) -> Floats:
    """Value per unit. Strike and barrier grow by exp(`financing`) over the life; the last three are `Totals`.

    A survivor is always in the money, so the value is the share less the loan, each weighted by its
    own measure's survival probability, plus what a touch pays.
    """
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
