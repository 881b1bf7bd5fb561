"""The pooled constants of a forecast, as `turboquote fit-constants` writes them and a forecast takes them."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from app.schemas.base import OMITTED, MismatchError, Schema
from app.schemas.problems import ResultWarning
from engines.forecast.constants import PoolName

CONSTANTS_VERSION = 1
MAX_NORMALS = 8
# The bounds lie far beyond any fit. They keep a file that was edited by hand from overflowing a forecast.
Positive = Annotated[float, Field(ge=1e-6, le=1000)]
Coefficient = Annotated[float, Field(ge=-5, le=5)]


class SavedWeights(Schema):
    """This class and the next three mirror those of `engines.forecast.constants`, which explains their fields."""

    level_weight: Coefficient
    burst_weight: Coefficient
    trend_weight: Coefficient
    slow_days: Annotated[float, Field(ge=0.1, le=1e5)]
    fast_days: Annotated[float, Field(ge=0.1, le=1e5)]


class SavedNight(Schema):
    probabilities: Annotated[list[Positive], Field(min_length=1, max_length=MAX_NORMALS)]
    scales: list[Positive]
    sensitivities: list[Coefficient]
    means: list[Coefficient]
    spreads: list[Coefficient]
    weekend: Positive
    closure: Positive
    weekend_excess: Positive | None = OMITTED
    earnings: Positive | None = OMITTED

    @model_validator(mode="after")
    def _lists_match(self) -> Self:
        for name in ("scales", "sensitivities", "means", "spreads"):
            if len(getattr(self, name)) != len(self.probabilities):
                raise MismatchError(name, "Give one entry for each of the `probabilities`.")
        return self


class SavedSession(Schema):
    scale: Positive
    spread: Coefficient


class SavedSet(Schema):
    night: SavedNight
    night_response: SavedWeights
    session: SavedSession
    session_response: SavedWeights


class PoolSample(Schema):
    """What a pool was fitted to."""

    model_config = ConfigDict(strict=False)

    series: list[str]
    nights: int
    start: date
    end: date
    log_density_gain: float
    """A night, over the shipped constants, on the nights of the fit."""


class SavedPool(Schema):
    ranges: SavedSet
    no_ranges: SavedSet
    fitted_to: PoolSample | None = OMITTED

    @model_validator(mode="after")
    def _sets_agree(self) -> Self:
        first, second = self.ranges.night, self.no_ranges.night
        if len(first.scales) != len(second.scales):
            raise MismatchError("no_ranges.night.scales", "Give both sets the same number of normals.")
        if (first.weekend_excess is None) != (second.weekend_excess is None):
            raise MismatchError("no_ranges.night.weekend_excess", "Give it in both sets, or in neither.")
        return self


class SavedConstants(Schema):
    version: Literal[1]
    """Of this format."""
    pools: dict[PoolName, SavedPool]
    warnings: list[ResultWarning] = Field(default_factory=list)

    @field_validator("version", mode="before")
    @classmethod
    def _is_known(cls, version: Any) -> Any:
        if version != CONSTANTS_VERSION:
            raise ValueError(f"This release reads version {CONSTANTS_VERSION}. Upgrade it, or fit the constants again")
        return version
