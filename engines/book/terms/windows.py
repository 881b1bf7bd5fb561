"""The unwind windows of a whole book, sorted into kinds once for all its cohorts."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.problem.problem import Problem
from engines.spectral.windows import POSITION_DECIMALS, Span, WindowCalendar
from engines.spectral.worst_price import Windows


@dataclass(frozen=True, eq=False)
class SessionKind:
    """The first session met, of those whose hits open the same windows."""

    start: float
    end: float
    spans: list[Span]
    cuts: Hashable
    """Its length, and its spans' places and numbers of windows."""


class Opening(NamedTuple):
    """The window of a hit at an open."""

    kind: int
    windows: Windows
    has_cash: bool


class SharedCalendar(WindowCalendar):
    """Gives days that are alike the same kind, so that their tables and weights are worked out once."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._sessions: dict[tuple[float, float], SessionKind] = {}
        self._session_kinds: dict[Hashable, SessionKind] = {}
        self._openings: dict[float, Opening] = {}
        self._opening_kinds: dict[Windows, int] = {}

    def kind_of(self, start: float, end: float) -> SessionKind:
        """Gives the kind of the session between these two positions."""
        if (start, end) not in self._sessions:
            spans = list(self.spans_between(start, end))
            places = [round(place - start, POSITION_DECIMALS) for span in spans for place in (span.start, span.end)]
            cuts = round(end - start, POSITION_DECIMALS), *places, *(span.times for span in spans)
            key = cuts, *(span.windows for span in spans)
            self._sessions[start, end] = self._session_kinds.setdefault(key, SessionKind(start, end, spans, cuts))
        return self._sessions[start, end]

    def openings(self, opens: list[float]) -> list[Opening]:
        """Gives the window that a hit at each of these opens would start."""
        new = [position for position in opens if position not in self._openings]
        for position, windows in zip(new, self.at(np.array(new)) if new else (), strict=True):
            kind = self._opening_kinds.setdefault(windows, len(self._opening_kinds))
            self._openings[position] = Opening(kind, windows, any(gap.cash for gap in windows.gaps))
        return [self._openings[position] for position in opens]
