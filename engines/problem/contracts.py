"""Contracts as data: one class covers vanillas, barriers, Turbos and baskets.

Every moment is a clock position (see `clock`), and every amount is per unit of the underlying.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.problem.curve import Curve

ContractKind = Literal["vanilla", "barrier", "turbo", "multi_asset"]


@dataclass(frozen=True)
class Payoff:
    """Pays `slope * (S - strike) + cash` at expiry if `side * (S - strike) > 0`; side 0 always pays."""

    side: float
    strike: float
    slope: float
    cash: float = 0.0

    def at(self, spot: float) -> float:
        excess = spot - self.strike
        return self.slope * excess + self.cash if not self.side or self.side * excess > 0 else 0.0

    def __call__(self, spots: Floats) -> Floats:
        excess = spots - self.strike
        paid = self.slope * excess + self.cash
        return np.where(self.side * excess > 0, paid, 0.0) if self.side else paid


@dataclass(frozen=True)
class Barrier:
    """Stands at `level * exp(growth * t)`, t being model time from now."""

    level: Curve
    growth: float = 0.0
    rebate: float = 0.0
    """The least that a hit pays."""


@dataclass(frozen=True)
class Monitoring:
    """Continuous from `start` to `end`, unless there are `fixings`."""

    start: float = -math.inf
    end: float = math.inf
    fixings: tuple[float, ...] | None = None
    spacing: float | None = None
    """Model time between fixings, if they divide the contract's life evenly."""


@dataclass(frozen=True)
class Parisian:
    """`window` and `elapsed` are years of model time, or counts under discrete monitoring."""

    window: float
    cumulative: bool = False
    elapsed: float = 0.0


class MonthlyReset(NamedTuple):
    """Once a month the barrier is set to the strike and a buffer, and in between it takes no financing."""

    day: int
    buffer: float


@dataclass(frozen=True)
class Unwind:
    """A hit pays on the worst price in a window; `engines.problem.unwind` places it on the clock."""

    seconds: float | None = None
    """Of barrier hours. With none, it lasts to the end of the session after the hit's."""
    ends: float | None = None
    """For a Turbo that is touched, where its window ends; None once it is over."""


@dataclass(frozen=True)
class TurboTerms:
    """A Turbo is a knock-out whose hit pays its intrinsic value, and whose levels the issuer moves."""

    financing_rate: float = 0.0
    dividend_adjustment: float = 0.0
    watches_strike: bool = False
    """A Smart Turbo: the strike is a continuous barrier, beside the fixings."""
    redemptions: tuple[float, ...] = ()
    """The closes at which the holder of an open-end Turbo may take the intrinsic value."""
    reset: MonthlyReset | None = None
    unwind: Unwind | None = None
    as_of: float = -math.inf
    """The financing, dividends and resets up to this position are in the levels already."""
    redemptions_tomorrow: tuple[float, ...] = ()
    """The further closes that a horizon which moves with the days has gained by the moment that theta looks to."""


@dataclass(frozen=True)
class BasketBarrier:
    """The levels between which a weighted sum of the assets must stay."""

    weights: tuple[float, ...]
    lower: float = 0.0
    upper: float = math.inf


@dataclass(frozen=True)
class BasketTerms:
    """What a contract on several assets has beyond one on a single asset."""

    weights: tuple[float, ...] | Literal["worst_of", "best_of"]
    barriers: tuple[BasketBarrier, ...] = ()
    allowed_hits: int = 0
    rebate: float = 0.0

    def underlying(self, spots: Floats) -> Floats:
        """Gives what the payoff is written on, from an array of assets x paths."""
        if isinstance(self.weights, str):
            extreme: Floats = spots.min(axis=0) if self.weights == "worst_of" else spots.max(axis=0)
            return extreme
        return np.einsum("a,ap->p", self.weights, spots)


