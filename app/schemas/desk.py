"""What the desk page's live view asks of the server, beside the API."""

from app.schemas.base import Schema
from app.schemas.files import FileOptions, IsoDate, Name, ZoneName
from app.schemas.market import MarketInputs
from app.schemas.problems import ResultWarning


class SessionsRequest(Schema):
    market: MarketInputs


class TradingDay(Schema):
    day: str
    hours: list[tuple[float, float]]
    """Starts and ends of barrier hours, in seconds since 1970. A lunch break makes two pairs."""
    offset: str
    """From UTC at the close, such as +01:00."""


class Sessions(Schema):
    zone: str
    days: list[TradingDay]
    """From the last that has opened."""


class TickFileOptions(FileOptions):
    usual_zone: ZoneName | None = None
    """Stands in for `time_zone`, with a warning."""
    usual_day: IsoDate | None = None
    """The day of a file that holds times of day alone."""
    date_column: Name | None = None
    time_column: Name | None = None
    spot_column: Name | None = None
    low_column: Name | None = None
    high_column: Name | None = None


class TickFile(Schema):
    """Columns, oldest first."""

    line: list[int]
    moment: list[float]
    """Seconds since 1970."""
    spot: list[float]
    low: list[float | None]
    high: list[float | None]
    warnings: list[ResultWarning]
