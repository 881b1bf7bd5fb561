"""The night and the session that lie h = 1, 2, ... trading days ahead of a close.

    fade       f = 1 / (1 + (h - 1) / fast_days)
    state      x = level_weight * level * exp(-(h - 1) / slow_days) + f * (burst_weight * burst + trend_weight * trend)
    night      normal k has deviation s = usual gap * scale[k] * exp(sensitivity[k] * x + spread[k] * (1 - f)),
               and mean mean[k] * s
    session    deviation = usual move * scale * exp(x + spread * (1 - f))

The signals are those of `signals`; a night takes the gap level and a session the range level. The form is this
project's own, and docs/forecasts.md gives its evidence.
"""

import numpy as np

from engines.arrays import Floats
from engines.forecast.constants import Constants, Response
from engines.forecast.mixtures import Mixtures
from engines.forecast.signals import Signals

# The pooled size of a report counts as this many of the share's own.
POOLED_REPORTS = 2


def weekday_nights(signals: Signals, constants: Constants, ahead: Floats) -> Mixtures:
    """A row for each close at one h, or for each h at one close."""
    night, response = constants.night, constants.night_response
    state = _state(signals, signals.gap_level, response, ahead)
    exponents = np.outer(state, night.sensitivities) + np.outer(1 - _fade(response, ahead), night.spreads)
    deviations = np.outer(signals.usual_gap, night.scales) * np.exp(exponents)
    probabilities = np.divide(night.probabilities, sum(night.probabilities))
    return Mixtures(np.broadcast_to(probabilities, deviations.shape), deviations * night.means, deviations)


def session_deviations(signals: Signals, constants: Constants, ahead: Floats) -> Floats:
    session, response = constants.session, constants.session_response
    state = _state(signals, signals.range_level, response, ahead)
    return signals.usual_move * session.scale * np.exp(state + session.spread * (1 - _fade(response, ahead)))


def earnings_moves(signals: Signals, constants: Constants) -> Floats:
    """The deviation of the next report: the share's own record, drawn toward the pooled size."""
    pooled_square = (constants.night.earnings * signals.usual_gap) ** 2
    return np.sqrt((signals.report_squares + POOLED_REPORTS * pooled_square) / (signals.reports + POOLED_REPORTS))


def _fade(response: Response, ahead: Floats) -> Floats:
    return 1 / (1 + (ahead - 1) / response.fast_days)


def _state(signals: Signals, level: Floats, response: Response, ahead: Floats) -> Floats:
    slow = response.level_weight * level * np.exp(-(ahead - 1) / response.slow_days)
    fast = response.burst_weight * signals.burst + response.trend_weight * signals.trend
    return slow + _fade(response, ahead) * fast
