"""A contract in a market that never closes and never jumps: the base of the gap premium.

Over a stretch in which neither the spot, the levels nor any curve steps, the log spot is one watched diffusion:

    variance = sum of v[i] + j[i],    interest = sum of r[i],    carry = sum of c[i]

over the sessions and nights i between them, v being a leg's normal variance and j that of its jumps. The steps
are dividends and a Turbo's nightly financing. They are terms and not risks, so they stay, as gaps of no variance. An
event's day is a stretch of its own. `tests/engines/test_gap_premium.py` has the checks.
"""

import math
from dataclasses import replace

import numpy as np

from engines.arrays import Floats
from engines.problem.ageing import adjusted
from engines.problem.clock import next_open
from engines.problem.contracts import Monitoring
from engines.problem.in_force import restated_turbo
from engines.problem.levels import changes_between
from engines.problem.problem import Problem
from engines.problem.returns import forwards, leg_variances
from engines.problem.timeline import COLUMNS, Timeline, build_timeline


def is_gapless(problem: Problem) -> bool:
    """Says whether the price is its own continuous price: there are no jumps, no nights that move, and no fixings."""
    night, contract = problem.model.overnight, problem.contract
    if problem.model.jumps or contract.unwind or contract.monitoring.fixings is not None:
        return False
    return night is None or not (
        any(night.volatility.values)
        or any(night.weekend_volatility.values)
        or night.jump.intensity
        or any(event.move and problem.now < event.at <= contract.expiry for event in night.events)
    )


def needs_timeline(problem: Problem) -> bool:
    """Says whether the gapless value depends on when things happen, which no closed form can follow."""
    terms = problem.contract.turbo
    return bool(problem.dividends or (terms and terms.reset) or _input_steps(problem))


def _input_steps(problem: Problem) -> list[float]:
    """Gives the positions before expiry at which a stretch must end, since a curve steps or an event falls there."""
    night, now, expiry = problem.model.overnight, problem.now, problem.contract.expiry
    curves = [*problem.market.curves, problem.model.diffusion.typical_volatility(problem.spot)]
    curves += [night.volatility, night.weekend_volatility] if night else []
    steps = [
        end
        for curve in curves
        for end, before, after in zip(curve.ends, curve.values, curve.values[1:], strict=False)
        if before != after and now < end < expiry
    ]
    if night is None:
        return steps
    # Variance comes mostly by day and interest by night, so a stretch is whole days, from one open to another.
    opens = [2.0 * math.ceil(step / 2) for step in steps]
    opens += [
        at for event in night.events if event.move and now < event.at <= expiry for at in (event.at - 2, event.at)
    ]
    # Today is a stretch of its own. So the later ones stay the same, and a book's solve serves, as today's steps pass.
    return [each for each in (*opens, next_open(now)) if now < each < expiry] if opens else []


def watched_throughout(problem: Problem) -> Problem:
    """Gives the same problem with a Turbo's barrier watched continuously, and its levels matching the spot."""
    problem = restated_turbo(problem)
    if (terms := problem.contract.turbo) is None:
        return problem
    terms = replace(terms, watches_strike=False, unwind=None)
    return problem.with_contract(replace(problem.contract, monitoring=Monitoring(), turbo=terms))


