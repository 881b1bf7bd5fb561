"""How an issuer moves a Turbo's strike K and barrier B. Timelines, theta, books and the roll all call this.

A night of n calendar days does the following, in order, with s = 1 for a long and -1 for a short:

    financing     K *= 1 + rate * n / 360              B too, unless it is reset monthly
    a dividend    K = K * (1 - a * fraction) - a * amount        B too; a is the dividend adjustment
    rounding      K to its nearest step                B too, if it was K and is not reset monthly
    a reset       B = K * (1 + s * buffer), rounded to its step away from K
    overtaking    B = K, if K has passed it
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from engines.arrays import Floats, Integers
from engines.compiled import inlined, kernel, uncounted
from engines.problem.clock import Clock
from engines.problem.contracts import Contract
from engines.problem.problem import Dividend

FINANCING_DAYS_PER_YEAR = 360
ROUNDING_SLACK = 1e-14
"""A level within this share of itself of a step, or of half a step, is there but for the error of doubles."""
UNIT_FRACTION_SLACK = 1e-12
"""A step this near to one over a whole number, as 0.01 is, is meant to be that fraction."""


class Levels(NamedTuple):
    strikes: Floats
    barriers: Floats

    @classmethod
    def of(cls, contract: Contract) -> "Levels":
        return cls(np.array([contract.payoff.strike]), np.array(contract.barriers[0].level.values))


class Rules(NamedTuple):
    """Each is an array with an entry a row, or one number for all rows."""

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
    """What levels are rounded to; 0 for no rounding, as in every price."""

    @classmethod
    def of(cls, contract: Contract) -> "Rules":
        terms = contract.turbo
        assert terms is not None
        day, buffer = terms.reset or (0, 0.0)
        return cls(contract.payoff.side, terms.financing_rate, terms.dividend_adjustment, day, buffer, terms.as_of)


class Changes(NamedTuple):
    """Nights and dividends in order of time; a night comes before the dividends at its end."""

    at: Floats
    """Clock positions."""
    days: Floats
    month_days: Floats
    """As in `Period`."""
    fractions: Floats
    amounts: Floats


def changes_between(clock: Clock, dividends: Iterable[Dividend], start: float, end: float) -> Changes:
    """Those after `start`, up to and including `end`."""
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
    strikes, barriers = level_paths(levels, rules, changes, np.array([len(changes.at)]))
    return Levels(strikes[0], barriers[0])


def level_paths(levels: Levels, rules: Rules, changes: Changes, counts: Integers) -> Levels:
    """The levels after each of `counts` changes, which must not fall: counts x rows."""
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
    """One row of `level_paths`, under `Rules` that are all numbers."""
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
