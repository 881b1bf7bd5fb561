"""An exchange's sessions as plain lists, built once."""

from dataclasses import dataclass
from datetime import date, tzinfo
from functools import lru_cache
from typing import Any

import numpy as np

from engines.errors import InputError

EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
Hours = tuple[str, str] | None


@dataclass(frozen=True, eq=False)
class Sessions:
    """Times are seconds since 1970. A session with no break has one of no length at its close."""

    zone: tzinfo
    days: list[int]
    """Date ordinals."""
    opens: list[float]
    closes: list[float]
    break_starts: list[float]
    break_ends: list[float]
    regular_seconds: list[float]
    """How long each session would trade if it were not shortened."""

    def seconds_traded(self, index: int, until: float) -> float:
        paused = min(max(until - self.break_starts[index], 0.0), self.break_ends[index] - self.break_starts[index])
        return until - self.opens[index] - paused

    def length(self, index: int) -> float:
        return self.seconds_traded(index, self.closes[index])


@lru_cache(maxsize=32)
def sessions_of(exchange: str, hours: Hours, first_year: int, last_year: int) -> Sessions:
    calendar = _calendar(exchange, first_year, last_year)
    dates = calendar.sessions
    if hours:
        opens, closes = (_local_seconds(dates, time, calendar.tz) for time in hours)
        break_starts = break_ends = closes
        regular = closes - opens
    else:
        opens, closes = _seconds(calendar.opens), _seconds(calendar.closes)
        has_break = calendar.break_starts.notna().to_numpy()
        break_starts, break_ends = (
            np.clip(np.where(has_break, _seconds(times), closes), opens, closes)
            for times in (calendar.break_starts, calendar.break_ends)
        )
        lengths = closes - opens - (break_ends - break_starts)
        ordinary = np.flatnonzero(~dates.isin(calendar.early_closes.union(calendar.late_opens)))
        regular = lengths[ordinary[np.maximum(np.searchsorted(ordinary, np.arange(len(dates)), "right") - 1, 0)]]
    days = dates.to_numpy().astype("datetime64[D]").astype(np.int64) + EPOCH_ORDINAL
    return Sessions(
        calendar.tz, *(column.tolist() for column in (days, opens, closes, break_starts, break_ends, regular))
    )


def _calendar(exchange: str, first_year: int, last_year: int) -> Any:
    import exchange_calendars  # brings pandas, which the server's own process never needs
    import pandas

    if exchange not in exchange_calendars.get_calendar_names():
        known = ", ".join(
            name for name in exchange_calendars.get_calendar_names(include_aliases=False) if name.isupper()
        )
        raise InputError("market.calendar", f"Unknown calendar {exchange!r}. Give one of these MICs: {known}.")
    start, end = pandas.Timestamp(first_year, 1, 1), pandas.Timestamp(last_year, 12, 31)
    try:
        return exchange_calendars.get_calendar(exchange, start=start, end=end)
    except ValueError:
        # Some exchanges publish their holidays only a year or so ahead.
        kind = type(exchange_calendars.get_calendar(exchange))
    start, end = max(start, kind.bound_min() or start), min(end, kind.bound_max() or end)
    try:
        return exchange_calendars.get_calendar(exchange, start=start, end=end)
    except (ValueError, exchange_calendars.errors.CalendarError):
        raise unknown_dates_error(exchange, "market.valuation_time") from None


def unknown_dates_error(exchange: str, field: str) -> InputError:
    return InputError(
        field, f"The holidays of {exchange} are not known for that time. Give a nearer date, or no `calendar`."
    )


def _seconds(times: Any) -> Any:
    return times.dt.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64).astype(float)


def _local_seconds(dates: Any, time: str, zone: tzinfo) -> Any:
    wall = dates + np.timedelta64(int(time[:2]) * 60 + int(time[3:]), "m")
    return _seconds(
        wall.tz_localize(zone, nonexistent="shift_forward", ambiguous=np.ones(len(dates), bool))
        .tz_convert("UTC")
        .to_series()
    )
