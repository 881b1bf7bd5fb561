"""Everything after today's close, solved for a box of Turbos and kept from tick to tick.

The key is the whole problem as it stands from that close on, so a change to any input is a new key.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.polynomial import chebyshev

from engines.arrays import Floats
from engines.book.patches import Box, chebyshev_points
from engines.grid.induction import Induction
from engines.grid.panels import ORDER, TAILS, Piecewise, recut
from engines.grid.settlement import VALUE
from engines.grid.stepper import Touch
from engines.problem.curve import Curve
from engines.problem.problem import Problem

ZERO = Piecewise(0.0, np.array([-1.0, 0.0]), np.zeros((ORDER + TAILS, 2)), (), np.array([-1.0, 0.0]))


@dataclass(frozen=True)
class TailKey:
    problem: Problem
    """A Turbo of the family, with a barrier of 1, an instant before the end of the first leg."""
    box: Box
    moneyness: float
    """How far from the barrier, in log terms, the solve must reach."""
    tolerance: float
    most_nodes: int


@dataclass(frozen=True)
class Tail:
    """Columns are Chebyshev coefficients over the box: all the value's, then all the hit probability's."""

    function: Piecewise
    touch: Touch

    @property
    def size(self) -> int:
        excess = self.touch.excess.coefficients.nbytes if self.touch.excess else 0
        return self.function.coefficients.nbytes + excess + 4096


def member(problem: Problem, terms: tuple[float, ...]) -> Problem:
    """The family's Turbo with these terms, in units of the level that is watched continuously."""
    other_level, floor, financing_rate, cash_unit = terms
    contract, market = problem.contract, problem.market
    assert contract.turbo is not None
    strike, level = (1.0, other_level) if contract.turbo.watches_strike else (other_level, 1.0)
    barrier = replace(contract.barriers[0], level=Curve.flat(level), rebate=floor)
    contract = replace(
        contract,
        payoff=replace(contract.payoff, strike=strike),
        lower=contract.lower and barrier,
        upper=contract.upper and barrier,
        turbo=replace(contract.turbo, financing_rate=financing_rate),
    )
    dividends = tuple(replace(dividend, amount=dividend.amount * cash_unit) for dividend in market.dividends)
    return replace(problem, contract=contract, market=replace(market, dividends=dividends))


def scaled_touch(touch: Touch, factors: Floats) -> Touch:
    payouts, excess = touch
    return Touch(payouts * factors, excess and excess._replace(coefficients=excess.coefficients * factors))


def solve_tail(key: TailKey) -> Tail:
    functions, touches = [], []
    spots = math.exp(-key.moneyness), math.exp(key.moneyness)
    for point in key.box.points():
        induction = Induction(member(key.problem, point), spots, 1.0, key.tolerance, key.most_nodes)
        function = induction.at_first_node().framed(0.0)
        function.coefficients[:, VALUE] /= induction.accruals[1]
        functions.append(function)
        touch = induction.touch(induction.first_leg, 0) or Touch(np.zeros((1, 2)))
        touches.append(scaled_touch(touch, np.array([1 / induction.accruals[0], 1.0])))
    to_series = reduce(
        np.kron, (np.linalg.inv(chebyshev.chebvander(chebyshev_points(count), count - 1)) for count in key.box.counts)
    )
    excesses = [touch.excess or ZERO for touch in touches]
    excess = _together(excesses, to_series) if any(touch.excess for touch in touches) else None
    return Tail(
        _together(functions, to_series), Touch(_series([touch.payouts for touch in touches], to_series), excess)
    )


def _series(members: list[Floats], to_series: Floats) -> Floats:
    stacked = np.stack(members, axis=2)
    return np.asarray((stacked @ to_series.T).reshape(len(stacked), -1))


def _together(functions: list[Piecewise], to_series: Floats) -> Piecewise:
    edges = np.unique(np.concatenate([function.edges for function in functions]))
    coefficients = _series([recut(function, edges).coefficients for function in functions], to_series)
    breaks = tuple(sorted({point for function in functions for point in function.breaks}))
    return Piecewise(0.0, edges, coefficients, breaks, functions[0].skeleton)
