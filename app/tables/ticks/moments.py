"""Reads the moments of a tick file: from one column, or from a column of dates and one of times."""

from dataclasses import replace
from datetime import date, datetime, time, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from app.schemas.ticks import TickColumnOptions
from app.tables.cells import Column
from app.tables.ticks.clock import settle_format, stamp_of_number
from app.tables.values.dates import read_dates
from app.tables.values.stamps import Stamp, bare_number, stamp_of_text
from app.tables.values.zones import zone_in_header
from engines.errors import InputError, Notice
from engines.interrupts import giving_way

ADVICE = "write a date and a time, such as 2026-12-18 17:15:02"
LAST_YEAR = 2249


class Defaults(NamedTuple):
    """What stands in, with a warning, where a file does not say."""

    zone: str | None
    day: date | None


def read_moments(
    times: Column, dates: Column | None, options: TickColumnOptions, defaults: Defaults
) -> tuple[list[float], list[Notice]]:
    """Returns each row's seconds since 1970. A zone is the cell's, or else the option's, header's or default."""
    dates = None if dates and dates.index == times.index else dates
    notices: list[Notice] = []
    local = ZoneInfo(name) if (name := options.time_zone or defaults.zone) else None
    stamps = _stamps(times, dates is not None, options.time_format, defaults.day, local, notices)
    is_zoned = options.time_zone or all(stamp.zone for stamp in stamps)
    zone = local if is_zoned else _unstated_zone(times, dates, local, notices)
    days = _days(times, dates, stamps, options.date_order, defaults.day, notices)
    moments = []
    for row, (day, stamp) in enumerate(giving_way(zip(days, stamps, strict=True))):
        moment = datetime.combine(day, time(), stamp.zone or zone) + stamp.since_midnight
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            message = f"{times.locate(row)}, when the clocks change in {moment.tzinfo}: add its offset from UTC."
            raise InputError("body", message)
        moments.append(moment.timestamp())
    return moments, notices


def _stamps(
    times: Column,
    has_dates: bool,
    time_format: str | None,
    day: date | None,
    local: ZoneInfo | None,
    notices: list[Notice],
) -> list[Stamp]:
    numbers = list(map(bare_number, giving_way(times.cells)))
    bare = [number for number in numbers if number is not None]
    if time_format is None and None not in numbers:
        time_format, doubts = settle_format(times, bare, has_dates, day)
        notices += doubts
    stamps = []
    for row, (cell, number) in enumerate(giving_way(zip(times.cells, numbers, strict=True))):
        if number is None:
            stamp = stamp_of_text(cell, local)
        else:
            # Among times that are written out, a number can only be one that carries its own date.
            stamp = stamp_of_number(number, time_format or ("unix" if number >= 1e8 else "serial"))
        if stamp is None:
            raise InputError("body", f"{times.locate(row)}: {ADVICE}.")
        stamps.append(stamp)
    return stamps


def _unstated_zone(times: Column, dates: Column | None, local: ZoneInfo | None, notices: list[Notice]) -> tzinfo:
    for column in filter(None, (times, dates)):
        if zone := zone_in_header(column, local):
            return zone
    if local is None:
        raise InputError("time_zone", "The file's times have no zone. Set `time_zone`, such as Europe/Berlin.")
    notices.append(Notice("time_zone_assumed", f"Times with no zone were read as {local}. Or set `time_zone`."))
    return local


def _days(
    times: Column,
    dates: Column | None,
    stamps: list[Stamp],
    date_order: str | None,
    default: date | None,
    notices: list[Notice],
) -> list[date]:
    if any(stamp.day for stamp in stamps):
        source, written = times, replace(times, cells=[stamp.day for stamp in stamps])
    elif dates:
        source = written = dates
    elif default:
        notices.append(Notice("day_assumed", f"The file has no dates. Its times were put on {default}."))
        return [default] * len(stamps)
    else:
        raise InputError("day", f"{times.locate(0)}, and the file has no dates. Set `day`, or `date_column`.")
    days = []
    for row, day in enumerate(read_dates(written, date_order).days):
        if not isinstance(day, date) or day.year > LAST_YEAR:
            raise InputError("body", f"{source.locate(row)}: {ADVICE}.")
        days.append(day)
    return days
