"""What a client says on `/v1/stream`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from app.schemas.base import Factor, Level, MismatchError, Schema
from app.schemas.books import BookRequest
from app.schemas.quotes import Identifier
from app.schemas.quoting import SignedAmount
from app.schemas.whens import IsoText

Encoding = Literal["json", "arrow"]


class Envelope(Schema):
    type: Literal["open", "tick", "update", "close"]
    book: Identifier
    """The client's name for the book."""


class Open(BookRequest, Envelope):
    encoding: Encoding = "json"
    """Of the book's `quotes`."""


class Tick(Envelope):
    type: Literal["tick"]
    spot: Level
    valuation_time: IsoText | None = None
    """May be left out only for as long as the book has had none."""
    low: Level | None = None
    high: Level | None = None
    """The extremes in barrier hours since the last tick."""
    fx_rate: Factor | None = None
    """Holds until another is given."""

    @model_validator(mode="after")
    def _has_ordered_extremes(self) -> Self:
        if self.low and self.high and self.low > self.high:
            raise MismatchError("low", "`low` must not be above `high`: swap them.")
        return self


class Update(Envelope):
    model: dict[str, Any] | None = None
    quoting: dict[str, Any] | None = None
    """Each replaces the book's. A null `quoting` turns bids and asks off."""
    market: dict[str, Any] | None = None
    """The fields to change; a null one goes back to its default."""
    add: dict[str, Any] | None = None
    """Columns, as in `turbos`."""
    remove: list[Identifier] | None = None
    positions: dict[Annotated[str, Field(max_length=256)], SignedAmount | None] | None = None
