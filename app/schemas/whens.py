"""Moments and curves on the wire."""

from typing import Annotated, Any, Generic, TypeVar

from pydantic import Discriminator, Field, Tag

from app.schemas.base import WHOLE, Level, Rate, Schema, Volatility

Value = TypeVar("Value")


class Nights(Schema):
    nights: Annotated[int, Field(ge=0, le=1_000_000), WHOLE]
    """The trading day that is this many nights away; 0 is today."""


def _shape(value: Any) -> str:
    if isinstance(value, dict | Schema):
        return "as object"
    return "as text" if isinstance(value, str) else "as list" if isinstance(value, list) else "as number"


def by_shape(message: str) -> Discriminator:
    """Chooses a union's branch by JSON type, so that a mistake gets one error and not one for each branch."""
    return Discriminator(_shape, custom_error_type="shape", custom_error_message=message)


NUMBER, TEXT, LIST, OBJECT = Tag("as number"), Tag("as text"), Tag("as list"), Tag("as object")
Years = Annotated[float, Field(ge=0, le=10_000)]
IsoText = Annotated[str, Field(max_length=40)]
When = Annotated[
    Annotated[Years, NUMBER] | Annotated[IsoText, TEXT] | Annotated[Nights, OBJECT],
    by_shape('Give years from now, an ISO date, a zoned timestamp, or {"nights": n}'),
]


class Knot(Schema, Generic[Value]):
    until: When
    """The value holds up to this moment; the last one holds on beyond it."""
    value: Value
    """In the unit of the field that holds the curve."""


class RateKnot(Knot[Rate]):
    pass


class VolatilityKnot(Knot[Volatility]):
    pass


class LevelKnot(Knot[Level]):
    pass


_CURVE = by_shape('Give a number, or a list of {"until": when, "value": x}')
_KNOTS = Field(min_length=1, max_length=5000)
RateCurve = Annotated[Annotated[Rate, NUMBER] | Annotated[list[RateKnot], _KNOTS, LIST], _CURVE]
VolatilityCurve = Annotated[Annotated[Volatility, NUMBER] | Annotated[list[VolatilityKnot], _KNOTS, LIST], _CURVE]
LevelCurve = Annotated[Annotated[Level, NUMBER] | Annotated[list[LevelKnot], _KNOTS, LIST], _CURVE]
