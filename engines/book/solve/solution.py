"""What a solve gives for one cohort, and which later moments it serves."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engines.arrays import Integers
from engines.book.kernel.columns import Tolerances
from engines.book.kernel.step_conditions import Supports
from engines.book.solve.parts import Part
from engines.book.solve.sizing import SPOT_MARGIN
from engines.book.terms.cohort import Cohort
from engines.book.terms.rows import Rows
from engines.book.terms.stages import Session, StageTable

LONGER_BY_ROUNDING, SAME_AMOUNTS = 1e-9, 1e-8
"""As shares. The stages round a session's amounts to eleven digits, and scaling them loses a little more."""


@dataclass(frozen=True, eq=False)
class Solution:
    """One cohort's rows, for the rest of one leg and of any night that follows it."""

    digests: tuple[int, ...]
    stages: StageTable
    """Both for each stage that a tick can start in."""
    rows: Rows
    parts: list[Part]
    unsolved: Integers
    """Rows that no mesh could hold, not even one of their own."""
    spot: float
    longest: Session | None
    """The most that may be left of the running session."""
    deviation: float
    """What the mesh and the boxes were sized by."""
    tolerances: Tolerances
    is_smart: bool
    is_reset_relative: bool
    window_spans: list[tuple[float, float, int]]
    """The parts of today's session, each with its number of unwind windows."""

    def covers(self, spot: float) -> bool:
        return abs(math.log(spot / self.spot)) < SPOT_MARGIN

    def overnight(self) -> "Solution":
        """As if it had been solved at the start of its second stage."""
        parts = list(map(_overnight, self.parts))
        return replace(
            self, digests=self.digests[1:], stages=self.stages[1:], parts=parts, longest=None, window_spans=[]
        )


def _overnight(part: Part) -> Part:
    series, rows, supports = part.series, part.rows.copy(), part.series.supports
    rows["zero_beyond"][:, 0], rows["boundaries"] = rows["zero_beyond"][:, 1], math.inf
    series = series._replace(
        first=series.second,
        second=series.second[:, :0].copy(),
        supports=Supports(supports.later_first, supports.later_end, 0, 0),
    )
    return Part(series, rows, part.panels, None, None)


class Start(NamedTuple):
    solution: Solution
    stage: int

    def as_first_stage(self) -> Solution:
        return self.solution.overnight() if self.stage else self.solution


def start_among(solutions: Iterable[Solution], cohort: Cohort) -> Start | None:
    """The stage that the cohort now starts in, if one of these has it. Their rows may be others."""
    for solution in solutions:
        if cohort.first_digest in solution.digests and _reaches(solution.longest, cohort):
            return Start(solution, solution.digests.index(cohort.first_digest))
    return None


def _reaches(longest: Session | None, cohort: Cohort) -> bool:
    """The mesh must reach far enough, and jumps were solved for this very session."""
    session = cohort.first_session
    if not (session and longest and session.variance and (session.jumps or cohort.problem.clock.is_continuous)):
        return True
    share = session.variance / longest.variance if longest.variance else math.inf
    return share <= 1 + LONGER_BY_ROUNDING and (not session.jumps or _is_same(longest.scaled(share), session))


def _is_same(one: Session, other: Session) -> bool:
    return one.is_watched == other.is_watched and np.allclose(one.amounts, other.amounts, SAME_AMOUNTS, 0.0)
