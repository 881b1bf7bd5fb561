"""How the price diffuses while the market is open."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from engines.arrays import Floats
from engines.problem.curve import Curve
from engines.problem.jumps import Jumps, MertonJumps, Overnight


class Diffusion(ABC):
    name: ClassVar[str]
    is_lognormal: ClassVar[bool] = False
    """Whether a step of any length can be drawn exactly."""

    @abstractmethod
    def typical_volatility(self, spot: float) -> Curve:
        """Exact for Black-Scholes; elsewhere it sizes steps, bumps and drifts, never a price."""

    @abstractmethod
    def lowest_volatility(self) -> float:
        """How far `shifted` may go down."""

    @abstractmethod
    def shifted(self, amount: float, asset: int) -> "Diffusion":
        """The model that vega compares with."""

    def aged(self, years: float) -> "Diffusion":
        """The same model, seen after some model time."""
        return self


@dataclass(frozen=True)
class BlackScholes(Diffusion):
    name = "black_scholes"
    is_lognormal = True
    volatility: Curve

    def typical_volatility(self, spot: float) -> Curve:
        return self.volatility

    def lowest_volatility(self) -> float:
        return min(self.volatility.values)

    def shifted(self, amount: float, asset: int) -> Diffusion:
        return BlackScholes(self.volatility.shifted(amount))


@dataclass(frozen=True)
class Heston(Diffusion):
    name = "heston"
    initial_variance: float
    mean_reversion: float
    long_run_variance: float
    vol_of_vol: float
    correlation: float

    def typical_volatility(self, spot: float) -> Curve:
        return Curve.flat(math.sqrt((self.initial_variance + self.long_run_variance) / 2))

    def lowest_volatility(self) -> float:
        return math.sqrt(min(self.initial_variance, self.long_run_variance))

    def shifted(self, amount: float, asset: int) -> Diffusion:
        return replace(
            self,
            initial_variance=(math.sqrt(self.initial_variance) + amount) ** 2,
            long_run_variance=(math.sqrt(self.long_run_variance) + amount) ** 2,
        )


@dataclass(frozen=True)
class Cev(Diffusion):
    """Local volatility `volatility * (S / reference_spot)^(exponent - 1)`, absorbed at zero."""

    name = "cev"
    volatility: float
    exponent: float
    reference_spot: float

    def typical_volatility(self, spot: float) -> Curve:
        return Curve.flat(min(self.volatility * (spot / self.reference_spot) ** (self.exponent - 1), 10.0))

    def lowest_volatility(self) -> float:
        return self.volatility

    def shifted(self, amount: float, asset: int) -> Diffusion:
        return replace(self, volatility=self.volatility + amount)


@dataclass(frozen=True)
class LocalVolatility(Diffusion):
    """Bilinear in model time and spot, flat outside."""

    name = "local_volatility"
    times: tuple[float, ...]
    spots: tuple[float, ...]
    volatilities: tuple[tuple[float, ...], ...]

    def smile(self, time: float) -> Floats:
        """The volatility at each of `spots`."""
        place = float(np.interp(time, self.times, range(len(self.times))))
        earlier, later = np.array(self.volatilities[int(place)]), np.array(self.volatilities[math.ceil(place)])
        return earlier + place % 1 * (later - earlier)

    def typical_volatility(self, spot: float) -> Curve:
        at_spot = [np.interp(spot, self.spots, row) for row in self.volatilities]
        return Curve.flat(float(np.sqrt(np.mean(np.square(at_spot)))))

    def lowest_volatility(self) -> float:
        return min(map(min, self.volatilities))

    def shifted(self, amount: float, asset: int) -> Diffusion:
        rows = tuple(tuple(value + amount for value in row) for row in self.volatilities)
        return replace(self, volatilities=rows)

    def aged(self, years: float) -> Diffusion:
        return replace(self, times=tuple(time - years for time in self.times))


@dataclass(frozen=True)
class CorrelatedBlackScholes(Diffusion):
    name = "correlated_black_scholes"
    is_lognormal = True
    volatilities: tuple[float, ...]
    correlation: tuple[tuple[float, ...], ...]

    def covariance(self) -> Floats:
        return np.array(self.correlation) * np.outer(self.volatilities, self.volatilities)

    def loadings(self) -> Floats:
        """Assets x independent factors, largest factor first; a singular matrix has fewer factors."""
        values, vectors = np.linalg.eigh(np.array(self.correlation))
        kept = np.flatnonzero(values > 1e-12)[::-1]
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
    diffusion: Diffusion
    jumps: Jumps | None = None
    overnight: Overnight | None = None

    @property
    def night_jump(self) -> MertonJumps:
        return self.overnight.jump if self.overnight else Overnight.jump
