"""Brownian motion between two straight lines, by the method of images.

The log return X starts at 0 and runs for one unit of time, with drift m and variance v. Over the paths that meet
neither line, its density at the end is a sum over the start and its images:

    p(y) = sum over k of sign[k] w[k] n(y; x[k] + m, v)

n is the normal density. A source at x, mirrored in the line c + g t, has an image at 2 c - x, of the other sign, whose
weight is its own times exp(-2 (g - m) (c - x) / v). One line gives one image; two mirror each other's without end.
Weights stay logarithms, since at a low volatility they overflow.

Source: derived above. Test: tests/service/test_reference_cases.py.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.analytic.passage import passage
from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.normal import weighted_normal_between

POSITION, LOG_WEIGHT, SIGN = 0, 1, 2
"""The columns of `images_of`."""
FEWEST_REFLECTIONS, REFLECTIONS_A_WIDTH = 4.0, 10.0
"""The k-th image is about k widths away, so these reach ten standard deviations, where its density is exp(-50)."""
MAX_REFLECTIONS = 100_000
"""Bounds the work where the lines all but meet."""
EXIT_TIME = 10.0
"""In squared widths of variance. Survival falls as exp(-pi^2 t / 2), so by then it is exp(-49)."""


class Line(NamedTuple):
    """A log barrier; an absent one has an infinite level."""

    level: float
    """At the start."""
    slope: float
    """Its change by the end."""


@kernel
def images_of(lower: Line, upper: Line, drift: float, variance: float) -> Floats:
    """Lists the start and its images, a row each."""
    reflections = 1
    if math.isfinite(upper.level - lower.level):
        width = upper.level - lower.level
        narrowing = width * (width + upper.slope - lower.slope)
        reflections = int(
            min(FEWEST_REFLECTIONS + REFLECTIONS_A_WIDTH * math.sqrt(variance / narrowing), MAX_REFLECTIONS)
        )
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
    """Gives P(no hit, low < X < high), and E[exp(X)] over the same event."""
    low, high = max(low, lower.level + lower.slope), min(high, upper.level + upper.slope)
    if low >= high or _exit_horizon(lower, upper, variance) < 1.0:
        return 0.0, 0.0
    std_dev = math.sqrt(variance)
    probability = growth = 0.0
    sources = images_of(lower, upper, drift, variance)
    for row in range(len(sources)):
        mean, log_weight, sign = sources[row, POSITION] + drift, sources[row, LOG_WEIGHT], sources[row, SIGN]
        start, end = (low - mean) / std_dev, (high - mean) / std_dev
        probability += sign * weighted_normal_between(log_weight, start, end)
        growth += sign * weighted_normal_between(log_weight + mean + variance / 2, start - std_dev, end - std_dev)
    return max(probability, 0.0), max(growth, 0.0)


@kernel
def hitting(lower: Line, upper: Line, drift: float, variance: float, rate: float) -> tuple[float, float]:
    """Gives E[exp(-rate * tau)] over the paths that leave by the lower line first, and by the upper."""
    horizon = min(_exit_horizon(lower, upper, variance), 1.0)
    lower, upper = Line(lower.level, lower.slope * horizon), Line(upper.level, upper.slope * horizon)
    drift, variance, rate = drift * horizon, variance * horizon, rate * horizon
    below = above = 0.0
    sources = images_of(lower, upper, drift, variance)
    for row in range(len(sources)):
        # A source and its mirror image cancel on a line; the pair's flux is the source's passage law.
        position, log_weight, sign = sources[row, POSITION], sources[row, LOG_WEIGHT], sources[row, SIGN]
        if -math.inf < lower.level < position:
            below += sign * passage(log_weight, position - lower.level, lower.slope - drift, variance, rate)
        if position < upper.level < math.inf:
            above += sign * passage(log_weight, upper.level - position, drift - upper.slope, variance, rate)
    return max(below, 0.0), max(above, 0.0)


@kernel
def _exit_horizon(lower: Line, upper: Line, variance: float) -> float:
    """A time by which practically all paths have left a narrow corridor."""
    widest = upper.level - lower.level + max(upper.slope - lower.slope, 0.0)
    return EXIT_TIME * widest * widest / variance
