"""Models on the wire."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.schemas.base import HIGHEST_VOLATILITY, Correlation, Level, MismatchError, Schema, Share, Volatility
from app.schemas.whens import LIST, NUMBER, VolatilityCurve, When, Years, by_shape

MAX_STD = 2

LogMean = Annotated[float, Field(ge=-5, le=2)]
LogDeviation = Annotated[float, Field(ge=0, le=MAX_STD)]
Variance = Annotated[float, Field(ge=0, le=HIGHEST_VOLATILITY**2)]


class _Jumps(Schema):
    intensity: Annotated[float, Field(ge=0)]
    """Expected jumps a year; under the trading clock, `intensity / 252` a regular session."""


class Merton(_Jumps):
    type: Literal["merton"]
    """Normal log jumps."""
    mean: LogMean
    """Mean of the log jump, as a decimal."""
    std: LogDeviation
    """Standard deviation of the log jump, as a decimal."""


class Kou(_Jumps):
    type: Literal["kou"]
    """Double exponential log jumps."""
    up_probability: Share
    """Probability that a jump is upward."""
    up_rate: Annotated[float, Field(gt=1, le=1e6)]
    """One over the mean upward log jump. At 1 or less the forward would be infinite."""
    down_rate: Annotated[float, Field(ge=0.01, le=1e6)]
    """One over the mean downward log jump."""


class NightJump(Schema):
    probability: Share
    """Probability of the jump on any one night."""
    mean: LogMean
    """Mean of the log jump, as a decimal."""
    std: LogDeviation
    """Standard deviation of the log jump, as a decimal."""


class NightEvent(Schema):
    at: When
    """The day whose open shows the event, such as earnings."""
    move: LogDeviation
    """Standard deviation of the extra log move, as a decimal."""


class ShapeComponent(Schema):
    probability: Annotated[float, Field(ge=0, le=1e9)]
    """Its weight; the weights are scaled to sum to 1."""
    mean: Annotated[float, Field(ge=-1e9, le=1e9)]
    """In any unit that all the components share."""
    std: Annotated[float, Field(ge=0, le=1e9)]
    """In the same unit."""


class OvernightGaps(Schema):
    volatility: VolatilityCurve
    """Annual decimal: a night's variance is `volatility^2 / 252`. A curve is read on the trading day that follows."""
    weekend_volatility: VolatilityCurve | None = None
    """The same, when the next session is more than a calendar day later; `volatility` by default."""
    jump: NightJump | None = None
    """An extra jump, which gives nights their fat tails."""
    shape: Annotated[list[ShapeComponent], Field(min_length=1, max_length=8)] | None = None
    """In place of `jump`: the night's log move as a mixture of normals, centred and scaled to the night's variance."""
    events: list[NightEvent] = Field(default_factory=list, max_length=1000)
    """Known nights of extra variance."""
    evening_share: Share | None = None
    """With `market.trading_hours`: the share of a weekday night's variance that falls between the barrier's close and
    the trading close. By default it is that span's share of the night's clock time."""
    morning_share: Share | None = None
    """The same from the trading open to the barrier's open. The two shares sum to 1 at most."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if self.shape and self.jump:
            raise MismatchError("shape", "Give `shape` or `jump`, not both: a wide component does a jump's work.")
        if self.shape and not any(component.probability for component in self.shape):
            raise MismatchError("shape", "Give at least one component a positive `probability`.")
        return self


class _OneAssetModel(Schema):
    jumps: Annotated[Merton | Kou, Field(discriminator="type")] | None = None
    """Jumps while the market is open."""
    overnight: OvernightGaps | None = None
    """Turns on the trading clock: sessions alternate with nights, over which the price gaps."""


class BlackScholesModel(_OneAssetModel):
    type: Literal["black_scholes"]
    """Lognormal diffusion."""
    volatility: VolatilityCurve
    """Annual decimal, a number or a curve; with `overnight`, of the trading session alone."""


class HestonModel(_OneAssetModel):
    type: Literal["heston"]
    """Stochastic variance."""
    initial_variance: Variance
    """Annual variance now: 0.04 is a volatility of 20%."""
    mean_reversion: Annotated[float, Field(ge=0, le=1000)]
    """Speed, per year, at which the variance returns."""
    long_run_variance: Variance
    """The annual variance that it returns to."""
    vol_of_vol: Volatility
    """Annual volatility of the variance's square-root diffusion."""
    correlation: Correlation
    """Between the spot's and the variance's shocks, from -1 to 1."""


class CevModel(_OneAssetModel):
    type: Literal["cev"]
    """Constant elasticity of variance, absorbed at zero."""
    volatility: Volatility
    """Annual decimal, at `reference_spot`."""
    exponent: Annotated[float, Field(ge=-5, le=3)]
    """Local volatility is `volatility * (S / reference_spot)^(exponent - 1)`; 1 is Black-Scholes. No unit."""
    reference_spot: Level | None = None
    """In currency; the spot by default."""


class LocalVolatilityModel(_OneAssetModel):
    type: Literal["local_volatility"]
    """A surface, bilinear inside and flat outside."""
    times: Annotated[list[Years], Field(min_length=1, max_length=1000)]
    """Years of model time, increasing."""
    spots: Annotated[list[Level], Field(min_length=1, max_length=1000)]
    """In currency, increasing."""
    volatilities: list[list[Volatility]]
    """Annual decimals, indexed `[time][spot]`."""

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        for name, axis in (("times", self.times), ("spots", self.spots)):
            if any(later <= earlier * (1 + 1e-12) for earlier, later in pairwise(axis)):
                raise MismatchError(name, f"List the {name} in strictly increasing order.")
        if [len(row) for row in self.volatilities] != [len(self.spots)] * len(self.times):
            shape = f"{len(self.times)} rows, one a time, each of length {len(self.spots)}, one a spot"
            raise MismatchError("volatilities", f"Give {shape}.")
        return self


class CorrelatedModel(Schema):
    type: Literal["correlated_black_scholes"]
    """Lognormal diffusion of several assets."""
    volatilities: Annotated[list[Volatility], Field(min_length=1)]
    """Annual decimals, one an asset."""
    correlation: Annotated[
        Annotated[Correlation, NUMBER] | Annotated[list[list[Correlation]], LIST],
        by_shape("Give one number for all pairs, or a matrix"),
    ]
    """From -1 to 1: one number for all pairs, or a positive semi-definite matrix, which may be singular."""


AnyModel = Annotated[
    BlackScholesModel | HestonModel | CevModel | LocalVolatilityModel | CorrelatedModel, Field(discriminator="type")
]
