"""Scrambled Sobol points, spent in Brownian bridge order on the coarse shape of each path.

Samples take turns among independent scrambles, whose spread gives the standard error. The points fix
the driving Brownian motion at a few anchors; pseudo-random normals fill in between, so memory does
not grow with the number of steps.

Source: the direction numbers are SciPy's, and the rest is described above.
Test: tests/engines/test_numerics.py and tests/engines/test_error_bars.py.
"""

import math
from collections import deque
from functools import cache

import numpy as np
from scipy.special import ndtri

from engines.arrays import Floats, Words
from engines.compiled import CACHE_DIRECTORY, inlined, kernel
from engines.kernel_cache import recall, store
from engines.simulation.block import PATH, Block, Layout, unsigned
from engines.simulation.streams import GOLDEN_RATIO, mix

SCRAMBLES = 32
"""Enough for a standard error good to an eighth; more would leave each scramble too few points."""
POINT_BITS = 14
"""A scramble takes this many bits of points, then carries on with fresh keys."""
ANCHORS_BY_FACTOR = (16, 4, 4, 4)
"""Sobol points lose their edge in many dimensions, so these go to the factors that carry most variance."""


@cache
def _reversed_points() -> Words:
    """Dimensions x points, as 32-bit fractions written backward, which is how the scramble reads them."""
    # Importing scipy.stats would be a fifth of a worker's start, so the table is kept beside the kernels.
    file = CACHE_DIRECTORY / "sobol.table"
    if (table := recall(file)) is not None:
        return table
    from scipy.stats import qmc

    points = qmc.Sobol(sum(ANCHORS_BY_FACTOR), scramble=False).random_base2(POINT_BITS)
    table = _reverse_all(np.ascontiguousarray((points.T * 2.0**32).astype(np.uint64)))
    store(file, table)
    return table


@inlined
def _reverse(word: np.uint64) -> np.uint64:
    word = ((word >> np.uint64(1)) & np.uint64(0x55555555)) | ((word & np.uint64(0x55555555)) << np.uint64(1))
    word = ((word >> np.uint64(2)) & np.uint64(0x33333333)) | ((word & np.uint64(0x33333333)) << np.uint64(2))
    word = ((word >> np.uint64(4)) & np.uint64(0x0F0F0F0F)) | ((word & np.uint64(0x0F0F0F0F)) << np.uint64(4))
    word = ((word >> np.uint64(8)) & np.uint64(0x00FF00FF)) | ((word & np.uint64(0x00FF00FF)) << np.uint64(8))
    return ((word >> np.uint64(16)) & np.uint64(0xFFFF)) | ((word & np.uint64(0xFFFF)) << np.uint64(16))


@kernel
def _reverse_all(words: Words) -> Words:
    for row in range(words.shape[0]):
        for column in range(words.shape[1]):
            words[row, column] = _reverse(words[row, column])
    return words


@kernel
def _scramble(points: Words, key: np.uint64, first_path: int, pairing: int, uniforms: Floats) -> None:
    """Owen scrambling by hashing.

    Adding, and multiplying by an odd number, let a bit change only those above it. On a fraction
    written backward that flips each digit by a hash of the digits before it.
    """
    for path in range(len(uniforms)):
        sample = (first_path + path) >> pairing
        point = sample // SCRAMBLES
        scramble = (point >> POINT_BITS) * SCRAMBLES + sample % SCRAMBLES
        salt = mix(key + np.uint64(scramble) * GOLDEN_RATIO)
        word = points[unsigned(point & ((1 << POINT_BITS) - 1))] + salt
        word ^= word * np.uint64(0x6C50B47C)
        word *= (salt >> np.uint64(32)) | np.uint64(1)
        word ^= word * np.uint64(0xB82F1E52)
        word ^= word * np.uint64(0xC7AFE638)
        uniforms[path] = (np.int64(_reverse(word)) + 0.5) * 2.0**-32


@kernel
def _condition(state: Floats, size: int, row: int, remaining: int, variance: float, variance_left: float) -> None:
    """Turn a free normal into a step of the bridge toward the next anchor."""
    std_dev = math.sqrt(variance)
    pull, freedom = std_dev / variance_left, math.sqrt(max(1.0 - variance / variance_left, 0.0))
    for path in range(size):
        normal = pull * state[unsigned(remaining + path)] + freedom * state[unsigned(row + path)]
        state[unsigned(row + path)] = normal
        state[unsigned(remaining + path)] -= std_dev * normal


def bridge_matrix(variances: Floats) -> Floats:
    """Maps independent normals to increments of these variances: the end first, then midpoints."""
    count, times = len(variances), np.concatenate(([0.0], np.cumsum(variances)))
    positions = np.zeros((count + 1, count))
    positions[count, 0] = math.sqrt(times[count])
    spans, column = deque([(0, count)]), 1
    while spans:
        left, right = spans.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            before, after = variances[left:middle].sum(), variances[middle:right].sum()
            positions[middle] = (after * positions[left] + before * positions[right]) / (before + after)
            positions[middle, column] = math.sqrt(before * after / (before + after))
            spans.extend([(left, middle), (middle, right)])
            column += 1
    return np.diff(positions, axis=0)


class SobolBridge:
    """Steers the normals of one factor."""

    def __init__(self, layout: Layout, variances: Floats, factor: int) -> None:
        self.remaining = layout.allocate(carried=True)
        self.first_dimension = sum(ANCHORS_BY_FACTOR[:factor])
        moving = np.flatnonzero(variances > 0)
        segments = np.array_split(moving, min(len(moving), ANCHORS_BY_FACTOR[factor]))
        self.matrix = bridge_matrix(np.array([variances[legs].sum() for legs in segments]))
        self.segment_starts = {int(legs[0]): index for index, legs in enumerate(segments)}
        self.variances = {
            int(leg): (float(variances[leg]), float(left))
            for legs in segments
            for leg, left in zip(legs, np.cumsum(variances[legs][::-1])[::-1], strict=True)
        }
        self.increments = np.empty((0, 0))

    def start(self, size: int, key: int, first_path: int, pairing: int) -> None:
        uniforms = np.empty((len(self.matrix), size))
        for dimension, row in enumerate(uniforms, start=self.first_dimension):
            salt = np.uint64((key + dimension * 0xD1B54A32D192ED03) % 2**64)
            _scramble(_reversed_points()[dimension], salt, first_path, pairing, row)
        self.increments = self.matrix @ ndtri(uniforms, out=uniforms)

    def steer(self, block: Block, leg_index: int, row: int) -> None:
        if leg_index in self.segment_starts:
            block[self.remaining][:] = self.increments[self.segment_starts[leg_index]][block[PATH].astype(np.int64)]
        if leg_index in self.variances:
            _condition(block.state, block.active, row, self.remaining, *self.variances[leg_index])
