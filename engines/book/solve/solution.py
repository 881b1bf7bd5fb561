"""What a solve gives for one cohort."""

import math
from dataclasses import dataclass, replace

from engines.arrays import Integers
from engines.book.kernel.columns import Tolerances
from engines.book.kernel.step_conditions import Supports
from engines.book.solve.parts import Part
from engines.book.terms.rows import Rows
from engines.book.terms.stages import Session, StageTable
from engines.spectral.windows import HitTimes


@dataclass(frozen=True, eq=False)
class Solution:
    """What ticks need to price one cohort's rows, for the rest of one leg and of any night that follows it."""

    digests: tuple[int, ...]
    stages: StageTable
    """These two have an entry for each stage that a tick can start in. A digest names all that lies ahead of it."""
    rows: Rows
    parts: list[Part]
    unsolved: Integers
    """The rows that the mesh could not hold. Each is priced as a single quote."""
    spot: float
    longest: Session | None
    """The longest that the rest of the running session may be. It is None in a gap."""
    std: float
    """The standard deviation by which the mesh and the boxes were sized."""
    tolerances: Tolerances
    is_smart: bool
    is_reset_relative: bool
    window_spans: list[tuple[float, float, HitTimes]]
    """The parts of today's session, each with the hit times of its unwind windows."""

    def overnight(self) -> "Solution":
        """Gives the solution as if it had been solved at the start of its second stage, the night."""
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
