"""What a client says on `/v1/stream`, and the list of shared books."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from app.schemas.base import Factor, Level, MismatchError, Schema
from app.schemas.books import BookRequest
from app.schemas.quotes import Identifier
from app.schemas.quoting import SignedAmount
from app.schemas.whens import IsoText

Encoding = Literal["json", "arrow"]
Auction = Literal["open", "close"]
MaxMove = Annotated[float, Field(gt=0, le=1)]
Seconds = Annotated[float, Field(ge=0, le=1e9)]


class Envelope(Schema):
    type: Literal["open", "tick", "update", "snapshot", "watch", "close"]
    book: Identifier
    """The client's name for the book."""


class _Aged(Envelope):
    age: Seconds = 0.0
    """The seconds since the sender first had this price. A replay gives it so that `max_time_step` still holds."""


class StreamOptions(Schema):
    """The fields of an `open` that say how its book is streamed, and change no price."""

    encoding: Encoding = "json"
    """The encoding of the book's `quotes`."""
    max_move: MaxMove | None = None
    """A tick is suspect if its spot, `low` or `high` is further than this share from the last good spot."""
    max_time_step: Seconds | None = None
    """A tick is suspect if its time moves on by this many seconds more than have really passed."""
    auctions: bool = False
    """Whether a fixing at the close waits for the closing auction."""
    shared: bool = False
    """Whether other connections may watch the book."""
    halted: bool = False
    """Whether every bid and ask is null."""


class Open(BookRequest, StreamOptions, _Aged):
    last_session_spot: Level | None = None
    """The last price in barrier hours, outside those hours, if a fixing may still need it. A snapshot gives it."""
    has_closing_auction: bool = False
    """Whether the day's closing auction has come already, though the close has not passed. A snapshot gives it."""


class Tick(_Aged):
    type: Literal["tick"]
    spot: Level
    valuation_time: IsoText | None = None
    """It may be left out only for as long as the book has had none."""
    low: Level | None = None
    high: Level | None = None
    """The extremes in barrier hours since the last tick."""
    fx_rate: Factor | None = None
    """It holds until another is given."""
    auction: Auction | None = None
    """It marks the spot as the official price of that day's open or close."""

    @model_validator(mode="after")
    def _has_ordered_extremes(self) -> Self:
        if self.low and self.high and self.low > self.high:
            raise MismatchError("low", "`low` must not be above `high`: swap them.")
        return self


class Update(_Aged):
    model: dict[str, Any] | None = None
    quoting: dict[str, Any] | None = None
    """Each replaces the book's. A null `quoting` turns bids and asks off."""
    market: dict[str, Any] | None = None
    """The fields to change; a null one goes back to its default."""
    rewind: bool = False
    """Whether `market.valuation_time` may be earlier than the book's last tick."""
    revive: list[Identifier] | None = None
    """The rows whose hits are forgotten."""
    set: dict[str, Any] | None = None
    """Columns with `id`, whose cells replace those of known rows."""
    remove: list[Identifier] | None = None
    add: dict[str, Any] | None = None
    """Columns, as in `turbos`."""
    positions: dict[Annotated[str, Field(max_length=256)], SignedAmount | None] | None = None
    halted: bool = False
    max_move: MaxMove | None = None
    max_time_step: Seconds | None = None
    """Each of these three replaces the one in `StreamOptions`, if it is given."""

    @model_validator(mode="after")
    def _rewinds_to_a_time(self) -> Self:
        if self.rewind and (self.market or {}).get("valuation_time") is None:
            raise MismatchError("rewind", "Add `market.valuation_time`: the time to which the clock goes back.")
        return self


class Watch(Envelope):
    encoding: Encoding | None = None
    """The encoding of this watcher's `quotes`; by default the owner's."""


class SharedBook(Schema):
    book: Identifier
    """The name to `watch`."""
    rows: int
    """How many rows it has, dead ones included."""
    spot: float
    """The spot of its last tick."""
    valuation_time: str | None
    """The time of its last tick."""


class SharedBookList(Schema):
    books: list[SharedBook]
    """The books that are open with `shared: true`, in the order in which they were first opened."""
