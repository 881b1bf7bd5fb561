"""Contracts on the wire. A check that needs no dates or market lives here."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.schemas.base import LARGEST_AMOUNT, Amount, Count, Factor, Index, Level, MismatchError, Rate, Schema, Share
from app.schemas.whens import LIST, NUMBER, OBJECT, TEXT, IsoText, LevelCurve, When, by_shape

Weight = Annotated[float, Field(ge=-1e6, le=1e6)]


class ContinuousMonitoring(Schema):
    type: Literal["continuous"]
    """The barrier is watched whenever the market is open."""
    start: When | None = None
    """When watching starts; now by default. A spot beyond the barrier at that moment is a hit."""
    end: When | None = None
    """When watching ends; at expiry by default."""


class DiscreteMonitoring(Schema):
    type: Literal["discrete"]
    """The barrier counts at fixings alone."""
    count: Count | None = None
    """Number of fixings, evenly spaced in model time, the last at expiry."""
    times: Annotated[list[When], Field(min_length=1)] | None = None
    """The fixings, in place of `count`."""

    @model_validator(mode="after")
    def _has_one_schedule(self) -> Self:
        if (self.count is None) == (self.times is None):
            raise MismatchError("count", "Give `count` or `times`, and not both.")
        return self


class CloseMonitoring(Schema):
    type: Literal["close"]
    """The barrier counts at every trading day's close. On a Turbo, the strike counts from the open on."""


AnyMonitoring = Annotated[ContinuousMonitoring | DiscreteMonitoring | CloseMonitoring, Field(discriminator="type")]


class MovingBarrier(Schema):
    level: LevelCurve
    """In the spot's currency; a curve gives a stepped barrier."""
    growth: Annotated[float, Field(ge=-5, le=5)] = 0.0
    """Annual decimal: the barrier stands at `level * exp(growth * t)` after t years of model time."""
    rebate: Amount | None = None
    """This barrier's own rebate, in currency."""


AnyBarrier = Annotated[
    Annotated[Level, NUMBER] | Annotated[MovingBarrier, OBJECT],
    by_shape('Give a level, or {"level": curve, "growth": g, "rebate": x}'),
]


class ParisianClock(Schema):
    window: Annotated[float, Field(ge=0, le=1000)] | None = None
    """Years of model time that the spot must spend beyond a continuous barrier."""
    fixings: Annotated[Count, Field(le=10**9)] | None = None
    """Number of fixings at which the spot must be beyond a discrete barrier."""
    clock: Literal["consecutive", "cumulative"] = "consecutive"
    """Whether coming back inside restarts the count."""
    elapsed: Annotated[float, Field(ge=0, le=1e9)] = 0.0
    """What has been counted already: years with `window`, a number of fixings with `fixings`."""

    @model_validator(mode="after")
    def _has_one_length(self) -> Self:
        if (self.window is None) == (self.fixings is None):
            raise MismatchError("window", "Give `window` for a continuous barrier, or `fixings` for a discrete one.")
        if self.fixings is not None and self.elapsed % 1:
            raise MismatchError("elapsed", "With `fixings`, give the whole number of fixings counted so far.")
        return self


class _Option(Schema):
    payoff: Literal["call", "put", "digital_call", "digital_put", "cash"]
    """A digital pays `amount` in the money; `cash` pays it wherever the spot ends."""
    strike: Amount | None = None
    """In the spot's currency. Every payoff but `cash` needs it."""
    amount: Amount | None = None
    """What a digital or `cash` pays, in currency; 1 by default."""
    expiry: When
    """Years from now, an ISO date or zoned timestamp, or a number of nights."""

    @model_validator(mode="after")
    def _has_strike(self) -> Self:
        if self.strike is None and self.payoff != "cash":
            raise MismatchError("strike", f"A `{self.payoff}` needs a strike: add one.")
        return self


class _OneAssetOption(_Option):
    exercise: Literal["european", "american"] = "european"
    """`american`, for a call or a put: the holder may take the intrinsic value at any time before a hit, an instant
    before it included. A knock-in becomes the American vanilla. `finite_difference` prices it."""

    @model_validator(mode="after")
    def _can_be_exercised(self) -> Self:
        if self.exercise == "american" and self.payoff not in ("call", "put"):
            message = "`american` is for a `call` or a `put`. For a one-touch, use a `barrier` with a `rebate`."
            raise MismatchError("exercise", message)
        return self


