"""Turns the rows of a tick file into ticks whose extremes lie in barrier hours.

A bar becomes a tick at its open and one at its close. The first shows a gap at its true price, and the second
carries the bar's low and high.
"""

import math
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from app.tables.cells import on_lines
from app.tables.ticks.clock import DAY
from app.tables.ticks.hours import BarrierHours
from app.tables.ticks.read import TickRows
from engines.errors import Notice
from engines.interrupts import giving_way

SHORTEST_DAY = DAY - 3600
"""The day on which the clocks go forward."""
LONE_BAR = 60
"""The seconds that a bar is taken to last if no second bar shows it."""
INSTANT = 0.001
"""A bar closes so many seconds before the next opens, so that the last bar before the open stays in the night."""


class FileTick(NamedTuple):
    """One tick, with its line in the file and its moment in seconds since 1970."""

    line: int
    moment: float
    spot: float
    low: float | None = None
    high: float | None = None


def as_ticks(rows: TickRows, hours: BarrierHours, bar_time: str | None) -> tuple[list[FileTick], list[Notice]]:
    """Returns the ticks, oldest first, and warnings of the extremes that were left out."""
    if rows.opens is None:
        return _one_a_row(rows, hours)
    length, notices = _bar_length(rows.moments), []
    if bar_time is None and _is_timed_by_end(rows, hours, length):
        bar_time = "end"
        message = "Each bar's time was taken for its end, not its start. Set `bar_time` to be sure."
        notices.append(Notice("bar_time_assumed", message))
    starts = [moment - length for moment in rows.moments] if bar_time == "end" else rows.moments
    ends = [min(start + length, later) for start, later in zip(starts, [*starts[1:], math.inf], strict=True)]
    watched = [
        hours.within(start, max(end, start + INSTANT)) for start, end in giving_way(zip(starts, ends, strict=True))
    ]
    # If no bar lies wholly outside the hours, the source has no prices there, even in a bar that reaches beyond them.
    has_other_hours = None in watched

    ticks, outside, spanning = [], list[int](), list[int]()
    for row, line in enumerate(giving_way(rows.lines)):
        start, end, low, high = starts[row], ends[row], rows.lows[row], rows.highs[row]
        if (span := watched[row]) and not has_other_hours:
            start, end = span[0], min(span[1], end)
        elif not span or not hours.holds(start, end):
            if low or high:
                (spanning if span else outside).append(line)
            low = high = None
        if (opening := rows.opens[row]) is not None:
            ticks.append(FileTick(line, start, opening))
        ticks.append(FileTick(line, max(start, end - INSTANT), rows.spots[row], low, high))
    return ticks, notices + _left_out(outside, spanning)


def _one_a_row(rows: TickRows, hours: BarrierHours) -> tuple[list[FileTick], list[Notice]]:
    """Under our own header, `spot`, extremes are those of any barrier hours since the row before."""
    ticks, outside = [], []
    columns = zip(rows.lines, rows.moments, rows.spots, rows.lows, rows.highs, strict=True)
    for (line, moment, spot, low, high), before in giving_way(zip(columns, [-math.inf, *rows.moments], strict=False)):
        if (low or high) and not (
            hours.holds(moment, moment) or (rows.has_our_header and hours.within(before, moment))
        ):
            outside.append(line)
            low = high = None
        ticks.append(FileTick(line, moment, spot, low, high))
    return ticks, _left_out(outside, [])


def _bar_length(moments: list[float]) -> float:
    """Returns the seconds that a bar lasts: the longest part of a day of which every step in time is a multiple."""
    steps = [step for first, second in pairwise(moments) if (step := round(1000 * (second - first)))]
    if not steps:
        return LONE_BAR
    return DAY if median(steps) >= 1000 * SHORTEST_DAY else math.gcd(1000 * DAY, *set(steps)) / 1000


def _is_timed_by_end(rows: TickRows, hours: BarrierHours, length: float) -> bool:
    """Bars that are timed by their end run from one bar after the open to the close, and never leave the hours."""
    if rows.is_timed_by_end:
        return True
    moments = set(rows.moments)
    return (
        not moments.isdisjoint(hours.ends)
        and moments.isdisjoint(hours.starts)
        and any(start + length in moments for start in hours.starts)
        and all(hours.holds(moment, moment) for moment in giving_way(moments))
    )


def _left_out(outside: list[int], spanning: list[int]) -> list[Notice]:
    notices = []
    if outside:
        message = f"The lows and highs on {on_lines(outside)} lie outside barrier hours, and were left out."
        notices.append(
            Notice("outside_barrier_hours", f"{message} If they should count, check `calendar` and `time_zone`.")
        )
    if spanning:
        message = (
            f"The bars on {on_lines(spanning)} lie partly outside barrier hours, so their lows and highs cannot be "
            "placed and were left out. A knock-out in them may be missed: send shorter bars."
        )
        notices.append(Notice("undated_extreme", message))
    return notices
