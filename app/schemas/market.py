"""The market on the wire."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from app.schemas.base import Amount, Correlation, Factor, Level, MismatchError, Schema, Share, Volatility
from app.schemas.whens import LIST, NUMBER, OBJECT, TEXT, IsoText, RateCurve, When, by_shape

MAX_OWN_DAYS = 10_000


def _read_day(text: Any) -> date:
    try:
        return text if isinstance(text, date) else date.fromisoformat(text)
    except (TypeError, ValueError):
        raise ValueError("Write a date as 2027-01-15") from None


Day = Annotated[date, BeforeValidator(_read_day)]
Exchange = Annotated[str, Field(max_length=40)]
TimeOfDay = Annotated[str, Field(pattern=r"^(([01][0-9]|2[0-3]):[0-5][0-9]|24:00)$")]


class DiscreteDividend(Schema):
    at: When
    """The ex-date; the spot drops in the night before that day's open."""
    amount: Amount | None = None
    """Cash per share, in the spot's currency."""
    fraction: Annotated[float, Field(ge=0, le=0.999)] | None = None
    """A share of the spot, as a decimal, in place of `amount`. A Turbo's levels lose that share of themselves."""

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if (self.amount is None) == (self.fraction is None):
            raise MismatchError("amount", "Give `amount` or `fraction`, and not both.")
        return self


class CustomHours(Schema):
    exchange: Exchange
    """The MIC whose trading days, hours and time zone apply, but for the fields below; such as `XETR`."""
    open: TimeOfDay | None = None
    """Local time, HH:MM, from which the barrier is watched. With `close` too, there is no lunch break."""
    close: TimeOfDay | None = None
    """Local time, HH:MM, until which it is watched. If at or before `open`, the session opens the day before."""
    holidays: list[Day] = Field(default_factory=list, max_length=MAX_OWN_DAYS)
    """Days that do not trade, whatever the exchange's data say."""
    trading_days: list[Day] = Field(default_factory=list, max_length=MAX_OWN_DAYS)
    """Days that trade, whatever the exchange's data say."""
    early_closes: dict[Day, TimeOfDay] = Field(default_factory=dict, max_length=MAX_OWN_DAYS)
    """The local time, HH:MM, at which each of these days closes."""

    @model_validator(mode="after")
    def _days_agree(self) -> Self:
        if self.trading_days and (both := set(self.holidays).intersection(self.trading_days)):
            raise MismatchError("trading_days", f"{min(both)} is in `holidays` too: keep it in one list.")
        return self


class ClientHours(Schema):
    open: TimeOfDay
    """Local time, HH:MM, from which clients trade; at or before the barrier's open."""
    close: TimeOfDay
    """Local time, HH:MM, until which they trade. If it is at or before `open`, the hours span a midnight."""


class QuantoTerms(Schema):
    fx_volatility: Volatility
    """Annual decimal, of the exchange rate: the payout's currency per unit of the spot's."""
    correlation: Correlation
    """Between that exchange rate and the spot, from -1 to 1."""
    rate: RateCurve
    """Of the spot's currency; it drives the forward. Annual decimal, a number or a curve."""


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
    spot_reflects: Annotated[list[Literal["dividend", "event"]], Field(max_length=2)] | None = None
    """From the close on: what the spot already shows of the running night, and so does not move it again. By default
    it shows nothing, but for the dividend in the morning of `trading_hours`."""
    valuation_time: IsoText | None = None
    """Now, as a zoned ISO timestamp. Dates and calendars need it."""
    session_left: Share | None = None
    """With no calendar, the share of today's session still to run, from 0 to 1; 1 by default."""
    calendar: (
        Annotated[
            Annotated[Exchange, TEXT] | Annotated[CustomHours, OBJECT],
            by_shape('Give a MIC such as "XETR", or an object with "exchange"'),
        ]
        | None
    ) = None
    """An exchange's MIC, or an exchange with your own days or barrier hours."""
    trading_hours: ClientHours | None = None
    """When clients trade, around the barrier's hours. An open-end Turbo is then worth at least its intrinsic value.
    It needs a `calendar` and `model.overnight`."""
    sessions_per_year: Annotated[float, Field(ge=1, le=366)] | None = None
    """The sessions, and the nights, over which a year's variance is spread; 252 by default."""
    discount_rate: RateCurve | None = None
    """Discounts payouts in place of `rate`, which still drives the forward. Annual decimal, a number or a curve."""
    quanto: QuantoTerms | None = None
    """Payouts are in another currency, at a fixed exchange rate; `rate` is that currency's. For `black_scholes`."""
    fx_rate: Factor | None = None
    """Multiplies every Turbo's own `fx_rate`; 1 by default."""
    low: Level | None = None
    """The lowest price since you last asked, in the session that is running or has last closed. A continuous barrier
    that stood at or above it in that session was hit."""
    high: Level | None = None
    """The highest such price. A continuous barrier at or below it was hit."""

    @model_validator(mode="after")
    def _has_ordered_extremes(self) -> Self:
        if self.low and self.high and self.low > self.high:
            raise MismatchError("low", "`low` must not be above `high`: swap them.")
        return self
