"""A problem resolved into legs, which every engine reads.

A leg is a stretch of diffusion or a gap. A gap is a night or a dividend, or both. Over a leg the spot goes from S to

    max(S exp(carry + X) dividend_keep - dividend_amount, 0),    E[exp(X)] = 1

and money is discounted by exp(-interest). `mixtures` has the law of X. Every leg ends with a check against the barriers
that count there.

Source: derived in docs/numerics.md, "From terms to legs". Test: tests/engines/test_terms.py.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.compiled import kernel
from engines.lru import LruCache
from engines.problem.contracts import Barrier
from engines.problem.curve import Curve
from engines.problem.hours import TradingHours
from engines.problem.levels import Levels, Rules, changes_between, level_paths
from engines.problem.problem import Problem

TINY_LEVEL = 1e-200
"""Stands in for a barrier that dividends have taken to zero, which has no logarithm."""
SAME_TIME = 1e-12
"""In years. A bend of the model this near to now or to expiry needs no leg of its own."""
SHORTEST_STEP_SHARE = 1e-9
"""Of a step. One that ends this near to another cut ends there but for rounding."""


class Leg(NamedTuple):
    """Barrier levels are logarithms, and infinite where nothing is watched."""

    end: float
    """Clock position."""
    is_gap: float
    duration: float
    """Model time."""
    variance: float
    """Of the log price: exact for a night and for Black-Scholes, typical for other models."""
    interest: float
    carry: float
    """Interest less yield."""
    jump_probability: float
    shaped_variance: float
    """The part of `variance` that follows the night's shape. `mixtures` gives the law of the move."""
    dividend_keep: float
    """The share of the spot that proportional dividends leave."""
    dividend_amount: float
    strike: float
    """As it stands at the end of the leg."""
    lower_start: float
    lower_end: float
    upper_start: float
    upper_end: float
    """Watched continuously, and linear in between."""
    lower_check: float
    upper_check: float
    """Watched at the end alone; left out where the continuous barrier already covers it."""
    redeemable: float
    """Whether the holder may redeem at the end."""

    @property
    def is_watched(self) -> bool:
        return self.lower_start > -math.inf or self.upper_start < math.inf

    @property
    def is_checked(self) -> bool:
        return self.lower_check > -math.inf or self.upper_check < math.inf


COLUMNS = {name: index for index, name in enumerate(Leg._fields)}


@dataclass(frozen=True)
class Timeline:
    """A contract's remaining life as a table, with a row for each field and a column for each leg."""

    table: Floats
    """A row for each field of `Leg`, a column for each leg."""

    def __getitem__(self, field: str) -> Floats:
        row: Floats = self.table[COLUMNS[field]]
        return row

    def __len__(self) -> int:
        return int(self.table.shape[1])

    @cached_property
    def legs(self) -> list[Leg]:
        return list(map(Leg._make, self.table.T.tolist()))

    @classmethod
    def of(cls, *legs: Leg) -> "Timeline":
        return cls(np.array(legs).T)

    def barrier_levels(self) -> Floats:
        """Gives every log level that counts at some time."""
        levels = self.table[COLUMNS["lower_start"] : COLUMNS["upper_check"] + 1]
        return levels[np.isfinite(levels)]

    @property
    def discount(self) -> float:
        return math.exp(-self["interest"].sum())


_LAST_BUILT = LruCache[tuple[Problem, Timeline]](1)
"""One quote asks for its timeline several times: for its price, its details and its bumps. The key is the problem's
identity, since hashing it is slow; holding the problem keeps that identity from being used again."""


def build_timeline(
    problem: Problem, steps: int = 1, halved: bool = False, time_to_barrier: float = math.inf
) -> Timeline:
    """Cuts the contract's life wherever anything changes, and into `steps` equal spans of model time.

    `halved` cuts each diffusion leg once more in the middle. A finite `time_to_barrier` grades the spans instead:
    the one at time t lasts in proportion to `sqrt(time_to_barrier + t)`, since beside a barrier most hits come early.
    """

    def build() -> tuple[Problem, Timeline]:
        return problem, _build(problem, _positions(problem, steps, halved, time_to_barrier))

    return _LAST_BUILT.get((id(problem), steps, halved, time_to_barrier), build)[1]


