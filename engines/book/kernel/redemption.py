"""Where the holder of an open-end Turbo redeems: the roots of c(x), the premium of holding on (`step_conditions`).

Each piece of c is scanned at sixteen points for a change of sign. The stretch that has one is scanned again, a few
times over, and the root is then placed by a straight line. Its error costs only its square, since c is zero there.

Source: derived in docs/numerics.md, "From legs to integrals". Test: tests/book/test_kernel.py.
"""

import math

import numpy as np

from engines.arrays import Floats
from engines.book.kernel.mesh import BLOCK
from engines.book.kernel.step_conditions import Panels, StepCondition, Supports, block_from, piece_from, values_on
from engines.compiled import uncounted
from engines.numerics.lanes import WIDTH, lane, load, positive_bits

MAX_BOUNDARIES = 6
"""A column may have so many boundaries between holding and redeeming. One is usual, and a dividend can add two."""
WIGGLE_NOISES = 100.0
"""A gain must exceed so many noises for each unit of rarity: about twice the last terms that the mesh then allows."""
SCAN = (1 - np.cos(np.linspace(0.0, np.pi, WIDTH))) / 2
ZOOM = np.linspace(0.0, 1.0, WIDTH)
"""A change of sign is looked for at the SCAN shares of a piece, and then at the ZOOM shares of the stretch that has
one."""


@uncounted
def find_boundaries(
    boundaries: Floats,
    condition: StepCondition,
    panels: Panels,
    supports: Supports,
    numbers: Floats,
    smooth: int,
    later: int,
    noise: float,
    zooms: int,
) -> bool:
    """Fills in where the holder starts and stops redeeming, and says whether there was room.

    `smooth` and `later` say where block 0 of each function would begin. The holder redeems only where
    holding loses more than `noise`, so the wiggles of a polynomial that is nearly zero make no boundaries.
    Far out the mesh allows larger wiggles, and there a gain must exceed them for the holder to stop.
    """
    start, last, count = panels.edges[1], panels.edges[len(panels.edges) - 2], 0
    boundaries[:] = math.inf
    nowhere = boundaries[MAX_BOUNDARIES:]
    if condition.side > 0.0:
        start = max(start, condition.check.level)
    else:
        last = min(last, condition.check.level)
    first = start
    while start < last:
        piece = piece_from(condition, nowhere, panels, supports, start, last)
        at_smooth, at_later = smooth + BLOCK * piece.smooth_block, later + BLOCK * piece.later_block
        xs = start + (piece.end - start) * load(SCAN, 0)
        premiums = values_on(condition, piece, panels, numbers, at_smooth, at_later, xs)[0]
        wiggle = WIGGLE_NOISES * noise * (panels.rarities[block_from(panels.edges, start, piece.end)[0]] - 1.0)
        gains, losses = positive_bits(premiums - wiggle), positive_bits(-noise - premiums)
        for index in range(WIDTH if (gains if count % 2 else losses) else 0):
            if not ((gains if count % 2 else losses) >> index) & 1:
                continue
            if count == MAX_BOUNDARIES:
                return False
            before = index - 1
            while before >= 0 and not count % 2 and lane(premiums, before) <= 0.0:
                before -= 1
            boundary = -math.inf if start == first else start
            if before >= 0:
                points, values = xs, premiums
                for _ in range(zooms):
                    points = lane(points, before) + (lane(points, before + 1) - lane(points, before)) * load(ZOOM, 0)
                    values = values_on(condition, piece, panels, numbers, at_smooth, at_later, points)[0]
                    signs, before = positive_bits(values), 0
                    while before < WIDTH - 2 and (signs >> (before + 1)) & 1 == signs & 1:
                        before += 1
                low, high = lane(values, before), lane(values, before + 1)
                share = min(max(low / (low - high), 0.0), 1.0) if low != high else 0.5
                boundary = lane(points, before) + share * (lane(points, before + 1) - lane(points, before))
            boundaries[count] = boundary
            count += 1
        start = piece.end
    return True
