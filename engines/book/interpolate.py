"""Reads each row's value from a function whose columns are Chebyshev coefficients."""

import numpy as np

from engines.arrays import Floats, Integers
from engines.compiled import inlined, summing_kernel
from engines.grid.panels import ORDER, basis_at

VALUE_ROW, SLOPE_ROW, CURVATURE_ROW, HIT_ROW, FIRST_ERROR_ROW = range(5)


@inlined
def _fill_weights(weights: Floats, coordinates: Floats, row: int, counts: Integers) -> None:
    """Products of one Chebyshev polynomial a term, the last term varying fastest."""
    weights[0], filled = 1.0, 1
    for axis in range(len(counts) - 1, -1, -1):
        place = coordinates[row, axis]
        earlier, latest = 1.0, place
        for degree in range(1, counts[axis]):
            for index in range(filled):
                weights[degree * filled + index] = latest * weights[index]
            earlier, latest = latest, 2.0 * place * latest - earlier
        filled *= counts[axis]


@summing_kernel
def interpolate(edges: Floats, coefficients: Floats, points: Floats, coordinates: Floats, counts: Integers) -> Floats:
    """Rows of value, its two derivatives, the hit probability, and an error estimate for each term.

    The estimate is the size of the highest two Chebyshev terms, or the highest one if there are few.
    """
    half = coefficients.shape[1] // 2
    results = np.zeros((FIRST_ERROR_ROW + len(counts), len(points)))
    basis, weights, values, hits = np.empty((3, ORDER)), np.empty(half), np.empty(ORDER), np.empty(ORDER)
    previous = -1
    for row in range(len(points)):
        first, count = basis_at(edges, points[row], basis)
        is_new = first != previous
        for axis in range(len(counts)):
            is_new |= coordinates[row, axis] != coordinates[row - 1, axis]
        if is_new:
            previous = first
            _fill_weights(weights, coordinates, row, counts)
            for term in range(count):
                value = hit = 0.0
                for column in range(half):
                    value += weights[column] * coefficients[np.uint64(first + term), column]
                    hit += weights[column] * coefficients[np.uint64(first + term), np.uint64(half + column)]
                values[term], hits[term] = value, hit
        value = slope = curvature = hit = 0.0
        for term in range(count):
            value += basis[0, term] * values[term]
            slope += basis[1, term] * values[term]
            curvature += basis[2, term] * values[term]
            hit += basis[0, term] * hits[term]
        results[VALUE_ROW, row], results[SLOPE_ROW, row] = value, slope
        results[CURVATURE_ROW, row], results[HIT_ROW, row] = curvature, hit
        stride = half
        for axis in range(len(counts)):
            block, stride = stride, stride // counts[axis]
            # The ends of a box are among its Chebyshev points, where nothing is interpolated.
            if counts[axis] == 1 or abs(coordinates[row, axis]) > 1.0 - 1e-12:
                continue
            for end in range(block, half + 1, block):
                for column in range(end - (1 if counts[axis] < 6 else 2) * stride, end):
                    size = 0.0
                    for term in range(count):
                        size += basis[0, term] * coefficients[first + term, column]
                    results[FIRST_ERROR_ROW + axis, row] += abs(size)
    return results
