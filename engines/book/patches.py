"""Covers a family of Turbos with boxes over which one polynomial interpolates their values.

A Turbo's value scales with its barrier, so in those units only four terms tell two Turbos of a family
apart. The value is smooth in each, and a few solves at Chebyshev points stand in for every row.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from engines.arrays import Floats, Integers

OTHER_LEVEL, FLOOR, FINANCING_RATE, CASH_UNIT = range(4)
"""The strike (for a Smart Turbo the barrier), the minimum payout, the rate, and what 1 of cash is worth."""
MOST_AXIS_POINTS = 33
MOST_POINTS = 600


@dataclass(frozen=True)
class Box:
    lows: tuple[float, ...]
    highs: tuple[float, ...]
    counts: tuple[int, ...]
    """Chebyshev points along each term."""

    def points(self) -> Iterator[tuple[float, ...]]:
        axes = (
            [low] if count == 1 else (low + (high - low) * (1 + chebyshev_points(count)) / 2).tolist()
            for low, high, count in zip(self.lows, self.highs, self.counts, strict=True)
        )
        return product(*axes)

    def coordinates(self, terms: Floats) -> Floats:
        """Each row's terms, mapped to [-1, 1]."""
        lows, highs = np.array(self.lows), np.array(self.highs)
        return np.asarray((2 * terms - lows - highs) / np.where(highs > lows, highs - lows, 1.0))


def chebyshev_points(count: int) -> Floats:
    """With both ends, since the commonest Turbo, whose strike is its barrier, lies at one of them."""
    return np.cos(np.pi * np.arange(count) / max(count - 1, 1))


@dataclass(frozen=True)
class Patch:
    box: Box
    rows: Integers
    coordinates: Floats


def cover(terms: Floats, rows: Integers, scales: Floats) -> Iterator[Patch]:
    """`scales` says over what change in each term the value bends."""
    own = terms[rows]
    for axis in range(own.shape[1]):
        values = np.unique(own[:, axis])
        if 1 < len(values) <= _count(values[-1] - values[0], scales[axis]) // 4 + 1:
            for value in values:
                yield from cover(terms, rows[own[:, axis] == value], scales)
            return
    # Round ends let families share matrices, and keep a box when a row joins or leaves the book.
    lows, highs = own.min(axis=0), own.max(axis=0)
    steps = 2.0 ** np.floor(np.log2(np.clip(highs - lows, 1e-12, 4.0) / 8))
    rounded = np.where(highs > lows, [np.floor(lows / steps) * steps, np.ceil(highs / steps) * steps], lows)
    rounded[0, OTHER_LEVEL] = max(rounded[0, OTHER_LEVEL], lows[OTHER_LEVEL] / 2)
    yield from _cover_box(terms, rows, rounded[0], rounded[1], scales, 0)


def refine(terms: Floats, rows: Integers, box: Box, axis: int, scales: Floats) -> Iterator[Patch]:
    """Halves a box that did not resolve these rows. Halves do not depend on the rows, so ticks share them."""
    middle = (box.lows[axis] + box.highs[axis]) / 2
    for is_upper in (False, True):
        lows, highs = np.array(box.lows), np.array(box.highs)
        (lows if is_upper else highs)[axis] = middle
        half = rows[(terms[rows, axis] > middle) == is_upper]
        if len(half):
            least = np.minimum(box.counts, 9)
            least[axis] = min(box.counts[axis] + 2, 11)
            yield from _cover_box(terms, half, lows, highs, scales, least)


def _count(extent: float, scale: float) -> int:
    bends = extent / scale
    return math.ceil(2.5 + 6 * math.sqrt(bends) + bends) if extent else 1


def _cover_box(
    terms: Floats, rows: Integers, lows: Floats, highs: Floats, scales: Floats, least: Integers | int
) -> Iterator[Patch]:
    counts = np.maximum([_count(*axis) for axis in zip(highs - lows, scales, strict=True)], least)
    box = Box(tuple(lows.tolist()), tuple(highs.tolist()), tuple(counts.tolist()))
    distinct, owners = np.unique(terms[rows], axis=0, return_inverse=True)
    if len(distinct) <= max(min(math.prod(box.counts), MOST_POINTS) // 3, 2):
        for index, point in enumerate(map(tuple, distinct.tolist())):
            own = rows[owners == index]
            yield Patch(Box(point, point, (1,) * len(point)), own, np.zeros((len(own), len(point))))
    elif counts.max() > MOST_AXIS_POINTS or math.prod(box.counts) > MOST_POINTS:
        yield from refine(terms, rows, box, int(counts.argmax()), scales)
    else:
        # Neighbours with the same terms, in the same panel, can share one contraction.
        rows = rows[np.argsort(owners, kind="stable")]
        yield Patch(box, rows, box.coordinates(terms[rows]))
