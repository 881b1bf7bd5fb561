"""Reads a file of times and spots. One bad row refuses it, since a tick that is left out may be a knock-out."""

from itertools import pairwise

from app.schemas.base import LARGEST_AMOUNT, SMALLEST_LEVEL
from app.schemas.desk import TickFile, TickFileOptions
from app.schemas.problems import warnings_of
from app.tables.cells import Column, Percentage, Unreadable, keys
from app.tables.history.words import PRICE_HISTORY
from app.tables.reader.headers import FileKind
from app.tables.reader.table import read_table
from app.tables.ticks.moments import read_moments
from app.tables.values.numbers import Number, read_numbers
from engines.errors import InputError, Notice

_DAILY = PRICE_HISTORY.names
TICKS = FileKind(
    required=("time", "spot"),
    numeric="spot",
    index="time",
    names={
        "time": (
            keys("time, valuation time, uhrzeit, zeit, heure, tijd, ora, hora, tid, czas, 时间, 時間, 時刻"),
            keys("timestamp, datetime, date time, zeitstempel, zeitpunkt, ts"),
            _DAILY["date"][-1],
            # With no column of times, the dates must hold them.
            *_DAILY["date"],
        ),
        "date": (_DAILY["date"][0], keys("day, tag, jour, dag"), _DAILY["date"][2]),
        "spot": (keys("spot, spot price, underlying price"), *_DAILY["close"], keys("mid, level, value, preis")),
        "low": _DAILY["low"],
        "high": _DAILY["high"],
        "underlying": _DAILY["underlying"],
    },
)


def _price(column: Column, row: int, value: Number) -> float:
    if isinstance(value, float) and not isinstance(value, Percentage) and SMALLEST_LEVEL <= value <= LARGEST_AMOUNT:
        return value
    reason = value.reason if isinstance(value, Unreadable) else "write a price above 0"
    raise InputError("body", f"{column.locate(row)}: {reason}.")


def _oldest_first(moments: list[float], times: Column, notices: list[Notice]) -> slice:
    if moments[0] > moments[-1] and all(first >= second for first, second in pairwise(moments)):
        notices.append(Notice("newest_first", "The file has the newest tick first, so it is played from its end."))
        return slice(None, None, -1)
    for row, (first, second) in enumerate(pairwise(moments), start=1):
        if second < first:
            message = f"{times.locate(row)}, which is before line {times.lines[row - 1]}. Sort the file by time."
            raise InputError("body", message)
    return slice(None)


def read_ticks(data: bytes, options: TickFileOptions) -> TickFile:
    table = read_table(data, TICKS, options)
    if table.misshapen:
        raise InputError("body", next(iter(table.misshapen.values())))
    columns = table.columns
    if "underlying" in columns and options.underlying is None:
        names = columns["underlying"]
        if other := next((row for row, name in enumerate(names.cells) if name != names.cells[0]), None):
            raise InputError("underlying", f"{names.locate(other)}, a second underlying. Set `underlying` to one.")
    moments, notices = read_moments(columns["time"], columns.get("date"), options)
    priced: dict[str, Column] = {role: columns[role] for role in ("spot", "low", "high") if role in columns}
    numbers = read_numbers(priced, options.decimal_mark)
    spots = [_price(columns["spot"], row, value) for row, value in enumerate(numbers["spot"])]
    lows, highs = (
        [
            None if value is None else _price(columns[role], row, value)
            for row, value in enumerate(numbers.get(role, [None] * len(spots)))
        ]
        for role in ("low", "high")
    )
    for row, (low, high) in enumerate(zip(lows, highs, strict=True)):
        if low and high and low > high:
            raise InputError("body", f"{columns['low'].locate(row)}, which is above the high: swap them.")
    order = _oldest_first(moments, columns["time"], notices)
    return TickFile(
        line=list(table.lines)[order],
        moment=moments[order],
        spot=spots[order],
        low=lows[order],
        high=highs[order],
        warnings=warnings_of((*table.notices, *notices)),
    )
