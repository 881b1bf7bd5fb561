"""POST /v1/calibrations/implied."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from app.schemas.base import Level, Rate, Schema
from app.schemas.files import FileOptions, IsoDate, Name
from app.schemas.market import Exchange, MarketInputs
from app.schemas.models import HestonModel, LocalVolatilityModel
from app.schemas.problems import ResultWarning
from app.schemas.whens import IsoText

Unit = Literal["decimal", "percent"]
ExpiryUnit = Literal["date", "days", "months", "years"]
Reason = Literal[
    "unreadable", "expired", "no_quote", "one_sided", "crossed", "wide", "implausible", "worthless", "twin", "outlier"
]


def _with_plus(value: Any) -> Any:
    """A URL turns the plus of an offset into a space."""
    return re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", value) if isinstance(value, str) else value


class ImpliedOptions(FileOptions):
    model: Annotated[Literal["heston", "bates", "local_volatility"], Field(examples=["heston"])] = "heston"
    """What to fit: `heston` (the default), `bates` or `local_volatility`."""
    spot: Annotated[Level | None, Field(examples=[24000])] = None
    """The underlying's price. Default: the file's, or else from its first forward."""
    rate: Annotated[Rate | None, Field(examples=[0.02])] = None
    """Annual decimal, compounded continuously. Default: the file's zero rates, or else from its forwards."""
    dividend_yield: Rate | None = None
    """Annual decimal, compounded continuously. Default: from the file's forwards or yields, or else 0."""
    valuation_time: Annotated[IsoText, BeforeValidator(_with_plus)] | None = None
    """When the quotes were taken, as a zoned ISO timestamp. Expiries that are dates need it, or just its date."""
    calendar: Exchange | None = None
    """An exchange's MIC. Options then expire at its close."""
    overnight: Annotated[str, Field(max_length=1_000_000)] | None = None
    """JSON: a forecast, its `model` or that model's `overnight`. The fit keeps these nights and finds the sessions."""
    expiry: Annotated[IsoText, Field(min_length=1), BeforeValidator(_with_plus)] | None = None
    """The expiry of every option, for a file that does not give it: a date, a zoned timestamp or a tenor such as 3M."""
    option_type: Literal["call", "put"] | None = None
    """The type of every option, for a file of prices that does not give it."""
    day: IsoDate | None = None
    """Read only the quotes of this day, in a file that holds several days'."""
    quoted_as: Literal["prices", "volatilities"] | None = None
    """What to fit. `prices` ignores the file's volatilities, and `volatilities` takes a bare bid and ask for them."""
    volatility_unit: Unit | None = None
    """Whether 20% is written 0.2 or 20, where the values do not show it."""
    rate_unit: Unit | None = None
    """The same for the file's rates and yields."""
    expiry_unit: ExpiryUnit | None = None
    """What the numbers in the column of expiries count, where its header does not say."""
    expiry_column: Name | None = None
    """Header, or number from 1, of the column of expiries: dates, tenors such as 3M, or numbers of `expiry_unit`."""
    days_column: Name | None = None
    """Header, or number from 1, of the column of calendar days to expiry."""
    years_column: Name | None = None
    """Header, or number from 1, of the column of years to expiry."""
    strike_column: Name | None = None
    """Header, or number from 1, of the column of strikes."""
    volatility_column: Name | None = None
    """Header, or number from 1, of the column of implied volatilities."""
    bid_column: Name | None = None
    """Header, or number from 1, of the column of bids."""
    ask_column: Name | None = None
    """Header, or number from 1, of the column of asks."""
    price_column: Name | None = None
    """Header, or number from 1, of a column of prices to fit in place of any bids, asks and volatilities."""
    symbol_column: Name | None = None
    """Header, or number from 1, of the column of symbols that hold the expiry, the strike and the type."""
    date_column: Name | None = None
    """Header, or number from 1, of the column of the days on which the quotes were taken."""
    type_column: Name | None = None
    """Header, or number from 1, of the column that says call or put."""
    forward_column: Name | None = None
    """Header, or number from 1, of the column of forwards."""
    rate_column: Name | None = None
    """Header, or number from 1, of the column of zero rates."""
    yield_column: Name | None = None
    """Header, or number from 1, of the column of dividend yields."""
    spot_column: Name | None = None
    """Header, or number from 1, of the column of the underlying's price."""


class ChainQuotes(Schema):
    """Columns, with an entry for each of the file's rows, or of a matrix's cells.

    Null is a value that is missing or cannot be read.
    """

    line: list[int]
    """The row's line in the file, from 1."""
    years: list[float | None]
    """The time to expiry that its volatility is taken over."""
    strike: list[float | None]
    """In the spot's unit."""
    volatility: list[float | None]
    """The file's, or the middle of the bid and the ask, or the one that the price implies; an annual decimal."""
    bid: list[float | None]
    """As a volatility."""
    ask: list[float | None]
    """As a volatility."""


class ExpiryFit(Schema):
    expiry: float | str
    """As a contract takes it: a date, a zoned timestamp, or years from now."""
    years: float
    """As in `quotes`."""
    forward: float
    """Under `market`."""
    quotes: int
    """The number fitted."""
    root_mean_square_error: float
    """Of those, in volatility."""


class LeftOutRow(Schema):
    row: int
    """Its place in `fitted` and `quotes`, from 0."""
    line: int
    """Its line in the file, from 1."""
    reason: Reason
    """A stable name for programs to match."""
    message: str
    """What is wrong with it."""


class ImpliedCalibration(Schema):
    model: Annotated[HestonModel | LocalVolatilityModel, Field(discriminator="type")]
    """Ready to post as the `model` of a quote. Bates is `heston` with `jumps`."""
    market: MarketInputs
    """The spot and the curves that the fit used, ready to post beside it."""
    root_mean_square_error: float
    """Of the rows fitted, each counting alike, in volatility: 0.01 is one point."""
    worst_error: float
    """The largest of those errors, without its sign."""
    fitted: list[float | None]
    """The model's implied volatility for each of the file's rows, in order; null for one that is left out."""
    quotes: ChainQuotes
    """The file, as it was read."""
    expiries: list[ExpiryFit]
    """The fit at each expiry, the nearest first."""
    left_out: list[LeftOutRow]
    """The rows that were not fitted, and why."""
    warnings: list[ResultWarning]
    """Reasons to doubt the data or the fit, each with its cause."""
