"""Where the panels go. They follow the function, not the step, so a short step needs few of them."""

import math
from bisect import bisect_left
from collections.abc import Iterable

import numpy as np

from engines.arrays import Flags, Floats
from engines.errors import InputError
from engines.grid.panels import EDGE_DECIMALS, ORDER, Piecewise, nodes_of, recut, values_at

WIDEST_AT_A_BREAK = 5.0
"""In standard deviations of the step that smooths it."""
NARROWEST = 1e-11


class GridTooLargeError(InputError):
    """The function has more detail than the allowed nodes can hold."""


def seed_edges(
    inherited: Iterable[float], domain: tuple[float, float], cuts: Iterable[float], sharp: Iterable[tuple[float, float]]
) -> Floats:
    """Edges across `domain`, through each of `cuts`, and fine enough at each (place, deviation) in `sharp`."""
    low, high = domain
    edges = [low, high]
    for point in cuts:
        _insert(edges, point, NARROWEST)
    inherited = list(inherited)
    for before, point, after in zip([-math.inf, *inherited], inherited, [*inherited[1:], math.inf], strict=False):
        _insert(edges, point, max(0.25 * min(point - before, after - point), NARROWEST))
    for place, deviation in sharp:
        panel = 0
        while panel < len(edges) - 1:
            left, right = edges[panel], edges[panel + 1]
            distance = max(left - place, place - right, 0.0)
            if right - left > max(WIDEST_AT_A_BREAK * deviation, 2.5 * distance, NARROWEST):
                edges.insert(panel + 1, round((left + right) / 2, EDGE_DECIMALS))
            else:
                panel += 1
    return np.array(edges)


def _insert(edges: list[float], point: float, clearance: float) -> None:
    place = bisect_left(edges, point)
    if 0 < place < len(edges) and min(point - edges[place - 1], edges[place] - point) > clearance:
        edges.insert(place, point)


def split(edges: Floats, unresolved: Flags, most_nodes: int) -> Floats:
    middles = np.round((edges[:-1] + edges[1:])[unresolved & (np.diff(edges) > NARROWEST)] / 2, EDGE_DECIMALS)
    if not len(middles):
        raise GridTooLargeError("method.tolerance", "The grid cannot reach this tolerance. Raise it, or simulate.")
    return checked(np.sort(np.concatenate((edges, middles))), most_nodes)


def checked(edges: Floats, most_nodes: int) -> Floats:
    if ORDER * (len(edges) - 1) > most_nodes:
        raise GridTooLargeError(
            "method.tolerance",
            f"The grid would need more than {most_nodes} nodes. Raise the tolerance, or use `brownian_bridge`.",
        )
    return edges


def thinned(function: Piecewise, tolerances: Floats, sizes: Floats) -> Floats:
    """The skeleton, less the edges that the function has outgrown."""
    points = nodes_of(function.edges)
    values = values_at(function, points)
    allowed = 0.02 * tolerances * np.maximum(1.0, np.abs(values) / sizes)
    edges = function.skeleton
    for first in (1, 2, 1, 2):
        doubtful = np.arange(first, len(edges) - 1, 2)
        coarse = np.delete(edges, doubtful)
        missed = (np.abs(values_at(recut(function, coarse), points) - values) > allowed).any(axis=1)
        needed = np.isin(np.searchsorted(coarse, edges[doubtful]), np.searchsorted(coarse, points[missed]))
        edges = np.delete(edges, doubtful[~needed])
    return edges
