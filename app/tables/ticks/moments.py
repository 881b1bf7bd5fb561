"""Reads moments to the second: from one column, or from a column of dates and one of times."""

import re
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from app.schemas.desk import TickFileOptions
from app.tables.cells import NULLS, Cell, Column, text_of
from app.tables.values.dates import SERIAL_RANGE, read_dates
from app.tables.values.timestamps import PLAINLY_UNIX, unix_unit
from engines.errors import InputError, Notice

ADVICE = "write a date and a time, such as 2026-12-18 17:15:02"
MILLISECONDS_A_DAY = 86_400_000
_TIME = re.compile(
    r"(?:^'?|T|,? +)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?(?:uhr)? ?"
    r"(?:(?P<utc>z|utc|gmt)|(?:utc|gmt)?(?P<sign>[-+])(?P<hours>[01]\d)(?::?(?P<minutes>[0-5]\d))?)?$",
    re.IGNORECASE | re.ASCII,
)
_NUMBER = re.compile(r"[0-9]{1,19}(?:[.,][0-9]+)?")
_PACKED = re.compile(r"((?:19|20)\d{6})[ T]?(\d\d)(\d\d)(\d\d)", re.ASCII)


class _Stamp(NamedTuple):
    day: str
    """As written; empty for a time of day alone."""
    since_midnight: timedelta
    zone: tzinfo | None = None


def _of_number(number: float) -> _Stamp | None:
    """A Unix time, or a spreadsheet's days."""
    if number >= PLAINLY_UNIX:
        return _Stamp("1970-01-01", timedelta(seconds=number / unix_unit(number)), UTC)
    days, share = divmod(number, 1)
    if days and int(days) not in SERIAL_RANGE:
        return None
    return _Stamp(str(int(days) or ""), timedelta(milliseconds=round(share * MILLISECONDS_A_DAY)))


def _stamp(cell: Cell) -> _Stamp | None:
    text = text_of(cell)[:80].replace("\N{NARROW NO-BREAK SPACE}", " ").replace("\N{NO-BREAK SPACE}", " ")
    if packed := _PACKED.fullmatch(text):
        text = "{} {}:{}:{}".format(*packed.groups())
    if _NUMBER.fullmatch(text):
        return _of_number(float(text.replace(",", ".")))
    if not (match := _TIME.search(text)):
        return None
    hour, minute, second = int(match["hour"]), int(match["minute"]), float((match["second"] or "0").replace(",", "."))
    if hour > (12 if match["half"] else 23) or minute >= 60 or second >= 60:
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    zone = UTC if match["utc"] else None
    if match["sign"]:
        offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        zone = timezone(-offset if match["sign"] == "-" else offset)
    return _Stamp(text[: match.start()], timedelta(hours=hour, minutes=minute, seconds=second), zone)


def _days(
    times: Column, dates: Column | None, stamps: list[_Stamp], options: TickFileOptions, notices: list[Notice]
) -> list[date]:
    if any(stamp.day for stamp in stamps):
        source, written = times, replace(times, cells=[stamp.day for stamp in stamps])
    elif dates:
        source = written = dates
    elif options.usual_day:
        notices.append(Notice("day_assumed", f"The file has no dates. Its times were put on {options.usual_day}."))
        return [options.usual_day] * len(stamps)
    else:
        raise InputError("body", f"{times.locate(0)}: {ADVICE}.")
    days = []
    for row, day in enumerate(read_dates(written, options.date_order).days):
        if not isinstance(day, date) or day == date.max:
            raise InputError("body", f"{source.locate(row)}: {ADVICE}.")
        days.append(day)
    return days


def read_moments(times: Column, dates: Column | None, options: TickFileOptions) -> tuple[list[float], list[Notice]]:
    """Seconds since 1970."""
    stamps, notices = [], list[Notice]()
    for row, cell in enumerate(times.cells):
        if cell in NULLS or (stamp := _stamp(cell)) is None:
            raise InputError("body", f"{times.locate(row)}: {ADVICE}.")
        stamps.append(stamp)
    name = options.time_zone or options.usual_zone
    local = ZoneInfo(name) if name else None
    if not options.time_zone and not all(stamp.zone for stamp in stamps):
        if local is None:
            raise InputError("time_zone", "The file's times have no zone. Set `time_zone`, such as Europe/Berlin.")
        notices.append(Notice("time_zone_assumed", f"Times with no zone were read as {name}. Or set `time_zone`."))
    moments = []
    for row, (day, stamp) in enumerate(zip(_days(times, dates, stamps, options, notices), stamps, strict=True)):
        moment = datetime.combine(day, time(), stamp.zone or local) + stamp.since_midnight
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError("body", f"{times.locate(row)}, when the clocks change in {name}: add its offset from UTC.")
        moments.append(moment.timestamp())
    return moments, notices
