"""The normal distribution, with full relative precision in its tails."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from engines.compiled import inlined
from engines.numerics.elementary import exp, log, polynomial


def _tail_series() -> tuple[float, ...]:
    """In t = 4 / (4 + z), the scaled tail over t is smooth on all of [0, 1]."""

    def scaled(points: Any) -> Any:
        share = (points + 1) / 2
        return np.asarray(erfcx((4 / share - 4) / math.sqrt(2)) / (2 * share))

    return tuple(map(float, chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled, 20))))


TAIL_SERIES = _tail_series()


@inlined
def scaled_tail(score: float) -> float:
    """P(Z > score) * exp(score^2 / 2), for a score of zero or more."""
    share = 4.0 / (4.0 + score)
    return share * polynomial(TAIL_SERIES, 2.0 * share - 1.0)


@inlined
def normal_below(score: float) -> float:
    tail = exp(-0.5 * score * score) * scaled_tail(abs(score))
    return tail if score < 0.0 else 1.0 - tail


@inlined
def weighted_normal_between(log_weight: float, low: float, high: float) -> float:
    """exp(log_weight) * P(low < Z < high), where either factor alone might overflow or vanish."""
    if low + high < 0.0:
        low, high = -high, -low
    if low < 0.0:
        return exp(log_weight) * (normal_below(high) - normal_below(low))
    near = exp(log_weight - 0.5 * low * low + log(max(scaled_tail(low), 1e-300)))
    return near - exp(log_weight - 0.5 * high * high) * scaled_tail(high)
