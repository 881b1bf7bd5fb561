"""Reads moments in UTC, such as Unix times, and finds the local day that they stand for."""

import re
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime, time, timedelta
from statistics import median
from typing import NamedTuple
from zoneinfo import ZoneInfo

from app.tables.cells import Cell, text_of
from engines.interrupts import giving_way

SATURDAY = 5
UNIX_ZERO = datetime(1970, 1, 1, tzinfo=UTC)
# Files use the last dates there are for "never", and those have no next day.
UNIX_END = datetime(9999, 1, 1, tzinfo=UTC)
# Seconds reach this in the year 5138, and milliseconds did in 1973.
LARGEST_SECONDS = 1e11
# The year 1811. Dates before 1800 are not read in any form.
SMALLEST_SECONDS = -5e9
# From here on a number has nine digits, and cannot be 20270115.
PLAINLY_UNIX = 1e8
# Below this, a number may be a spreadsheet's serial number or 270115.
POSSIBLY_UNIX = 3e6
# No zone is more than 14 hours ahead, so before this it is nowhere the next day.
EARLIEST_MIDNIGHT = time(10)
# Central Europe's midnight in summer and winter, when no exchange of note closes.
EUROPEAN_MIDNIGHTS = (time(22), time(23))
_NUMBER = re.compile(r"'?(-?[0-9]{1,19})(?:[.,][0-9]+)?")
_DATE_AND_TIME_DIGITS = re.compile(r"(?:19|20)\d\d(?:0\d|1[012])[0-3]\d(?:[0-5]\d){2,3}")
_ISO_IN_UTC = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(?:\.\d+)? ?(?:Z|UTC|GMT|\+00(?::?00)?)")


class LocalDays(NamedTuple):
    days: dict[Cell, date]
    doubtful: Cell | None = None
    """A cell that may as well stand for another day."""


def moments_of(cells: Iterable[Cell]) -> dict[Cell, datetime]:
    """Returns the moment of each cell that holds one in UTC."""
    moments, numbers = {}, {}
    for cell in giving_way(cells):
        text = text_of(cell)
        if number := _NUMBER.fullmatch(text):
            numbers[cell] = int(number[1])
        elif iso := _ISO_IN_UTC.fullmatch(text):
            try:
                moments[cell] = datetime.fromisoformat(iso[1]).replace(tzinfo=UTC)
            except ValueError:
                continue
    return moments | _unix_times(numbers)


def unix_unit(number: float) -> int:
    """Returns how many of a Unix time's units make a second."""
    return next(int(1000**power) for power in range(4) if number / 1000**power < LARGEST_SECONDS)


def _unix_times(numbers: Mapping[Cell, int]) -> dict[Cell, datetime]:
    """Around 1970 a Unix time looks like other numbers, so the column decides, and also gives the unit."""
    if all(_DATE_AND_TIME_DIGITS.fullmatch(str(number)) for number in numbers.values()):
        return {}
    whole_minutes = median(number % 60 for number in numbers.values()) == 0 and len(numbers) > 2
    smallest = POSSIBLY_UNIX if whole_minutes else PLAINLY_UNIX
    typical = median(map(abs, numbers.values()))
    passes_1970 = whole_minutes and min(numbers.values()) < 0
    if not passes_1970:
        numbers = {cell: number for cell, number in numbers.items() if abs(number) >= smallest}
    per_second = unix_unit(typical)
    return {
        cell: UNIX_ZERO + timedelta(seconds=number // per_second)
        for cell, number in numbers.items()
        if SMALLEST_SECONDS < number / per_second < LARGEST_SECONDS
    }


def local_days(moments: Mapping[Cell, datetime], time_zone: str | None) -> LocalDays:
    """Returns the local day that each moment stands for.

    East of Greenwich a day starts on the day before in UTC. That shows as Sundays in place of Fridays.
    """
    if time_zone:
        zone = ZoneInfo(time_zone)
        return LocalDays({cell: min(at, UNIX_END).astimezone(zone).date() for cell, at in moments.items()})
    days = {cell: at.date() for cell, at in moments.items()}
    late = {cell: at for cell, at in moments.items() if at.time() >= EARLIEST_MIDNIGHT and at < UNIX_END}
    next_days = {cell: days[cell] + timedelta(days=1) for cell in late}
    saved = sum((days[cell].weekday() >= SATURDAY) - (day.weekday() >= SATURDAY) for cell, day in next_days.items())
    on_the_half_hour = all(at.minute % 30 == at.second == 0 for at in late.values())
    # A market that never closes gains or loses a weekend day at either end of the file.
    all_week = {SATURDAY, SATURDAY + 1} <= {days[cell].weekday() for cell in late}
    if saved and not all_week:
        return LocalDays(days | next_days if saved > 0 and (on_the_half_hour or saved > 1) else days)
    if not late or not on_the_half_hour:
        return LocalDays(days)
    european = all(at.time() in EUROPEAN_MIDNIGHTS for at in late.values())
    return LocalDays(days | next_days if european else days, doubtful=next(iter(late)))
