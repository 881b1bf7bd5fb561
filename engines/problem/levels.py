"""How an issuer moves a Turbo's strike K and barrier B. Timelines, theta, books and the roll all call this.

A night of n calendar days does the following, in order, with s = 1 for a long and -1 for a short:

    financing     K *= 1 + rate * n / 360              B too, unless it is reset monthly
    a dividend    K = K * (1 - a * fraction) - a * amount        B too; a is the dividend adjustment
    rounding      K to its nearest step                B too, if it was K and is not reset monthly
    a reset       B = K * (1 + s * buffer), rounded to its step away from K
    overtaking    B = K, if K has passed it

Source: issuers' terms, as docs/contracts.md states them. Test: tests/service/test_roll.py.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.compiled import inlined, kernel, uncounted
from engines.problem.clock import Clock
from engines.problem.contracts import Contract
from engines.problem.problem import Dividend

FINANCING_DAYS_PER_YEAR = 360
ROUNDING_SLACK = 1e-14
"""A level within this share of itself of a step, or of half a step, is there but for the error of doubles."""
UNIT_FRACTION_SLACK = 1e-12
"""A step this near to one over a whole number, as 0.01 is, is meant to be that fraction."""
MIN_DECIMALS, MIN_DIGITS = 4, 8
"""A strike with no step of its own is published to whichever is finer, which is within a price's accuracy."""
PRINTED_DIGITS = 14
"""Beyond these a level holds only the error of doubles."""


class Levels(NamedTuple):
    """The strikes and barriers of some Turbos."""

    strikes: Floats
    barriers: Floats

    @classmethod
    def of(cls, contract: Contract) -> "Levels":
        return cls(np.array([contract.payoff.strike]), np.array(contract.barriers[0].level.values))


class Rules(NamedTuple):
    """How an issuer moves some Turbos' levels. Each field is an array with an entry a row, or one number for all
    rows."""

    sides: Floats | float
    financing_rates: Floats | float = 0.0
    dividend_adjustments: Floats | float = 0.0
    reset_days: Floats | float = 0.0
    """The day of the month; 0 for a barrier that is not reset."""
    reset_buffers: Floats | float = 0.0
    as_of: Floats | float = -math.inf
    """The changes up to this position are in the levels already."""
    strike_steps: Floats | float = 0.0
    barrier_steps: Floats | float = 0.0
    """What levels are rounded to; 0 for no rounding, as for every night that is still to come."""

    @classmethod
    def of(cls, contract: Contract) -> "Rules":
        """Gives the rules of one Turbo."""
        terms = contract.turbo
        assert terms is not None
        day, buffer = terms.reset or (0, 0.0)
        return cls(contract.payoff.side, terms.financing_rate, terms.dividend_adjustment, day, buffer, terms.as_of)

    def as_published(self, strikes: Floats, strike_steps: Floats, barrier_steps: Floats) -> "Rules":
        """Adds the rounding with which the issuer publishes each day's levels. A step is NaN where none is given."""
        with np.errstate(all="ignore"):
            usual = 10.0 ** np.minimum(np.floor(np.log10(np.abs(strikes))) + 1 - MIN_DIGITS, -MIN_DECIMALS)
        return self._replace(
            strike_steps=np.where(strike_steps > 0, strike_steps, usual), barrier_steps=np.nan_to_num(barrier_steps)
        )


class Changes(NamedTuple):
    """Nights and dividends in order of time; a night comes before the dividends at its end."""

    at: Floats
    """Clock positions."""
    days: Floats
    month_days: Floats
    """As in `Period`."""
    fractions: Floats
    amounts: Floats

    def resets(self, reset_days: Floats | float) -> Flags:
        """Says for each day of the month whether a barrier with that day is reset by any of these."""
        due = np.bitwise_or.reduce(self.month_days.astype(np.int64))
        is_due: Flags = (due >> np.asarray(reset_days, dtype=np.int64)) % 2 == 1
        return is_due

    def without_resets(self) -> "Changes":
        return self._replace(month_days=np.zeros(len(self.at)))


def changes_between(clock: Clock, dividends: Iterable[Dividend], start: float, end: float) -> Changes:
    """Gives the nights and dividends that move levels after `start`, up to and including `end`."""
    days, month_days = (clock.column(name)[int(start) : int(end)] for name in ("days", "month_days"))
    nights = np.flatnonzero(days)
    nothing = np.zeros(len(nights))
    changes = Changes(nights + (int(start) + 1.0), days[nights], month_days[nights], fractions=nothing, amounts=nothing)
    if paid := [(each.at, 0.0, 0.0, each.fraction, each.amount) for each in dividends if start < each.at <= end]:
        changes = Changes(*np.hstack((changes, np.array(paid).T)))
        order = np.argsort(changes.at, kind="stable")
        changes = Changes(*(field[order] for field in changes))
    return changes


def levels_after(levels: Levels, rules: Rules, changes: Changes) -> Levels:
    """Gives the levels that these nights and dividends leave."""
    strikes, barriers = level_paths(levels, rules, changes, np.array([len(changes.at)]))
    return Levels(strikes[0], barriers[0])


