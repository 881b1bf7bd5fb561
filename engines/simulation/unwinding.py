"""A Turbo's `unwind` window, followed along each path: a hit pays on the worst price until the window ends.

The hit is first paid as if there were no window. The path then runs on, past expiry if need be, and adds

    P * D * (payout(worst price) - payout(price at the hit))

P being its chance of a hit and D the discount from the hit. A path that carries its hits as weights follows the window
of one of them, chosen in proportion to its weight, which leaves the mean as it is.

The part of a step that lies in the window is a Brownian bridge: from the barrier, if the hit came in that step, and to
a point drawn on the step's own bridge, if the window ends in it. With x and y its ends, v its variance and U uniform,
its lowest point is `(x + y - sqrt((y - x)^2 - 2 v ln U)) / 2`. A price after a night, a dividend or a jump counts as
the start of the next such part. Time is in seconds of barrier hours, so nights and lunch breaks take none.

Source: derived above. Test: tests/engines/test_simulated_terms.py.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.compiled import inlined, kernel
from engines.numerics.elementary import exp, log
from engines.problem.payouts import hit_payout
from engines.problem.problem import Problem
from engines.problem.timeline import Timeline, build_timeline
from engines.problem.unwind import session_ends, through_last_window
from engines.simulation.block import (
    END,
    HIT_TIME,
    KNOCKED,
    LOG_SPOT,
    PREVIOUS,
    SCRATCH,
    SECOND_NORMAL,
    START,
    STRIDE,
    UNIFORM,
    UNWINDING_ROWS,
    VALUE,
    VARIANCE,
    VARIANCE_SLOPE,
    WEIGHT,
    Block,
    Layout,
    unsigned,
)
from engines.simulation.monitors.crossing import MIN_VARIANCE_SHARE
from engines.simulation.noise import Noise
from engines.simulation.scheme import Step

(
    WORST,  # the worst log price in the window so far, times the side: lower is worse
    AT_HIT,  # the same at the hit
    WINDOW_END,  # in seconds; 0 with no window
    STRIKE,  # as it was at the hit
    DISCOUNT,  # from the hit
    ADDED,  # what VALUE holds for the window so far
    KNOCKED_BEFORE,  # KNOCKED before the monitor's last look
    UNFINISHED,  # zero once the path has neither weight nor an open window
) = range(UNWINDING_ROWS, UNWINDING_ROWS + 8 * STRIDE, STRIDE)
CARRIED = WORST, AT_HIT, WINDOW_END, STRIKE, DISCOUNT, ADDED

ROUNDING_SECONDS = 1e-5
"""A window that outlasts a close by less than this ends at the close, and does not see the next open."""


class LegTerms(NamedTuple):
    """A leg in seconds of barrier hours, and what a hit in it is owed."""

    start: float
    length: float
    pace: float
    """1 if a window's end moves with the hit, and 0 if it is the end of a session."""
    session_end: float
    """Of the session in which the leg starts, or which its gap opens."""
    window: float
    later_window: float
    """A window ends at `pace * hit + window`; or at `later_window`, for a hit after `session_end`."""
    strike: float
    discount: float
    interest: float


@inlined
def _open_window(state: Floats, path: int, leg: LegTerms, share: float, signed_level: float) -> bool:
    """If the monitor has just found a hit, and SCRATCH chooses it over any earlier ones."""
    opens = state[KNOCKED + path] - state[KNOCKED_BEFORE + path] > state[SCRATCH + path] * state[KNOCKED + path]
    hit = leg.start + share * leg.length
    end = leg.pace * hit + (leg.window if hit <= leg.session_end + ROUNDING_SECONDS else leg.later_window)
    discount = leg.discount * exp(-leg.interest * share)
    state[WINDOW_END + path] = end if opens else state[WINDOW_END + path]
    state[WORST + path] = signed_level if opens else state[WORST + path]
    state[AT_HIT + path] = signed_level if opens else state[AT_HIT + path]
    state[STRIKE + path] = leg.strike if opens else state[STRIKE + path]
    state[DISCOUNT + path] = discount if opens else state[DISCOUNT + path]
    return bool(opens)


@kernel
def _open_at_spot(state: Floats, size: int, leg: LegTerms, side: float) -> None:
    for path in range(size):
        _open_window(state, path, leg, state[END + path], side * state[LOG_SPOT + path])


@kernel
def _follow_step(state: Floats, size: int, leg: LegTerms, side: float, barrier: float, has_skew: bool) -> int:
    """Returns how many paths were in a window."""
    inside = 0
    for path in range(size):
        opens = _open_window(state, path, leg, state[HIT_TIME + path], side * barrier)
        start = state[HIT_TIME + path] if opens else state[START + path]
        first = barrier if opens else state[PREVIOUS + path]
        span = max(min(state[END + path], (state[WINDOW_END + path] - leg.start) / leg.length) - start, 0.0)
        share = span / max(state[END + path] - start, 1e-300)
        variance = state[VARIANCE + path]
        if has_skew:
            offset = first - 0.5 * (state[PREVIOUS + path] + state[LOG_SPOT + path])
            variance = max(variance + state[VARIANCE_SLOPE + path] * offset, MIN_VARIANCE_SHARE * variance)
        variance *= span
        noise = math.sqrt(variance * (1.0 - share)) * state[SECOND_NORMAL + path]
        move = share * (state[LOG_SPOT + path] - first) + noise
        worst = side * (first + 0.5 * move) - 0.5 * math.sqrt(move * move - 2.0 * variance * log(state[UNIFORM + path]))
        is_inside = (span > 0.0) & (state[WINDOW_END + path] > leg.start + ROUNDING_SECONDS)
        state[WORST + path] = min(state[WORST + path], worst) if is_inside else state[WORST + path]
        inside += is_inside
    return inside


