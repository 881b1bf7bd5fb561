"""Draws each step's extreme, given its end: van Bommel's min-end with the exact joint law.

Source: van Bommel (2011), with the exact law in place of his correction. Test: tests/engines/test_properties.py.
"""

import math

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.elementary import log
from engines.simulation.block import LOWER_SHARE, UNIFORM, UPPER_SHARE, Block, unsigned
from engines.simulation.hits import LogBarrier
from engines.simulation.monitors.base import RunParts
from engines.simulation.monitors.bridge import BridgeMonitor
from engines.simulation.monitors.crossing import distances, step_variance
from engines.simulation.scheme import Step


@kernel
def _compare_extreme(state: Floats, size: int, shares: int, line: LogBarrier, side: float, has_skew: bool) -> None:
    """From a to b inside the barrier, the least distance is (a + b - sqrt((b - a)^2 - 2 v ln U)) / 2.

    Only its sign matters, and squaring shows that it is at most zero when 2 a b + v ln U is.
    """
    for path in range(size):
        before, after = distances(state, path, line, side)
        variance = step_variance(state, path, has_skew, -0.25 * side * (before + after))
        clearance = 2.0 * max(before, 0.0) * max(after, 0.0) + variance * log(state[UNIFORM + path])
        state[unsigned(shares + path)] = 1.0 if clearance <= 0.0 else 0.0


class ExtremeMonitor(BridgeMonitor):
    def __init__(self, stages: RunParts) -> None:
        super().__init__(stages, samples=True)

    def find_shares(self, block: Block, step: Step, lower: LogBarrier, upper: LogBarrier) -> None:
        shares, line, side = (LOWER_SHARE, lower, 1.0) if lower.start > -math.inf else (UPPER_SHARE, upper, -1.0)
        self.noise.uniforms(block)
        _compare_extreme(block.state, block.active, shares, line, side, self.has_skew)
