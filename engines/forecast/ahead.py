"""The weekday night and the session that lie h = 1, 2, ... trading days ahead of a close.

    fade       f = 1 / (1 + (h - 1) / fast_days)
    state      x = level_weight * level * exp(-(h - 1) / slow_days) + f * (burst_weight * burst + trend_weight * trend)
    night      normal k has std = usual gap * scale[k] * exp(sensitivity[k] * x + spread[k] * (1 - f)),
               and its mean is mean[k] * std
    session    std = usual move * scale * exp(x + spread * (1 - f))

The signals are those of `signals`; a night takes the gap level and a session the range level. The form is this
project's, and docs/forecasts.md gives its evidence. Tested in tests/forecast/test_method.py.
"""

import numpy as np

from engines.arrays import Floats
from engines.forecast.constants import ForecastConstants, SignalWeights
from engines.forecast.mixtures import NightMixtures
from engines.forecast.signals import Signals

# The pooled size of a report counts as this many reports of the share itself.
POOLED_REPORTS = 2


def weekday_nights(signals: Signals, constants: ForecastConstants, ahead: Floats) -> NightMixtures:
    """Return the distribution of the weekday night h days ahead of each close. Either may be a single one."""
    night, weights = constants.night, constants.night_response
    state = _state(signals, signals.gap_level, weights, ahead)
    exponents = np.outer(state, night.sensitivities) + np.outer(1 - _fade(weights, ahead), night.spreads)
    stds = np.outer(signals.usual_gap, night.scales) * np.exp(exponents)
    probabilities = np.divide(night.probabilities, sum(night.probabilities))
    return NightMixtures(np.broadcast_to(probabilities, stds.shape), stds * night.means, stds)


def session_stds(signals: Signals, constants: ForecastConstants, ahead: Floats) -> Floats:
    """Return the standard deviation of the session h days ahead of each close."""
    session, weights = constants.session, constants.session_response
    state = _state(signals, signals.range_level, weights, ahead)
    return signals.usual_move * session.scale * np.exp(state + session.spread * (1 - _fade(weights, ahead)))


def earnings_moves(signals: Signals, constants: ForecastConstants) -> Floats:
    """Return the standard deviation of the next report: the share's record, drawn toward the pooled size."""
    pooled_square = ((constants.night.earnings or 0.0) * signals.usual_gap) ** 2
    return np.sqrt((signals.report_squares + POOLED_REPORTS * pooled_square) / (signals.reports + POOLED_REPORTS))


def _fade(weights: SignalWeights, ahead: Floats) -> Floats:
    return 1 / (1 + (ahead - 1) / weights.fast_days)


def _state(signals: Signals, level: Floats, weights: SignalWeights, ahead: Floats) -> Floats:
    slow = weights.level_weight * level * np.exp(-(ahead - 1) / weights.slow_days)
    fast = weights.burst_weight * signals.burst + weights.trend_weight * signals.trend
    return slow + _fade(weights, ahead) * fast