def published_levels(levels: Levels, rules: Rules, changes: Changes) -> Levels:
    """Gives the levels after nights that are past, as the roll writes them. The rules must be `as_published`."""
    return Levels(*map(_as_printed, levels_after(levels, rules, changes)))


def levels_before(levels: Levels, rules: Rules, changes: Changes) -> Levels:
    """Undoes changes that the levels hold already, whatever the rules' `as_of` says.

    A reset, or a strike that overtakes it, leaves no trace of the barrier before. The strike stands in for it then,
    since that barrier cannot have been further from the spot.
    """
    if not len(changes.at):
        return levels
    (strikes, barriers), is_reset = levels, np.asarray(rules.reset_days) > 0
    for days, fraction, amount in zip(changes.days[::-1], changes.fractions[::-1], changes.amounts[::-1], strict=True):
        growth = 1.0 + rules.financing_rates * days / FINANCING_DAYS_PER_YEAR
        kept, deducted = 1.0 - rules.dividend_adjustments * fraction, rules.dividend_adjustments * amount
        strikes = (strikes + deducted) / (kept * growth)
        barriers = (barriers + deducted) / (kept * np.where(is_reset, 1.0, growth))
    is_lost = changes.resets(rules.reset_days) | (levels.barriers == levels.strikes)
    is_lost |= rules.sides * (barriers - strikes) < 0
    return Levels(_as_printed(strikes), _as_printed(np.where(is_lost, strikes, barriers)))


def _as_printed(levels: Floats) -> Floats:
    """Drops the error of doubles, so that a price which touches a level in decimals touches it here too."""
    with np.errstate(all="ignore"):
        scales = 10.0 ** (PRINTED_DIGITS - 1 - np.floor(np.log10(np.abs(levels))))
        return np.where(levels != 0, np.rint(levels * scales) / scales, 0.0)


def level_paths(levels: Levels, rules: Rules, changes: Changes, counts: Integers) -> Levels:
    """Gives the levels after each of `counts` changes, which must not fall: counts x rows."""
    rows = np.empty((len(rules) + len(levels), len(levels.strikes)))
    for row, column in zip(rows, (*levels, *rules), strict=True):
        row[:] = column
    return Levels(*_paths(rows.T.copy(), *changes, counts))


@inlined
def _multiple(count: float, step: float) -> float:
    """Dividing by 100 gives the double that prints as 4500.44, and multiplying by 0.01 may not."""
    inverse = np.rint(1.0 / step)
    return count / inverse if abs(inverse * step - 1.0) < UNIT_FRACTION_SLACK else count * step


@uncounted
def fill_path(
    strikes: Floats,
    barriers: Floats,
    row: int,
    strike: float,
    barrier: float,
    rules: Any,
    changes: Changes,
    counts: Integers,
) -> None:
    """Fills in one row of `level_paths`, under `Rules` that are all numbers."""
    side, rate, adjustment, reset_day, buffer, as_of, strike_step, barrier_step = rules
    at, days, month_days, fractions, amounts = changes
    change, is_reset_due = 0, False
    for place in range(len(counts)):
        while change < counts[place]:
            if at[change] > as_of:
                growth = 1.0 + rate * days[change] / FINANCING_DAYS_PER_YEAR
                kept, deducted = 1.0 - adjustment * fractions[change], adjustment * amounts[change]
                follows_strike = barrier == strike and not reset_day
                strike = strike * growth * kept - deducted
                barrier = barrier * (1.0 if reset_day else growth) * kept - deducted
                is_reset_due |= reset_day > 0.0 and (int(month_days[change]) >> int(reset_day)) % 2 == 1
                is_last_of_night = change + 1 == len(at) or at[change + 1] > at[change]
                if is_last_of_night and strike_step:
                    strike = _multiple(np.floor(strike / strike_step * (1.0 + ROUNDING_SLACK) + 0.5), strike_step)
                if is_last_of_night and is_reset_due:
                    barrier, is_reset_due = strike * (1.0 + side * buffer), False
                    if barrier_step:
                        steps = side * barrier / barrier_step
                        barrier = side * _multiple(np.ceil(steps - abs(steps) * ROUNDING_SLACK), barrier_step)
                if follows_strike or (is_last_of_night and side * (barrier - strike) < 0.0):
                    barrier = strike
            change += 1
        strikes[place, row], barriers[place, row] = strike, barrier


@kernel
def _paths(
    rows: Floats, at: Floats, days: Floats, month_days: Floats, fractions: Floats, amounts: Floats, counts: Integers
) -> tuple[Floats, Floats]:
    strikes, barriers = np.empty((len(counts), len(rows))), np.empty((len(counts), len(rows)))
    changes = Changes(at, days, month_days, fractions, amounts)
    for row in range(len(rows)):
        strike, barrier, side, rate, adjustment, reset_day, buffer, as_of, strike_step, barrier_step = rows[row]
        rules = Rules(side, rate, adjustment, reset_day, buffer, as_of, strike_step, barrier_step)
        fill_path(strikes, barriers, row, strike, barrier, rules, changes, counts)
    return strikes, barriers
