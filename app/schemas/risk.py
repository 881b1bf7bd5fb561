"""The request and the answer of POST /v1/books/risk."""

from typing import Annotated, Literal

from pydantic import Field

from app.schemas.base import Level, Schema
from app.schemas.books import BookError, BookRequest
from app.schemas.problems import ResultWarning
from app.schemas.quoting import SignedAmount
from engines.book.measures import TOTALS

USUAL_SIZES = (0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2)
DEFAULT_MOVES = (*(-size for size in reversed(USUAL_SIZES)), *USUAL_SIZES)
MAX_MOVES = 1000
MIN_MOVE, MAX_MOVE = -0.99, 4
Move = Annotated[float, Field(ge=MIN_MOVE, le=MAX_MOVE)]


class RiskRequest(BookRequest):
    """A book with `turbos.position`, under a model with `overnight`. Its `fields` and `quoting` play no part."""

    hedge: SignedAmount | None = None
    """Units of the underlying held; by default what makes the delta zero."""
    moves: Annotated[list[Move], Field(max_length=MAX_MOVES)] | None = None
    """Gaps as shares of the spot: -0.05 is a fall of 5%. By default 0.5, 1, 2, 3, 5, 10 and 20% each way."""
    ladder_step: Level | None = None
    """The width of a bucket of barriers, in the spot's unit. By default a round number near 0.5% of the spot."""

    @property
    def wanted(self) -> list[str]:
        return list(TOTALS)


class RiskTotals(Schema):
    """Sums of position times a certificate's figure, in the certificates' currency. They leave out the hedge."""

    value: float
    """Of the prices."""
    delta: float
    """Per 1.00 of the spot."""
    gamma: float
    """Per 1.00 of the spot, squared."""
    vega: float
    """Per 1.00 of the volatility."""
    overnight_vega: float
    """Per 1.00 of the night's and the weekend's volatility."""
    theta: float
    """One night on."""
    hedge: float
    """Units of the underlying: the request's, or else those that make the delta zero."""
    hedge_one_for_one: float
    """Units of the underlying that hedge each live row by its ratio: the sum of the ladder's `units`."""


class LadderBucket(Schema):
    start: float = Field(alias="from")
    """A multiple of `ladder_step`. A barrier at this level is in the bucket."""
    to: float
    """The next multiple."""
    direction: Literal["long", "short"]
    """A bucket with rows of both directions stands twice."""
    rows: int
    """How many live rows have their barriers here."""
    units: float
    """Of the underlying: the hedge to sell when they knock out or, if negative, to buy back."""


class GapScenario(Schema):
    move: float
    """As a share of today's spot."""
    spot: float
    """At the next open."""
    knocked_out: int
    """How many live rows that open knocks out."""
    gap_loss: float
    """The sum of minus position times what those rows pay beyond their signed intrinsic values."""
    profit: float
    """The change in `value`, plus the hedge's gain in the certificates' currency."""


class OvernightRisk(Schema):
    """Under the model's coming night, from today's spot."""

    mean_gap_loss: float
    """The mean of `gap_loss`."""
    value_at_risk: float
    """The 99% quantile of minus `profit`."""
    expected_shortfall: float
    """The mean of minus `profit` over the worst 1% of nights."""
    carry: float
    """The `profit` at a move of 0. `value_at_risk` and `expected_shortfall` include it."""


class RiskReport(Schema):
    totals: RiskTotals
    """The book as it stands."""
    ladder: list[LadderBucket]
    """By rising barrier."""
    gaps: list[GapScenario]
    """In the order of `moves`."""
    overnight: OvernightRisk
    """Tonight's risk."""
    errors: list[BookError]
    """Rows that could not be priced. They are in none of the figures."""
    warnings: list[ResultWarning]
    """What to know before using the numbers."""
    elapsed_ms: float
    """Milliseconds from receiving the request to answering it."""
    version: str
    """The release that answered."""
