"""The pooled constants in `constants.json`. docs/forecasts.md says how they were fitted, and their limits."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Literal

Pool = Literal["index", "share", "share_with_earnings"]
"""The series that a set of constants was fitted to. The last had its earnings nights taken out."""


@dataclass(frozen=True)
class Response:
    """How the log of a deviation answers to each signal, and how soon it forgets."""

    level_weight: float
    burst_weight: float
    trend_weight: float
    slow_days: float
    fast_days: float


@dataclass(frozen=True)
class NightConstants:
    """Each list has an entry for each normal of the mixture."""

    probabilities: Sequence[float]
    scales: Sequence[float]
    sensitivities: Sequence[float]
    means: Sequence[float]
    """In the normal's own deviations."""
    spreads: Sequence[float]
    """What the log of a scale gains far ahead, where the state of the market is unknown."""
    weekend: float
    earnings: float = 0.0
    """A report's deviation, in usual gaps, for a share with none on record."""


@dataclass(frozen=True)
class SessionConstants:
    scale: float
    spread: float


@dataclass(frozen=True)
class Constants:
    night: NightConstants
    night_response: Response
    session: SessionConstants
    session_response: Response


@cache
def constants_of(pool: Pool, uses_ranges: bool) -> Constants:
    entry = json.loads(files("engines.forecast").joinpath("constants.json").read_bytes())[
        pool if uses_ranges else f"{pool}_no_range"
    ]
    return Constants(
        NightConstants(**entry["night"]),
        Response(**entry["night_response"]),
        SessionConstants(**entry["session"]),
        Response(**entry["session_response"]),
    )
