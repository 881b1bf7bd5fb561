"""Everything that a price depends on, in one hashable value."""

import math
from dataclasses import dataclass, replace

from engines.problem.clock import CONTINUOUS_CLOCK, Clock
from engines.problem.contracts import Contract
from engines.problem.curve import Curve
from engines.problem.hours import TradingHours
from engines.problem.models import Model


@dataclass(frozen=True)
class Dividend:
    """Takes the spot from S to `S * (1 - fraction) - amount`, and no lower than zero."""

    at: float
    fraction: float = 0.0
    amount: float = 0.0
    is_in_spot: bool = False
    """The spot has dropped already, and only a Turbo's levels have yet to follow."""
    is_in_spot_tomorrow: bool = False
    """The same will hold at the moment that theta looks to."""


@dataclass(frozen=True)
class Quanto:
    """Payouts are in another currency than the spot, at a fixed exchange rate."""

    rate: Curve
    """Of the spot's currency."""
    covariance: float
    """The exchange rate's volatility times its correlation with the spot."""


@dataclass(frozen=True)
class Market:
    """The spots, rates and dividends, with their dates as positions on the problem's clock."""

    spots: tuple[float, ...]
    rate: Curve
    dividend_yield: Curve
    dividends: tuple[Dividend, ...] = ()
    """In order of time."""
    discount_rate: Curve | None = None
    quanto: Quanto | None = None
    low: float = math.inf
    high: float = 0.0
    """The extremes in barrier hours since the caller last asked."""
    trading_hours: TradingHours | None = None

    @property
    def discounting(self) -> Curve:
        return self.discount_rate or self.rate

    @property
    def forward_rate(self) -> Curve:
        """The forward grows at this, less the yield and any quanto adjustment."""
        return self.quanto.rate if self.quanto else self.rate

    @property
    def curves(self) -> tuple[Curve, ...]:
        return self.discounting, self.forward_rate, self.dividend_yield


@dataclass(frozen=True)
class Problem:
    """A contract, a market and a model on one clock, at the position `now`. It is all that any engine is given."""

    contract: Contract
    market: Market
    model: Model
    clock: Clock = CONTINUOUS_CLOCK
    now: float = 0.0
    tomorrow: float = 1 / 365
    """The position that theta looks ahead to."""
    paused: bool = False
    """In a lunch break nothing is watched, though the clock stands inside a session."""
    resumes: bool = False
    """In a lunch break, or at its very end, the next price belongs to the afternoon."""

    @property
    def spot(self) -> float:
        return self.market.spots[0]

    @property
    def life(self) -> float:
        """Model time to expiry."""
        return self.clock.model_time(self.now, self.contract.expiry)

    @property
    def dividends(self) -> tuple[Dividend, ...]:
        """Those still to come in the contract's life."""
        return tuple(paid for paid in self.market.dividends if self.now < paid.at <= self.contract.expiry)

    @property
    def has_cash_dividends(self) -> bool:
        return any(paid.amount for paid in self.dividends)

    @property
    def can_be_sold_back(self) -> bool:
        """Whether this is an open-end Turbo, and its clients trade now."""
        hours = self.market.trading_hours
        return hours is not None and self.contract.is_open_end and hours.part_at(self.now) != "dark"

    def with_spot(self, spot: float, asset: int = 0) -> "Problem":
        spots = (*self.market.spots[:asset], spot, *self.market.spots[asset + 1 :])
        return replace(self, market=replace(self.market, spots=spots))

    def with_contract(self, contract: Contract) -> "Problem":
        return replace(self, contract=contract)
