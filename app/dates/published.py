"""An exchange's calendar as `exchange_calendars` publishes it, in plain arrays that need no pandas to read."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from engines.arrays import Flags, Integers

FIRST_DAY, LAST_DAY = date(1979, 1, 1), date(2250, 12, 31)
LAST_DAY_OF_RULES = date(2200, 12, 31)
"""pandas applies holiday rules no further."""
EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
OPEN, BREAK_START, BREAK_END, CLOSE = range(4)
"""The rows of a table of hours."""


@dataclass(frozen=True, eq=False)
class PublishedCalendar:
    zone: str
    last_known_day: int
    """After it, every day of the exchange's working week trades, at the last usual hours."""
    days: Integers
    """Date ordinals."""
    hours: Integers
    """A column a day: seconds on the local clock from that day's midnight. No break is one of no length."""
    is_ordinary: Flags
    """Neither opens late nor closes early."""

    def usual_hours(self, days: Integers) -> Integers:
        """Gives the hours of the last ordinary session on or before each day."""
        ordinary = np.flatnonzero(self.is_ordinary)
        return self.hours[:, ordinary[np.maximum(np.searchsorted(self.days[ordinary], days, "right") - 1, 0)]]


def published_names() -> dict[str, str]:
    """Gives each name or alias, and the calendar that it stands for."""
    import exchange_calendars

    return {name: exchange_calendars.resolve_alias(name) for name in exchange_calendars.get_calendar_names()}


def build_calendar(exchange: str) -> PublishedCalendar:
    """Takes seconds for some exchanges, and little more for three centuries than for one year."""
    calendar, last_known = _library_calendar(exchange)
    midnights = calendar.sessions.to_numpy().astype("datetime64[s]")

    def local_seconds(times: Any) -> Integers:
        local = times.fillna(calendar.closes).dt.tz_convert(calendar.tz).dt.tz_localize(None)
        return (local.to_numpy().astype("datetime64[s]") - midnights).astype(np.int64)

    hours = np.array(
        [local_seconds(each) for each in (calendar.opens, calendar.break_starts, calendar.break_ends, calendar.closes)]
    )
    is_ordinary = ~calendar.sessions.isin(calendar.early_closes.union(calendar.late_opens))
    later = np.arange(np.datetime64(last_known) + 1, np.datetime64(LAST_DAY) + 1)
    later = later[np.is_busday(later, weekmask=calendar.weekmask)]
    return PublishedCalendar(
        zone=str(calendar.tz),
        last_known_day=last_known.toordinal(),
        days=np.concatenate((midnights.astype("datetime64[D]"), later)).astype(np.int64) + EPOCH_ORDINAL,
        hours=np.hstack((hours, np.repeat(hours[:, is_ordinary][:, -1:], len(later), axis=1))),
        is_ordinary=np.concatenate((is_ordinary, np.ones(len(later), dtype=bool))),
    )


def _library_calendar(exchange: str) -> tuple[Any, date]:
    import exchange_calendars

    try:
        return exchange_calendars.get_calendar(exchange, start=FIRST_DAY, end=LAST_DAY_OF_RULES), LAST_DAY_OF_RULES
    except ValueError:
        # Some exchanges publish their holidays only a year or so ahead. Only an instance tells how far.
        kind = type(exchange_calendars.get_calendar(exchange))
    first = max(FIRST_DAY, kind.bound_min().date()) if kind.bound_min() else FIRST_DAY
    last = min(LAST_DAY_OF_RULES, kind.bound_max().date()) if kind.bound_max() else LAST_DAY_OF_RULES
    return exchange_calendars.get_calendar(exchange, start=first, end=last), last
