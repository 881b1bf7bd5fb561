"""POST /v1/books/roll."""

from typing import Annotated, Any, Literal

from pydantic import Field, SkipValidation

from app.schemas.base import Amount, Factor, Level, Schema
from app.schemas.books import BookError, TurboColumns
from app.schemas.market import MarketInputs
from app.schemas.problems import ResultWarning
from app.schemas.whens import IsoText


class Split(Schema):
    type: Literal["split"]
    """Divides the levels by `factor`, and multiplies the ratio by it."""
    factor: Factor
    """New shares for each old one: 2 for a two-for-one split."""


class FuturesRoll(Schema):
    type: Literal["futures_roll"]
    """Adds `new - old` to the levels."""
    old: Level
    """The price of the future that is sold, in the spot's currency."""
    new: Level
    """The price of the one that replaces it."""
    fee: Amount = 0.0
    """In the same unit; it raises a long's levels and lowers a short's."""


Action = Annotated[Split | FuturesRoll, Field(discriminator="type")]


class RollRequest(Schema):
    turbos: SkipValidation[TurboColumns]
    """As for /v1/books. Each row is rolled from its own `terms_as_of`."""
    market: MarketInputs
    """Its `calendar`, `valuation_time` and `dividends` are used."""
    to: IsoText | None = None
    """The ISO date of the trading day to roll to; by default the next to open."""
    actions: list[Action] = Field(default_factory=list, max_length=20)
    """Applied in order, at the start of each row's first night."""


class RolledBook(Schema):
    turbos: dict[str, list[Any]]
    """Every column that was sent, as a list, with the new levels and `terms_as_of`. A row in `errors` is not rolled."""
    errors: list[BookError]
    """Why rows were left as they were."""
    warnings: list[ResultWarning]
    """What to know before using the levels."""
    elapsed_ms: float
    """Milliseconds from receiving the request to answering it."""
    version: str
    """The release that answered."""
