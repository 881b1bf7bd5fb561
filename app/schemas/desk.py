"""What the desk page's live view asks of the server, beside the API."""

from app.schemas.base import Schema
from app.schemas.files import IsoDate, ZoneName
from app.schemas.market import MarketInputs
from app.schemas.problems import ResultWarning
from app.schemas.ticks import TickColumnOptions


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
    terms_day: str
    """The trading day that a Turbo's levels are for, if it gives no `terms_as_of`."""


class TickFileOptions(TickColumnOptions):
    usual_zone: ZoneName | None = None
    """Stands in for `time_zone`, with a warning."""
    usual_day: IsoDate | None = None
    """The day of a file that holds times of day alone."""


class TickFile(Schema):
    """Columns, oldest first."""

    line: list[int]
    moment: list[float]
    """Seconds since 1970."""
    spot: list[float]
    low: list[float | None]
    high: list[float | None]
    warnings: list[ResultWarning]