def _build(problem: Problem, positions: Floats) -> Timeline:
    starts, ends = positions[:-1], positions[1:]
    clock = problem.clock
    periods = np.minimum(starts.astype(np.int64), len(clock.periods) - 1)
    duration, accrual, is_night, is_weekend = (
        clock.column(name)[periods] for name in ("duration", "accrual", "is_night", "is_weekend")
    )
    share = ends - starts
    timeline = Timeline(np.zeros((len(COLUMNS), len(share))))
    timeline["end"][:] = ends
    timeline["is_gap"][:] = (is_night > 0) | (share == 0)
    timeline["duration"][:] = duration * share
    volatility = problem.model.diffusion.typical_volatility(problem.spot).means(starts, ends)
    timeline["variance"][:] = np.square(volatility) * timeline["duration"]
    years = accrual * share
    if hours := _hours_in_first_leg(problem, timeline):
        years[0] = accrual[0] * hours.interest_left(problem.now)
    _add_rates(timeline, problem, starts, years, volatility)
    _add_nights(timeline, problem, is_night * share, is_weekend > 0)
    _add_dividends(timeline, problem)
    levels = _turbo_levels(problem, positions)
    timeline["strike"][:] = levels.strikes[1:] if levels else problem.contract.payoff.strike
    _add_barriers(timeline, problem, positions, levels)
    if problem.contract.turbo and problem.contract.turbo.redemptions:
        timeline["redeemable"][_legs_ending_at(ends, problem.contract.turbo.redemptions, problem.now)] = 1
    return timeline


def _hours_in_first_leg(problem: Problem, timeline: Timeline) -> TradingHours | None:
    """Gives the trading hours if they bear on the timeline, which then starts inside a night."""
    hours = problem.market.trading_hours
    return hours if hours and len(timeline) and problem.clock.is_shut(problem.now) else None


def _positions(problem: Problem, steps: int, halved: bool, time_to_barrier: float) -> Floats:
    """The positions between legs. A dividend outside a night repeats its position: a gap of no length."""
    contract, market, clock = problem.contract, problem.market, problem.clock
    now, expiry = problem.now, contract.expiry
    curves = [*market.curves, problem.model.diffusion.typical_volatility(problem.spot)]
    curves += [barrier.level for barrier in contract.barriers]
    dividends = [dividend.at for dividend in problem.dividends]
    cuts = [end for curve in curves for end in curve.ends] + dividends
    cuts += [contract.monitoring.start, contract.monitoring.end, *(contract.monitoring.fixings or ())]
    cuts += contract.turbo.redemptions if contract.turbo else ()
    if bends := [time for time in problem.model.diffusion.bends() if SAME_TIME < time < problem.life - SAME_TIME]:
        cuts += clock.positions_after(now, np.array(bends)).tolist()
    wholes = np.arange(int(now) + 1.0, 0 if clock.is_continuous else math.ceil(expiry))
    others = (cut for cut in cuts if now < cut < expiry and (cut % 1 or not len(wholes)))
    inside = list({cut for cut in others if not clock.is_shut(cut)})
    positions = np.concatenate(([now, *inside, expiry] if expiry > now else [now], wholes), dtype=float)
    positions.sort()
    if steps > 1 and problem.life > 0:
        if math.isfinite(time_to_barrier):
            roots = np.linspace(math.sqrt(time_to_barrier), math.sqrt(time_to_barrier + problem.life), steps + 1)
            spans = clock.positions_after(now, roots[1:-1] ** 2 - time_to_barrier)
        else:
            spans = clock.even_positions(now, expiry, steps)[:-1]
        after = np.clip(np.searchsorted(positions, spans), 1, len(positions) - 1)
        apart = (
            np.minimum(positions[after] - spans, spans - positions[after - 1])
            > SHORTEST_STEP_SHARE * (expiry - now) / steps
        )
        positions = np.union1d(positions, spans[apart])
    if halved:
        positions = np.union1d(
            positions, [mid for mid in (positions[:-1] + positions[1:]) / 2 if not clock.is_shut(mid)]
        )
    own_gaps = [at for at in set(dividends) if not (at % 1 == 0 and clock.is_shut(at - 0.5))]
    return np.sort(np.concatenate((positions, own_gaps))) if own_gaps else positions


def _legs_ending_at(ends: Floats, positions: tuple[float, ...], now: float) -> Integers:
    """The last leg to end at each position, so that a fixing follows a dividend at the same moment."""
    wanted = np.array(positions)
    wanted = wanted[(wanted > now) & (wanted <= (ends[-1] if len(ends) else now))]
    return np.searchsorted(ends, wanted, "right") - 1


def _add_rates(timeline: Timeline, problem: Problem, starts: Floats, years: Floats, volatility: Floats | float) -> None:
    market, overnight, ends = problem.market, problem.model.overnight, timeline["end"]
    timeline["interest"][:] = market.discounting.means(starts, ends) * years
    growth = market.forward_rate.means(starts, ends) - market.dividend_yield.means(starts, ends)
    if market.quanto:
        by_night = overnight.volatility.sample_after(np.ceil(ends)) if overnight else 0.0
        growth = growth - market.quanto.covariance * np.hypot(volatility, by_night)
    timeline["carry"][:] = growth * years


