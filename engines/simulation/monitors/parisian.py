"""Parisian barriers: a hit needs the price to stay beyond the barrier for a window of time.

MONITOR_STATE is each path's clock. The three rules for a watched step differ in what they know of
the path between its ends.

Source: Baldi, Caramellino and Iovino (2000) for the rule by large deviations; the others are derived here.
Test: tests/engines/test_parisian.py.
"""

from engines.arrays import Floats
from engines.compiled import inlined, kernel
from engines.simulation.block import (
    END,
    HIT_TIME,
    LOG_SPOT,
    LOWER_SHARE,
    MONITOR_STATE,
    NORMAL,
    SCRATCH,
    SECOND_NORMAL,
    START,
    UNIFORM,
    UPPER_SHARE,
    WEIGHT,
    Block,
)
from engines.simulation.hits import LogBarrier, lines_of
from engines.simulation.monitors.base import Monitor, RunParts
from engines.simulation.monitors.crossing import TINY, distances, first_touch, step_variance, touch_probability
from engines.simulation.scheme import Step

WINDOW_SLACK = 1e-12
"""Steps that add up to the window may fall short of it by this share, through rounding."""
DRAWS_A_TOUCH = 3
"""The variates that are counted for the times of a step's touches."""
Rule = tuple[float, bool]
"""The window, and whether the clock is cumulative."""


@inlined
def _nearer(state: Floats, path: int, lower: LogBarrier, upper: LogBarrier) -> tuple[float, float, bool]:
    """Distances inside the nearer barrier at the step's start and end, and whether it is the lower."""
    lower_before, lower_after = distances(state, path, lower, 1.0)
    upper_before, upper_after = distances(state, path, upper, -1.0)
    is_lower = lower_before + lower_after < upper_before + upper_after
    return lower_before if is_lower else upper_before, lower_after if is_lower else upper_after, is_lower


@inlined
def _record(state: Floats, path: int, clock: float, is_hit: bool, is_lower: bool, share: float) -> None:
    state[MONITOR_STATE + path] = clock
    state[LOWER_SHARE + path] = 1.0 if is_hit & is_lower else 0.0
    state[UPPER_SHARE + path] = 1.0 if is_hit & (not is_lower) else 0.0
    state[HIT_TIME + path] = state[START + path] + min(max(share, 0.0), 1.0) * (state[END + path] - state[START + path])


@kernel
def _watch_exactly(state: Floats, size: int, lower: LogBarrier, upper: LogBarrier, duration: float, rule: Rule) -> int:
    """Draws the step's first and last touch. Returns how many variates the touches used.

    No step outlasts a consecutive window, so no excursion between the two touches can fill it. For a
    cumulative clock, the share of that stretch spent beyond the barrier is uniform (Levy).
    """
    window, cumulative = rule
    used = 0
    for path in range(size):
        before, after, is_lower = _nearer(state, path, lower, upper)
        time = max(duration * (state[END + path] - state[START + path]), TINY)
        variance = step_variance(state, path)
        chance = 1.0 if before * after <= 0.0 else touch_probability(abs(before), abs(after), variance)
        touches = state[UNIFORM + path] < chance
        first = first_touch(before, after, variance, state[NORMAL + path], state[SCRATCH + path])
        chi_square = state[SECOND_NORMAL + path] ** 2 * variance * (1.0 - first)
        last = first + (1.0 - first) * chi_square / (chi_square + after * after + TINY)

        clock = state[MONITOR_STATE + path] if cumulative | (before <= 0.0) else 0.0
        opening = 0.0 if before > 0.0 else time * first if touches else time
        # Given a touch, the uniform that decided it is uniform again once divided by its chance.
        middle = time * (last - first) * state[UNIFORM + path] / max(chance, TINY) if touches & cumulative else 0.0
        closing = time * (1.0 - last) if touches & (after <= 0.0) else 0.0
        total = clock + opening + (middle + closing if cumulative else 0.0)
        needed = (window - clock) / time
        share = needed if clock + opening >= window else 1.0 - (total - window) / time
        _record(state, path, closing if touches & (not cumulative) else total, total >= window, is_lower, share)
        used += DRAWS_A_TOUCH * (touches & (state[WEIGHT + path] != 0.0))
    return used


