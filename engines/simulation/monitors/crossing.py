"""What a Brownian bridge does between its ends: whether it meets a barrier, which one first, and when.

A step of variance v that starts a inside a straight log barrier, and ends b inside it, has touched it with probability

    exp(-2 a b / v)

whatever its drift (Gobet 2009). Between two barriers that is the first term of a series of images. Under skew, v is
taken halfway between the path and the barrier, which is right to first order in the step's standard deviation.

Source: Gobet (2009), section 1. Test: tests/engines/test_numerics.py and tests/service/test_reference_cases.py.
"""

import math

from engines.arrays import Floats
from engines.compiled import inlined, kernel
from engines.numerics.elementary import exp
from engines.numerics.normal import scaled_tail
from engines.simulation.block import (
    END,
    HIT_TIME,
    LOG_SPOT,
    LOWER_SHARE,
    PREVIOUS,
    SECOND_NORMAL,
    START,
    UNIFORM,
    UPPER_SHARE,
    VARIANCE,
    VARIANCE_SLOPE,
    Block,
    unsigned,
)
from engines.simulation.hits import LogBarrier, level_at

TINY = 1e-150
"""Stands in for a zero that is divided by. Its square is still a double."""
MAX_IMAGES = 1000
"""Enough for a corridor that is a 250th of a step's standard deviation wide, which no path survives."""
NEGLIGIBLE_EXPONENT = -32.0
"""An image with a smaller one changes a probability by under 1e-13."""
MIN_VARIANCE_SHARE = 0.25
"""Skew is extrapolated in a straight line, which far from the path would take the variance below zero."""
FARTHEST = 1e3
"""Stands in for the infinite log distance to a barrier that is absent."""


@inlined
def distances(state: Floats, path: int, line: LogBarrier, side: float) -> tuple[float, float]:
    """Gives how far inside a barrier the step starts and ends. `side` is 1 for a lower barrier."""
    variance = state[VARIANCE + path]
    before = side * (state[PREVIOUS + path] - level_at(line, state[START + path], variance))
    return before, side * (state[LOG_SPOT + path] - level_at(line, state[END + path], variance))


@inlined
def step_variance(state: Floats, path: int, has_skew: bool = False, offset: float = 0.0) -> float:
    """Gives the variance of a step that meets the barrier.

    Such a path spends its time halfway there, `offset` from the step's middle.
    """
    variance = state[VARIANCE + path]
    if has_skew:
        variance = max(variance + state[VARIANCE_SLOPE + path] * offset, MIN_VARIANCE_SHARE * variance)
    return max(variance * (state[END + path] - state[START + path]), TINY)


@inlined
def touch_probability(before: float, after: float, variance: float) -> float:
    """Gives exp(-2 a b / v), or 1 if the step starts or ends on or beyond the barrier."""
    return exp(-2.0 * max(before, 0.0) * max(after, 0.0) / variance)


@inlined
def first_touch(before: float, after: float, variance: float, normal: float, uniform: float) -> float:
    """Draws the share of the step gone at the first touch, given that there is one.

    It is Y / (1 + Y) for Y inverse Gaussian with mean a / b and shape a^2 / v, drawn as one of two roots
    of a squared normal, and arranged so that a, b or v may be zero.
    """
    before, after = max(abs(before), TINY), abs(after)
    spread = 0.5 * variance * normal * normal
    larger = max(before * after + spread + math.sqrt(spread * (spread + 2.0 * before * after)), TINY)
    is_early = uniform * (larger + before * after) <= larger
    return before * before / (before * before + larger) if is_early else larger / (larger + after * after)


@kernel
def cross_one(state: Floats, size: int, shares: int, line: LogBarrier, side: float, has_skew: bool) -> None:
    for path in range(size):
        before, after = distances(state, path, line, side)
        variance = step_variance(state, path, has_skew, -0.25 * side * (before + after))
        state[unsigned(shares + path)] = touch_probability(before, after, variance)


