"""Baldi, Caramellino and Iovino (2000): the nearer barrier's exit probability, sampled.

A step of variance v, from a to b inside a barrier, is a hit with the larger of the two barriers' `exp(-2 a b / v)`.

Source: the paper above. Test: tests/service/test_reference_cases.py.
"""

import math

from engines.arrays import Floats
from engines.compiled import kernel
from engines.simulation.block import HIT_TIME, LOWER_SHARE, START, UPPER_SHARE, Block
from engines.simulation.hits import lines_of
from engines.simulation.monitors.base import Monitor
from engines.simulation.monitors.crossing import cross_one, sample_shares
from engines.simulation.scheme import Step


@kernel
def _keep_likelier(state: Floats, size: int) -> None:
    """Their proposition 5: as steps shrink, a hit is all but surely on the nearer barrier."""
    for path in range(size):
        below, above = state[LOWER_SHARE + path], state[UPPER_SHARE + path]
        state[LOWER_SHARE + path] = below if below > above else 0.0
        state[UPPER_SHARE + path] = 0.0 if below > above else above
        state[HIT_TIME + path] = state[START + path]


class LargeDeviationsMonitor(Monitor):
    """Samples each step's exit, and dates a hit at the start of its step."""

    def watch(self, block: Block, step: Step) -> None:
        state, size = block.state, block.active
        for shares, line, side in zip((LOWER_SHARE, UPPER_SHARE), lines_of(step), (1.0, -1.0), strict=True):
            if math.isfinite(line.start):
                cross_one(state, size, shares, line, side, self.has_skew)
        _keep_likelier(state, size)
        self.noise.uniforms(block)
        sample_shares(state, size)
        self.hits.settle_shares(block, step)
