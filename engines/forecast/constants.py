"""The pooled constants in `constants.json`. docs/forecasts.md says how they were fitted, and their limits."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, Literal, NamedTuple

PoolName = Literal["index", "share", "share_with_earnings", "commodity", "currency"]
"""The series that a set of constants was fitted to. In `share_with_earnings` the nights of reports are known."""


@dataclass(frozen=True)
class SignalWeights:
    """How the log of a standard deviation answers to each signal, and how soon it forgets."""

    level_weight: float
    burst_weight: float
    trend_weight: float
    slow_days: float
    fast_days: float


@dataclass(frozen=True)
class NightConstants:
    """The night's mixture. Each list has an entry for each of its normals."""

    probabilities: Sequence[float]
    scales: Sequence[float]
    sensitivities: Sequence[float]
    means: Sequence[float]
    """In the normal's standard deviations."""
    spreads: Sequence[float]
    """What the log of a scale gains far ahead, where the state of the market is unknown."""
    weekend: float
    """A weekend's standard deviation over a weekday night's, before any excess."""
    closure: float
    """The share of a day's variance that each closed weekday adds, for a history that shows none."""
    weekend_excess: float | None = None
    """What a weekend adds, in a day's standard deviations, for a history that shows none. None if it is not learnt."""
    earnings: float | None = None
    """A report's standard deviation, in usual gaps, for a share with none on record."""


@dataclass(frozen=True)
class SessionConstants:
    """The session's standard deviation over the usual move, and what its log gains far ahead."""

    scale: float
    spread: float


@dataclass(frozen=True)
class ForecastConstants:
    """All that turns a history's signals into a forecast."""

    night: NightConstants
    night_response: SignalWeights
    session: SessionConstants
    session_response: SignalWeights

    @classmethod
    def of(cls, entry: Mapping[str, Any]) -> "ForecastConstants":
        """Read one set from its JSON object."""
        return cls(
            NightConstants(**entry["night"]),
            SignalWeights(**entry["night_response"]),
            SessionConstants(**entry["session"]),
            SignalWeights(**entry["session_response"]),
        )

    @property
    def learns_weekends(self) -> bool:
        """Whether weekends have a level of their own, and so stay out of the weekday nights' means."""
        return self.night.weekend_excess is not None


class PoolConstants(NamedTuple):
    """A pool's two sets: for closes whose recent days have highs and lows, and for the others."""

    ranges: ForecastConstants
    no_ranges: ForecastConstants

    @classmethod
    def of(cls, entry: Mapping[str, Any]) -> "PoolConstants":
        """Read both sets from the pool's JSON object."""
        return cls(*(ForecastConstants.of(entry[name]) for name in cls._fields))

    def chosen(self, uses_ranges: bool) -> ForecastConstants:
        """Return the set for a close that has or lacks highs and lows."""
        return self.ranges if uses_ranges else self.no_ranges


@cache
def shipped_constants(pool: PoolName) -> PoolConstants:
    """Return the constants that a forecast uses unless it is given others."""
    return PoolConstants.of(
        json.loads(files("engines.forecast").joinpath("constants.json").read_bytes())["pools"][pool]
    )