class Vanilla(_OneAssetOption):
    type: Literal["vanilla"]
    """An option with no barrier."""


class _KnockingOption(_Option):
    knock: Literal["out", "in"] = "out"
    """Whether a hit ends the option or starts it."""
    rebate: Amount = 0.0
    """In currency. A knock-out pays it if hit; a knock-in pays it at expiry if never hit."""
    monitoring: AnyMonitoring | None = None
    """When the barriers count; continuously, for the whole life, by default."""


class BarrierOption(_KnockingOption, _OneAssetOption):
    type: Literal["barrier"]
    """A single or double barrier option."""
    lower: AnyBarrier | None = None
    """The barrier below the spot, in the spot's currency."""
    upper: AnyBarrier | None = None
    """The barrier above the spot, in the spot's currency."""
    rebate_paid: Literal["at_hit", "at_expiry"] | None = None
    """When a knock-out pays its rebate; `at_hit` by default."""
    parisian: ParisianClock | None = None
    """Makes a hit need time beyond the barrier."""
    touched: bool = False
    """Whether the contract has been hit already."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.lower is None and self.upper is None:
            raise MismatchError("lower", "Give `lower`, `upper` or both; or use the type `vanilla`.")
        is_discrete = self.monitoring is not None and self.monitoring.type != "continuous"
        if self.parisian and is_discrete != (self.parisian.fixings is not None):
            wanted, kind = ("fixings", "discrete") if is_discrete else ("window", "continuous")
            raise MismatchError("parisian", f"Under {kind} monitoring, give the clock's length as `{wanted}`.")
        return self


class UnwindWindow(Schema):
    minutes: Annotated[float, Field(ge=0, le=3000)] | None = None
    """Minutes of barrier hours from the hit. A window that the close cuts short goes on at the next open."""
    until: Literal["next_session"] | None = None
    """In place of `minutes`: to the end of the session after the hit's. A lunch break ends a session."""

    @model_validator(mode="after")
    def _has_one_length(self) -> Self:
        if (self.minutes is None) == (self.until is None):
            raise MismatchError("minutes", 'Give `minutes`, or `until: "next_session"`, and not both.')
        return self


class BarrierReset(Schema):
    day: Annotated[Count, Field(le=31)]
    """The new barrier counts from the first open on or after this day of each month, or its last day if shorter."""
    buffer: Annotated[float, Field(ge=0, lt=1)]
    """A decimal: the barrier becomes `strike * (1 + buffer)` for a long, and `strike * (1 - buffer)` for a short."""
    round_to: Level | None = None
    """The roll rounds the new barrier to a multiple of this, away from the strike. A price rounds past resets alone."""


