"""The market on the wire."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from app.schemas.base import Amount, Level, MismatchError, Schema, Share
from app.schemas.whens import LIST, NUMBER, OBJECT, TEXT, IsoText, RateCurve, When, by_shape

Exchange = Annotated[str, Field(max_length=40)]
TimeOfDay = Annotated[str, Field(pattern=r"^(([01][0-9]|2[0-3]):[0-5][0-9]|24:00)$")]


class DiscreteDividend(Schema):
    at: When
    """The ex-date; the spot drops in the night before that day's open."""
    amount: Amount | None = None
    """Cash per share, in the spot's currency."""
    fraction: Annotated[float, Field(ge=0, le=0.999)] | None = None
    """A share of the spot, as a decimal, in place of `amount`."""

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if (self.amount is None) == (self.fraction is None):
            raise MismatchError("amount", "Give `amount` or `fraction`, and not both.")
        return self


class CustomHours(Schema):
    exchange: Exchange
    """The MIC whose trading days and time zone apply, such as `XETR`."""
    open: TimeOfDay
    """Local time, HH:MM, from which the barrier is watched."""
    close: TimeOfDay
    """Local time, HH:MM, until which it is watched, with no breaks or early closes."""

    @model_validator(mode="after")
    def _opens_first(self) -> Self:
        if self.open >= self.close:
            raise MismatchError("close", "`close` must be later in the day than `open`.")
        return self


class MarketInputs(Schema):
    spot: Annotated[
        Annotated[Level, NUMBER] | Annotated[list[Level], Field(min_length=1), LIST],
        by_shape("Give a number, or for several assets a list"),
    ]
    """The underlying's price now, in currency; a list for several assets."""
    rate: RateCurve = 0.0
    """Annual decimal, compounded continuously; a number or a curve. If left out it is 0, with a warning."""
    dividend_yield: RateCurve = 0.0
    """Annual decimal, compounded continuously; a number or a curve."""
    dividends: list[DiscreteDividend] = Field(default_factory=list, max_length=1000)
    """Discrete dividends. Those in the past or after expiry have no effect."""
    valuation_time: IsoText | None = None
    """Now, as a zoned ISO timestamp. Dates and calendars need it."""
    session_left: Share | None = None
    """With no calendar, the share of today's session still to run, from 0 to 1; 1 by default."""
    calendar: (
        Annotated[
            Annotated[Exchange, TEXT] | Annotated[CustomHours, OBJECT],
            by_shape('Give a MIC such as "XETR", or {"exchange", "open", "close"}'),
        ]
        | None
    ) = None
    """An exchange's MIC, or other barrier hours on its trading days."""
