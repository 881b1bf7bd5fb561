"""Finds the days for which a source had only a close, and wrote it as the open too.

Such a day's whole move would count as its night's. But a real day can also close where it opened, and a share that
is locked at its price limit has no range, so a day is left out only where chance cannot explain it.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from app.tables.history.read import DailyBar
from engines.arrays import Flags

# More days without a range than this are not price limits.
RANGELESS_SHARE = 0.01
SHORTEST_RUN = 3
# A run is left out if a history of this length would hold one less often than this.
RUN_SIGNIFICANCE = 0.01
# Even on fine ticks, allow that this share of days close at their open.
MIN_CHANCE = 0.02
# Scattered days are left out beyond this share, if they also outnumber the days of one tick's move so many times.
SCATTERED_SHARE = 0.1
SCATTERED_EXCESS = 10


class FlatDays(NamedTuple):
    copied: Flags
    """The days whose open is a copy of their close."""
    doubtful: Flags
    """The other days that have no range."""


def flat_days(sessions: Sequence[DailyBar]) -> FlatDays:
    """Finds the days whose open equals their close for want of a true open, and those that merely have no range."""
    moves = np.abs([session.close - session.open for session in sessions])
    flat = moves == 0
    has_range = np.array([session.high is not None for session in sessions], dtype=bool)
    rangeless = has_range & np.array([session.high == session.low for session in sessions], dtype=bool)
    if not flat.any():
        return FlatDays(flat, flat)

    runs = _run_lengths(flat)
    outside_runs = flat[runs < SHORTEST_RUN]
    chance = max(MIN_CHANCE, outside_runs.sum() / max(outside_runs.size, 1))
    copied = (runs >= SHORTEST_RUN) & (runs * np.log(chance) < np.log(RUN_SIGNIFICANCE / flat.size))
    if rangeless.mean() > RANGELESS_SHARE:
        copied |= rangeless
    unexplained = flat & ~has_range & ~copied
    one_tick = np.count_nonzero(~flat & (moves < 1.5 * moves[~flat].min(initial=np.inf)))
    if unexplained.mean() > SCATTERED_SHARE and unexplained.sum() > SCATTERED_EXCESS * one_tick:
        copied |= unexplained
    return FlatDays(copied, rangeless & ~copied)


def _run_lengths(flags: Flags) -> np.ndarray:
    """For each true entry, the length of the run that it is in; 0 for the others."""
    runs = [(flag, len(list(run))) for flag, run in groupby(flags.tolist())]
    return np.repeat([flag * length for flag, length in runs], [length for _, length in runs])
