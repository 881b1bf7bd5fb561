"""A problem resolved into legs, which simulation and grid both read.

A leg is a stretch of diffusion or a gap. A gap is a night or a dividend, or both: the price moves,
then the dividend comes off. Every leg ends with a check against the barriers that count there.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.compiled import kernel
from engines.problem.contracts import Barrier
from engines.problem.curve import Curve
from engines.problem.problem import Problem

FINANCING_DAYS_PER_YEAR = 360
TINY_LEVEL = 1e-200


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
        """Every log level that counts at some time."""
        levels = self.table[COLUMNS["lower_start"] : COLUMNS["upper_check"] + 1]
        return levels[np.isfinite(levels)]

    @property
    def discount(self) -> float:
        return math.exp(-self["interest"].sum())


_latest: list[tuple[tuple[Problem, int, bool], Timeline]] = []


def build_timeline(problem: Problem, steps: int = 1, halved: bool = False) -> Timeline:
    """Cut the contract's life wherever anything changes, and into `steps` equal spans of model time.

    `halved` cuts each diffusion leg once more in the middle.
    """
    # One quote asks several times: for its price, its details and its bumps.
    for (known, *terms), timeline in _latest:
        if known is problem and terms == [steps, halved]:
            return timeline
    timeline = _build(problem, _nodes(problem, steps, halved))
    _latest[:] = [((problem, steps, halved), timeline)]
    return timeline


def _build(problem: Problem, nodes: Floats) -> Timeline:
    starts, ends = nodes[:-1], nodes[1:]
    clock, market = problem.clock, problem.market
    periods = np.minimum(starts.astype(np.int64), len(clock.periods) - 1)
    duration, accrual, is_night, is_weekend, days = clock.table[:, periods]
    share = ends - starts
    timeline = Timeline(np.zeros((len(COLUMNS), len(share))))
    timeline["end"][:] = ends
    timeline["is_gap"][:] = (is_night > 0) | (share == 0)
    timeline["duration"][:] = duration * share
    volatility = problem.model.diffusion.typical_volatility(problem.spot).means(starts, ends)
    timeline["variance"][:] = np.square(volatility) * timeline["duration"]
    timeline["interest"][:] = market.rate.means(starts, ends) * accrual * share
    timeline["carry"][:] = timeline["interest"] - market.dividend_yield.means(starts, ends) * accrual * share
    _add_nights(timeline, problem, is_night * share, is_weekend > 0)
    growth, deduction = _add_dividends(timeline, problem, days * (share > 0))
    timeline["strike"][:] = problem.contract.payoff.strike * growth[1:] - deduction[1:]
    _add_barriers(timeline, problem, nodes, growth, deduction)
    if problem.contract.turbo and problem.contract.turbo.redemptions:
        timeline["redeemable"][_legs_ending_at(ends, problem.contract.turbo.redemptions, problem.now)] = 1
    return timeline


def _nodes(problem: Problem, steps: int, halved: bool) -> Floats:
    """The positions between legs. A dividend outside a night repeats its position: a gap of no length."""
    contract, market, clock = problem.contract, problem.market, problem.clock
    now, expiry = problem.now, contract.expiry
    curves = [market.rate, market.dividend_yield, problem.model.diffusion.typical_volatility(problem.spot)]
    curves += [barrier.level for barrier in contract.barriers]
    dividends = [dividend.at for dividend in problem.dividends]
    cuts = [end for curve in curves for end in curve.ends] + dividends
    cuts += [contract.monitoring.start, contract.monitoring.end, *(contract.monitoring.fixings or ())]
    cuts += contract.turbo.redemptions if contract.turbo else ()
    if bends := [time for time in problem.model.diffusion.bends() if 1e-12 < time < problem.life - 1e-12]:
        cuts += clock.positions_after(now, np.array(bends)).tolist()
    inside = {cut for cut in cuts if now < cut < expiry and not clock.is_shut(cut)}
    if not clock.is_continuous:
        inside.update(range(int(now) + 1, math.ceil(expiry)))
    nodes = np.array([now, *sorted(inside), expiry] if expiry > now else [now], dtype=float)
    if steps > 1 and problem.life > 0:
        even = clock.even_positions(now, expiry, steps)[:-1]
        after = np.clip(np.searchsorted(nodes, even), 1, len(nodes) - 1)
        apart = np.minimum(nodes[after] - even, even - nodes[after - 1]) > 1e-9 * (expiry - now) / steps
        nodes = np.union1d(nodes, even[apart])
    if halved:
        nodes = np.union1d(nodes, [mid for mid in (nodes[:-1] + nodes[1:]) / 2 if not clock.is_shut(mid)])
    own_gaps = [at for at in set(dividends) if not (at % 1 == 0 and clock.is_shut(at - 0.5))]
    return np.sort(np.concatenate((nodes, own_gaps))) if own_gaps else nodes


def _legs_ending_at(ends: Floats, positions: tuple[float, ...], now: float) -> Integers:
    """The last leg to end at each position, so that a fixing follows a dividend at the same moment."""
    wanted = np.array(positions)
    wanted = wanted[(wanted > now) & (wanted <= (ends[-1] if len(ends) else now))]
    return np.searchsorted(ends, wanted, "right") - 1


def _add_nights(timeline: Timeline, problem: Problem, night_share: Floats, is_weekend: Flags) -> None:
    overnight = problem.model.overnight
    if overnight is None:
        return
    opens = np.ceil(timeline["end"])
    weekday, weekend = (curve.sample_after(opens) for curve in (overnight.volatility, overnight.weekend_volatility))
    variance = night_share * np.where(is_weekend, weekend, weekday) ** 2 / problem.clock.sessions_per_year
    timeline["variance"][:] += variance
    if overnight.shape:
        timeline["shaped_variance"][:] = variance
    timeline["jump_probability"][:] = night_share * overnight.jump.intensity
    for event in overnight.events:
        timeline["variance"][_legs_ending_at(timeline["end"], (event.at,), problem.now)] += event.move**2


def _add_dividends(timeline: Timeline, problem: Problem, days: Floats) -> tuple[Floats, Floats]:
    """Also gives a Turbo's adjustments: by each node a level x has become `x * growth - deduction`."""
    terms = problem.contract.turbo
    adjustment = terms.dividend_adjustment if terms else 0.0
    factors, amounts = np.ones(len(days) + 1), np.zeros(len(days) + 1)
    keep, amount = timeline["dividend_keep"], timeline["dividend_amount"]
    keep.fill(1.0)
    if not (problem.dividends or (terms and terms.financing_rate)):
        return factors, amounts
    if terms:
        factors[1:] += terms.financing_rate * days / FINANCING_DAYS_PER_YEAR
    for dividend in problem.dividends:
        leg = np.searchsorted(timeline["end"], dividend.at, "right") - 1
        keep[leg] *= 1 - dividend.fraction
        amount[leg] = amount[leg] * (1 - dividend.fraction) + dividend.amount
        kept = 1 - adjustment * dividend.fraction
        factors[leg + 1] *= kept
        amounts[leg + 1] = amounts[leg + 1] * kept + adjustment * dividend.amount
    growth = np.cumprod(factors)
    return growth, growth * np.cumsum(amounts / growth)


