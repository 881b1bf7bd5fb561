"""Draws that let a run, and the same run with every step halved, follow one Brownian path.

If the two halves of a step take the normals Z1 and Z2, the whole step takes (Z1 + Z2) / sqrt 2, as in multilevel
Monte Carlo. The two prices then differ by little but their bias. Each draw is a function of the path, the whole
step and its own place in that step, so the runs stay together however much else each of them draws.

Source: derived above. Test: tests/engines/test_discretisation.py.
"""

import math

import numpy as np

from engines.arrays import Floats, Words
from engines.compiled import kernel
from engines.numerics.normal import normal_below
from engines.problem.timeline import Timeline
from engines.simulation.block import PATH, SECOND_NORMAL, SPARE_NORMAL, UNIFORM, Block, Layout
from engines.simulation.noise import Noise
from engines.simulation.scheme import Scheme, Step
from engines.simulation.streams import draw_normal_pairs, seed_stream

DRAWS_PER_STEP = 32
"""More than any step takes."""
PATHS_PER_DRAW = 2**40
"""More than any run has, so that no two draws share a stream, with each other or with the price's own paths."""


@kernel
def _reseed(state: Floats, streams: Words, size: int, keys: Words, first_index: int) -> None:
    first_key, second_key, third_key = keys[0], keys[1], keys[2]
    for path in range(size):
        seed_stream(streams, path, first_index + int(state[PATH + path]), first_key, second_key, third_key)


@kernel
def _match_uniforms(state: Floats, size: int) -> None:
    for path in range(size):
        state[UNIFORM + path] = max(normal_below(-state[SECOND_NORMAL + path]), 1e-300)


class CoupledNoise(Noise):
    def __init__(self, scheme: Scheme, layout: Layout, timeline: Timeline, factors: int, is_halved: bool) -> None:
        super().__init__(scheme, layout, timeline, factors)
        is_diffusion = timeline["is_gap"] == 0
        self.is_second_half = is_halved & is_diffusion & (np.cumsum(is_diffusion) % 2 == 0)
        self.whole_steps = np.cumsum(~self.is_second_half)
        self.is_halved = is_halved
        self.first_path = self.draw = 0
        self.takes_second = self.takes_both = False

    def start(self, block: Block, first_path: int) -> None:
        self.first_path = first_path

    def start_leg(self, step: Step) -> None:
        self.draw = int(self.whole_steps[step.number]) * DRAWS_PER_STEP
        self.takes_second = bool(self.is_second_half[step.number])
        self.takes_both = not (self.is_halved or step.leg.is_gap)

    def uniforms(self, block: Block, row: int = UNIFORM, used: int | None = None) -> None:
        self._reseed(block)
        for _ in range(1 + self.takes_second):
            super().uniforms(block, row, used)

    def normal_or_uniform(self, block: Block) -> None:
        self.normals(block, SECOND_NORMAL)
        _match_uniforms(block.state, block.active)

    def _draw(self, block: Block, row: int, used: int | None) -> int:
        self._reseed(block)
        rows = (SPARE_NORMAL, row) if self.takes_second else (row, SPARE_NORMAL)
        draw_normal_pairs(block.state, block.streams, block.active, *rows)
        if self.takes_both:
            block[row][:] = (block[row] + block[SPARE_NORMAL]) / math.sqrt(2)
        return row

    def _reseed(self, block: Block) -> None:
        self.draw += 1
        _reseed(block.state, block.streams, block.active, self.keys, self.draw * PATHS_PER_DRAW + self.first_path)
