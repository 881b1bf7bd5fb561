"""A local volatility surface, by Euler steps in the log spot."""

import math
from dataclasses import dataclass, replace

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.elementary import exp
from engines.problem.curve import Curve
from engines.problem.models import Diffusion
from engines.problem.problem import Problem
from engines.simulation.block import LOG_SPOT, SCRATCH, VARIANCE, Block, Layout
from engines.simulation.dynamics.base import Dynamics
from engines.simulation.scheme import Step


@kernel
def _set_variance(state: Floats, size: int, spots: Floats, smile: Floats, duration: float) -> None:
    """The smile is summed as one ramp for each pair of knots; a search would not vectorise."""
    leftmost = smile[0]
    for path in range(size):
        state[SCRATCH + path] = exp(state[LOG_SPOT + path])
        state[VARIANCE + path] = leftmost
    for knot in range(len(spots) - 1):
        left, width = spots[knot], spots[knot + 1] - spots[knot]
        slope = (smile[knot + 1] - smile[knot]) / width
        for path in range(size):
            state[VARIANCE + path] += slope * min(max(state[SCRATCH + path] - left, 0.0), width)
    for path in range(size):
        state[VARIANCE + path] *= state[VARIANCE + path] * duration


@dataclass(frozen=True)
class LocalVolatility(Diffusion):
    """Bilinear in model time and spot, flat outside."""

    name = "local_volatility"
    times: tuple[float, ...]
    spots: tuple[float, ...]
    volatilities: tuple[tuple[float, ...], ...]

    def smile(self, time: float) -> Floats:
        """The volatility at each of `spots`."""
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


class LocalVolatilityDynamics(Dynamics[LocalVolatility]):
    diffusion = LocalVolatility

    def __init__(self, problem: Problem, layout: Layout, splits_legs: bool) -> None:
        super().__init__(problem, layout, splits_legs)
        self.problem = problem
        self.spots = np.array(self.model.spots)
        self.smiles: dict[int, Floats] = {}

    @classmethod
    def default_steps(cls, problem: Problem) -> int:
        """In proportion to how far the volatility moves over one standard deviation of the spot."""
        model = cls.model_of(problem)
        skews = np.abs(np.diff(model.volatilities, axis=1)) / np.diff(np.log(model.spots))
        skew = float(np.sqrt(np.mean(skews**2))) if skews.size else 0.0
        return min(max(math.ceil(1500 * skew * math.sqrt(problem.life)), 64), 4000)

    @classmethod
    def step_cost(cls, problem: Problem) -> float:
        return 1.5 + len(cls.model_of(problem).spots) / 12

    def prepare(self, block: Block, step: Step) -> None:
        leg = step.leg
        if step.number not in self.smiles:
            end = self.problem.clock.model_time(self.problem.now, leg.end)
            first, last = self.model.smile(end - leg.duration), self.model.smile(end)
            # The root mean square of a volatility that is linear over the leg.
            self.smiles[step.number] = np.sqrt((first * first + first * last + last * last) / 3)
        _set_variance(block.state, block.active, self.spots, self.smiles[step.number], leg.duration)
