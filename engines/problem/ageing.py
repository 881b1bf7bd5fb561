"""How a contract's terms move with time: a Turbo's financing and dividend adjustment, and theta's day."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from engines.arrays import Floats
from engines.errors import Notice
from engines.problem.contracts import Monitoring, Parisian
from engines.problem.levels import Levels, Rules, changes_between, levels_after
from engines.problem.problem import Problem
from engines.problem.timeline import TINY_LEVEL

Strikes = TypeVar("Strikes", float, Floats)


def adjusted(problem: Problem, until: float, strikes: Strikes, financing_rates: Strikes) -> Strikes:
    """Gives today's strikes as they will stand at a position. The same holds for any barrier that is not reset."""
    rules = Rules.of(problem.contract)._replace(financing_rates=financing_rates, reset_days=0.0)
    changes = changes_between(problem.clock, problem.dividends, problem.now, until)
    later = levels_after(Levels(np.atleast_1d(strikes), np.atleast_1d(strikes)), rules, changes).strikes
    return later if isinstance(strikes, np.ndarray) else float(later[0])


def dated_for_tomorrow(problem: Problem, tomorrow: float) -> Problem:
    """Moves the clock to theta's moment, and with it a default horizon and what the spot shows. Levels stay."""
    contract, market = problem.contract, problem.market
    if (terms := contract.turbo) and (gained := terms.redemptions_tomorrow):
        terms = replace(terms, redemptions=terms.redemptions + gained, redemptions_tomorrow=())
        contract = replace(contract, expiry=gained[-1], turbo=terms)
        if terms.watches_strike:
            contract = replace(contract, monitoring=Monitoring(fixings=terms.redemptions))
    if any(each.is_in_spot_tomorrow for each in market.dividends):
        shown = (replace(each, is_in_spot=each.is_in_spot or each.is_in_spot_tomorrow) for each in market.dividends)
        market = replace(market, dividends=tuple(shown))
    return replace(problem, contract=contract, market=market, now=min(tomorrow, contract.expiry))


def one_day_on(problem: Problem) -> Problem:
    """Gives the problem that theta compares with: tomorrow's terms, at today's spot."""
    later = dated_for_tomorrow(problem, problem.tomorrow)
    contract, then = later.contract, later.now
    years = problem.clock.model_time(problem.now, then)
    if contract.turbo:
        changes = changes_between(problem.clock, problem.dividends, problem.now, then)
        strikes, barriers = levels_after(Levels.of(contract), Rules.of(contract), changes)
        contract = contract.with_turbo_levels(float(strikes[0]), max(float(barriers[0]), TINY_LEVEL))
    else:
        sides = contract.lower, contract.upper
        contract = contract.with_levels(
            *(side.level.scaled(math.exp(side.growth * years)) if side else None for side in sides)
        )
    if contract.is_unwinding and contract.touched_at:
        # A session at today's spot lies in between, even if the market is closed both now and then.
        worse = min if contract.lower else max
        contract = replace(contract, touched_at=worse(contract.touched_at, problem.spot))
    if contract.parisian:
        contract = replace(contract, parisian=_parisian_by(problem, contract.parisian, then))
    model = replace(problem.model, diffusion=problem.model.diffusion.aged(years))
    return replace(later, contract=contract, model=model)


def theta_notices(problem: Problem, tomorrow: float) -> list[Notice]:
    """Warns if a dividend is paid before theta's moment, since theta keeps the spot from dropping."""
    paid = (each for each in problem.dividends if not each.is_in_spot)
    if not any(each.at <= tomorrow or each.is_in_spot_tomorrow for each in paid):
        return []
    message = "Theta looks past an ex-date at an unchanged spot, so it holds the whole dividend, times the delta."
    return [Notice("dividend_in_theta", message)]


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
