"""When Brownian motion first meets a straight line. Time runs from 0 to 1, and tau is the time of the touch.

With d the distance, m the drift toward the line, v the variance, r a rate, n = sqrt(m^2 + 2 r v), and N the normal law:

    E[exp(-r tau); tau <= 1] = exp(d (m - n) / v) N((n - d) / sqrt v) + exp(d (m + n) / v) N(-(n + d) / sqrt v)

At r = 0 it is the probability of a touch.

Source: the inverse Gaussian law of a first passage. Test: tests/service/test_reference_cases.py.
"""

import math

import numpy as np

from engines.arrays import Floats
from engines.compiled import inlined, kernel
from engines.numerics.elementary import exp
from engines.numerics.normal import scaled_tail

SMALLEST_VARIANCE = 1e-20
"""Stands in for none, so that a volatility of zero needs no formula of its own."""
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)
HALVINGS = 40
"""Panels of the integral over time, each half the last. What they leave out is 1e-12 of it."""


@inlined
def _terms(
    log_weight: float, distance: float, approach: float, variance: float, rate: float
) -> tuple[float, float, float, float]:
    """The formula's two terms, the Gaussian factor that they share, and (m - n) / v.

    With that factor taken out, nothing overflows at a tiny volatility.
    """
    std_dev = math.sqrt(variance)
    speed = math.sqrt(max(approach * approach + 2.0 * rate * variance, 0.0))
    shared = exp(log_weight - rate - 0.5 * (distance - approach) ** 2 / variance)
    slower = shared * scaled_tail((distance + speed) / std_dev)
    faster = shared * scaled_tail(abs(distance - speed) / std_dev)
    decay = -2.0 * rate / (approach + speed) if approach > 0.0 else (approach - speed) / variance
    return faster if distance > speed else exp(log_weight + distance * decay) - faster, slower, shared, decay


@inlined
def _passage(log_weight: float, distance: float, approach: float, variance: float, rate: float) -> float:
    faster, slower, _, _ = _terms(log_weight, distance, approach, variance, rate)
    return faster + slower


@kernel
def passage(log_weight: float, distance: float, approach: float, variance: float, rate: float) -> float:
    """Gives exp(log_weight) * E[exp(-rate * tau); tau <= 1]. `approach` is the drift toward the line."""
    if approach * approach + 2.0 * rate * variance >= 0.0:
        return _passage(log_weight, distance, approach, variance, rate)
    # A negative rate can make the formula complex. By parts it is an integral of the hit probability,
    # taken on panels that shrink toward time zero, where that probability turns on.
    total = math.exp(-rate) * _passage(log_weight, distance, approach, variance, 0.0)
    for panel in range(HALVINGS):
        half = 0.25 * 0.5**panel
        for node in range(len(NODES)):
            time = half * (3.0 + NODES[node])
            hit = _passage(log_weight, distance, approach * time, variance * time, 0.0)
            total += half * WEIGHTS[node] * rate * math.exp(-rate * time) * hit
    return total


@kernel
def passages(distances: Floats, approaches: Floats, variance: float, rates: Floats) -> Floats:
    """Gives `passage` for many lines, vectorised."""
    values = np.empty(len(distances))
    for row in range(len(values)):
        values[row] = _passage(0.0, distances[row], approaches[row], variance, rates[row])
    for row in range(len(values)):
        if approaches[row] ** 2 + 2.0 * rates[row] * variance < 0.0:
            values[row] = passage(0.0, distances[row], approaches[row], variance, rates[row])
    return values


@kernel
def _derivatives(distance: float, approach: float, variance: float, rate: float) -> tuple[float, float, float]:
    faster, slower, shared, decay = _terms(0.0, distance, approach, variance, rate)
    growth, density = 2.0 * approach / variance - decay, 2.0 * shared / math.sqrt(2.0 * math.pi * variance)
    curvature = decay**2 * faster + growth**2 * slower + density * (distance - 2.0 * approach) / variance
    return faster + slower, decay * faster + growth * slower - density, curvature


@kernel
def passage_derivatives(distance: float, approach: float, variance: float, rate: float) -> tuple[float, float, float]:
    """Gives `passage`, and its first two derivatives in the distance."""
    lowest = -0.5 * approach * approach / variance
    if rate >= lowest:
        return _derivatives(distance, approach, variance, rate)
    # All three are smooth in the rate, so the derivatives are extrapolated from where the formula is real.
    near = _derivatives(distance, approach, variance, lowest)
    middle = _derivatives(distance, approach, variance, 2.0 * lowest - rate)
    far = _derivatives(distance, approach, variance, 3.0 * lowest - 2.0 * rate)
    value = passage(0.0, distance, approach, variance, rate)
    return value, 3.0 * (near[1] - middle[1]) + far[1], 3.0 * (near[2] - middle[2]) + far[2]