def gapless_timeline(problem: Problem) -> Timeline:
    """Builds the timeline of a market with no gaps, to be priced under a model with no jumps or nights.

    It takes a dated Turbo, or a contract whose barriers are steady and continuous.
    """
    problem = watched_throughout(problem)
    timeline, (lower, upper) = build_timeline(problem), problem.contract.levels_after(problem.now)
    # Each of these has an entry for now, and then one for the end of each leg.
    strikes = np.append(problem.contract.payoff.strike, timeline["strike"])
    lowers = np.append(math.log(lower) if lower else -math.inf, np.fmax(timeline["lower_end"], timeline["lower_check"]))
    uppers = np.append(math.log(upper), np.fmin(timeline["upper_end"], timeline["upper_check"]))
    is_step = (timeline["dividend_keep"] < 1) | (timeline["dividend_amount"] > 0) | (np.diff(strikes) != 0)
    if (terms := problem.contract.turbo) and terms.reset:
        # Even where it leaves the barrier as it was, so that Turbos with any levels have the same legs.
        changes = changes_between(problem.clock, (), problem.now, problem.contract.expiry)
        is_due = (changes.month_days.astype(np.int64) >> terms.reset.day) % 2 == 1
        is_step |= np.isin(timeline["end"], changes.at[is_due & (changes.at > terms.as_of)]) & (timeline["is_gap"] > 0)
    is_cut = np.isin(timeline["end"], _input_steps(problem)) & (np.diff(timeline["end"], append=math.inf) > 0)
    lasts = np.union1d(np.flatnonzero(is_step | is_cut), [len(timeline) - 1])
    firsts, ends_in_step = np.append(0, lasts[:-1] + 1), is_step[lasts]
    before_step = lasts + 1 - ends_in_step

    stretches, steps = (_empty_legs(timeline["end"][lasts]) for _ in range(2))
    stretches["variance"][:] = np.add.reduceat(leg_variances(problem.model, timeline), firsts)
    for field in ("duration", "interest", "carry"):
        stretches[field][:] = np.add.reduceat(timeline[field], firsts)
    stretches["strike"][:], steps["strike"][:] = strikes[before_step], strikes[lasts + 1]
    for side, levels in (("lower", lowers), ("upper", uppers)):
        stretches[f"{side}_start"][:], stretches[f"{side}_end"][:] = levels[firsts], levels[before_step]
        steps[f"{side}_check"][:] = levels[lasts + 1]
    steps["is_gap"][:] = 1.0
    for field in ("dividend_keep", "dividend_amount"):
        steps[field][:] = timeline[field][lasts]

    table = np.stack((stretches.table, steps.table), axis=2).reshape(len(COLUMNS), -1)
    is_kept = np.stack((np.ones_like(ends_in_step), ends_in_step), axis=1).ravel()
    return Timeline(np.ascontiguousarray(table[:, is_kept]))


def _next_redemption(problem: Problem, now: float) -> float:
    assert problem.contract.turbo is not None
    return next(close for close in problem.contract.turbo.redemptions if close >= now)


def redeems_at_intrinsic_value(problem: Problem, now: float) -> bool:
    """Says whether no interest, night or dividend comes before an open-end Turbo's next close."""
    close = _next_redemption(problem, now)
    is_today = close <= math.floor(now) + 1 and not problem.clock.periods[0].accrual
    return close == now or (is_today and not any(now < paid.at <= close for paid in problem.market.dividends))


class GaplessOpenEnds:
    """Open-end Turbos like the problem's own, but for their sides, levels, floors and rates.

    The value is that of redeeming at the next close: `discount * side * (forward - strike by then)`, and at least 0, or
    the floor if the forward is beyond the barrier. In a session of the trading clock that is the intrinsic value.
    """

    def __init__(
        self, problem: Problem, sides: Floats, strikes: Floats, barriers: Floats, floors: Floats, rates: Floats
    ) -> None:
        self.sides, self.floors, self.is_intrinsic = sides, floors, redeems_at_intrinsic_value(problem, problem.now)
        close = _next_redemption(problem, problem.now)
        self.problem = problem.with_contract(replace(problem.contract, expiry=close))
        self.strikes, self.barriers = (
            each if self.is_intrinsic else adjusted(problem, close, each, rates) for each in (strikes, barriers)
        )

    def values(self, now: float, spots: Floats | float, floor_scale: float = 1.0) -> Floats:
        """Gives the values per unit, at any moment before the levels next move or a close passes."""
        sides = self.sides
        if self.is_intrinsic:
            return np.maximum(sides * (spots - self.strikes), 0.0)
        timeline = build_timeline(replace(self.problem, now=now))
        forward = forwards(timeline, np.asarray(spots))
        is_beyond = sides * (forward - self.barriers) <= 0
        return timeline.discount * np.maximum(sides * (forward - self.strikes), floor_scale * self.floors * is_beyond)


def _empty_legs(ends: Floats) -> Timeline:
    """In which nothing happens, and nothing is watched."""
    legs = Timeline(np.zeros((len(COLUMNS), len(ends))))
    legs["end"][:], legs["dividend_keep"][:] = ends, 1.0
    for part in ("start", "end", "check"):
        legs[f"lower_{part}"][:], legs[f"upper_{part}"][:] = -math.inf, math.inf
    return legs
