"""Reads each row's value from a function whose columns are Chebyshev coefficients."""

import numpy as np

from engines.arrays import Floats, Integers
from engines.compiled import kernel, summing_kernel
from engines.grid.panels import ORDER, basis_at

VALUE_ROW, SLOPE_ROW, CURVATURE_ROW, HIT_ROW, FIRST_ERROR_ROW = range(5)


@kernel
def _fill_weights(weights: Floats, coordinates: Floats, counts: Integers, series: Floats) -> None:
    """Products of one Chebyshev polynomial a term, the last term varying fastest."""
    weights[0], filled = 1.0, 1
    for axis in range(len(counts) - 1, -1, -1):
        series[0], series[1] = 1.0, coordinates[axis]
        for degree in range(1, counts[axis]):
            series[degree + 1] = 2.0 * coordinates[axis] * series[degree] - series[degree - 1]
            for index in range(filled):
                weights[degree * filled + index] = series[degree] * weights[index]
        filled *= counts[axis]


@summing_kernel
def interpolate(edges: Floats, columns: Floats, points: Floats, coordinates: Floats, counts: Integers) -> Floats:
    """Rows of value, its two derivatives, the hit probability, and an error estimate for each term.

    `columns` is the function's coefficients, transposed and padded with ORDER zeros. The estimate
    is the size of the highest two Chebyshev terms, or the highest one if there are few.
    """
    half = len(columns) // 2
    results = np.zeros((FIRST_ERROR_ROW + len(counts), len(points)))
    basis, weights, series = np.empty((3, ORDER)), np.empty(half), np.empty(counts.max() + 1)
    values, hits = np.empty(ORDER), np.empty(ORDER)
    for row in range(len(points)):
        first, count = basis_at(edges, points[row], basis)
        start = np.uint64(first)
        basis[:, count:] = 0.0
        _fill_weights(weights, coordinates[row], counts, series)
        values[:], hits[:] = 0.0, 0.0
        for column in range(half):
            weight = weights[column]
            for term in range(ORDER):
                values[term] += weight * columns[column, start + np.uint64(term)]
                hits[term] += weight * columns[half + column, start + np.uint64(term)]
        value = slope = curvature = hit = 0.0
        for term in range(ORDER):
            value += basis[0, term] * values[term]
            slope += basis[1, term] * values[term]
            curvature += basis[2, term] * values[term]
            hit += basis[0, term] * hits[term]
        results[VALUE_ROW, row], results[SLOPE_ROW, row] = value, slope
        results[CURVATURE_ROW, row], results[HIT_ROW, row] = curvature, hit
        stride = half
        for axis in range(len(counts)):
            block, stride = stride, stride // counts[axis]
            highest = 0 if counts[axis] == 1 else 1 if counts[axis] < 6 else 2
            for end in range(block, half + 1, block):
                for column in range(end - highest * stride, end):
                    size = 0.0
                    for term in range(ORDER):
                        size += basis[0, term] * columns[column, start + np.uint64(term)]
                    results[FIRST_ERROR_ROW + axis, row] += abs(size)
    return results
