"""Maximum-likelihood fit of the day and of the night.

A night's log return is normal with variance v, which differs between weekdays and weekends, plus,
with probability p, a normal jump of mean m and standard deviation s:

    (1 - p) N(drift, v) + p N(drift + m, v + s^2)

The drift is estimated and then dropped, because prices use the martingale drift.

The night with a jump is that of van Bommel (2011). Tested in tests/calibration/test_fit.py.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats
from engines.errors import InputError
from engines.interrupts import checkpoint
from engines.problem.clock import SESSIONS_PER_YEAR

# With fewer, a separate volatility would be off by a quarter or more.
FEWEST_NIGHTS_OF_A_KIND = 8
# A shorter history holds too few jumps to tell their size from their probability.
FEWEST_NIGHTS_FOR_A_JUMP = 60
# Half the 99% point of chi-square with three degrees: the log likelihood that a jump has to earn.
JUMP_EVIDENCE = 5.67
# A mixture's likelihood grows without bound as one part shrinks onto repeated values, such as stale opens.
SMALLEST_RELATIVE_STD = 0.05
# Above one half, the jump would be the ordinary night.
HIGHEST_PROBABILITY = 0.5
# In log terms, for the jump's mean and its standard deviation. A larger move is a fault in the prices, such as a split.
LARGEST_JUMP = 1.0
# The likelihood has several peaks, so the climb starts from a rare jump, an occasional one and a frequent one.
STARTING_PROBABILITIES = (0.01, 0.08, 0.3)
# At each start the jump has half of the variance, and so the ordinary night about this standard deviation.
STARTING_STD, STARTING_JUMP_SHARE = 0.7, 0.5
# A jump that the whole history would show a tenth of a time is none.
FEWEST_JUMPS = 0.1
# In standard deviations of the returns. They only keep the optimiser from wandering off.
LARGEST_DRIFT, LARGEST_STD = 5.0, 1e3
# Returns that differ by less are all the same but for rounding.
MIN_STD = 1e-12
# The likelihood is flat along a rare jump's size, where the optimiser's defaults would stop early.
STOPPING_RULE = {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 1000}


@dataclass(frozen=True)
class NightModel:
    """A fitted night: its annual volatilities, and the jump's probability a night and its log size."""

    volatility: float
    weekend_volatility: float
    jump_probability: float = 0.0
    jump_mean: float = 0.0
    jump_std: float = 0.0


class _Parameters(NamedTuple):
    """The parameters in the optimiser's order, and in standard deviations of the returns."""

    drift: float
    weekday_std: float
    weekend_std: float
    probability: float
    jump_mean: float
    jump_std: float


def annual_volatility(returns: Floats) -> float:
    """Return the maximum-likelihood volatility of normal log returns, one a session."""
    return float(np.std(returns) * np.sqrt(SESSIONS_PER_YEAR))


def fit_nights(returns: Floats, weekend: Flags) -> NightModel:
    """Fit close-to-open log returns. The jump is kept only where the data call for it."""
    if returns.size < 2 or not np.isfinite(returns).all():
        raise InputError("returns", "Give at least two returns, all finite.")
    scale = float(np.std(returns))
    if scale < MIN_STD:
        return NightModel(0.0, 0.0)
    # Unit variance keeps the optimiser's steps of one size, whatever the asset.
    scaled = (returns - returns.mean()) / scale
    has_both_kinds = min(weekend.sum(), (~weekend).sum()) >= FEWEST_NIGHTS_OF_A_KIND
    weekend = weekend & has_both_kinds

    cost, best = _maximise(scaled, weekend, 0.0, 0.0)
    if returns.size >= FEWEST_NIGHTS_FOR_A_JUMP:
        fits = [_maximise(scaled, weekend, start, LARGEST_JUMP / scale) for start in STARTING_PROBABILITIES]
        jump_cost, with_jump = min(fits, key=lambda fit: fit[0])
        if (cost - jump_cost) * returns.size > JUMP_EVIDENCE:
            best = with_jump

    annual = scale * SESSIONS_PER_YEAR**0.5
    return NightModel(
        volatility=best.weekday_std * annual,
        weekend_volatility=(best.weekend_std if has_both_kinds else best.weekday_std) * annual,
        jump_probability=best.probability,
        # Scaling back can round a value at its bound to just beyond it.
        jump_mean=max(-LARGEST_JUMP, min(best.jump_mean * scale, LARGEST_JUMP)),
        jump_std=min(best.jump_std * scale, LARGEST_JUMP),
    )


def _maximise(scaled: Floats, weekend: Flags, probability: float, largest: float) -> tuple[float, _Parameters]:
    """Climb from a start with this jump probability; at 0 the jump stays switched off."""
    from scipy.optimize import minimize  # Slow to import, and only a fit needs it.

    bounds = [(-LARGEST_DRIFT, LARGEST_DRIFT), *[(SMALLEST_RELATIVE_STD, LARGEST_STD)] * 2]
    if probability:
        bounds += [(FEWEST_JUMPS / scaled.size, HIGHEST_PROBABILITY), (-largest, largest), (0.0, largest)]
        jump_std = min((STARTING_JUMP_SHARE / probability) ** 0.5, largest)
        start = _Parameters(0.0, STARTING_STD, STARTING_STD, probability, 0.0, jump_std)
    else:
        bounds += [(0.0, 0.0)] * 3
        start = _Parameters(0.0, 1.0, 1.0, 0.0, 0.0, 0.0)
    result = minimize(_cost, start, (scaled, weekend), "L-BFGS-B", jac=True, bounds=bounds, options=STOPPING_RULE)
    return float(result.fun), _Parameters(*result.x.tolist())


def _cost(parameters: Floats, scaled: Floats, weekend: Flags) -> tuple[float, Floats]:
    """The mean negative log likelihood, less a constant, and its gradient."""
    checkpoint()
    drift, weekday_std, weekend_std, probability, jump_mean, jump_std = parameters
    std = np.where(weekend, weekend_std, weekday_std)
    # Row 0 is the night without a jump, row 1 the night with one.
    variance = np.stack([std**2, std**2 + jump_std**2])
    residual = np.stack([scaled - drift, scaled - drift - jump_mean])
    weights = np.array([[1 - probability], [max(probability, 1e-300)]])
    log_parts = np.log(weights) - 0.5 * (np.log(variance) + residual**2 / variance)
    log_density = np.logaddexp(log_parts[0], log_parts[1])

    share = np.exp(log_parts - log_density)
    by_mean = share * residual / variance
    by_variance = 0.5 * share * (residual**2 / variance - 1) / variance
    by_std = 2 * std * by_variance.sum(axis=0)
    gradient = [
        by_mean.sum(),
        by_std[~weekend].sum(),
        by_std[weekend].sum(),
        share[1].sum() / probability - share[0].sum() / (1 - probability) if probability else 0.0,
        by_mean[1].sum(),
        2 * jump_std * by_variance[1].sum(),
    ]
    return -float(log_density.mean()), -np.array(gradient) / scaled.size