@kernel
def _watch_as_baldi(
    state: Floats, size: int, lower: LogBarrier, upper: LogBarrier, duration: float, rule: Rule
) -> None:
    """An excursion starts where the chord crosses the barrier; one that may have been broken restarts."""
    window, cumulative = rule
    for path in range(size):
        before, after, is_lower = _nearer(state, path, lower, upper)
        time = duration * (state[END + path] - state[START + path])
        beyond = (max(-before, 0.0) + max(-after, 0.0)) / max(abs(before) + abs(after), TINY)
        unbroken = state[UNIFORM + path] >= touch_probability(-before, -after, step_variance(state, path))
        clock = state[MONITOR_STATE + path] + time * beyond
        if not cumulative:
            clock = 0.0 if after > 0.0 else time * beyond if before > 0.0 else clock if unbroken else 0.0
        _record(state, path, clock, clock >= window, is_lower, 1.0)


@kernel
def _count(state: Floats, size: int, lower: float, upper: float, tick: float, rule: Rule) -> None:
    """Adds `tick` for a path that is beyond a barrier at this moment."""
    window, cumulative = rule
    for path in range(size):
        is_lower = state[LOG_SPOT + path] <= lower
        beyond = is_lower | (state[LOG_SPOT + path] >= upper)
        clock = state[MONITOR_STATE + path]
        clock = clock + tick if beyond else clock if cumulative else 0.0
        _record(state, path, clock, clock >= window * (1.0 - WINDOW_SLACK), is_lower, 1.0)


class ParisianMonitor(Monitor):
    """Counts whole steps, or fixings, by where they end."""

    def __init__(self, stages: RunParts) -> None:
        super().__init__(stages)
        contract = stages.problem.contract
        assert contract.parisian is not None
        self.rule = float(contract.parisian.window), contract.parisian.cumulative
        self.elapsed, self.counts_fixings = contract.parisian.elapsed, contract.is_discrete
        stages.layout.carry(MONITOR_STATE)

    def start(self, block: Block) -> None:
        block[MONITOR_STATE][:] = self.elapsed

    def after_jump(self, block: Block, step: Step) -> None:
        """Does nothing, since a jump takes no time. If it lands inside, the next step restarts the clock."""

    def finish_leg(self, block: Block, step: Step) -> None:
        leg = step.leg
        if self.counts_fixings and step.is_checked:
            self._tick(block, step, leg.lower_check, leg.upper_check, 1.0)
        elif step.is_watched:
            self.finish_watched_leg(block, step)

    def finish_watched_leg(self, block: Block, step: Step) -> None:
        self._tick(block, step, step.leg.lower_end, step.leg.upper_end, step.leg.duration)

    def _tick(self, block: Block, step: Step, lower: float, upper: float, tick: float) -> None:
        _count(block.state, block.active, lower, upper, tick, self.rule)
        self.hits.settle_shares(block, step)


class BaldiParisianMonitor(ParisianMonitor):
    def finish_watched_leg(self, block: Block, step: Step) -> None:
        """Does nothing, since `watch` has seen the whole leg."""

    def watch(self, block: Block, step: Step) -> None:
        self.noise.uniforms(block)
        _watch_as_baldi(block.state, block.active, *lines_of(step), step.leg.duration, self.rule)
        self.hits.settle_shares(block, step)


class ExactParisianMonitor(BaldiParisianMonitor):
    def watch(self, block: Block, step: Step) -> None:
        self.noise.normals(block, NORMAL, used=0)
        self.noise.normals(block, SECOND_NORMAL, used=0)
        self.noise.uniforms(block, SCRATCH, used=0)
        self.noise.uniforms(block)
        block.draws += _watch_exactly(block.state, block.active, *lines_of(step), step.leg.duration, self.rule)
        self.hits.settle_shares(block, step)