class Turbo(Schema):
    type: Literal["turbo"]
    """A knock-out leverage certificate."""
    direction: Literal["long", "short"]
    """A long Turbo gains as the spot rises."""
    strike: Level
    """The financing level, in the spot's currency; as it stands on the day of `terms_as_of`."""
    barrier: Level | None = None
    """The stop-loss, in the spot's currency; the strike by default."""
    ratio: Factor | None = None
    """Units of the underlying per certificate; 1 by default."""
    parity: Factor | None = None
    """Certificates per unit of the underlying, in place of `ratio`."""
    fx_rate: Factor = 1.0
    """The certificate's currency per unit of the spot's currency."""
    expiry: When | None = None
    """Years from now, an ISO date or zoned timestamp, or a number of nights. Leave it out for open-end."""
    horizon: When | None = None
    """The last close at which an open-end holder is taken to redeem; by default 63 nights from each day."""
    financing_rate: Rate | None = None
    """Annual decimal: each night strike and barrier are multiplied by `1 + financing_rate * days / 360`."""
    dividend_adjustment: Share | None = None
    """The share of a discrete dividend that comes off strike and barrier; 1 if financed, else 0."""
    minimum_payout: Amount = 0.0
    """The least that a knock-out pays, per certificate, in the certificate's currency."""
    monitoring: AnyMonitoring | None = None
    """Continuous by default; `close` makes a Smart Turbo."""
    touched: bool = False
    """Whether it has been knocked out already."""
    knock_out_spot: Level | None = None
    """With `touched`, the spot at the knock-out, or with `unwind` the worst price so far; the barrier by default."""
    knock_out_time: IsoText | None = None
    """With `touched` and `unwind`, a zoned ISO timestamp of the hit. Without it the window is over."""
    unwind: UnwindWindow | None = None
    """A knock-out pays on the worst price in this window. It needs `overnight` and a calendar."""
    barrier_reset: BarrierReset | None = None
    """The barrier takes no financing, and is set anew each month. It needs a calendar."""
    terms_as_of: IsoText | None = None
    """The ISO date of the trading day that `strike` and `barrier` are for; by default the last to have opened,
    or the coming one in the morning of `market.trading_hours`."""
    strike_round_to: Level | None = None
    """The roll rounds each night's strike to the nearest multiple of this. A price rounds past nights alone."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        side, inside = (1, "above") if self.direction == "long" else (-1, "below")
        barrier = self.barrier or self.strike
        if self.ratio is not None and self.parity is not None:
            raise MismatchError("parity", "Give `ratio` or `parity`, not both: `parity` is 1 / `ratio`.")
        if side * (barrier - self.strike) < 0:
            raise MismatchError("barrier", f"A {self.direction} Turbo's barrier must be at or {inside} its strike.")
        if self.expiry is None and self.financing_rate is None:
            raise MismatchError("financing_rate", "With no `expiry` a Turbo is open-end: give its `financing_rate`.")
        for name in ("knock_out_spot", "knock_out_time"):
            if getattr(self, name) is not None and not self.touched:
                raise MismatchError(name, "This is for a Turbo already knocked out: add `touched: true`.")
        if self.unwind and self.monitoring and self.monitoring.type != "continuous":
            raise MismatchError("unwind", "A window needs continuous monitoring: remove `monitoring` or `unwind`.")
        if self.knock_out_spot is not None and side * (self.knock_out_spot - barrier) > 0:
            raise MismatchError("knock_out_spot", f"A knock-out cannot happen {inside} the barrier: check both.")
        return self


class AssetBarrier(Schema):
    asset: Index | None = None
    """The asset that is watched, counted from 0."""
    weights: list[Annotated[float, Field(ge=0, le=1e6)]] | None = None
    """Units of each asset in the basket that is watched, in place of `asset`."""
    lower: Level | None = None
    """In the spot's currency."""
    upper: Level | None = None
    """In the spot's currency."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.asset is None) == (self.weights is None):
            raise MismatchError("asset", "Give `asset` or `weights`, and not both.")
        if self.weights is not None and max(self.weights, default=0) < 1e-12:
            raise MismatchError("weights", "Give at least one positive weight.")
        if self.lower is None and self.upper is None:
            raise MismatchError("lower", "Give `lower`, `upper` or both.")
        if (self.lower or 0) >= (self.upper or 2 * LARGEST_AMOUNT):
            raise MismatchError("lower", "`lower` must be below `upper`: swap them.")
        return self


class MultiAsset(_KnockingOption):
    type: Literal["multi_asset"]
    """An option on several assets, with barriers on assets or baskets."""
    weights: (
        Annotated[
            Annotated[list[Weight], LIST] | Annotated[Literal["worst_of", "best_of"], TEXT],
            by_shape("Give a list of weights, `worst_of` or `best_of`"),
        ]
        | None
    ) = None
    """Units of each asset in the payoff's basket, or the lowest or highest spot. `cash` needs none."""
    barriers: list[AssetBarrier] = Field(default_factory=list, max_length=200)
    """Each counts as one hit, however often it is touched."""
    allowed_hits: Index = 0
    """The contract is hit once more than this number of barriers have been touched."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.weights is None and self.payoff != "cash":
            raise MismatchError("weights", "Say what the payoff is on: a list of weights, `worst_of` or `best_of`.")
        if self.knock == "in" and self.allowed_hits >= len(self.barriers):
            raise MismatchError(
                "barriers", "A knock-in needs more barriers than `allowed_hits`, or it can never start."
            )
        return self


AnyContract = Annotated[Vanilla | BarrierOption | Turbo | MultiAsset, Field(discriminator="type")]
