"""How the price diffuses while the market is open. Any model but Black-Scholes lives with its dynamics."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from engines.arrays import Floats
from engines.problem.curve import Curve
from engines.problem.jumps import Jumps, Overnight

MIN_EIGENVALUE = 1e-12
"""Of a correlation matrix. A smaller one is zero but for rounding."""


class VarianceFactor(ABC):
    """A second state v, from zero up, that multiplies the spot's local variance."""

    @property
    @abstractmethod
    def initial(self) -> float: ...

    @abstractmethod
    def coefficients(self, variances: Floats) -> tuple[Floats, Floats, Floats]:
        """Gives v's annual drift, variance, and covariance with `sqrt(v) dW`, the spot's shock, at each v."""

    @abstractmethod
    def mean(self, years: float) -> float:
        """Gives what v is expected to average over that time. It sizes a mesh, as `highest` does."""

    @abstractmethod
    def highest(self, years: float) -> float:
        """Gives a level that v is all but sure to stay under."""


class Diffusion(ABC):
    """A model of the price while the market is open."""

    name: ClassVar[str]
    is_lognormal: ClassVar[bool] = False
    """Whether a step of any length can be drawn exactly."""
    has_equation: ClassVar[bool] = False
    """Whether it gives `local_volatilities`, and so can be priced by finite differences."""

    @classmethod
    def of(cls, spot: float, **parameters: Any) -> Self:
        """Makes the model from its parameters as the wire names them. Some defaults depend on the spot."""
        return cls(**parameters)

    @abstractmethod
    def typical_volatility(self, spot: float) -> Curve:
        """Gives a volatility that sizes steps, bumps and drifts, and never a price. Under Black-Scholes it is exact."""

    @abstractmethod
    def lowest_volatility(self) -> float:
        """Gives how far `shifted` may go down."""

    @abstractmethod
    def shifted(self, amount: float, asset: int) -> "Diffusion":
        """Gives the model that vega compares with."""

    def bends(self) -> tuple[float, ...]:
        """Gives the model times from now at which a step must end, or it could miss a short-lived volatility."""
        return ()

    def forward_shortfall(self, spot: float, years: float) -> float:
        """Gives the share by which the spot's mean falls short of its forward, as a strict local martingale's does."""
        return 0.0

    def aged(self, years: float) -> "Diffusion":
        """Gives the same model, seen after some model time."""
        return self

    def local_volatilities(self, spots: Floats, years: float, position: float) -> Floats | float:
        """Gives the volatility on a rising mesh of spots, after some model time, in the leg that ends at a position.

        Between `bends` it must be linear in time, and with none it must be constant over a leg.
        """
        raise NotImplementedError

    def variance_factor(self) -> VarianceFactor | None:
        return None

    def extreme_volatility(self, spot: float, years: float) -> float:
        """Gives about the highest volatility that a path averages over that time, if above the typical. It sizes a
        mesh."""
        return 0.0


@dataclass(frozen=True)
class BlackScholes(Diffusion):
    """A lognormal price, whose volatility may step in time."""

    name = "black_scholes"
    is_lognormal = has_equation = True
    volatility: Curve

    def typical_volatility(self, spot: float) -> Curve:
        return self.volatility

    def lowest_volatility(self) -> float:
        return min(self.volatility.values)

    def shifted(self, amount: float, asset: int) -> Diffusion:
        return BlackScholes(self.volatility.shifted(amount))

    def local_volatilities(self, spots: Floats, years: float, position: float) -> float:
        return self.volatility.at(position)


@dataclass(frozen=True)
class CorrelatedBlackScholes(Diffusion):
    """Several lognormal prices with constant correlations."""

    name = "correlated_black_scholes"
    is_lognormal = True
    volatilities: tuple[float, ...]
    correlation: tuple[tuple[float, ...], ...]

    def covariance(self) -> Floats:
        return np.array(self.correlation) * np.outer(self.volatilities, self.volatilities)

    def loadings(self) -> Floats:
        """Assets x independent factors, largest factor first; a singular matrix has fewer factors."""
        values, vectors = np.linalg.eigh(np.array(self.correlation))
        kept = np.flatnonzero(values > MIN_EIGENVALUE)[::-1]
        loadings = vectors[:, kept] * np.sqrt(values[kept])
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
        return np.ascontiguousarray(loadings * np.array(self.volatilities)[:, None])

    def typical_volatility(self, spot: float) -> Curve:
        return Curve.flat(float(np.sqrt(np.mean(np.square(self.volatilities)))))

    def lowest_volatility(self) -> float:
        return min(self.volatilities)

    def shifted(self, amount: float, asset: int) -> Diffusion:
        shifted = tuple(value + amount * (index == asset) for index, value in enumerate(self.volatilities))
        return replace(self, volatilities=shifted)


@dataclass(frozen=True)
class Model:
    """The whole law of the price: a diffusion, any jumps by day, and any moves overnight."""

    diffusion: Diffusion
    jumps: Jumps | None = None
    overnight: Overnight | None = None

    @property
    def has_mixed_nights(self) -> bool:
        """Whether a night's move is anything but one normal."""
        return bool(self.overnight and (self.overnight.jump.intensity or self.overnight.shape))

    @property
    def has_fat_tails(self) -> bool:
        """Whether jumps by day or its nights give it fat tails, whatever the diffusion."""
        return bool(self.jumps) or self.has_mixed_nights
