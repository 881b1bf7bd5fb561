"""Reads the moments of a tick file: from one column, or from a column of dates and one of times."""

import re
from dataclasses import replace
from datetime import date, datetime, time, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from app.schemas.ticks import TickColumnOptions
from app.tables.cells import Column, text_of
from app.tables.reader.table import Table
from app.tables.ticks.clock import settle_format, stamp_of_number
from app.tables.values.dates import read_dates
from app.tables.values.stamps import DAY_ALONE, Stamp, bare_number, stamp_of_text
from app.tables.values.zones import is_out_of_season, zone_in_header, zone_in_text
from engines.errors import InputError, Notice
from engines.interrupts import giving_way

ADVICE = "write a date and a time, such as 2026-12-18 17:15:02"
LAST_YEAR = 2249
# Excel, Access and Python put a time of day alone on one of these days.
_NO_DAY = re.compile(r"0 days|(?:1899|1900)\D.*|.*\D(?:1899|1900)")
_SPEAKS_OF_ZONE = re.compile(r"\btimes|time ?zone|\bzeiten|zeitzone", re.IGNORECASE)


class Defaults(NamedTuple):
    """What stands in, with a warning, where a file does not say."""

    zone: str | None
    day: date | None


def read_moments(table: Table, options: TickColumnOptions, defaults: Defaults) -> tuple[list[float], list[Notice]]:
    """Returns each row's seconds since 1970. A zone is the cell's, or else the option's, the file's or the default."""
    times, dates = table.columns["time"], table.columns.get("date")
    dates = None if dates and dates.index == times.index else dates
    notices: list[Notice] = []
    local = ZoneInfo(name) if (name := options.time_zone or defaults.zone) else None
    if "open" in table.columns and not dates and _are_days(times, options):
        # A daily bar is its exchange's day, in whatever zone the user is.
        zone = ZoneInfo(defaults.zone) if defaults.zone else local
        stamps = [Stamp(text_of(cell), timedelta(), zone) for cell in times.cells]
    else:
        stamps = _stamps(times, dates is not None, options.time_format, defaults.day, local, notices)
    stamps = _in_zones(stamps, table.columns.get("zone"), local) if options.time_zone is None else stamps
    is_zoned = options.time_zone or all(stamp.zone for stamp in stamps)
    unstated = local if is_zoned else _unstated_zone(table, local, notices)
    days = _days(times, dates, stamps, options.date_order, defaults.day, notices)
    moments = []
    for row, (day, stamp) in enumerate(giving_way(zip(days, stamps, strict=True))):
        moment = datetime.combine(day, time(), stamp.zone or unstated) + stamp.since_midnight
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            message = f"{times.locate(row)}, when the clocks change in {moment.tzinfo}: add its offset from UTC."
            raise InputError("body", message)
        moments.append(moment.timestamp())
    if stamps[0].zone and is_out_of_season(stamps[0].zone, moments[0]):
        message = f"{times.locate(0)}, which was read as written, though the clocks differ by an hour on that day."
        notices.append(Notice("time_zone_assumed", f"{message} If they are meant, remove the zone's name."))
    return moments, notices


def _are_days(times: Column, options: TickColumnOptions) -> bool:
    return options.time_format is None and all(DAY_ALONE.fullmatch(text_of(cell)) for cell in times.cells)


def _in_zones(stamps: list[Stamp], zones: Column | None, local: ZoneInfo | None) -> list[Stamp]:
    """Gives each time that has no zone the one in its row, if the file has a column of zones."""
    if zones is None:
        return stamps
    known = {cell: zone_in_text(text_of(cell), local) for cell in set(zones.cells)}
    return [stamp._replace(zone=stamp.zone or known[cell]) for stamp, cell in zip(stamps, zones.cells, strict=True)]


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
            has_zone = re.search(r"\d [A-Z]{3,4}$", text_of(cell))
            fix = " If it ends in a zone, set `time_zone` to that zone's place." if has_zone else ""
            raise InputError("body", f"{times.locate(row)}: {ADVICE}.{fix}")
        stamps.append(stamp)
    return stamps


def _unstated_zone(table: Table, local: ZoneInfo | None, notices: list[Notice]) -> tzinfo:
    """Returns the zone of the times whose cells name none: that of a header or a title, or else the default."""
    for role in ("time", "date"):
        if role in table.columns and (zone := zone_in_header(table.columns[role], local)):
            return zone
    for line, cells in table.title_rows:
        title = " ".join(map(text_of, cells[:10]))[:200]
        if _SPEAKS_OF_ZONE.search(title) and (zone := zone_in_text(title, local)):
            message = f"The times were read as {zone}, which line {line} names. Or set `time_zone`."
            notices.append(Notice("time_zone_assumed", message))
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
    if not all(_NO_DAY.fullmatch(day) for day in {stamp.day for stamp in stamps} - {""}):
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
            fix = " For six digits, set `date_order`." if re.fullmatch(r"\d{6}", text_of(source.cells[row])) else ""
            raise InputError("body", f"{source.locate(row)}: {ADVICE}.{fix}")
        days.append(day)
    return days
