"""A local volatility surface: `dS / S = carry dt + volatility(t, S) dW`.

Source: the step is `level_dependent`'s. Test: tests/engines/test_models.py.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.breaks import break_shares, cell_of
from engines.numerics.elementary import exp
from engines.problem.curve import Curve
from engines.problem.models import Diffusion
from engines.problem.problem import Problem
from engines.simulation.block import SCRATCH, UNIFORM, Block, Layout, unsigned
from engines.simulation.dynamics.base import bounded_steps
from engines.simulation.dynamics.level_dependent import LevelDependentDynamics
from engines.simulation.scheme import Step

STEPS_PER_SKEW = 800
"""More than for CEV: at a knot the volatility has a kink, and there the scheme is of first order."""
VOLATILITY = UNIFORM
"""A row that is free while a step is taken."""


@kernel
def _find_variances(
    state: Floats, size: int, log_spots: int, variances: int, spots: Floats, smile: Floats, duration: float
) -> None:
    """The smile is summed as one ramp for each pair of knots; a search would not vectorise."""
    leftmost = smile[0]
    for path in range(size):
        state[SCRATCH + path] = exp(state[unsigned(log_spots + path)])
        state[VOLATILITY + path] = leftmost
    for knot in range(len(spots) - 1):
        left, width = spots[knot], spots[knot + 1] - spots[knot]
        slope = (smile[knot + 1] - smile[knot]) / width
        for path in range(size):
            state[VOLATILITY + path] += slope * min(max(state[SCRATCH + path] - left, 0.0), width)
    for path in range(size):
        state[unsigned(variances + path)] = state[VOLATILITY + path] ** 2 * duration


@kernel
def _smile_on_mesh(knots: Floats, smile: Floats, nodes: Floats) -> Floats:
    """The nodes beside a knot share its kink, so that the price does not depend on where in a cell it falls."""
    volatilities = np.empty(len(nodes))
    lowest = highest = smile[0]
    node, slope = 0, 0.0
    for knot in range(len(knots) + 1):
        left = max(knot - 1, 0)
        slope = (smile[knot] - smile[left]) / (knots[knot] - knots[left]) if 0 < knot < len(knots) else 0.0
        lowest, highest = min(lowest, smile[left]), max(highest, smile[left])
        while node < len(nodes) and (knot == len(knots) or nodes[node] < knots[knot]):
            volatilities[node] = smile[left] + slope * (nodes[node] - knots[left])
            node += 1
    for knot in range(len(knots)):
        following = (smile[knot + 1] - smile[knot]) / (knots[knot + 1] - knots[knot]) if knot + 1 < len(knots) else 0.0
        if nodes[0] < knots[knot] < nodes[len(nodes) - 1]:
            cell = cell_of(nodes, knots[knot])
            below, above = break_shares(nodes, cell, knots[knot], 0.0, following - slope)
            volatilities[cell] += below
            volatilities[cell + 1] += above
        slope = following
    for node in range(len(nodes)):
        volatilities[node] = min(max(volatilities[node], lowest), highest)
    return volatilities


@dataclass(frozen=True)
class LocalVolatility(Diffusion):
    """The surface is bilinear in model time and spot, and flat outside its nodes."""

    name = "local_volatility"
    has_equation = True
    times: tuple[float, ...]
    spots: tuple[float, ...]
    volatilities: tuple[tuple[float, ...], ...]

    def smile(self, time: float) -> Floats:
        """Gives the volatility at each of `spots`."""
        place = float(np.interp(time, self.times, range(len(self.times))))
        earlier, later = np.array(self.volatilities[int(place)]), np.array(self.volatilities[math.ceil(place)])
        return earlier + place % 1 * (later - earlier)

    def typical_volatility(self, spot: float) -> Curve:
        at_spot = [np.interp(spot, self.spots, row) for row in self.volatilities]
        return Curve.flat(float(np.sqrt(np.mean(np.square(at_spot)))))

    def lowest_volatility(self) -> float:
        return min(map(min, self.volatilities))

    def shifted(self, amount: float, asset: int) -> Diffusion:
        rows = tuple(tuple(value + amount for value in row) for row in self.volatilities)
        return replace(self, volatilities=rows)

    def bends(self) -> tuple[float, ...]:
        return self.times

    def aged(self, years: float) -> Diffusion:
        return replace(self, times=tuple(time - years for time in self.times))

    def local_volatilities(self, spots: Floats, years: float, position: float) -> Floats:
        return _smile_on_mesh(np.array(self.spots), self.smile(years), spots)

    def extreme_volatility(self, spot: float, years: float) -> float:
        return max(map(max, self.volatilities))


class LocalVolatilityDynamics(LevelDependentDynamics[LocalVolatility]):
    diffusion = LocalVolatility

    def __init__(self, problem: Problem, layout: Layout, splits_legs: bool) -> None:
        super().__init__(problem, layout, splits_legs)
        self.problem = problem
        self.spots = np.array(self.model.spots)
        self.smiles: dict[int, Floats] = {}

    @classmethod
    def default_steps(cls, problem: Problem) -> int:
        """Gives steps in proportion to how far the volatility moves over one standard deviation of the spot."""
        model = cls.model_of(problem)
        skews = np.abs(np.diff(model.volatilities, axis=1)) / np.diff(np.log(model.spots))
        skew = float(np.sqrt(np.mean(skews**2))) if skews.size else 0.0
        return bounded_steps(STEPS_PER_SKEW * skew * math.sqrt(problem.life))

    @classmethod
    def step_cost(cls, problem: Problem) -> float:
        return 3.0 + len(cls.model_of(problem).spots) / 4

    def find_variances(self, block: Block, step: Step, log_spots: int, variances: int) -> None:
        leg = step.leg
        if step.number not in self.smiles:
            end = self.problem.clock.model_time(self.problem.now, leg.end)
            first, last = self.model.smile(end - leg.duration), self.model.smile(end)
            # The root mean square of a volatility that is linear over the leg.
            self.smiles[step.number] = np.sqrt((first * first + first * last + last * last) / 3)
        smile = self.smiles[step.number]
        _find_variances(block.state, block.active, log_spots, variances, self.spots, smile, leg.duration)
