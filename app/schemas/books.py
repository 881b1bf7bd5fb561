"""Books on the wire: columns, not rows, so that twenty thousand Turbos stay cheap to send."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, SkipValidation, create_model, model_validator

from app.schemas.base import OMITTED, Amount, MismatchError, Schema
from app.schemas.contracts import Turbo
from app.schemas.market import MarketInputs
from app.schemas.models import AnyModel
from app.schemas.problems import ProblemDocument, ResultWarning
from app.schemas.quotes import Identifier
from app.schemas.quoting import Quoting, SignedAmount
from engines.problem.status import State

CELL_TYPES: dict[str, Any] = {
    "id": Identifier | None,
    **{name: field.rebuild_annotation() | None for name, field in Turbo.model_fields.items()},
    "position": SignedAmount | None,
    "spread": Amount | None,
    "markup": SignedAmount | None,
}
"""What one cell of each column may hold. Null means not set."""
_DESCRIPTIONS = {
    "id": "Any text or whole number; it is echoed.",
    **{name: field.description for name, field in Turbo.model_fields.items()},
    "position": "Certificates held; negative when issued and sold. It changes no price.",
    "spread": "The row's own, in place of `quoting.spread`.",
    "markup": "The row's own, in place of `quoting.markup`.",
}
_COLUMNS: dict[str, Any] = {
    name: (list[cell] | cell, Field(... if name in ("direction", "strike") else None, description=_DESCRIPTIONS[name]))  # type: ignore[valid-type]
    for name, cell in CELL_TYPES.items()
}
TurboColumns: type[BaseModel] = create_model(
    "TurboColumns",
    __base__=Schema,
    __doc__="Each column is a list with one entry a row, or one value for all rows.",
    **_COLUMNS,
)

FieldName = Literal[
    "id",
    "price",
    "delta",
    "gamma",
    "gap_premium",
    "knock_probability",
    "vega",
    "overnight_vega",
    "theta",
    "intrinsic_value",
    "leverage",
    "knock_probability_held",
    "bid",
    "ask",
    "state",
]
DEFAULT_FIELDS = ("price", "delta", "gamma", "gap_premium", "knock_probability")
QUOTE_FIELDS = ("bid", "ask")


class BookRequest(Schema):
    market: MarketInputs
    """Spot, rates, dividends and the time."""
    model: AnyModel
    """A `black_scholes` model, with any jumps and nights."""
    turbos: SkipValidation[TurboColumns]
    """The Turbos. Each row is checked on its own."""
    fields: Annotated[list[FieldName], Field(max_length=64)] | None = None
    """The columns wanted, beside `id` and `state`; by default those from `price` to `knock_probability`,
    and with `quoting` also `bid` and `ask`."""
    tolerance: Annotated[float, Field(ge=1e-8, le=1e-4)] | None = None
    """As a share of the spot, per unit. By default 1e-8, and 1e-7 for open-end rows or with jumps by day."""
    quoting: Quoting | None = None
    """Turns `bid` and `ask` on."""

    @model_validator(mode="after")
    def _quotes_have_ticks(self) -> Self:
        if self.quoting is None and set(QUOTE_FIELDS) & set(self.fields or ()):
            raise MismatchError("quoting", '`bid` and `ask` need it: add, say, {"tick_size": 0.01, "spread": 0.02}.')
        return self

    @property
    def wanted(self) -> list[str]:
        """The columns of numbers in the answer."""
        usual = (*DEFAULT_FIELDS, *(QUOTE_FIELDS if self.quoting else ()))
        names = dict.fromkeys(usual if self.fields is None else self.fields)
        return [name for name in names if name not in ("id", "state")]


class BookError(Schema):
    row: int
    """Counted from 0."""
    field: str
    """The column at fault."""
    message: str
    """What is wrong, and how to mend it."""


class Book(Schema):
    """Holds the columns that were asked for. A row that could not be priced is null in each but `id`."""

    id: list[Identifier | None]
    """The request's; null where it gave none."""
    price: list[float | None] = OMITTED
    """In currency, per certificate."""
    delta: list[float | None] = OMITTED
    """Change in the price per 1.00 of the spot."""
    gamma: list[float | None] = OMITTED
    """Change in delta per 1.00 of the spot."""
    gap_premium: list[float | None] = OMITTED
    """The price less its value with no nights or jumps, in currency per certificate."""
    knock_probability: list[float | None] = OMITTED
    """Risk-neutral probability of a knock-out before expiry or redemption, from 0 to 1."""
    vega: list[float | None] = OMITTED
    """Change in the price per 1.00 of the volatility."""
    overnight_vega: list[float | None] = OMITTED
    """Change in the price per 1.00 of the night's and the weekend's volatility."""
    theta: list[float | None] = OMITTED
    """Change in the price one day on, or one night on under the trading clock."""
    intrinsic_value: list[float | None] = OMITTED
    """The payoff at today's spot and strike, in currency per certificate."""
    leverage: list[float | None] = OMITTED
    """`spot * ratio * fx_rate / price`; null unless the row is alive and worth something."""
    knock_probability_held: list[float | None] = OMITTED
    """The knock probability if an open-end row is not redeemed before its horizon; for a dated row, the same."""
    bid: list[float | None] = OMITTED
    """On a tick, in currency per certificate."""
    ask: list[float | None] = OMITTED
    """On a tick, above the bid; null unless the row is alive and within `quoting.max_leverage`."""
    state: list[State | None]
    """Where each Turbo stands now."""
    errors: list[BookError]
    """Why rows are null."""
    warnings: list[ResultWarning]
    """What to know before using the numbers."""
    elapsed_ms: float
    """Milliseconds from receiving the request to answering it."""
    version: str
    """The release that answered."""


class BookBatchRequest(Schema):
    books: list[SkipValidation[BookRequest]]
    """Each is checked and priced on its own."""


class FailedBook(Schema):
    error: ProblemDocument
    """What `POST /v1/books` would have answered."""


class BookBatch(Schema):
    results: list[Book | FailedBook]
    """In the order of the requests."""
