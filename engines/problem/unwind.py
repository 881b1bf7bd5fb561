"""Where an unwind window lies on the clock: from a hit to the end of its minutes, or of the next session."""

from dataclasses import replace

import numpy as np

from engines.arrays import Floats
from engines.problem.clock import Clock
from engines.problem.contracts import Contract, Monitoring, TurboTerms, Unwind
from engines.problem.problem import Problem

SLACK = 1e-10
"""Positions this close are one moment: it is under ten microseconds of a session."""


def session_ends(clock: Clock) -> Floats:
    """Gives the positions of every lunch break and close, in order."""
    opens = np.flatnonzero(clock.column("seconds"))
    shares = clock.column("break_share")[opens]
    return np.sort(np.concatenate(((opens + shares)[shares > 0], opens + 1.0)))


def positions_later(clock: Clock, positions: Floats, seconds: float) -> Floats:
    """Gives the positions after so many seconds of barrier hours, or before if negative. A close goes before an
    open."""
    lengths = clock.column("seconds")
    elapsed = np.concatenate(([0.0], np.cumsum(lengths)))
    periods = np.minimum(positions.astype(np.int64), len(lengths) - 1)
    targets = elapsed[periods] + ((positions - periods) * lengths[periods] + seconds)
    slack = SLACK * lengths.max()
    periods = np.clip(np.searchsorted(elapsed, targets - slack) - 1, 0, len(lengths) - 2)
    left = elapsed[periods + 1] - targets
    return periods + np.where(left <= slack, 1.0, np.maximum(1 - left / np.maximum(lengths[periods], 1.0), 0.0))


def window_ends(clock: Clock, unwind: Unwind, hits: Floats, after_break: bool = False) -> Floats:
    """Gives where the window of a hit at each position ends. The clock must reach that far.

    Both ends of a lunch break have one position; `after_break` says that the hits are at the later.
    """
    if unwind.seconds is not None:
        return positions_later(clock, hits, unwind.seconds)
    ends = session_ends(clock)
    return ends[np.minimum(np.searchsorted(ends, hits + (SLACK if after_break else -SLACK)) + 1, len(ends) - 1)]


def window_end(problem: Problem, hit: float, after_break: bool) -> float:
    """Gives where the window of one hit of the problem's Turbo ends. `after_break` matters at a lunch break alone."""
    clock, unwind = problem.clock, problem.contract.unwind
    assert unwind is not None
    return float(window_ends(clock, unwind, np.array([hit]), after_break and clock.is_at_break(hit))[0])


def unwinding(problem: Problem, worst: float, ends: float) -> Problem:
    """Gives what is left of a Turbo that has been hit: its levels stand still, and it lasts until its window `ends`."""
    contract = problem.contract
    assert contract.turbo and contract.turbo.unwind
    terms = TurboTerms(unwind=replace(contract.turbo.unwind, ends=ends))
    return problem.with_contract(
        replace(contract, expiry=ends, monitoring=Monitoring(), turbo=terms, touched=True, touched_at=worst)
    )


def through_last_window(problem: Problem) -> Problem:
    """Gives the same market with no barrier, until the window of a hit at expiry ends, so as to hold every window."""
    contract = problem.contract
    last = contract.expiry if contract.touched else window_end(problem, contract.expiry, after_break=True)
    return problem.with_contract(Contract(contract.payoff, last))
