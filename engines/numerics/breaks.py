"""A function with a jump or a kink, as values on a mesh.

Sampled at the nodes, it would price with an error that depends on where the break falls in its cell, and no
extrapolation could remove that. So the two nodes beside a break at b take their share of it by their hat functions:

    change at node i = integral of hat[i](S) (jump + slope (S - b)) over the far side of b, over the integral of hat[i]

What is left of that dependence is of third order in the cell's width.

Source: derived above. Test: tests/engines/test_finite_difference.py.
"""

from engines.arrays import Floats
from engines.compiled import inlined


@inlined
def cell_of(nodes: Floats, place: float) -> int:
    """Finds the i with `nodes[i] < place <= nodes[i + 1]`; beyond the ends, the first or the last cell."""
    low, high = 0, len(nodes) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if nodes[middle] < place:
            low = middle
        else:
            high = middle
    return low


@inlined
def break_shares(nodes: Floats, cell: int, place: float, jump: float, slope: float) -> tuple[float, float]:
    """Gives what to add at a cell's two nodes, where `jump + slope (S - place)` is added from `place` upward.

    The ends of the mesh take nothing: they hold boundary values.
    """
    width, above, below = nodes[cell + 1] - nodes[cell], nodes[cell + 1] - place, place - nodes[cell]
    left = right = 0.0
    if cell > 0:
        left = above / width * above / (nodes[cell + 1] - nodes[cell - 1]) * (jump + slope * above / 3.0)
    if cell + 2 < len(nodes):
        right = -below / width * below / (nodes[cell + 2] - nodes[cell]) * (jump - slope * below / 3.0)
    return left, right
