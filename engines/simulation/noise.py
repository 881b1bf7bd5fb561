"""The random variables of a block: drawn, counted, and bent by the variance reduction in force.

Source: `streams`, `sobol` and `importance`. Test: tests/engines/test_error_bars.py.
"""

import math

import numpy as np

from engines.problem.timeline import Timeline
from engines.simulation.block import NORMAL, SCRATCH, SECOND_NORMAL, SIGN, SPARE_NORMAL, UNIFORM, Block, Layout
from engines.simulation.importance import tilt
from engines.simulation.scheme import Scheme, Step
from engines.simulation.sobol import ANCHORS_BY_FACTOR, SobolBridge
from engines.simulation.streams import draw_normal_pairs, draw_uniforms, seed_streams, stream_keys

MIN_TILT = 1e-12
"""A factor with a smaller share of the drift has none but for rounding."""


class Noise:
    def __init__(self, scheme: Scheme, layout: Layout, timeline: Timeline, factors: int) -> None:
        self.keys = stream_keys(scheme.seed)
        self.antithetic = scheme.antithetic
        self.drift = scheme.drift
        variances = timeline["variance"]
        self.leg_shares = np.sqrt(variances / max(variances.sum(), 1e-300)).tolist()
        steered = min(factors, len(ANCHORS_BY_FACTOR)) if scheme.sobol and variances.any() else 0
        self.bridges = [SobolBridge(layout, variances, factor) for factor in range(steered)]
        self.has_spare = False
        self.in_step = True
        """Whether every live path is drawing. Spare normals and Sobol anchors rely on that."""
        if scheme.antithetic:
            layout.carry(SIGN)

    @property
    def is_plain(self) -> bool:
        """Whether each shock is just the next normal of the path's own stream."""
        return not (self.antithetic or self.bridges or self.drift)

    def start(self, block: Block, first_path: int) -> None:
        pairing = int(self.antithetic)
        seed_streams(block.streams, block.size, self.keys, first_path, pairing)
        self.has_spare = False
        for bridge in self.bridges:
            bridge.start(block.size, int(self.keys[3]), first_path, pairing)
        if self.antithetic:
            block[SIGN][::2], block[SIGN][1::2] = 1.0, -1.0

    def start_leg(self, step: Step) -> None:
        """Notes the leg that begins. Independent draws need not know it."""

    def uniforms(self, block: Block, row: int = UNIFORM, used: int | None = None) -> None:
        """Draws a uniform for each path. `used` is how many paths will read theirs, if not all do."""
        draw_uniforms(block.state, block.streams, block.active, row)
        block.draws += block.active if used is None else used

    def normals(self, block: Block, row: int, used: int | None = None) -> None:
        """Draws plain normals, for anything but the price's own shock."""
        drawn = self._draw(block, row, used)
        if self.antithetic:
            np.multiply(block[drawn], block[SIGN], out=block[row])
        elif drawn != row:
            block[row][:] = block[drawn]

    def normal_or_uniform(self, block: Block) -> None:
        """Draws SECOND_NORMAL and UNIFORM, for a step that reads only one and so counts one draw."""
        self.normals(block, SECOND_NORMAL)
        self.uniforms(block, used=0)

    def shocks(self, block: Block, leg_index: int, row: int = NORMAL, factor: int = 0) -> int:
        """Draws the normals that move the price, and gives the row that holds them, which spares a copy."""
        row = self._draw(block, row, None)
        if factor < len(self.bridges) and self.in_step:
            self.bridges[factor].steer(block, leg_index, row)
        if self.antithetic:
            np.multiply(block[row], block[SIGN], out=block[row])
        if self.drift:
            share = self.leg_shares[leg_index] * self.drift.factors[factor]
            if not math.isclose(share, 0.0, abs_tol=MIN_TILT):
                tilt(block.state, block.active, row, self.drift.before_hit * share, self.drift.after_hit * share)
        return row

    def _draw(self, block: Block, row: int, used: int | None) -> int:
        block.draws += block.active if used is None else used
        if self.in_step and self.has_spare:
            self.has_spare = False
            return SPARE_NORMAL
        draw_normal_pairs(block.state, block.streams, block.active, row, SPARE_NORMAL if self.in_step else SCRATCH)
        self.has_spare |= self.in_step
        return row
