"""Books on the wire: columns, not rows, so that twenty thousand Turbos stay cheap to send."""

from typing import Any

from pydantic import BaseModel, Field, SkipValidation, create_model

from app.schemas.base import Schema
from app.schemas.contracts import Turbo
from app.schemas.market import MarketInputs
from app.schemas.models import AnyModel
from app.schemas.problems import ResultWarning
from app.schemas.quotes import Identifier
from engines.problem.standing import State

CELL_TYPES: dict[str, Any] = {
    "id": Identifier | None,
    **{name: field.rebuild_annotation() | None for name, field in Turbo.model_fields.items()},
}
"""What one cell of each column may hold. Null means not set."""
_DESCRIPTIONS = {"id": "Any text or whole number; it is echoed."} | {
    name: field.description for name, field in Turbo.model_fields.items()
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


class BookRequest(Schema):
    market: MarketInputs
    """Spot, rates, dividends and the time."""
    model: AnyModel
    """A `black_scholes` model, with any jumps and nights."""
    turbos: SkipValidation[TurboColumns]
    """The Turbos. Each row is checked on its own."""


class BookError(Schema):
    row: int
    """Counted from 0."""
    field: str
    """The column at fault."""
    message: str
    """What is wrong, and how to mend it."""


class Book(Schema):
    """A row that could not be priced is null in every column but `id`."""

    id: list[Identifier | None]
    """The request's; null where it gave none."""
    price: list[float | None]
    """In currency, per certificate."""
    delta: list[float | None]
    """Change in the price per 1.00 of the spot."""
    gamma: list[float | None]
    """Change in delta per 1.00 of the spot."""
    gap_premium: list[float | None]
    """The price less its value with no nights or jumps, in currency per certificate."""
    knock_probability: list[float | None]
    """Risk-neutral probability of a knock-out before expiry or redemption, from 0 to 1."""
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
