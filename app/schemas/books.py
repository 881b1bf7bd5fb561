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
from engines.book.measures import DEFAULT_FIELDS, MEASURES, QUOTE_FIELDS
from engines.problem.status import State

CELL_TYPES: dict[str, Any] = {
    "id": Identifier | None,
    **{name: field.rebuild_annotation() | None for name, field in Turbo.model_fields.items()},
    "position": SignedAmount | None,
    "spread": Amount | None,
    "markup": SignedAmount | None,
    "bid_only": bool | None,
    "quote": Amount | None,
}
"""What one cell of each column may hold. Null means not set."""
_DESCRIPTIONS = {
    "id": "Any text or whole number; it is echoed.",
    **{name: field.description for name, field in Turbo.model_fields.items()},
    "position": "Certificates held; negative when issued and sold. It changes no price.",
    "spread": "The row's own, in place of `quoting.spread`.",
    "markup": "The row's own, in place of `quoting.markup`.",
    "bid_only": "If true, the row has no ask: it is bought back and not sold.",
    "quote": "The market's price of the certificate, for `/v1/books/fit`. It changes no price elsewhere.",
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

FieldName = Literal[("id", *MEASURES, "state")]  # type: ignore[valid-type]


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

    @model_validator(mode="after")
    def _nights_have_a_model(self) -> Self:
        nightly = [name for name in self.fields or () if name in MEASURES and MEASURES[name].needs_nights]
        if nightly and self.model.type == "black_scholes" and self.model.overnight is None:
            message = f'`{nightly[0]}` is about the night: add one, such as {{"volatility": 0.1}}.'
            raise MismatchError("model.overnight", message)
        return self

    @property
    def wanted(self) -> list[str]:
        """The columns of numbers in the answer."""
        usual = (name for name in DEFAULT_FIELDS if self.quoting or name not in QUOTE_FIELDS)
        names = dict.fromkeys(usual if self.fields is None else self.fields)
        return [name for name in names if name not in ("id", "state")]


class BookError(Schema):
    row: int
    """Counted from 0."""
    field: str
    """The column at fault."""
    message: str
    """What is wrong, and how to mend it."""


class _BookIds(Schema):
    id: list[Identifier | None]
    """The request's; null where it gave none."""


_MEASURE_COLUMNS: dict[str, Any] = {
    name: (Annotated[list[float | None], Field(description=each.description)], OMITTED)
    for name, each in MEASURES.items()
}


class Book(create_model("BookMeasures", __base__=_BookIds, **_MEASURE_COLUMNS)):  # type: ignore[misc]
    """Holds the columns that were asked for. A row that could not be priced is null in each but `id`."""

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