def _add_nights(timeline: Timeline, problem: Problem, night_share: Floats, is_weekend: Flags) -> None:
    overnight = problem.model.overnight
    if overnight is None:
        return
    opens = np.ceil(timeline["end"])
    weekday, weekend = (curve.sample_after(opens) for curve in (overnight.volatility, overnight.weekend_volatility))
    squares = np.where(is_weekend, weekend, weekday) ** 2
    if hours := _hours_in_first_leg(problem, timeline):
        night_share[0] = hours.variance_left(problem.now, float(weekday[0] ** 2), float(squares[0]))
    variance = night_share * squares / problem.clock.sessions_per_year
    timeline["variance"][:] += variance
    if overnight.shape:
        timeline["shaped_variance"][:] = variance
    timeline["jump_probability"][:] = night_share * overnight.jump.intensity
    for event in overnight.events:
        timeline["variance"][_legs_ending_at(timeline["end"], (event.at,), problem.now)] += event.move**2


def _add_dividends(timeline: Timeline, problem: Problem) -> None:
    keep, amount = timeline["dividend_keep"], timeline["dividend_amount"]
    keep.fill(1.0)
    for dividend in problem.dividends:
        if not dividend.is_in_spot:
            leg = np.searchsorted(timeline["end"], dividend.at, "right") - 1
            keep[leg] *= 1 - dividend.fraction
            amount[leg] = amount[leg] * (1 - dividend.fraction) + dividend.amount


def _turbo_levels(problem: Problem, positions: Floats) -> Levels | None:
    """A Turbo's strike and barrier at each position, if they ever move."""
    contract, terms = problem.contract, problem.contract.turbo
    if not (terms and (terms.financing_rate or terms.reset or (terms.dividend_adjustment and problem.dividends))):
        return None
    changes = changes_between(problem.clock, problem.dividends, problem.now, positions[-1])
    counts = np.searchsorted(changes.at, positions, "right")
    # A gap of no length starts before the dividend that it pays.
    own_gaps = np.flatnonzero(positions[:-1] == positions[1:])
    counts[own_gaps] = np.searchsorted(changes.at, positions[own_gaps])
    strikes, barriers = level_paths(Levels.of(contract), Rules.of(contract), changes, counts)
    return Levels(strikes[:, 0], barriers[:, 0])


def _add_barriers(timeline: Timeline, problem: Problem, positions: Floats, moving: Levels | None) -> None:
    contract = problem.contract
    monitoring, ends = contract.monitoring, positions[1:]
    smart = bool(contract.turbo and contract.turbo.watches_strike)
    in_window = (monitoring.start <= positions) & (positions <= monitoring.end) & contract.is_continuous
    is_fixing = np.zeros(len(ends), dtype=bool)
    if monitoring.fixings:
        is_fixing[_legs_ending_at(ends, monitoring.fixings, problem.now)] = True
    # A basket's own monitor holds its levels; here a level of 1 marks when they count.
    marker = Barrier(Curve.flat(1.0)) if contract.basket and contract.has_barrier else None

    def logarithm(levels: Floats | float) -> Floats:
        return np.log(np.maximum(levels, TINY_LEVEL), out=np.empty(len(ends)))

    for name, side, barrier in (("lower", 1.0, contract.lower or marker), ("upper", -1.0, contract.upper)):
        rows = timeline[f"{name}_start"], timeline[f"{name}_end"], timeline[f"{name}_check"]
        if barrier is None:
            for row in rows:
                row.fill(-side * math.inf)
            continue
        level = barrier.level.sample(ends) if barrier.level.ends else barrier.level.values[0]
        opening, closing = map(logarithm, (moving.barriers[:-1], moving.barriers[1:]) if moving else (level, level))
        if barrier.growth:
            times = problem.clock.model_times(positions)
            opening += barrier.growth * (times[:-1] - times[0])
            closing += barrier.growth * (times[1:] - times[0])
        at_fixings = closing
        if smart:
            opening = closing = logarithm(timeline["strike"])
        _watch(*rows, side, opening, closing, at_fixings, is_fixing, in_window, timeline["is_gap"])


@kernel
def _watch(
    starts: Floats,
    ends: Floats,
    checks: Floats,
    side: float,
    opening: Floats,
    closing: Floats,
    at_fixings: Floats,
    is_fixing: Flags,
    in_window: Flags,
    is_gap: Floats,
) -> None:
    """Fills one barrier's rows. Multiplied by `side`, the tighter of two levels is the larger."""
    absent, next_start = -side * math.inf, -side * math.inf
    for leg in range(len(starts) - 1, -1, -1):
        is_watched = in_window[leg] and in_window[leg + 1] and not is_gap[leg]
        starts[leg], ends[leg] = (opening[leg], closing[leg]) if is_watched else (absent, absent)
        fixed, continuous = (
            at_fixings[leg] if is_fixing[leg] else absent,
            closing[leg] if in_window[leg + 1] else absent,
        )
        tightest = max(side * fixed, side * continuous, side * next_start)
        checks[leg], next_start = side * tightest if tightest > side * ends[leg] else absent, starts[leg]
