"""POST /v1/books/fit."""

from typing import Annotated, Literal

from pydantic import Field

from app.schemas.base import Schema
from app.schemas.books import BookError, BookRequest
from app.schemas.market import MarketInputs
from app.schemas.models import BlackScholesModel
from app.schemas.problems import ResultWarning
from app.schemas.quotes import Identifier
from engines.problem.status import State

FitTarget = Literal["spot", "dividend_yield", "funding", "markup", "night"]
DEFAULT_TARGETS: tuple[FitTarget, ...] = ("spot", "dividend_yield", "funding", "markup")


class BookFitRequest(BookRequest):
    """A book with `turbos.quote`. Its `fields` play no part."""

    fit: Annotated[list[FitTarget], Field(max_length=16)] | None = None
    """What may move; by default all but `night`."""

    @property
    def targets(self) -> frozenset[FitTarget]:
        """What may move."""
        return frozenset(DEFAULT_TARGETS if self.fit is None else self.fit)

    @property
    def wanted(self) -> list[str]:
        """The columns that the fit asks of each solve."""
        return ["price", "delta", "intrinsic_value"]


class FittedParameter(Schema):
    value: float
    """In the unit of what it moves. A markup is in the spot's currency, for each unit of the underlying."""
    std_error: float | None
    """It allows for the other parameters, and takes the residuals as independent. Null if it is not identified."""
    given: float
    """The value before the fit."""
    not_identified: bool
    """Whether the quotes could not tell it, so that it stays as given."""


class BookFit(Schema):
    """Posted to `/v1/books` with this `market`, `model` and `turbos.markup`, the book's mids are `fitted`."""

    parameters: dict[str, FittedParameter]
    """By name: `spot`, `markup`, `funding_long`, `funding_short`, `night`, and `dividend_yield` or, for each step of a
    curve, `dividend_yield.0` and so on."""
    market: MarketInputs
    """The request's, with the fitted spot and yields."""
    model: BlackScholesModel
    """The request's, with the fitted night."""
    id: list[Identifier | None]
    """The request's; null where it gave none."""
    fitted: list[float | None]
    """Each row's mid, in currency per certificate, whether or not it has a quote."""
    residual: list[float | None]
    """`quote` less `fitted`; null for a row with no quote."""
    markup: list[float | None]
    """Per certificate: the fitted markup, and what its side's funding adds. It is 0 for a row that is not alive."""
    state: list[State | None]
    """Where each Turbo stands at the fitted spot."""
    outliers: list[Identifier]
    """The ids of the quotes that the fit discounted. A row with no id stands by its number, counted from 0."""
    errors: list[BookError]
    """Why rows are null."""
    warnings: list[ResultWarning]
    """What to know before using the numbers."""
    elapsed_ms: float
    """Milliseconds from receiving the request to answering it."""
    version: str
    """The release that answered."""