@kernel
def _add_images(state: Floats, size: int, lower: LogBarrier, upper: LogBarrier, image: float) -> int:
    """One more pair of terms in the series of images for the chance of meeting each line first.

    Returns how many paths the terms still mattered to.
    """
    unsettled = 0
    for path in range(size):
        lower_before, lower_after = distances(state, path, lower, 1.0)
        upper_before, upper_after = distances(state, path, upper, -1.0)
        opening, closing = image * (lower_before + upper_before), image * (lower_after + upper_after)
        scale = -2.0 / step_variance(state, path)
        # Each series holds only if the step ends inside its own line; `_complete` mends the rest.
        lower_after, upper_after = max(lower_after, 0.0), max(upper_after, 0.0)
        lower_return = exp(scale * abs(opening * closing + opening * lower_after - closing * lower_before))
        upper_return = exp(scale * abs(opening * closing + opening * upper_after - closing * upper_before))
        state[LOWER_SHARE + path] += exp(scale * abs(opening + lower_before) * (closing + lower_after)) - lower_return
        state[UPPER_SHARE + path] += exp(scale * abs(opening + upper_before) * (closing + upper_after)) - upper_return
        unsettled += scale * opening * closing > NEGLIGIBLE_EXPONENT
    return unsettled


@kernel
def _complete(state: Floats, size: int, lower: LogBarrier, upper: LogBarrier) -> None:
    """A step that ends outside has met one line or the other."""
    for path in range(size):
        lower_before, lower_after = distances(state, path, lower, 1.0)
        upper_before, upper_after = distances(state, path, upper, -1.0)
        below = min(max(state[LOWER_SHARE + path], 0.0), 1.0)
        above = min(max(state[UPPER_SHARE + path], 0.0), 1.0)
        below = (
            1.0 if lower_before <= 0.0 else 0.0 if upper_before <= 0.0 else 1.0 - above if lower_after <= 0.0 else below
        )
        is_out = (min(lower_before, lower_after) <= 0.0) | (min(upper_before, upper_after) <= 0.0)
        state[LOWER_SHARE + path] = below
        state[UPPER_SHARE + path] = 1.0 - below if is_out else above


def cross(block: Block, lower: LogBarrier, upper: LogBarrier, has_skew: bool = False) -> None:
    """Sets the share of each barrier that exists to the probability that the step meets it first."""
    state, size = block.state, block.active
    if lower.start > -math.inf:
        cross_one(state, size, LOWER_SHARE, lower, 1.0, has_skew)
    if upper.start < math.inf:
        cross_one(state, size, UPPER_SHARE, upper, -1.0, has_skew)
    if math.isfinite(upper.start - lower.start):
        for image in range(1, MAX_IMAGES):
            if not _add_images(state, size, lower, upper, float(image)):
                break
        _complete(state, size, lower, upper)


@kernel
def sample_shares(state: Floats, size: int) -> None:
    """Turns the two probabilities into one outcome."""
    for path in range(size):
        uniform, below = state[UNIFORM + path], state[LOWER_SHARE + path]
        state[LOWER_SHARE + path] = 1.0 if uniform < below else 0.0
        state[UPPER_SHARE + path] = 1.0 if below <= uniform < below + state[UPPER_SHARE + path] else 0.0


@inlined
def _distances_to_likelier(state: Floats, path: int, lower: LogBarrier, upper: LogBarrier) -> tuple[float, float]:
    is_lower = state[LOWER_SHARE + path] > state[UPPER_SHARE + path]
    lower_before, lower_after = distances(state, path, lower, 1.0)
    upper_before, upper_after = distances(state, path, upper, -1.0)
    before, after = lower_before if is_lower else upper_before, lower_after if is_lower else upper_after
    return min(max(before, 0.0), FARTHEST), min(abs(after), FARTHEST)


@kernel
def time_hits(state: Floats, size: int, lower: LogBarrier, upper: LogBarrier) -> int:
    """Sets HIT_TIME for the likelier barrier, and counts the paths that have a use for it."""
    used = 0
    for path in range(size):
        before, after = _distances_to_likelier(state, path, lower, upper)
        share = first_touch(
            before, after, step_variance(state, path), state[SECOND_NORMAL + path], state[UNIFORM + path]
        )
        state[HIT_TIME + path] = state[START + path] + share * (state[END + path] - state[START + path])
        used += state[LOWER_SHARE + path] + state[UPPER_SHARE + path] > 0.0
    return used


@kernel
def expect_hit_times(state: Floats, size: int, lower: LogBarrier, upper: LogBarrier) -> None:
    """Sets HIT_TIME to its mean, which needs no draw: a / sqrt(v) times Mills' ratio at (a + |b|) / sqrt(v)."""
    for path in range(size):
        before, after = _distances_to_likelier(state, path, lower, upper)
        scale = 1.0 / math.sqrt(step_variance(state, path))
        share = math.sqrt(2 * math.pi) * before * scale * scaled_tail((before + after) * scale)
        state[HIT_TIME + path] = state[START + path] + share * (state[END + path] - state[START + path])
