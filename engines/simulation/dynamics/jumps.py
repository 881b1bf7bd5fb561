"""Jumps by day, at their exact times: a path's step ends where its next jump falls.

Each path holds a unit exponential, which runs down by `intensity * dt`; at zero the log spot jumps, and the path draws
another. The jump is normal (Merton's model), or exponential up or down (Kou's).

Source: Merton's and Kou's models, as set out above. Test: tests/engines/test_models.py.
"""

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.elementary import log
from engines.problem.jumps import Jumps, MertonJumps
from engines.simulation.block import END, HAZARD, LOG_SPOT, NORMAL, START, UNIFORM, Block, Layout
from engines.simulation.noise import Noise
from engines.simulation.scheme import Step


@kernel
def _stop_at_jump(state: Floats, size: int, leg_hazard: float) -> None:
    """A hazard of zero marks a path whose step ends in a jump."""
    for path in range(size):
        left = state[HAZARD + path] - leg_hazard * (state[END + path] - state[START + path])
        arrival = state[START + path] + state[HAZARD + path] / leg_hazard
        jumps = arrival < state[END + path]
        state[END + path] = arrival if jumps else state[END + path]
        state[HAZARD + path] = 0.0 if jumps else max(left, 1e-300)


@kernel
def _count_due(state: Floats, size: int) -> int:
    due = 0
    for path in range(size):
        due += state[HAZARD + path] == 0.0
    return due


@kernel
def _jump_normally(state: Floats, size: int, mean: float, std: float) -> None:
    for path in range(size):
        state[LOG_SPOT + path] += mean + std * state[NORMAL + path] if state[HAZARD + path] == 0.0 else 0.0


@kernel
def _jump_exponentially(state: Floats, size: int, up_probability: float, up_rate: float, down_rate: float) -> None:
    for path in range(size):
        uniform = state[UNIFORM + path]
        rises = uniform < up_probability
        tail = uniform / up_probability if rises else (1.0 - uniform) / (1.0 - up_probability)
        jump = log(tail) / (-up_rate if rises else down_rate)
        state[LOG_SPOT + path] += jump if state[HAZARD + path] == 0.0 else 0.0


@kernel
def _renew(state: Floats, size: int) -> None:
    for path in range(size):
        wait = -log(state[UNIFORM + path])
        state[HAZARD + path] = wait if state[HAZARD + path] == 0.0 else state[HAZARD + path]


class JumpProcess:
    def __init__(self, jumps: Jumps, layout: Layout) -> None:
        self.jumps = jumps
        layout.carry(HAZARD)

    def start(self, block: Block, noise: Noise) -> None:
        block[HAZARD][:] = 0.0
        self.renew(block, noise)

    def shorten_step(self, block: Block, step: Step) -> None:
        _stop_at_jump(block.state, block.active, max(self.jumps.intensity * step.leg.duration, 1e-300))

    def jump(self, block: Block, noise: Noise) -> None:
        jumps, due = self.jumps, _count_due(block.state, block.active)
        if isinstance(jumps, MertonJumps):
            noise.normals(block, NORMAL, used=due)
            _jump_normally(block.state, block.active, jumps.mean, jumps.std)
        else:
            noise.uniforms(block, used=due)
            _jump_exponentially(block.state, block.active, jumps.up_probability, jumps.up_rate, jumps.down_rate)

    def renew(self, block: Block, noise: Noise) -> None:
        """Draws the wait for the next jump, for each path whose jump was due."""
        noise.uniforms(block, used=_count_due(block.state, block.active))
        _renew(block.state, block.active)
