"""A contract's status before any pricing: alive, already hit, or expired."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from engines.errors import InputError, Notice
from engines.problem.contracts import Contract
from engines.problem.in_force import (
    hides_last_barrier,
    in_last_session,
    meets_spot_now,
    restated_turbo,
    strike_in_force,
)
from engines.problem.payouts import hit_payout
from engines.problem.problem import Problem
from engines.problem.timeline import build_timeline
from engines.problem.unwind import unwinding, window_end

State = Literal["alive", "knocked_out", "knocked_in", "expired"]
AN_INSTANT = 1e-9
"""As a position: enough to tell a close from the night that follows it."""


@dataclass(frozen=True)
class Status:
    """Where a contract stands now, and what is left of it to price."""

    state: State
    problem: Problem
    """What is left to price: a knock-in that has been hit is its vanilla."""
    value: float | None = None
    """The price, if the terms alone settle it."""
    was_hit: bool = False


def watched_levels(problem: Problem) -> tuple[float, float]:
    """Gives the lower and upper level at or beyond which the spot is a hit at this very moment."""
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
            runs_on = now < min(monitoring.end, contract.expiry) and not problem.clock.is_shut(now + AN_INSTANT)
            levels[index] = tighter(barrier.level.at(now), barrier.level.after(now) if runs_on else levels[index])
    return levels[0], levels[1]


def status_of(problem: Problem) -> Status:
    """Works out whether a contract is alive, hit or expired.

    The problem that it gives has no `low` or `high`: they are about the past, and no bump should meet them.
    """
    problem = _with_extremes_seen(problem)
    problem = restated_turbo(problem) if meets_spot_now(problem) else problem
    contract = problem.contract
    if contract.unwind and contract.unwind.ends is not None and contract.touched:
        return _in_window(problem, "knocked_out", contract.unwind.ends)
    if contract.expiry < problem.now:
        return Status("expired", problem, 0.0)
    if contract.basket:
        problem, hit = _count_basket_hits(problem)
        contract = problem.contract
    else:
        hit = contract.touched or _is_hit_now(problem)
    # In a lunch break a spot beyond the barrier is doomed, but nobody has called it yet.
    called = contract.touched or not problem.paused
    if hit and contract.unwind and not contract.touched:
        ends = window_end(problem, problem.now, problem.resumes)
        return _in_window(problem, "knocked_out" if called else "alive", ends)
    if hit and not contract.knock_in:
        return Status("knocked_out" if called else "alive", problem, payout_of(problem), was_hit=True)
    if hit:
        problem = problem.with_contract(contract.without_barriers())
    if contract.expiry == problem.now:
        return Status("expired", problem, _value_at_expiry(problem), was_hit=hit)
    return Status("knocked_in" if hit and called else "alive", problem, was_hit=hit)


def _in_window(problem: Problem, state: State, ends: float) -> Status:
    contract = problem.contract
    worst = contract.touched_at or contract.barriers[0].level.at(problem.now)
    if ends > problem.now:
        return Status(state, unwinding(problem, worst, ends), was_hit=True)
    problem = unwinding(problem, (min if contract.lower else max)(worst, problem.spot), ends)
    return Status(state, problem, payout_of(problem), was_hit=True)


def counts_extremes(problem: Problem) -> bool:
    """Says whether `low` and `high` can show a hit: the barriers are continuous, and were watched at the last price."""
    contract, monitoring = problem.contract, problem.contract.monitoring
    is_plain = bool(contract.barriers) and contract.is_continuous and not contract.parisian
    return is_plain and monitoring.start <= last_traded(problem) <= monitoring.end


def extremes_notices(problem: Problem) -> list[Notice]:
    """Warns where `low` and `high` cannot show every hit of a contract that is not `touched`."""
    if not counts_extremes(problem):
        message = "`market.low` and `high` count only for one asset's plain barrier that is watched continuously now."
        return [Notice("unused_input", message)]
    if hides_last_barrier(problem) and problem.contract.monitoring.fixings is None:
        message = (
            "The levels are for the coming session, and hold tonight's reset. So the last session's barrier is not "
            "known, and `market.low` and `high` meet its strike alone. Send them with that session's levels."
        )
        return [Notice("last_barrier_unknown", message)]
    return []


def last_traded(problem: Problem) -> float:
    """Gives the position of the last price: now, or the close if the market is shut."""
    return float(math.floor(problem.now)) if problem.clock.is_shut(problem.now) else problem.now


def _with_extremes_seen(problem: Problem) -> Problem:
    """A barrier inside `low` and `high` has been touched; in a running window they may be the worst price."""
    contract, low, high = problem.contract, problem.market.low, problem.market.high
    if low == math.inf and not high:
        return problem
    problem = replace(problem, market=replace(problem.market, low=math.inf, high=0.0))
    extreme, worse = (low, min) if contract.lower else (high, max)
    if contract.is_unwinding:
        worst = worse(contract.touched_at or contract.barriers[0].level.at(problem.now), extreme)
        return problem.with_contract(replace(contract, touched_at=worst))
    if contract.touched or contract.expiry < problem.now or not counts_extremes(problem):
        return problem
    then = in_last_session(problem)
    lower, upper = watched_levels(replace(then, now=last_traded(problem)))
    if contract.turbo and contract.turbo.watches_strike:
        # An extreme is no closing price, so even after a fixing it meets a Smart Turbo's strike alone.
        lower, upper = (then.contract.payoff.strike, math.inf) if contract.lower else (0.0, then.contract.payoff.strike)
    passed = [level for level, is_passed in ((lower, low <= lower), (upper, high >= upper)) if is_passed]
    if not passed:
        return problem
    if contract.turbo and contract.unwind:
        ends = window_end(problem, last_traded(problem), problem.resumes and not problem.paused)
        return unwinding(then, extreme, ends)
    if len(passed) > 1 and len(set(contract.hit_rebates)) > 1:
        message = "Both barriers were hit, they pay different rebates, and nothing says which came first."
        raise InputError("market.low", f"{message} Send that barrier alone.")
    # A spot that is beyond the barrier too sets the payout, on the strike that goes with it.
    now = restated_turbo(problem) if meets_spot_now(problem) else problem
    is_beyond = contract.turbo is not None and not problem.paused and _is_hit_now(now)
    hit, price = (now, problem.spot) if is_beyond else (then, passed[0])
    return hit.with_contract(replace(hit.contract, touched=True, touched_at=price))


def intrinsic_value(problem: Problem) -> float:
    """Gives the payoff at the spot, with the strike that is in force now."""
    contract = problem.contract
    underlying = (
        contract.basket.underlying(np.array(problem.market.spots)[:, None])[0] if contract.basket else problem.spot
    )
    payoff = replace(contract.payoff, strike=strike_in_force(problem)) if contract.turbo else contract.payoff
    return contract.scale * payoff.at(float(underlying))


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
    """Gives the payout of a contract that has been knocked out, or will be when a lunch break ends."""
    contract = problem.contract
    spot = problem.spot
    if contract.touched and (contract.turbo or contract.touched_at):
        spot = contract.touched_at or contract.barriers[0].level.at(problem.now)
    rebate = _rebate_due(contract, spot, problem.now)
    payout = float(hit_payout(contract.residual_slope, spot, contract.payoff.strike, rebate))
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
