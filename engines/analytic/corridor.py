"""Brownian motion between two straight lines, by the method of images.

With one line this is Reiner and Rubinstein (1991), with two Kunitomo and Ikeda (1992). The log
return X starts at 0 and runs for one unit of time. A source at x, mirrored in the line c + g t
(drift taken off), gives a source at 2 c - x of weight -exp(-2 g (c - x) / v). Weights stay logarithms.
"""

import math

import numpy as np

from engines.analytic.passage import passage
from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.normal import weighted_normal_between

LEVEL, SLOPE = 0, 1
POSITION, LOG_WEIGHT, SIGN = 0, 1, 2
MOST_REFLECTIONS = 100_000

Line = tuple[float, float]


@kernel
def sources_of(lower: Line, upper: Line, drift: float, variance: float) -> Floats:
    """The start and its images, a row each."""
    reflections = 1
    if math.isfinite(upper[LEVEL] - lower[LEVEL]):
        width = upper[LEVEL] - lower[LEVEL]
        narrowing = width * (width + upper[SLOPE] - lower[SLOPE])
        reflections = int(min(4.0 + 10.0 * math.sqrt(variance / narrowing), MOST_REFLECTIONS))
    sources = np.zeros((1 + 2 * reflections, 3))
    sources[0, SIGN] = 1.0
    count = 1
    for first in range(2):
        position, log_weight, sign = 0.0, 0.0, 1.0
        for reflection in range(reflections):
            level, slope = lower if (first + reflection) % 2 == 0 else upper
            if not math.isfinite(level):
                break
            log_weight -= 2.0 * (slope - drift) * (level - position) / variance
            position, sign = 2.0 * level - position, -sign
            sources[count, POSITION], sources[count, LOG_WEIGHT], sources[count, SIGN] = position, log_weight, sign
            count += 1
    return sources[:count]


@kernel
def surviving(lower: Line, upper: Line, drift: float, variance: float, low: float, high: float) -> tuple[float, float]:
    """P(no hit, low < X < high), and E[exp(X)] over the same event."""
    low, high = max(low, lower[LEVEL] + lower[SLOPE]), min(high, upper[LEVEL] + upper[SLOPE])
    if low >= high or _exit_horizon(lower, upper, variance) < 1.0:
        return 0.0, 0.0
    deviation = math.sqrt(variance)
    probability = growth = 0.0
    sources = sources_of(lower, upper, drift, variance)
    for row in range(len(sources)):
        mean, log_weight, sign = sources[row, POSITION] + drift, sources[row, LOG_WEIGHT], sources[row, SIGN]
        start, end = (low - mean) / deviation, (high - mean) / deviation
        probability += sign * weighted_normal_between(log_weight, start, end)
        growth += sign * weighted_normal_between(log_weight + mean + variance / 2, start - deviation, end - deviation)
    return max(probability, 0.0), max(growth, 0.0)


@kernel
def hitting(lower: Line, upper: Line, drift: float, variance: float, rate: float) -> tuple[float, float]:
    """E[exp(-rate * tau)] over the paths that leave by the lower line first, and by the upper."""
    horizon = min(_exit_horizon(lower, upper, variance), 1.0)
    lower, upper = (lower[LEVEL], lower[SLOPE] * horizon), (upper[LEVEL], upper[SLOPE] * horizon)
    drift, variance, rate = drift * horizon, variance * horizon, rate * horizon
    below = above = 0.0
    sources = sources_of(lower, upper, drift, variance)
    for row in range(len(sources)):
        # A source and its mirror image cancel on a line; the pair's flux is the source's passage law.
        position, log_weight, sign = sources[row, POSITION], sources[row, LOG_WEIGHT], sources[row, SIGN]
        if -math.inf < lower[LEVEL] < position:
            below += sign * passage(log_weight, position - lower[LEVEL], lower[SLOPE] - drift, variance, rate)
        if position < upper[LEVEL] < math.inf:
            above += sign * passage(log_weight, upper[LEVEL] - position, drift - upper[SLOPE], variance, rate)
    return max(below, 0.0), max(above, 0.0)


@kernel
def _exit_horizon(lower: Line, upper: Line, variance: float) -> float:
    """A time by which all but exp(-49) of the paths have left a narrow corridor."""
    widest = upper[LEVEL] - lower[LEVEL] + max(upper[SLOPE] - lower[SLOPE], 0.0)
    return 10.0 * widest * widest / variance
