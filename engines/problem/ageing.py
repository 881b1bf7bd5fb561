"""How a contract's terms move with time: a Turbo's financing and dividend adjustment, and theta's day."""

import math
from collections import Counter
from dataclasses import replace
from typing import TypeVar

from engines.arrays import Floats
from engines.problem.contracts import Parisian
from engines.problem.problem import Problem
from engines.problem.timeline import FINANCING_DAYS_PER_YEAR, TINY_LEVEL

Levels = TypeVar("Levels", float, Floats)


def adjusted(problem: Problem, until: float, levels: Levels, financing_rates: Levels) -> Levels:
    """Today's levels as they will stand at a position, after financing and dividends."""
    assert problem.contract.turbo is not None
    adjustment, start = problem.contract.turbo.dividend_adjustment, problem.now

    def financed(levels: Levels, start: float, end: float) -> Levels:
        nights = Counter(period.days for period in problem.clock.periods[int(start) : int(end)] if period.days)
        for days, count in nights.items():
            levels = levels * (1 + financing_rates * (days / FINANCING_DAYS_PER_YEAR)) ** count
        return levels

    for dividend in problem.dividends:
        if dividend.at <= until:
            levels = (
                financed(levels, start, dividend.at) * (1 - adjustment * dividend.fraction)
                - adjustment * dividend.amount
            )
            start = dividend.at
    return financed(levels, start, until)


def one_day_on(problem: Problem) -> Problem:
    """The problem that theta compares with: tomorrow's terms, at today's spot."""
    contract = problem.contract
    then = min(problem.tomorrow, contract.expiry)
    years = problem.clock.model_time(problem.now, then)
    levels = [
        side.level.scaled(math.exp(side.growth * years)) if side else None for side in (contract.lower, contract.upper)
    ]
    if contract.turbo:
        rate = contract.turbo.financing_rate
        levels = [
            level and level.flat(max(adjusted(problem, then, level.values[0], rate), TINY_LEVEL)) for level in levels
        ]
        contract = replace(
            contract, payoff=replace(contract.payoff, strike=adjusted(problem, then, contract.payoff.strike, rate))
        )
    if contract.parisian:
        contract = replace(contract, parisian=_parisian_by(problem, contract.parisian, then))
    model = replace(problem.model, diffusion=problem.model.diffusion.aged(years))
    return replace(problem, contract=contract.with_levels(*levels), model=model, now=then)


def _parisian_by(problem: Problem, clock: Parisian, then: float) -> Parisian:
    """As it would stand if the spot stayed where it is. A fixing at `then` itself has yet to be counted."""
    contract, now, monitoring = problem.contract, problem.now, problem.contract.monitoring
    if monitoring.fixings is not None:
        watched = float(sum(now <= fixing < then for fixing in monitoring.fixings))
    else:
        start, end = max(now, monitoring.start), min(then, monitoring.end)
        watched = problem.clock.model_time(start, end) if start < end else 0.0
    lower, upper = contract.levels_after(now)
    if not lower < problem.spot < upper:
        return replace(clock, elapsed=clock.elapsed + watched)
    return clock if clock.cumulative or not watched else replace(clock, elapsed=0.0)
