"""Settles what a column of times that are bare numbers counts: 090001, 32401 and 46374.375012 are all 09:00:01."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, timedelta
from itertools import pairwise

from app.tables.cells import Column, key_of, text_of, words_of
from app.tables.values.dates import SERIAL_RANGE
from app.tables.values.stamps import Stamp
from app.tables.values.timestamps import unix_unit
from engines.errors import InputError, Notice

DAY = 86_400
HOUR = 3600
MILLISECONDS_A_DAY = 86_400_000
# The year 2250, where calendars end.
LAST_UNIX_SECOND = 8.8e9
PER_SECOND = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
# From 1980 to 2100. Counts from midnight and digits of the clock fall outside these years, as Unix times.
UNIX_SECONDS = (3.2e8, 4.1e9)
# From 2000 to 2050. As seconds from midnight these run from 10:09 to 15:13.
SERIAL_DAYS = (36_526, 54_789)
# A file of ticks that spans more days than this is rare. One that spans more seconds is not.
LONGEST_SERIAL_SPAN = 31
# Of two readings, the one with more times in the usual hours of trading is taken: first the wide hours, then the core.
USUAL_HOURS = ((7 * HOUR, 22 * HOUR), (9 * HOUR, 17.5 * HOUR))
SAMPLED_TIMES = 2000
_DATE_DIGITS = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[012])[0-3]\d")
_WIDTHS = {4: "hhmm", 6: "hhmmss", 9: "hhmmssfff"}
_HEADER_WORDS = {
    "seconds": {"seconds", "sec", "secs", "s", "sekunden"},
    "milliseconds": {"milliseconds", "millis", "ms"},
    "microseconds": {"microseconds", "micros"},
    "nanoseconds": {"nanoseconds", "nanos", "ns"},
}


def _of_digits(hhmmss: float) -> float | None:
    hours, minutes, seconds = hhmmss // 10_000, hhmmss // 100 % 100, hhmmss % 100
    return hours * HOUR + minutes * 60 + seconds if minutes < 60 and seconds < 60 else None


_READINGS: dict[str, Callable[[float], float | None]] = {
    "hhmm": lambda number: _of_digits(number * 100) if number.is_integer() else None,
    "hhmmss": _of_digits,
    "hhmmssfff": lambda number: _of_digits(number / 1000),
    **{unit: lambda number, per=per: number / per for unit, per in PER_SECOND.items()},
}


def seconds_of_day(number: float, time_format: str) -> float | None:
    """Returns the seconds since midnight that a number stands for, or None if it is no time of day."""
    seconds = _READINGS[time_format](number)
    return round(seconds, 6) if seconds is not None and seconds < DAY else None


def stamp_of_number(number: float, time_format: str) -> Stamp | None:
    """Returns what a number stands for under one of the values of `time_format`."""
    if time_format == "unix":
        seconds = number / unix_unit(number)
        return Stamp("1970-01-01", timedelta(seconds=seconds), UTC) if 1e8 <= seconds < LAST_UNIX_SECOND else None
    if time_format == "serial":
        days, share = divmod(number, 1)
        if days and int(days) not in SERIAL_RANGE:
            return None
        return Stamp(str(int(days) or ""), timedelta(milliseconds=round(share * MILLISECONDS_A_DAY)))
    of_day = seconds_of_day(number, time_format)
    return None if of_day is None else Stamp("", timedelta(seconds=of_day))


def settle_format(
    column: Column, numbers: Sequence[float], has_dates: bool, day: date | None
) -> tuple[str, list[Notice]]:
    """Returns the `time_format` of a column's numbers, with a warning unless the file leaves no doubt of it."""
    first, last = min(numbers), max(numbers)
    middle = numbers[len(numbers) // 2]
    if any(UNIX_SECONDS[0] <= middle / per <= UNIX_SECONDS[1] for per in PER_SECOND.values()):
        return "unix", []
    if stated := _stated_format(column):
        return stated, []
    if last < 1 or _is_serial(column, numbers, has_dates, day):
        return "serial", []
    if _are_no_times(column, numbers):
        raise InputError("time_column", f"{column.locate(0)}, which is no time of day. Set `time_column`.")
    sample = [first, last, *numbers[:: 1 + len(numbers) // SAMPLED_TIMES]]
    scores = {name: score for name in _READINGS if (score := _score([seconds_of_day(each, name) for each in sample]))}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) != 1:
        choices = " or ".join(f"`{name}` ({_clock(numbers[0], name)})" for name in best)
        fix = f"Set `time_format` to {choices}." if best else "Write a date and a time, or set `time_format`."
        raise InputError("time_format", f"{column.locate(0)}, and the other times do not show what that counts. {fix}")
    message = f"{column.locate(0)}, which was read as {_clock(numbers[0], best[0])}."
    return best[0], [Notice("time_format_assumed", f"{message} Set `time_format={best[0]}` to be sure.")]


def _stated_format(column: Column) -> str | None:
    """A header may state the format, and a leading zero shows digits of the clock."""
    title = f"{column.header} {column.unit}"
    if digits := re.search("hhmm(ss)?(f{3}|m{3}|n{3}|s{3})?", key_of(title)):
        return "hhmmssfff" if digits[2] else digits[0]
    if unit := next((unit for unit, words in _HEADER_WORDS.items() if words.intersection(words_of(title))), None):
        return unit
    padded = next((text for text in map(text_of, column.cells) if re.match("0[0-9]", text)), "")
    return _WIDTHS.get(len(re.split("[.,]", padded)[0]))


def _are_no_times(column: Column, numbers: Sequence[float]) -> bool:
    """A data frame's row numbers and bare dates such as 20261218 could both pass for counts from midnight."""
    are_row_numbers = numbers[0] <= 1 and all(later == first + 1 for first, later in pairwise(numbers))
    return are_row_numbers or all(_DATE_DIGITS.fullmatch(text_of(cell)) for cell in column.cells)


def _is_serial(column: Column, numbers: Sequence[float], has_dates: bool, day: date | None) -> bool:
    """Tells a spreadsheet's days from seconds since midnight, which have the same size."""
    first, last = min(numbers), max(numbers)
    if not SERIAL_DAYS[0] <= first <= last <= SERIAL_DAYS[1]:
        return False
    if "dat" in key_of(column.header):
        return True
    if all(number.is_integer() for number in numbers):
        return False
    if has_dates:
        return last - first < 1 or _are_whole_minutes_with_long_decimals(numbers)
    is_near = day is None or abs((day - column.serial_zero).days - first) < 366
    return (is_near and last - first < LONGEST_SERIAL_SPAN) or _are_whole_minutes_with_long_decimals(numbers)


def _are_whole_minutes_with_long_decimals(days: Sequence[float]) -> bool:
    """Seconds with one or two decimals would make whole minutes too."""
    sample = days[:SAMPLED_TIMES]
    on_the_minute = all(abs(each * 1440 - round(each * 1440)) < 0.01 for each in sample)
    return on_the_minute and any(each != round(each, 3) for each in sample)


def _score(times: Sequence[float | None]) -> tuple[int, ...] | None:
    """Returns None for a reading that is impossible, or that ends within an hour of midnight as row numbers would."""
    known = [time for time in times if time is not None]
    if len(known) < len(times) or max(known) < HOUR:
        return None
    return tuple(sum(start <= time <= end for time in known) for start, end in USUAL_HOURS)


def _clock(number: float, time_format: str) -> str:
    seconds = int(seconds_of_day(number, time_format) or 0)
    return f"{seconds // HOUR:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
