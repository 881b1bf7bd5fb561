"""What an issuer loses overnight on a long Turbo whose strike lies `distance` below the close, in logs.

With X the night's log return, the loss as a share of the close is E[max(exp(-distance) - exp(X), 0)].

For each normal of the model that is the put of Black (1976). Tested in tests/calibration/test_fit.py.
"""

import math

import numpy as np

from engines.arrays import Floats
from engines.calibration.fit import NightModel
from engines.problem.clock import SESSIONS_PER_YEAR


def realised_gap_loss(returns: Floats, distance: float) -> float:
    """Return the mean loss over these nights' log returns."""
    return float(np.maximum(math.exp(-distance) - np.exp(returns), 0.0).mean())


def expected_gap_loss(model: NightModel, weekend_share: float, distance: float) -> float:
    """Return the model's loss with the martingale drift and no interest, averaged over both kinds of night."""
    strike, probability = math.exp(-distance), model.jump_probability
    jump_growth = math.exp(model.jump_mean + model.jump_std**2 / 2)
    calm_forward = 1 / (1 - probability + probability * jump_growth)
    loss = 0.0
    for share, volatility in (1 - weekend_share, model.volatility), (weekend_share, model.weekend_volatility):
        variance = volatility**2 / SESSIONS_PER_YEAR
        calm = _put(calm_forward, strike, variance)
        jumped = _put(calm_forward * jump_growth, strike, variance + model.jump_std**2)
        loss += share * ((1 - probability) * calm + probability * jumped)
    return loss


def _put(forward: float, strike: float, variance: float) -> float:
    """Black's undiscounted put."""
    if variance == 0:
        return max(strike - forward, 0.0)
    std = math.sqrt(variance)
    moneyness = math.log(strike / forward) / std + std / 2
    return max(strike * _normal(moneyness) - forward * _normal(moneyness - std), 0.0)


def _normal(value: float) -> float:
    return math.erfc(-value / math.sqrt(2)) / 2
