"""Correlated Black-Scholes: `x'_i = x_i + g - v_i h / 2 + sqrt(h) sum_k L_ik Z_k`, exact for a step of any length.

x_i is asset i's log spot and v_i its annual variance, h the step's length, g its carry, and Z independent normals.
The loadings L satisfy `L L' = covariance`.

Source: derived above. Test: tests/engines/test_models.py.
"""

import math

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel
from engines.interrupts import giving_way
from engines.numerics.elementary import exp, log
from engines.problem.models import CorrelatedBlackScholes
from engines.problem.problem import Problem
from engines.simulation.block import LOG_SPOT, SCRATCH, STRIDE, Block, Layout, unsigned
from engines.simulation.dynamics.base import Dynamics
from engines.simulation.noise import Noise
from engines.simulation.scheme import Step

ASSETS_BETWEEN_CHECKPOINTS = 16
"""A step of so many takes a full block about a millisecond."""


@kernel
def _advance_asset(state: Floats, size: int, log_spots: int, spots: int, drift: float, root_time: float) -> None:
    """The row of spots arrives holding the asset's correlated shock."""
    for path in range(size):
        log_spot = state[unsigned(log_spots + path)] + drift + root_time * state[unsigned(spots + path)]
        state[unsigned(log_spots + path)] = log_spot
        state[unsigned(spots + path)] = exp(log_spot)


@kernel
def log_basket(state: Floats, size: int, spots: int, weights: Floats) -> None:
    """Sets LOG_SPOT to the log of a weighted sum of the assets."""
    for path in range(size):
        state[SCRATCH + path] = 1e-300
    for asset in range(len(weights)):
        row, weight = spots + asset * STRIDE, weights[asset]
        if weight != 0.0:
            for path in range(size):
                state[SCRATCH + path] += weight * state[unsigned(row + path)]
    for path in range(size):
        state[LOG_SPOT + path] = log(state[SCRATCH + path])


class CorrelatedDynamics(Dynamics[CorrelatedBlackScholes]):
    """Moves several assets. LOG_SPOT follows a basket much like the payoff's, for the loan parity control."""

    diffusion = CorrelatedBlackScholes

    def __init__(self, problem: Problem, layout: Layout, splits_legs: bool) -> None:
        super().__init__(problem, layout, splits_legs)
        model, basket = self.model, problem.contract.basket
        assert basket is not None
        self.initial = np.array(problem.market.spots)
        self.loadings = model.loadings()
        self.assets, self.factors = self.loadings.shape
        self.annual_variances = [volatility**2 for volatility in model.volatilities]
        weighted = not isinstance(basket.weights, str) and any(basket.weights)
        self.control_weights = np.abs(np.array(basket.weights)) if weighted else np.ones(self.assets)
        self.spot = float(self.control_weights @ self.initial)
        self.log_spots = layout.allocate(self.assets, carried=True)
        self.spots = layout.allocate(self.assets)
        self.shocks = layout.allocate(self.factors)

    @classmethod
    def step_cost(cls, problem: Problem) -> float:
        assets = len(problem.market.spots)
        return assets * (1.5 + assets / 50)

    def start(self, block: Block) -> None:
        super().start(block)
        block.rows(self.log_spots, self.assets)[:] = np.log(self.initial)[:, None]

    def prepare(self, block: Block, step: Step) -> None:
        """Does nothing, since each barrier has a variance of its own, which the basket monitor keeps."""

    def advance(self, block: Block, step: Step, noise: Noise) -> None:
        for factor in giving_way(range(self.factors), ASSETS_BETWEEN_CHECKPOINTS):
            row = self.shocks + factor * STRIDE
            if (drawn := noise.shocks(block, step.number, row, factor)) != row:
                block[row][:] = block[drawn]
        np.matmul(self.loadings, block.rows(self.shocks, self.factors), out=block.rows(self.spots, self.assets))
        duration = step.leg.duration
        for asset, variance in enumerate(giving_way(self.annual_variances, ASSETS_BETWEEN_CHECKPOINTS)):
            offset, drift = asset * STRIDE, step.growth - variance * duration / 2
            _advance_asset(
                block.state, block.active, self.log_spots + offset, self.spots + offset, drift, math.sqrt(duration)
            )
        self.restore_control(block)

    def restore_control(self, block: Block) -> None:
        log_basket(block.state, block.active, self.spots, self.control_weights)

    def asset_spots(self, block: Block) -> Floats:
        return np.exp(block.rows(self.log_spots, self.assets))
