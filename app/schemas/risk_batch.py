"""The request and the answer of POST /v1/books/risk/batch."""

from typing import Annotated, Self

from pydantic import Field, SkipValidation, model_validator

from app.schemas.base import MismatchError, Schema
from app.schemas.books import BookError, FailedBook
from app.schemas.problems import ResultWarning
from app.schemas.quotes import Identifier
from app.schemas.risk import Move, OvernightRisk, RiskRequest, RiskTotals

MAX_SCENARIOS = 20_000
"""That is eighty years of nights."""
MAX_GAP = 1000
LISTED_ROWS = 50
DEFAULT_CONFIDENCE = 0.99
BookName = Annotated[str, Field(min_length=1, max_length=200)]


class ScenarioLists(Schema):
    """The bulk of the scenarios, which is checked a list at a time."""

    moves: dict[BookName, list[Move | None]] | None = None
    """Shares of the spot, as in a single report. Null is no move."""
    gaps: dict[BookName, list[Annotated[float, Field(ge=-MAX_GAP, le=MAX_GAP)] | None]] | None = None
    """Log moves in standard deviations of the book's coming night, events included, as a forecast's `past_nights` has
    them. Null is no move. A dividend that goes ex by the open comes off as well."""


class JointScenarios(ScenarioLists):
    """Each scenario moves every book. Give `moves` or `gaps`: by a book's name, a list with one entry a scenario."""

    id: Annotated[list[Identifier], Field(min_length=1, max_length=MAX_SCENARIOS)]
    """A label for each scenario, such as a past date."""

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        if (self.moves is None) == (self.gaps is None):
            raise MismatchError("moves", "Give `moves` or `gaps`, and not both.")
        return self

    @property
    def kind(self) -> str:
        """The name of the field that is given."""
        return "gaps" if self.moves is None else "moves"


class RiskBatchRequest(Schema):
    books: Annotated[dict[BookName, SkipValidation[RiskRequest]], Field(min_length=1)]
    """Risk requests by name, each checked and valued alone. Their `moves` and `ladder_step` play no part."""
    scenarios: JointScenarios
    """What may happen tonight."""
    confidence: Annotated[float, Field(gt=0, lt=1)] = DEFAULT_CONFIDENCE
    """Of n scenarios, the tail is the `ceil(n * (1 - confidence))` that lose most."""


class TailScenario(Schema):
    id: Identifier
    """Its label in the request."""
    profit: float
    """The sum of the books' profits."""


class BookInBatch(Schema):
    totals: RiskTotals
    """As in the book's single report."""
    overnight: OvernightRisk
    """As in its single report: at 99%, under its model and not the scenarios."""
    shortfall: float
    """Its mean loss in the tail. The books' shortfalls sum to `expected_shortfall`."""
    errors: list[BookError]
    """Rows that could not be priced. They are in none of the figures."""
    warnings: list[ResultWarning]
    """What to know before using this book's numbers."""


class TailRow(Schema):
    book: str
    """The name of the row's book."""
    row: int
    """Its place in that book, counted from 0."""
    id: Identifier | None
    """The request's; null where it gave none."""
    gap_loss: float
    """The mean over the tail of minus its position times what it pays beyond its signed intrinsic value."""


class RiskBatchReport(Schema):
    """Money is in the certificates' currency, which must be the same in all books."""

    value: float
    """The sum of the books' values."""
    mean_gap_loss: float
    """The sum of the books' mean gap losses, each under its model."""
    profit: list[float]
    """For each scenario, the sum of the books' profits."""
    value_at_risk: float
    """The least loss in the tail."""
    expected_shortfall: float
    """The mean loss in the tail."""
    worst: list[TailScenario]
    """The tail's scenarios, worst first."""
    books: dict[str, BookInBatch | FailedBook]
    """By name. A book with an `error` is in none of the figures."""
    rows: list[TailRow]
    """The 50 rows with the largest mean gap loss in the tail, largest first. A row with none is not listed."""
    warnings: list[ResultWarning]
    """What to know before using the numbers."""
    elapsed_ms: float
    """Milliseconds from receiving the request to answering it."""
    version: str
    """The release that answered."""
