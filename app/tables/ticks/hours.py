"""Says which moments of a tick file lie in barrier hours."""

from bisect import bisect_left, bisect_right
from datetime import UTC, datetime

from app.dates.exchanges import CalendarTerms, near_sessions
from engines.errors import InputError


class BarrierHours:
    """An exchange's stretches of trading around a file's moments, which are seconds since 1970.

    A day with a lunch break has two stretches.
    """

    def __init__(self, terms: CalendarTerms, first: float, last: float) -> None:
        first_year, last_year = (datetime.fromtimestamp(moment, UTC).year for moment in (first, last))
        try:
            sessions = near_sessions(terms, first_year - 1, last_year + 1)
        except InputError:
            message = f"The trading days of {terms.exchange} are not known for {first_year}. Check the file's times."
            raise InputError("calendar", message) from None
        times = zip(sessions.opens, sessions.break_starts, sessions.break_ends, sessions.closes, strict=True)
        stretches = [
            (start, end)
            for opens, pauses, resumes, closes in times
            for start, end in ((opens, pauses), (resumes, closes))
            if start < end
        ]
        self.starts = [start for start, _ in stretches]
        self.ends = [end for _, end in stretches]

    def within(self, start: float, end: float) -> tuple[float, float] | None:
        """Returns the first and the last moment of barrier hours between two moments, or None if there are none."""
        first, last = bisect_right(self.ends, start), bisect_left(self.starts, end) - 1
        return (max(start, self.starts[first]), min(end, self.ends[last])) if first <= last else None

    def holds(self, start: float, end: float) -> bool:
        """Says whether barriers are watched all the way from one moment to another, both included."""
        stretch = bisect_left(self.ends, end)
        return stretch < len(self.ends) and self.starts[stretch] <= start
