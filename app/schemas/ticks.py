"""POST /v1/ticks/parse."""

from typing import Annotated, Literal

from pydantic import Field

from app.schemas.base import Schema
from app.schemas.files import FileOptions, IsoDate, Name
from app.schemas.market import Exchange, TimeOfDay
from app.schemas.problems import ResultWarning

TimeFormat = Literal[
    "hhmm", "hhmmss", "hhmmssfff", "seconds", "milliseconds", "microseconds", "nanoseconds", "serial", "unix"
]


class TickColumnOptions(FileOptions):
    """The options that say how a tick file is written."""

    time_format: TimeFormat | None = None
    """What times that are bare numbers stand for: digits of the clock, a count from midnight, a spreadsheet's
    `serial` number of days, or a `unix` time."""
    date_column: Name | None = None
    """Header, or number from 1, of the column of dates, where the times have none."""
    time_column: Name | None = None
    """Header, or number from 1, of the column of times."""
    spot_column: Name | None = None
    """Header, or number from 1, of the column of prices, or of the bars' closes."""
    open_column: Name | None = None
    """Header, or number from 1, of the column of the bars' opens."""
    low_column: Name | None = None
    """Header, or number from 1, of the column of lows."""
    high_column: Name | None = None
    """Header, or number from 1, of the column of highs."""
    bid_column: Name | None = None
    """Header, or number from 1, of the column of bids."""
    ask_column: Name | None = None
    """Header, or number from 1, of the column of asks."""


class TickOptions(TickColumnOptions):
    calendar: Annotated[Exchange, Field(examples=["XETR"])]
    """The MIC of the exchange whose hours the barriers follow. Times with no zone are in its zone."""
    barrier_open: TimeOfDay | None = None
    """Local time, HH:MM, from which barriers are watched, as in a market's `calendar.open`."""
    barrier_close: TimeOfDay | None = None
    """Local time, HH:MM, until which barriers are watched, as in a market's `calendar.close`."""
    day: IsoDate | None = None
    """The day of a file that holds times of day alone. A file that has dates keeps them."""
    bar_time: Literal["start", "end"] | None = None
    """Whether a bar's time is that of its start or its end. By default its start, unless the file shows otherwise."""


class TickColumns(Schema):
    """Columns of equal length, oldest first. Each row is ready to be sent as a stream's `tick`."""

    valuation_time: list[str]
    """A zoned timestamp, on the exchange's clock."""
    spot: list[float]
    """The price, the middle of the bid and the ask, or a bar's open or close."""
    low: list[float | None]
    """The lowest price in barrier hours since the tick before; null where the file gives none."""
    high: list[float | None]
    """The highest price in barrier hours since the tick before; null where the file gives none."""


class ParsedTicks(Schema):
    ticks: TickColumns
    """A tick for each row of the file, and two for a bar."""
    lines: list[int]
    """Each tick's line in the file, from 1."""
    warnings: list[ResultWarning]
    """What was assumed, and what to check."""
