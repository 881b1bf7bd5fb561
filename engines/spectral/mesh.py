"""Where the panels go. They follow the function, not the step, so a short step needs few of them.

A leg's first mesh is the last one's, with an edge at each kink that stays sharp, and graded toward each kink that the
leg smooths. A panel at a distance d from a kink that is smoothed over a standard deviation s is halved until

    width <= max(WIDEST_AT_A_BREAKPOINT s, GRADING d)

That is only a guess, which saves rebuilding matrices. Accuracy comes from `split`, which halves any unresolved panel.

Source: derived in docs/numerics.md, "From integrals to matrices". Test: tests/engines/test_properties.py.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats
from engines.compiled import kernel
from engines.errors import InputError
from engines.spectral.panels import EDGE_DECIMALS, ORDER, Piecewise, nodes_of, remeshed, values_at

WIDEST_AT_A_BREAKPOINT = 5.0
"""A panel at a kink spans at most so many standard deviations of the step that smooths it."""
GRADING = 2.5
"""At most this many times as wide as it is far from a kink, a panel sees a smooth function."""
NARROWEST = 1e-11
"""No panel is narrower. This is a hundred times the rounding of an edge."""
SLIVER_SHARE = 0.25
"""An inherited edge that is nearer to a cut than this share of its panels would leave a sliver, and is dropped."""
COARSENING_MARGIN = 0.02
"""An edge goes only if that costs under this share of the tolerance, or the next leg would split there again."""


class GridTooLargeError(InputError):
    """The function has more detail than the allowed nodes can hold."""


class SharpFeature(NamedTuple):
    """A kink or a step that a leg smooths."""

    place: float
    std: float


def initial_edges(
    inherited: Floats, domain: tuple[float, float], cuts: Sequence[float], sharp: Sequence[SharpFeature]
) -> Floats:
    """Gives edges across `domain`, through each of `cuts`, and fine enough at each of `sharp`."""
    return _initial_edges(inherited, domain, np.array(cuts, dtype=float), np.array(sharp, dtype=float).reshape(-1, 2))


@kernel
def _initial_edges(inherited: Floats, domain: tuple[float, float], cuts: Floats, sharp: Floats) -> Floats:
    edges = [domain[0], domain[1]]
    for index in range(-len(cuts), len(inherited)):
        point, clearance = cuts[len(cuts) + index] if index < 0 else inherited[index], NARROWEST
        if index >= 0:
            before = point - inherited[index - 1] if index > 0 else math.inf
            after = inherited[index + 1] - point if index + 1 < len(inherited) else math.inf
            clearance = max(SLIVER_SHARE * min(before, after), NARROWEST) if len(inherited) > 1 else NARROWEST
        place = len(edges)
        while place > 0 and edges[place - 1] >= point:
            place -= 1
        if 0 < place < len(edges) and min(point - edges[place - 1], edges[place] - point) > clearance:
            edges.insert(place, point)
    for index in range(len(sharp)):
        panel, feature, std = 0, sharp[index, 0], sharp[index, 1]
        while panel < len(edges) - 1:
            left, right = edges[panel], edges[panel + 1]
            distance = max(left - feature, feature - right, 0.0)
            if right - left > max(WIDEST_AT_A_BREAKPOINT * std, GRADING * distance, NARROWEST):
                edges.insert(panel + 1, np.rint((left + right) / 2 * 10.0**EDGE_DECIMALS) / 10.0**EDGE_DECIMALS)
            else:
                panel += 1
    return np.array(edges)


def split(edges: Floats, unresolved: Flags, max_nodes: int) -> Floats:
    """Gives the edges with each unresolved panel halved. It raises GridTooLargeError if it cannot."""
    middles = np.round((edges[:-1] + edges[1:])[unresolved & (np.diff(edges) > NARROWEST)] / 2, EDGE_DECIMALS)
    if not len(middles):
        raise GridTooLargeError("method.tolerance", "The grid cannot reach this tolerance. Raise it, or simulate.")
    return within_limit(np.sort(np.concatenate((edges, middles))), max_nodes)


def within_limit(edges: Floats, max_nodes: int) -> Floats:
    """Gives the edges back, or raises GridTooLargeError if they have too many nodes."""
    if ORDER * (len(edges) - 1) > max_nodes:
        raise GridTooLargeError(
            "method.tolerance",
            f"The grid would need more than {max_nodes} nodes. Raise the tolerance, or use `brownian_bridge`.",
        )
    return edges


def coarsened(function: Piecewise, tolerances: Floats, sizes: Floats) -> Floats:
    """Gives the function's base edges, less those that it has outgrown."""
    points = nodes_of(function.edges)
    values = values_at(function, points)
    allowed = COARSENING_MARGIN * tolerances * np.maximum(1.0, np.abs(values) / sizes)
    edges = function.base_edges
    # Every other edge is tried at once, the odd and the even ones in turn, twice over.
    for first in (1, 2, 1, 2):
        doubtful = np.arange(first, len(edges) - 1, 2)
        coarse = np.delete(edges, doubtful)
        missed = (np.abs(values_at(remeshed(function, coarse), points) - values) > allowed).any(axis=1)
        needed = np.isin(np.searchsorted(coarse, edges[doubtful]), np.searchsorted(coarse, points[missed]))
        edges = np.delete(edges, doubtful[~needed])
    return edges
