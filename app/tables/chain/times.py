"""Reads when a chain's options expire: on a date, at a moment, or after a count of days or years."""

from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from statistics import median_low
from typing import NamedTuple
from zoneinfo import ZoneInfo

from app.dates.iso import read_iso
from app.dates.store import published_calendar
from app.schemas.implied import ImpliedOptions
from app.tables.cells import NULLS, Cell, Column, shown
from app.tables.chain.units import Expiry, as_floats, in_years, note_unreadable, read_expiries
from app.tables.values.dates import read_dates
from app.tables.values.numbers import Number
from app.tables.values.stamps import stamp_of_text
from app.tables.values.timestamps import moments_of
from app.tables.values.zones import zone_in_header
from engines.arrays import Floats
from engines.errors import InputError, Notice

DAY = timedelta(days=1)
WHOLE_DAY = (time(0), time(23, 59), time(23, 59, 59))
"""A time of day that only pads a date."""
AMERICAN_MIDNIGHTS = (time(4), time(5))
"""New York's midnight in UTC, in summer and in winter, which pads a date too."""


class ExpiryTimes(NamedTuple):
    dates: list[date | None] | None
    """Each row's expiry, if the file has dates: a zoned `datetime` where it has a time of day too."""
    years: Floats | None
    """Each row's time to expiry, if the file counts it, or has dates and says when it was quoted."""


def read_times(
    columns: Mapping[str, Column],
    values: dict[str, list[Number]],
    options: ImpliedOptions,
    unreadable: dict[int, str],
    notices: list[Notice],
) -> ExpiryTimes:
    """Takes the counts out of `values`. A file that has them needs its dates only if `valuation_time` places them."""
    counted = {role: in_years(values.pop(role), role) for role in ("years", "days") if role in values}
    role, expiries = next(iter(counted.items()), ("expiry", list[Expiry]()))
    quoted = _quoted_at(columns.get("date"), options)
    if "expiry" in columns and (options.valuation_time or not counted):
        doubts: list[Notice] = []
        written = read_expiries(columns["expiry"], options, doubts)
        has_dates = any(isinstance(each, date) for each in written)
        dates = _with_times(columns["expiry"], written, options, notices) if has_dates else None
        if not counted and not any(isinstance(each, datetime) for each in dates or ()):
            notices += doubts
        if dates:
            note_unreadable(columns["expiry"], written, unreadable)
            if not counted and quoted:
                expiries = in_years([_days_between(quoted, each) if each else None for each in dates], "days")
            return ExpiryTimes(dates, as_floats(expiries) if expiries else None)
        expiries = expiries or written
    note_unreadable(columns[role], expiries, unreadable)
    return ExpiryTimes(None, as_floats(expiries))


def _days_between(first: date, last: date) -> float:
    if isinstance(first, datetime) and isinstance(last, datetime):
        return (last - first) / DAY
    return float(last.toordinal() - first.toordinal())


def _quoted_at(column: Column | None, options: ImpliedOptions) -> date | None:
    """Returns the day on which the chain was quoted if the file says, as a `datetime` if it gives a time in UTC."""
    if column is None:
        return None
    try:
        day = next(
            (each for each in read_dates(column, options.date_order, options.time_zone).days if isinstance(each, date)),
            None,
        )
    except InputError:
        if options.valuation_time is None:
            raise
        return None
    moments = list(moments_of(set(column.cells) - NULLS).values())
    moment = median_low(moments) if moments else None
    return moment if moment and moment.date() == day and moment.time() not in WHOLE_DAY else day


def _with_times(
    column: Column, days: Sequence[Expiry], options: ImpliedOptions, notices: list[Notice]
) -> list[date | None]:
    """Gives each date the time of day that its cell has."""
    by_cell = {cell: day for cell, day in zip(column.cells, days, strict=True) if isinstance(day, date)}
    in_utc, chosen = moments_of(by_cell), ZoneInfo(options.time_zone) if options.time_zone else None
    found: dict[Cell, date] = dict(by_cell)
    unzoned: dict[Cell, datetime] = {}
    for cell, day in by_cell.items():
        if moment := in_utc.get(cell):
            if chosen is None and moment.time() in AMERICAN_MIDNIGHTS:
                continue
            moment = moment.astimezone(chosen or UTC)
        elif stamp := stamp_of_text(cell, chosen):
            moment = datetime.combine(day, time(), stamp.zone or chosen) + stamp.since_midnight
        # Where the date was moved to the next day, the time was some zone's midnight.
        if moment and moment.date() == day and moment.time().replace(microsecond=0) not in WHOLE_DAY:
            (found if moment.tzinfo else unzoned)[cell] = moment
    if unzoned and (zone := _zone_of(column, options, notices)):
        found |= {cell: moment.replace(tzinfo=zone) for cell, moment in unzoned.items()}
    return list(map(found.get, column.cells))


def _zone_of(column: Column, options: ImpliedOptions, notices: list[Notice]) -> tzinfo | None:
    """Without a valuation's time of day, only whole days can be counted and no zone is needed."""
    now = read_iso(options.valuation_time, "valuation_time") if options.valuation_time else None
    if not isinstance(now, datetime):
        return None
    if zone := zone_in_header(column, None):
        return zone
    try:
        zone = ZoneInfo(published_calendar(options.calendar).zone) if options.calendar else now.tzinfo
    except InputError as error:
        raise InputError("calendar", error.faults[0].message) from None
    message = f"The times in column {shown(column.header)} have no zone, and were read as {zone}. Set `time_zone`."
    notices.append(Notice("time_zone_assumed", message))
    return zone
