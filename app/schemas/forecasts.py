"""POST /v1/forecasts."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from app.schemas.base import OMITTED, Schema, Volatility
from app.schemas.calibrations import CalibrationOptions
from app.schemas.market import Exchange
from app.schemas.models import LogDeviation, ShapeComponent
from app.schemas.problems import ResultWarning

UnderlyingKind = Literal["index", "share", "commodity", "currency"]


def _dates(value: Any) -> list[date]:
    """The option may be repeated, each time with several dates."""
    texts = value if isinstance(value, list) else [value]
    days = []
    for part in " ".join(map(str, texts)).replace(",", " ").split():
        try:
            days.append(date.fromisoformat(part))
        except ValueError:
            raise ValueError(f"{part[:40]!r} is not a date. Write ISO dates, as in 2026-10-29,2027-01-28") from None
    return days


class HistoryOptions(CalibrationOptions):
    """How to read a price history of one kind."""

    kind: Annotated[UnderlyingKind, Field(examples=["index"])]
    """Required: `index`, `share`, `commodity` or `currency`. A future or an ETF has the kind of what it follows."""
    calendar: Exchange | None = None
    """The exchange's MIC. Coming holidays then become `events`, and long closures stay in the history."""


class ForecastOptions(HistoryOptions):
    earnings: Annotated[list[date], BeforeValidator(_dates)] = Field(default_factory=list, max_length=1000)
    """A share's report days as ISO dates, separated by commas: each the day whose open shows it, past and coming."""
    sessions_per_year: Annotated[float, Field(ge=1, le=366)] | None = None
    """The sessions in the year of the volatilities; 252 by default. Price with the same `market.sessions_per_year`."""
    constants: Annotated[str, Field(max_length=1_000_000)] | None = None
    """JSON: what `turboquote fit-constants` wrote, to use in place of the shipped constants."""
    backtest: bool = False
    """Also score the forecast and the long-run model on this history."""
    past_nights: bool = False
    """Also give each past night's gap in the standard deviations forecast for it, as scenarios for a risk batch."""


class ForecastStep(Schema):
    until: date
    """The value holds up to this day's close; the last one holds on beyond it."""
    value: Volatility
    """Annual decimal."""


class ForecastEvent(Schema):
    at: date
    """A day after `as_of` that is in `earnings`, or on which the exchange reopens after a holiday."""
    move: LogDeviation
    """Standard deviation of the extra log move, as a decimal."""


class ForecastOvernight(Schema):
    volatility: list[ForecastStep]
    """Of a weekday night, tails included: its variance is the square / 252. The first is the coming night's."""
    weekend_volatility: list[ForecastStep]
    """The same where the next session is more than a calendar day later."""
    shape: list[ShapeComponent]
    """The coming night's log move, with mean 0 and variance 1."""
    events: list[ForecastEvent]
    """The coming reports, and with `calendar` what each coming holiday adds to a weekend."""


class ForecastModel(Schema):
    type: Literal["black_scholes"]
    """The model's name."""
    volatility: list[ForecastStep]
    """From open to close: a session's variance is the square / 252. The first is the coming session's."""
    overnight: ForecastOvernight
    """What happens from close to open."""


class BacktestLoss(Schema):
    """Gap losses are means a night, as shares of the close: 0.0001 is a basis point."""

    state: Literal["calm", "normal", "stressed", "all"]
    """The third of the five years before a night in which the last month's variance fell."""
    side: Literal["long", "short"]
    """The Turbo's direction: a long loses on a fall."""
    distance: float
    """How far the strike lies from the close, in log terms."""
    nights: int
    """The number of nights in this state."""
    gaps: int
    """How many of them opened beyond the strike. With few, the ratios are mostly chance."""
    realised: float
    """The loss in the history."""
    forecast: float
    """The loss that the forecast predicted."""
    long_run: float
    """The loss that the long-run model predicted."""
    forecast_ratio: float | None
    """`realised` over `forecast`: 1 is right, and above it losses were underpriced. Null if none was predicted."""
    long_run_ratio: float | None
    """The same for `long_run`."""


class BacktestNights(Schema):
    """Columns, with an entry for each night scored."""

    day: list[date]
    """The day whose open ended the night."""
    gap: list[float]
    """The night's log return."""
    forecast_volatility: list[float]
    """What was forecast at the close before, with any weekend and event: the variance is its square / 252."""
    long_run_volatility: list[float]
    """The same under the long-run model, with its jump."""


class Backtest(Schema):
    nights: int
    """The number of nights scored, each from the days before it."""
    start: date
    """The day after the first of them."""
    end: date
    """The day after the last."""
    log_density_gain: float
    """The forecast's mean log density of a night's return, less the long-run model's. Above 0, it did better."""
    gap_losses: list[BacktestLoss]
    """By side, distance and state."""
    by_night: BacktestNights
    """Each night's gap beside what was expected of it."""


class PastNights(Schema):
    """Columns, oldest first. Joined on `day` with other underlyings', they are a risk batch's `scenarios.gaps`."""

    day: list[date]
    """The day whose open ended the night."""
    gap: list[float]
    """The night's log move over the standard deviation forecast at the close before, with any weekend and event."""


class ForecastClosure(Schema):
    at: date
    """The day on which the exchange reopens."""
    skipped: int
    """The number of weekdays on which it is closed."""
    move: float
    """Standard deviation of what that adds to a weekend's log move. It is in the model's `events`."""


class Forecast(Schema):
    model: ForecastModel
    """Ready to post as the `model` of a quote or a book."""
    as_of: date
    """The last day used."""
    start: date
    """The first day used."""
    observations: int
    """The number of nights used, earnings nights included."""
    ex_dividend_nights: int
    """The number left out because the adjusted close shows a dividend."""
    earnings_nights: int
    """The number that showed a report."""
    uses_ranges: bool
    """Whether the recent rows have highs and lows, which sharpen the forecast."""
    sessions_per_year: float | None = OMITTED
    """The option, if it was given. It takes the place of 252 in every volatility here."""
    closures: list[ForecastClosure] | None = OMITTED
    """With `calendar`: the nights of the coming year that skip a weekday."""
    backtest: Backtest | None = OMITTED
    """With `backtest=true`, if the history has more than 250 nights."""
    past_nights: PastNights | None = OMITTED
    """With `past_nights=true`: every night used but the first 60, from which the forecast learns."""
    warnings: list[ResultWarning]
    """Reasons to doubt the data or the forecast, each with its cause."""
