"""A tick as the server and the workers both hold it, and the order in which ticks must come."""

import math
from datetime import datetime
from typing import Any, NamedTuple

from app.dates.iso import read_valuation_time
from app.schemas.stream import Auction
from engines.errors import InputError

LONGEST_LEAP_SECONDS = 366 * 86_400
"""A longer one is a mistyped year. Taken, it would leave the rows unwatched and make every true tick too old."""
MAX_NAMED_ROWS = 20
Name = str | int
"""A client's name for a book."""


class OutOfOrderError(InputError):
    """A tick is older than the book's last."""


class Prices(NamedTuple):
    """What a tick says, or the market of an `open` or an `update`."""

    spot: float
    time: str | None
    moment: float
    """`time` in seconds since 1970, as every moment in this package is; minus infinity for none."""
    fx_rate: float | None = None
    low: float | None = None
    high: float | None = None
    auction: Auction | None = None

    def stamp(self, moment: float) -> str | None:
        """Writes a moment as a timestamp in this tick's zone."""
        if moment == self.moment or self.time is None:
            return self.time
        return datetime.fromtimestamp(moment, datetime.fromisoformat(self.time).tzinfo).isoformat()

    def at(self, moment: float) -> "Prices":
        """Gives the same spot and exchange rate at some moment, with no extremes and no auction."""
        return Prices(self.spot, self.stamp(moment), moment, self.fx_rate)

    def as_market(self) -> dict[str, Any]:
        """Gives the fields of a request's `market` that a tick sets. The server has turned extremes into hits."""
        return {"spot": self.spot, "valuation_time": self.time, "fx_rate": self.fx_rate, "low": None, "high": None}


class PendingClose(NamedTuple):
    """What a day's remaining fixings need to know of earlier ticks. A snapshot hands it on, as fields of its `open`."""

    last_session_spot: float | None
    has_closing_auction: bool


class ModelForm(NamedTuple):
    """What of a model decides the hours in which a barrier is watched, and which rows can be priced at all."""

    has_nights: bool
    has_jumps: bool

    @classmethod
    def of(cls, model: dict[str, Any]) -> "ModelForm":
        return cls(model.get("overnight") is not None, model.get("jumps") is not None)


def moment_of(time: str | None, field: str) -> float:
    """Reads a zoned timestamp as seconds since 1970."""
    return -math.inf if time is None else read_valuation_time(time, field).timestamp()


def check_order(prices: Prices, last: Prices, field: str) -> None:
    """Refuses a tick whose time cannot follow that of the last."""
    if prices.time is None and last.time is not None:
        raise InputError(field, "Add this field: it is required.")
    if prices.moment < last.moment:
        advice = "Send ticks in order, or set the clock back with an `update` that has `rewind`."
        raise OutOfOrderError(field, f"This is older than the book's last tick, at {last.time}. {advice}")
    if last.time is not None and prices.moment - last.moment > LONGEST_LEAP_SECONDS:
        raise InputError(field, f"This is over a year after the book's last tick, at {last.time}. Check the year.")


def row_warning(code: str, message: str, ids: list[Any]) -> dict[str, Any]:
    """Writes a warning about some rows. Its `id` has them all, and its message ends with the first few."""
    more = f" and {len(ids) - MAX_NAMED_ROWS:,} more" if len(ids) > MAX_NAMED_ROWS else ""
    return {"code": code, "message": f"{message} Rows: {', '.join(map(repr, ids[:MAX_NAMED_ROWS]))}{more}.", "id": ids}
