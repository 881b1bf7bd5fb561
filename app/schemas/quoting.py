"""How a book's prices become bids and asks."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from app.schemas.base import LARGEST_AMOUNT, Amount, Level, MismatchError, Schema

SMALLEST_TICK = 1e-8
"""Well above the 1e-9 within which a price counts as on a tick."""
MAX_BANDS = 64
Tick = Annotated[float, Field(ge=SMALLEST_TICK, le=LARGEST_AMOUNT)]
SignedAmount = Annotated[float, Field(ge=-LARGEST_AMOUNT, le=LARGEST_AMOUNT)]


class TickBand(Schema):
    below: Level | None = None
    """The price at which the next band starts. The last band holds on, and may leave it out."""
    tick: Tick
    """In currency per certificate."""


def _form_of(value: Any) -> str | None:
    if isinstance(value, list):
        return "table"
    return "number" if isinstance(value, int | float) else "name" if value == "hkex" else None


TickSize = Annotated[
    Annotated[Tick, Tag("number")]
    | Annotated[list[TickBand], Field(min_length=1, max_length=MAX_BANDS), Tag("table")]
    | Annotated[Literal["hkex"], Tag("name")],
    Discriminator(
        _form_of,
        custom_error_type="tick_size",
        custom_error_message='Give a number, "hkex", or a list of objects with `below` and `tick`.',
    ),
]


class Quoting(Schema):
    tick_size: TickSize
    """One tick for all prices, bands of them by rising price, or `hkex` for Hong Kong's table."""
    spread: Amount = 0.0
    """Ask less bid before rounding, in currency per certificate."""
    markup: SignedAmount = 0.0
    """Added to the price to make the mid, in currency per certificate."""
    max_leverage: Level | None = None
    """A row whose `leverage` is higher has no ask."""
    at_least_intrinsic: bool = False
    """Whether the mid starts from the intrinsic value where that is above the price."""

    @model_validator(mode="after")
    def _bands_rise(self) -> Self:
        bands = self.tick_size if isinstance(self.tick_size, list) else []
        for index, (band, following) in enumerate(pairwise(bands)):
            if band.below is None:
                raise MismatchError(f"tick_size.{index}.below", "Add this field: only the last band may leave it out.")
            if following.below is not None and following.below <= band.below:
                raise MismatchError(f"tick_size.{index + 1}.below", "List the bands by rising price.")
        return self