@dataclass(frozen=True)
class Contract:
    """A payoff, its barriers and when they are watched. All its dates are positions on the problem's clock."""

    payoff: Payoff
    expiry: float
    lower: Barrier | None = None
    upper: Barrier | None = None
    knock_in: bool = False
    rebate_at_hit: bool = True
    monitoring: Monitoring = Monitoring()
    parisian: Parisian | None = None
    turbo: TurboTerms | None = None
    basket: BasketTerms | None = None
    scale: float = 1.0
    """Price per certificate over value per unit."""
    touched: bool = False
    touched_at: float | None = None
    """The spot at an earlier hit, if it is known; in an unwind window, the worst price so far."""
    is_american: bool = False
    """Whether the holder may take the payoff at any time before a hit. A knock-in gives that right at the hit."""

    @property
    def kind(self) -> ContractKind:
        """The type of contract, as the wire names it."""
        if self.basket:
            return "multi_asset"
        return "turbo" if self.turbo else "barrier" if self.barriers else "vanilla"

    @property
    def barriers(self) -> tuple[Barrier, ...]:
        return tuple(barrier for barrier in (self.lower, self.upper) if barrier)

    @property
    def has_barrier(self) -> bool:
        return bool(self.lower or self.upper or (self.basket and self.basket.barriers))

    @property
    def is_double(self) -> bool:
        return bool(self.lower and self.upper)

    @property
    def is_discrete(self) -> bool:
        """Whether the barriers count at fixings alone."""
        return self.monitoring.fixings is not None and not (self.turbo and self.turbo.watches_strike)

    @property
    def is_continuous(self) -> bool:
        return self.has_barrier and not self.is_discrete

    @property
    def is_open_end(self) -> bool:
        return bool(self.turbo and self.turbo.redemptions)

    @property
    def unwind(self) -> Unwind | None:
        return self.turbo.unwind if self.turbo else None

    @property
    def is_unwinding(self) -> bool:
        """Whether it has been hit, and its window is still running."""
        return self.touched and self.unwind is not None and self.unwind.ends is not None

    @property
    def rebates(self) -> tuple[float, float]:
        """The lower barrier's and the upper barrier's."""
        if self.basket:
            return self.basket.rebate, self.basket.rebate
        return self.lower.rebate if self.lower else 0.0, self.upper.rebate if self.upper else 0.0

    @property
    def hit_rebates(self) -> tuple[float, float]:
        """Those that a hit pays: none for a knock-in, whose rebate is for never being hit."""
        return (0.0, 0.0) if self.knock_in else self.rebates

    @property
    def residual_slope(self) -> float:
        """A hit pays `max(residual_slope * (S - strike), rebate)`."""
        return self.payoff.slope if self.turbo else 0.0

    def levels_after(self, now: float) -> tuple[float, float]:
        """Gives where the lower and the upper barrier stand, watched or not. An absent one is 0 or infinity."""
        return self.lower.level.after(now) if self.lower else 0.0, self.upper.level.after(
            now
        ) if self.upper else math.inf

    def has_steady_barriers(self, now: float) -> bool:
        """Says whether no window opens or closes, and no barrier steps, from now on."""
        is_whole = self.monitoring.start <= now and self.monitoring.end >= self.expiry
        return is_whole and all(barrier.level.is_flat(now, self.expiry) for barrier in self.barriers)

    def without_barriers(self) -> "Contract":
        basket = self.basket and BasketTerms(self.basket.weights)
        return Contract(self.payoff, self.expiry, basket=basket, scale=self.scale, is_american=self.is_american)

    def with_turbo_levels(self, strike: float, barrier: float) -> "Contract":
        level = Curve.flat(barrier)
        return replace(self.with_levels(level, level), payoff=replace(self.payoff, strike=strike))

    def with_levels(self, lower: Curve | None, upper: Curve | None) -> "Contract":
        """Gives the contract with these barrier levels. None leaves a level as it is."""
        return replace(
            self,
            lower=replace(self.lower, level=lower) if self.lower and lower else self.lower,
            upper=replace(self.upper, level=upper) if self.upper and upper else self.upper,
        )
