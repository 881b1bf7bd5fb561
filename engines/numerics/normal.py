"""The normal distribution, with full relative precision in its tails.

    P(Z > z) = exp(-z^2 / 2) t p(t),    t = SCALE / (SCALE + z),    z >= 0

The tail over its Gaussian factor falls as 1 / z, so p is smooth on all of 0 <= t <= 1. It is one polynomial, fitted to
SciPy's `erfcx` at import, and needs no branch.

Source: derived above. Test: tests/engines/test_numerics.py.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from engines.compiled import inlined
from engines.numerics.elementary import exp, log, polynomial

SCALE, DEGREE = 4.0, 20
"""The score that falls in the middle of t's range, and the degree that then holds p to about fourteen digits."""


def _tail_series() -> tuple[float, ...]:
    def scaled(points: Any) -> Any:
        share = (points + 1) / 2
        return np.asarray(erfcx((SCALE / share - SCALE) / math.sqrt(2)) / (2 * share))

    return tuple(map(float, chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled, DEGREE))))


TAIL_SERIES = _tail_series()


@inlined
def scaled_tail(score: float) -> float:
    """Gives P(Z > score) * exp(score^2 / 2), for a score of zero or more."""
    share = SCALE / (SCALE + score)
    return share * polynomial(TAIL_SERIES, 2.0 * share - 1.0)


@inlined
def normal_below(score: float) -> float:
    tail = exp(-0.5 * score * score) * scaled_tail(abs(score))
    return tail if score < 0.0 else 1.0 - tail


@inlined
def weighted_normal_between(log_weight: float, low: float, high: float) -> float:
    """Gives exp(log_weight) * P(low < Z < high), where either factor alone might overflow or vanish."""
    if low + high < 0.0:
        low, high = -high, -low
    if low < 0.0:
        return exp(log_weight) * (normal_below(high) - normal_below(low))
    near = exp(log_weight - 0.5 * low * low + log(max(scaled_tail(low), 1e-300)))
    return near - exp(log_weight - 0.5 * high * high) * scaled_tail(high)
