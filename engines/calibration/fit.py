"""Maximum-likelihood fit of the day and of the night.

A night's log return is normal with variance v, which differs between weekdays and weekends, plus,
with probability p, a normal jump of mean m and standard deviation s:

    (1 - p) N(drift, v) + p N(drift + m, v + s^2)

The drift is estimated and then dropped, because prices use the martingale drift.
"""

from dataclasses import dataclass

import numpy as np

from engines.arrays import Flags, Floats
from engines.errors import InputError

SESSIONS_A_YEAR = 252
FEWEST_NIGHTS_OF_A_KIND = 8
FEWEST_NIGHTS_FOR_A_JUMP = 60
# Half the 99% point of chi-square with three degrees: the log likelihood that a jump has to earn.
JUMP_EVIDENCE = 5.67
# A mixture's likelihood grows without bound as one part shrinks onto repeated values, such as stale opens.
SMALLEST_RELATIVE_STD = 0.05
# Above one half, the jump would be the ordinary night.
HIGHEST_PROBABILITY = 0.5
LARGEST_JUMP = 1.0
STARTING_PROBABILITIES = (0.01, 0.08, 0.3)


@dataclass(frozen=True)
class NightModel:
    """Annual volatilities, and the jump's probability a night and its log size."""

    volatility: float
    weekend_volatility: float
    jump_probability: float = 0.0
    jump_mean: float = 0.0
    jump_std: float = 0.0


def annual_volatility(returns: Floats) -> float:
    """The maximum-likelihood volatility of normal log returns, one a session."""
    return float(np.std(returns) * np.sqrt(SESSIONS_A_YEAR))


def fit_nights(returns: Floats, weekend: Flags) -> NightModel:
    """Fit close-to-open log returns. The jump is kept only where the data call for it."""
    if returns.size < 2 or not np.isfinite(returns).all():
        raise InputError("returns", "Give at least two returns, all finite.")
    scale = float(np.std(returns))
    if scale < 1e-12:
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

    _, weekday_std, weekend_std, probability, jump_mean, jump_std = best.tolist()
    annual = scale * SESSIONS_A_YEAR**0.5
    return NightModel(
        volatility=weekday_std * annual,
        weekend_volatility=(weekend_std if has_both_kinds else weekday_std) * annual,
        jump_probability=probability,
        # Scaling back can round a value at its bound to just beyond it.
        jump_mean=max(-LARGEST_JUMP, min(jump_mean * scale, LARGEST_JUMP)),
        jump_std=min(jump_std * scale, LARGEST_JUMP),
    )


def _maximise(scaled: Floats, weekend: Flags, probability: float, largest: float) -> tuple[float, Floats]:
    """Climb from a start with this jump probability; at 0 the jump stays switched off."""
    from scipy.optimize import minimize  # Slow to import, and nothing else at start-up needs it.

    bounds = [(-5.0, 5.0), (SMALLEST_RELATIVE_STD, 1e3), (SMALLEST_RELATIVE_STD, 1e3)]
    if probability:
        bounds += [(0.1 / scaled.size, HIGHEST_PROBABILITY), (-largest, largest), (0.0, largest)]
        start = [0.0, 0.7, 0.7, probability, 0.0, min((0.5 / probability) ** 0.5, largest)]
    else:
        bounds += [(0.0, 0.0)] * 3
        start = [0.0, 1.0, 1.0, 0.0, 0.0, 0.0]
    options = {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 1000}
    result = minimize(_cost, start, (scaled, weekend), "L-BFGS-B", jac=True, bounds=bounds, options=options)
    return float(result.fun), result.x


def _cost(parameters: Floats, scaled: Floats, weekend: Flags) -> tuple[float, Floats]:
    """The mean negative log likelihood, less a constant, and its gradient."""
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
