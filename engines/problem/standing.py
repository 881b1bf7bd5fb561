"""Where a contract stands before any pricing: alive, already hit, or expired."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from engines.errors import InputError
from engines.problem.contracts import Contract
from engines.problem.problem import Problem
from engines.problem.timeline import build_timeline

State = Literal["alive", "knocked_out", "knocked_in", "expired"]


@dataclass(frozen=True)
class Standing:
    state: State
    problem: Problem
    """What is left to price: a knock-in that has been hit is its vanilla."""
    value: float | None = None
    """The price, if the terms alone settle it."""
    was_hit: bool = False


def watched_levels(problem: Problem) -> tuple[float, float]:
    """The levels at or beyond which the spot is a hit at this very moment."""
    contract, now = problem.contract, problem.now
    monitoring = contract.monitoring
    levels = [0.0, math.inf]
    if problem.clock.is_shut(now):
        return 0.0, math.inf
    fixing = monitoring.fixings is not None and now in monitoring.fixings
    watching = not contract.is_discrete and monitoring.start <= now <= monitoring.end
    for index, (barrier, tighter) in enumerate(((contract.lower, max), (contract.upper, min))):
        if barrier and fixing:
            levels[index] = barrier.level.at(now)
        elif barrier and watching and monitoring.fixings is not None:
            levels[index] = contract.payoff.strike
        elif barrier and watching:
            runs_on = now < min(monitoring.end, contract.expiry) and not problem.clock.is_shut(now + 1e-9)
            levels[index] = tighter(barrier.level.at(now), barrier.level.after(now) if runs_on else levels[index])
    return levels[0], levels[1]


def standing_of(problem: Problem) -> Standing:
    contract = problem.contract
    if contract.expiry < problem.now:
        return Standing("expired", problem, 0.0)
    if contract.basket:
        problem, hit = _count_basket_hits(problem)
        contract = problem.contract
    else:
        hit = contract.touched or _is_hit_now(problem)
    # In a lunch break a spot beyond the barrier is doomed, but nobody has called it yet.
    called = contract.touched or not problem.paused
    if hit and not contract.knock_in:
        return Standing("knocked_out" if called else "alive", problem, payout_of(problem), was_hit=True)
    if hit:
        problem = problem.with_contract(contract.without_barriers())
    if contract.expiry == problem.now:
        return Standing("expired", problem, _value_at_expiry(problem), was_hit=hit)
    return Standing("knocked_in" if hit and called else "alive", problem, was_hit=hit)


def intrinsic_value(problem: Problem) -> float:
    """The payoff at today's spot and strike."""
    contract = problem.contract
    underlying = (
        contract.basket.underlying(np.array(problem.market.spots)[:, None])[0] if contract.basket else problem.spot
    )
    return contract.scale * contract.payoff.at(float(underlying))


def _is_hit_now(problem: Problem) -> bool:
    lower, upper = watched_levels(problem)
    beyond = not lower < problem.spot < upper
    parisian = problem.contract.parisian
    if parisian is None:
        return beyond
    return parisian.elapsed + (beyond and problem.contract.is_discrete) >= parisian.window


def _count_basket_hits(problem: Problem) -> tuple[Problem, bool]:
    """Barriers that are breached now use up the allowed hits, and need no more watching."""
    contract, now = problem.contract, problem.now
    basket, monitoring = contract.basket, contract.monitoring
    assert basket is not None
    if not (now in monitoring.fixings if monitoring.fixings is not None else monitoring.start <= now <= monitoring.end):
        return problem, False
    spots = problem.market.spots
    intact = tuple(each for each in basket.barriers if each.lower < np.dot(each.weights, spots) < each.upper)
    allowed = basket.allowed_hits - (len(basket.barriers) - len(intact))
    if allowed < 0:
        return problem, True
    return problem.with_contract(
        replace(contract, basket=replace(basket, barriers=intact, allowed_hits=allowed))
    ), False


def payout_of(problem: Problem) -> float:
    """Of a contract that has been knocked out, or will be when a lunch break ends."""
    contract = problem.contract
    spot = problem.spot
    if contract.turbo and contract.touched:
        spot = contract.touched_at or contract.barriers[0].level.at(problem.now)
    payout = max(contract.residual_slope * (spot - contract.payoff.strike), _rebate_due(contract, spot, problem.now))
    discount = 1.0 if contract.rebate_at_hit else build_timeline(problem).discount
    return contract.scale * payout * discount


def _rebate_due(contract: Contract, spot: float, now: float) -> float:
    lower, upper = contract.lower, contract.upper
    if not (lower and upper) or lower.rebate == upper.rebate:
        return max(contract.rebates)
    if not contract.touched:
        return lower.rebate if spot * spot < lower.level.at(now) * upper.level.at(now) else upper.rebate
    if lower.level.at(now) < spot < upper.level.at(now):
        raise InputError(
            "contract.touched",
            "The two barriers pay different rebates, and nothing says which was hit. Send that barrier alone.",
        )
    return lower.rebate if spot <= lower.level.at(now) else upper.rebate


def _value_at_expiry(problem: Problem) -> float:
    contract = problem.contract
    return contract.scale * max(contract.rebates) if contract.knock_in else intrinsic_value(problem)
