"""Where the time steps go.

A *run* is the legs of diffusion between two moments at which the value gets a jump or a kink: expiry, a check, a gap.
Going back from such a moment, the value changes as the root of the time. So steps are even in a position u from 0 to 1,
at which this share of the run has been rolled back:

    t(u) = (sqrt(1 + 8 u^2) - 1) / 2,    and so    u(t) = sqrt(t (1 + t) / 2)

It starts as a square, and then grows evenly: a pure square's long last steps would double the splitting's error.

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_finite_difference.py.
"""

import math
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel
from engines.problem.timeline import Leg

SAME_LEVEL = 1e-9
"""Log levels this close differ by rounding alone."""


class PlaceInRun(NamedTuple):
    """Of one leg. A gap is a run of its own."""

    first: float
    last: float
    """u at the leg's end, where rolling back starts, and at its start."""
    run_variance: float

    @property
    def ends_run(self) -> bool:
        return not self.first

    def times(self, steps: int) -> Floats:
        """As shares of the leg, from its end."""
        return _times(self.first, self.last, steps)


@kernel
def _times(first: float, last: float, steps: int) -> Floats:
    times, start = np.empty(steps + 1), math.sqrt(1.0 + 8.0 * first * first)
    span = math.sqrt(1.0 + 8.0 * last * last) - start
    for step in range(steps + 1):
        position = first + (last - first) * step / steps
        # A leg can be too short a part of its run for the grading to show.
        times[step] = (math.sqrt(1.0 + 8.0 * position * position) - start) / span if span > SAME_LEVEL else step / steps
    times[steps] = 1.0
    return times


def places_in_runs(legs: list[Leg], variances: list[float]) -> list[PlaceInRun]:
    places: list[PlaceInRun] = []
    for index, leg in enumerate(legs):
        if index + 1 == len(legs) or not _runs_on(leg, legs[index + 1]):
            members = slice(len(places), index + 1)
            after = list(accumulate((each.duration or 1e-300 for each in reversed(legs[members])), initial=0.0))
            shares = (time / after[-1] for time in reversed(after))
            positions = (math.sqrt(share * (1 + share) / 2) for share in shares)
            variance = sum(variances[members])
            places += [PlaceInRun(end, start, variance) for start, end in pairwise(positions)]
    return places


def _runs_on(leg: Leg, following: Leg) -> bool:
    """Whether nothing happens between two legs. A barrier that is lifted leaves a jump, as a check does."""
    levels = (leg.lower_end, following.lower_start), (leg.upper_end, following.upper_start)
    is_steady = all(math.isclose(end, start, abs_tol=SAME_LEVEL) for end, start in levels)
    return is_steady and not (leg.is_gap or following.is_gap or leg.is_checked or leg.redeemable)
