"""Quotes, batches and profiles on the wire."""

from typing import Annotated, Literal, Self

from pydantic import Field, SkipValidation, model_validator

from app.schemas.base import OMITTED, Level, MismatchError, Schema, Share
from app.schemas.contracts import AnyContract
from app.schemas.market import MarketInputs
from app.schemas.methods import MethodChoice
from app.schemas.models import AnyModel
from app.schemas.problems import ProblemDocument, ResultWarning
from app.schemas.whens import NUMBER, TEXT, IsoText, by_shape
from engines.methods.options import Bias
from engines.problem.status import State

GreekName = Literal["delta", "gamma", "vega", "overnight_vega", "rho", "theta", "lower_barrier", "upper_barrier"]
Identifier = Annotated[
    Annotated[str, Field(max_length=256), TEXT] | Annotated[int, Field(gt=-(2**63), lt=2**63), NUMBER],
    by_shape("Give text or a whole number"),
]


class QuoteRequest(Schema):
    contract: AnyContract
    """What is priced."""
    market: MarketInputs
    """Spot, rates, dividends and the time."""
    model: AnyModel
    """How the spot moves."""
    method: MethodChoice | None = None
    """How to price it; `auto` by default."""
    greeks: Annotated[list[GreekName], Field(max_length=32)] | None = None
    """Derivatives of `price` per 1.00 of the input; `theta` is its change one day, or one night, on."""
    id: Identifier | None = None
    """Any text or whole number; it is echoed."""


class Greek(Schema):
    value: float
    """In the price's unit per 1.00 of the input."""
    std_error: float
    """In the same unit; 0 for a deterministic method."""


class Details(Schema):
    knock_probability: float | None = OMITTED
    """Risk-neutral probability of a hit before expiry or redemption, from 0 to 1."""
    knock_probability_held: float | None = OMITTED
    """For an open-end Turbo, that of a hit by its horizon if it is not redeemed earlier."""
    unwind_ends: str | None = OMITTED
    """While an unwind window is running, the zoned ISO timestamp of its end."""
    intrinsic_value: float | None = OMITTED
    """The payoff at the spot and the strike in force, in the price's unit."""
    leverage: float | None = OMITTED
    """A Turbo's `spot * ratio * fx_rate / price`; no unit."""
    continuous_price: float | None = OMITTED
    """The price with no nights or jumps at the same total variance, dividends on their dates, in the price's unit."""
    gap_premium: float | None = OMITTED
    """`price` less `continuous_price`, in the price's unit."""
    lower_bound: float | None = OMITTED
    """The bridge's lower bound for several barriers, in the price's unit."""
    upper_bound: float | None = OMITTED
    """The bridge's upper bound for several barriers, in the price's unit."""
    discretisation_bias: float | None = OMITTED
    """Under Heston, CEV and local volatility: a simulation's estimate of its price less the true one."""
    discretisation_bias_std_error: float | None = OMITTED
    """The standard error of that estimate, in the price's unit."""


class _Reply(Schema):
    id: Identifier | None = None
    """The request's."""
    bias: Bias
    """`discretisation` shrinks with more steps, `approximation` is built in, `inconsistent` is wrong."""
    warnings: list[ResultWarning]
    """What to know before using the numbers."""
    elapsed_ms: float
    """Milliseconds from receiving the request to answering it."""
    version: str
    """The release that answered."""


class Quote(_Reply):
    price: float
    """In currency, per option or per certificate."""
    std_error: float
    """In the price's unit; 0 for a deterministic method."""
    confidence_interval: tuple[float, float]
    """95%, in the price's unit. It covers sampling error, not `bias`."""
    paths: int
    """Number of paths simulated."""
    random_variables: int
    """Number of variates that live paths used for the price, counted."""
    random_variables_per_path: float
    """`random_variables` over `paths`."""
    method: MethodChoice
    """The method as run, with every option. Posting it back gives the same digits."""
    numerical_error: float | None
    """The error estimate of `grid` or `finite_difference`, in the price's unit; else null."""
    state: State
    """Where the contract stands now."""
    greeks: dict[GreekName, Greek | list[Greek]]
    """Those that were asked for. For `multi_asset`, delta, gamma and vega are lists, one entry an asset."""
    details: Details
    """Those that apply."""


class BatchRequest(Schema):
    quotes: list[SkipValidation[QuoteRequest]]
    """Each is checked and priced on its own."""


class FailedQuote(Schema):
    error: ProblemDocument
    """What `POST /v1/quotes` would have answered."""


class Batch(Schema):
    results: list[Quote | FailedQuote]
    """In the order of the requests."""


class ProfileRequest(QuoteRequest):
    spots: Annotated[list[Level], Field(min_length=1)]
    """In currency. They replace `market.spot`."""
    session_left: Annotated[list[Share], Field(min_length=1, max_length=1000)] | None = None
    """Shares of today's session still to run, from 0 to 1; for a market with no calendar."""
    valuation_times: Annotated[list[IsoText], Field(min_length=1, max_length=1000)] | None = None
    """Zoned ISO timestamps, in place of `session_left`. With neither, the market's own time is used."""

    @model_validator(mode="after")
    def _is_one_asset_over_one_axis(self) -> Self:
        if self.session_left is not None and self.valuation_times is not None:
            raise MismatchError("valuation_times", "Give `session_left` or `valuation_times`, not both.")
        if self.contract.type == "multi_asset":
            raise MismatchError("contract.type", "A profile moves one spot. For several assets use /v1/quotes/batch.")
        if self.greeks:
            raise MismatchError("greeks", "A profile holds prices alone. Remove `greeks`, or use /v1/quotes/batch.")
        return self


class Profile(_Reply):
    spots: list[float]
    """The request's, in currency."""
    prices: list[list[float]]
    """Indexed `[time][spot]`, in currency per option or certificate."""
    std_errors: list[list[float]]
    """Indexed `[time][spot]`, in the price's unit."""
    continuous_prices: list[list[float | None]]
    """Indexed `[time][spot]`: the price with no nights or jumps; null where it is not defined."""
    intrinsic_values: list[list[float]]
    """Indexed `[time][spot]`: the payoff at that spot and at the strike in force then, in the price's unit."""
    random_variables_per_path: list[list[float]]
    """Indexed `[time][spot]`; 0 for a deterministic method."""
    methods: list[str]
    """The names of the methods that were used."""