@kernel
def _pay(state: Floats, size: int, chances: int, side: float, floor: float, now: float) -> None:
    """Brings VALUE up to date with the worst price so far."""
    for path in range(size):
        strike = state[STRIKE + path]
        at_worst = hit_payout(side, exp(side * state[WORST + path]), strike, floor)
        at_hit = hit_payout(side, exp(side * state[AT_HIT + path]), strike, floor)
        added = state[unsigned(chances + path)] * state[DISCOUNT + path] * (at_worst - at_hit)
        state[VALUE + path] += added - state[ADDED + path]
        state[ADDED + path] = added
        state[UNFINISHED + path] = 1.0 if state[WINDOW_END + path] > now + ROUNDING_SECONDS else state[WEIGHT + path]


def timeline_after_expiry(problem: Problem, steps: int, halved: bool = False) -> Timeline:
    """Builds the legs from expiry to the end of the last window that a hit can open.

    Its steps are as long as those before expiry, but there are no more of them.
    """
    later = replace(through_last_window(problem), now=problem.contract.expiry)
    share = min(later.life / problem.life, 1.0) if problem.life else 1.0
    return build_timeline(later, max(math.ceil(steps * share), 1), halved)


class Unwinding:
    """Follows each path's window. The driver calls `before_monitor`, has the monitor look, and says at what."""

    def __init__(self, problem: Problem, layout: Layout, steps: list[Step], noise: Noise, has_skew: bool) -> None:
        self.contract, self.noise, self.has_skew = problem.contract, noise, has_skew
        self.side, self.floor = problem.contract.payoff.side, max(problem.contract.rebates)
        self.legs = _leg_terms(problem, steps)
        layout.carry(*CARRIED)

    def start(self, block: Block) -> None:
        """Sets up a block. In a window that is already open nothing is watched, so WEIGHT stays 1 for the hit."""
        contract = self.contract
        for row in CARRIED:
            block[row][:] = 0.0
        if contract.is_unwinding:
            assert contract.touched_at is not None
            block[WORST][:] = block[AT_HIT][:] = self.side * math.log(contract.touched_at)
            block[WINDOW_END][:], block[STRIKE][:], block[DISCOUNT][:] = math.inf, contract.payoff.strike, 1.0
            block[VALUE][:] = max(contract.payoff.at(contract.touched_at), self.floor)

    def before_monitor(self, block: Block) -> None:
        block[KNOCKED_BEFORE][:] = block[KNOCKED]

    def after_diffusion(self, block: Block, step: Step) -> None:
        self.noise.normals(block, SECOND_NORMAL, used=0)
        self.noise.uniforms(block, used=0)
        self.noise.uniforms(block, SCRATCH, used=0)
        barrier = (step.leg.lower_end if self.side > 0 else step.leg.upper_end) if step.is_watched else 0.0
        leg = self.legs[step.number]
        block.draws += 2 * _follow_step(block.state, block.active, leg, self.side, barrier, self.has_skew)

    def after_check(self, block: Block, step: Step) -> None:
        """Opens windows for the hits that the monitor found at the spot itself: after a jump, or at an open."""
        self.noise.uniforms(block, SCRATCH, used=0)
        _open_at_spot(block.state, block.active, self.legs[step.number], self.side)

    def finish_leg(self, block: Block, step: Step) -> None:
        leg, chances = self.legs[step.number], WEIGHT if self.contract.is_unwinding else KNOCKED
        _pay(block.state, block.active, chances, self.side, self.floor, leg.start + leg.length)


def _leg_terms(problem: Problem, steps: list[Step]) -> list[LegTerms]:
    clock, unwind = problem.clock, problem.contract.unwind
    assert unwind is not None
    elapsed = np.concatenate(([0.0], np.cumsum(clock.column("seconds"))))
    nodes = np.array([problem.now, *(step.leg.end for step in steps)])
    seconds = np.interp(nodes, np.arange(len(elapsed)), elapsed).tolist()
    ends = session_ends(clock)
    end_seconds = np.pad(np.interp(ends, np.arange(len(elapsed)), elapsed), (0, 3), "edge").tolist()
    # The first session to end in or after the leg's own period. For a night, that is the one which it opens.
    sessions = np.searchsorted(ends, np.ceil(nodes[1:]) - 1, "right").tolist()
    terms = []
    for step, session, start, end in zip(steps, sessions, seconds, seconds[1:], strict=False):
        session_end, window, later_window = end_seconds[session : session + 3]
        if unwind.seconds is not None:
            window = later_window = float(unwind.seconds)
        pace, leg = float(unwind.seconds is not None), step.leg
        terms.append(
            LegTerms(
                start, end - start, pace, session_end, window, later_window, leg.strike, step.discount, leg.interest
            )
        )
    return terms
