"""Each Greek as a weighted sum of prices of bumped problems. No bump crosses a barrier.

Source: central and one-sided differences. Test: tests/engines/test_greeks.py.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engines.pricing.result import GreekKey
from engines.problem.ageing import one_day_on
from engines.problem.problem import Problem
from engines.problem.returns import leg_variances
from engines.problem.timeline import build_timeline

Stencil = list[tuple[float, Problem]]
PER_ASSET = ("delta", "gamma", "vega")

# By order of derivative: (offset, weight), all accurate to second order.
CENTRAL = {1: ((-1, -0.5), (1, 0.5)), 2: ((-1, 1.0), (0, -2.0), (1, 1.0))}
ONE_SIDED = {1: ((0, -1.5), (1, 2.0), (2, -0.5)), 2: ((0, 2.0), (1, -5.0), (2, 4.0), (3, -1.0))}


class Input(NamedTuple):
    """Something to bump: how, by how much, and how far it may go down and up."""

    bumped: Callable[[float], Problem]
    step: float
    room_below: float = math.inf
    room_above: float = math.inf

    def stencil(self, order: int) -> Stencil:
        if min(self.room_below, self.room_above) > 1.25 * self.step:
            step, points = self.step, CENTRAL[order]
        else:
            step = min(self.step, max(self.room_below, self.room_above) / 4)
            step, points = (step if self.room_above >= self.room_below else -step), ONE_SIDED[order]
        return [(weight / step**order, self.bumped(offset * step)) for offset, weight in points]


def greek_keys(problem: Problem, names: tuple[str, ...]) -> Iterator[GreekKey]:
    for name in names:
        assets = range(len(problem.market.spots)) if problem.contract.basket and name in PER_ASSET else (None,)
        yield from ((name, asset) for asset in assets)


class Bumps:
    """A simulation takes wide bumps, since a path that flips adds noise as one over the bump."""

    def __init__(self, problem: Problem, is_noisy: bool) -> None:
        self.problem, self.is_noisy = problem, is_noisy
        timeline = build_timeline(problem)
        variances = leg_variances(problem.model, timeline)
        self.std = min(max(math.sqrt(variances.sum()), 1e-4), 0.5)
        self.first_std = math.sqrt(variances[0]) if len(variances) else 0.0

    def stencil(self, key: GreekKey) -> Stencil:
        """Gives a Greek's weights and bumped problems. There are none if the contract has no such input."""
        name, asset = key[0], key[1] or 0
        if name == "theta":
            return [(1.0, one_day_on(self.problem)), (-1.0, self.problem)]
        inputs: dict[str, Callable[[], Input | None]] = {
            "delta": lambda: self._spot(asset),
            "gamma": lambda: self._spot(asset),
            "vega": lambda: self._volatility(asset),
            "overnight_vega": self._overnight_volatility,
            "rho": self._rate,
            "lower_barrier": lambda: self._barrier(1),
            "upper_barrier": lambda: self._barrier(-1),
        }
        bumpable = inputs[name]()
        return bumpable.stencil(2 if name == "gamma" else 1) if bumpable else []

    def _walls(self, asset: int) -> list[float]:
        """The spots of one asset at which some barrier stands now."""
        problem, contract = self.problem, self.problem.contract
        walls = [
            level for side in contract.barriers for level in (side.level.at(problem.now), side.level.after(problem.now))
        ]
        if contract.turbo and contract.turbo.watches_strike:
            walls.append(contract.payoff.strike)
        if contract.touched_at:
            walls.append(contract.touched_at)
        spots = problem.market.spots
        for barrier in contract.basket.barriers if contract.basket else ():
            if weight := barrier.weights[asset]:
                basket = float(np.dot(barrier.weights, spots))
                walls += [spots[asset] + (level - basket) / weight for level in (barrier.lower, barrier.upper)]
        return walls

    def _level_step(self, level: float, distance: float) -> float:
        """Beside a barrier the price bends over the first leg's standard deviation; further off, over the distance."""
        scale = min(self.std, max(distance / level, self.first_std, 1e-4))
        return level * scale * (0.08 if self.is_noisy else 1e-3)

    def _spot(self, asset: int) -> Input:
        spot, walls = self.problem.market.spots[asset], [0.0, *self._walls(asset)]
        below = min(spot - wall for wall in walls if wall <= spot)
        above = min((wall - spot for wall in walls if wall > spot), default=math.inf)
        step = self._level_step(spot, min(below, above))
        return Input(lambda amount: self.problem.with_spot(spot + amount, asset), step, below, above)

    def _volatility_step(self, volatility: float) -> float:
        return max(volatility, 0.01) * (0.04 if self.is_noisy else 1e-3)

    def _volatility(self, asset: int) -> Input:
        problem, model = self.problem, self.problem.model
        lowest = model.diffusion.lowest_volatility()

        def bumped(amount: float) -> Problem:
            return replace(problem, model=replace(model, diffusion=model.diffusion.shifted(amount, asset)))

        return Input(bumped, self._volatility_step(lowest), lowest)

    def _overnight_volatility(self) -> Input | None:
        problem, night = self.problem, self.problem.model.overnight
        if night is None:
            return None

        def bumped(amount: float) -> Problem:
            return replace(problem, model=replace(problem.model, overnight=night.shifted(amount)))

        lowest = night.lowest_volatility()
        return Input(bumped, self._volatility_step(lowest), lowest)

    def _rate(self) -> Input:
        problem, market = self.problem, self.problem.market
        step = 4e-3 if self.is_noisy else 5e-5
        return Input(lambda amount: replace(problem, market=replace(market, rate=market.rate.shifted(amount))), step)

    def _barrier(self, side: int) -> Input | None:
        """`side` is 1 for the lower barrier. Inward it may go as far as the spot, outward as a Turbo's strike."""
        problem, contract = self.problem, self.problem.contract
        if contract.basket:
            return self._basket_barriers(side)
        barrier = contract.lower if side > 0 else contract.upper
        if barrier is None or contract.is_unwinding:
            return None
        level = barrier.level.after(problem.now)
        outward = side * (level - contract.payoff.strike) if contract.turbo else min(barrier.level.values)
        inward = side * (problem.spot - level)
        if inward <= 0:
            inward, outward = math.inf, min(outward, -inward)

        def bumped(amount: float) -> Problem:
            shifted = barrier.level.shifted(amount)
            return problem.with_contract(contract.with_levels(*(shifted, None)[::side]))

        return Input(bumped, self._level_step(level, abs(problem.spot - level)), *(outward, inward)[::side])

    def _basket_barriers(self, side: int) -> Input | None:
        problem, basket = self.problem, self.problem.contract.basket
        assert basket is not None
        name = "lower" if side > 0 else "upper"
        moved = [barrier for barrier in basket.barriers if 0 < getattr(barrier, name) < math.inf]
        if not moved:
            return None
        lowest = min(getattr(barrier, name) for barrier in moved)
        distance = min(
            abs(float(np.dot(barrier.weights, problem.market.spots)) - getattr(barrier, name)) for barrier in moved
        )

        def bumped(amount: float) -> Problem:
            barriers = (
                replace(barrier, **{name: getattr(barrier, name) + amount}) if barrier in moved else barrier
                for barrier in basket.barriers
            )
            return problem.with_contract(replace(problem.contract, basket=replace(basket, barriers=tuple(barriers))))

        return Input(bumped, self._level_step(lowest, distance), *(lowest, distance)[::side])