def _add_barriers(timeline: Timeline, problem: Problem, nodes: Floats, growth: Floats, deduction: Floats) -> None:
    contract = problem.contract
    monitoring, ends = contract.monitoring, nodes[1:]
    smart = bool(contract.turbo and contract.turbo.watches_strike)
    in_window = (monitoring.start <= nodes) & (nodes <= monitoring.end) & contract.is_continuous
    is_fixing = np.zeros(len(ends), dtype=bool)
    if monitoring.fixings:
        is_fixing[_legs_ending_at(ends, monitoring.fixings, problem.now)] = True
    # A basket's own monitor holds its levels; here a level of 1 marks when they count.
    marker = Barrier(Curve.flat(1.0)) if contract.basket and contract.has_barrier else None

    def logarithm(levels: Floats | float, at: slice) -> Floats:
        return np.log(np.maximum(levels * growth[at] - deduction[at], TINY_LEVEL))

    for name, side, barrier in (("lower", 1.0, contract.lower or marker), ("upper", -1.0, contract.upper)):
        rows = timeline[f"{name}_start"], timeline[f"{name}_end"], timeline[f"{name}_check"]
        if barrier is None:
            for row in rows:
                row.fill(-side * math.inf)
            continue
        level = barrier.level.sample(ends) if barrier.level.ends else barrier.level.values[0]
        opening, closing = logarithm(level, slice(-1)), logarithm(level, slice(1, None))
        if barrier.growth:
            times = problem.clock.model_times(nodes)
            opening += barrier.growth * (times[:-1] - times[0])
            closing += barrier.growth * (times[1:] - times[0])
        at_fixings = closing
        if smart:
            opening = closing = logarithm(contract.payoff.strike, slice(1, None))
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
