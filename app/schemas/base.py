"""What every schema shares: strictness, number types, and errors that name the field and the fix."""

import difflib
import re
from collections.abc import Iterator
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, GetCoreSchemaHandler, ValidationError
from pydantic_core import CoreSchema, ErrorDetails

from app.schemas.json_text import duplicate_keys, read_json
from engines.errors import Fault, InputError, Notice

MAX_FAULTS = 20
LARGEST_AMOUNT = 1e12
SMALLEST_LEVEL = 1e-12
SMALLEST_FACTOR, LARGEST_FACTOR = 1e-9, 1e9
HIGHEST_VOLATILITY = 5.0


class MismatchError(InputError, ValueError):
    """Fields of one object disagree. Being a ValueError, it gets the object's path from Pydantic."""


def _stop_at_first_bad_entry(node: Any) -> None:
    """A fault takes about a kilobyte, and two bytes of a list can cause one."""
    if isinstance(node, dict) and node.get("type") in ("list", "dict"):
        node["fail_fast"] = True
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list | tuple) else ():
        _stop_at_first_bad_entry(child)


class Schema(BaseModel):
    """Refuses unknown fields, NaN, infinities, and booleans or text where a number belongs."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, frozen=True, use_attribute_docstrings=True
    )

    @classmethod
    def __get_pydantic_core_schema__(cls, source: type[BaseModel], handler: GetCoreSchemaHandler) -> CoreSchema:
        _stop_at_first_bad_entry(schema := handler(source))
        return schema


def _whole(value: Any) -> Any:
    """JSON has one number type, so 1e6 is a fair way to write a count."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


WHOLE = BeforeValidator(_whole)
OMITTED: Any = Field(default=None, exclude_if=lambda value: value is None)
"""The default of a field that a response leaves out when it does not apply."""
Count = Annotated[int, Field(ge=1), WHOLE]
Index = Annotated[int, Field(ge=0), WHOLE]
Level = Annotated[float, Field(ge=SMALLEST_LEVEL, le=LARGEST_AMOUNT)]
Amount = Annotated[float, Field(ge=0, le=LARGEST_AMOUNT)]
Factor = Annotated[float, Field(ge=SMALLEST_FACTOR, le=LARGEST_FACTOR)]
Rate = Annotated[float, Field(ge=-1, le=1)]
Volatility = Annotated[float, Field(ge=0, le=HIGHEST_VOLATILITY)]
Share = Annotated[float, Field(ge=0, le=1)]
Correlation = Annotated[float, Field(ge=-1, le=1)]

Model = TypeVar("Model", bound=BaseModel)


def parse(schema: type[Model], body: bytes) -> Model:
    """A JSON body as `schema`, or an `InputError`."""
    return validate(schema, read_json(body))


def parse_with_warnings(schema: type[Model], body: bytes) -> tuple[Model, list[Notice]]:
    return parse(schema, body), duplicate_keys(body)


def validate(schema: type[Model], document: Any) -> Model:
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        details = error.errors(include_url=False)[:MAX_FAULTS]
        raise InputError.of([fault_of(schema, document, detail) for detail in details]) from None


def fault_of(schema: type[BaseModel], document: Any, detail: ErrorDetails) -> Fault:
    kind, context = detail["type"], detail.get("ctx", {})
    path = list(_path(document, detail))
    message = detail["msg"].removeprefix("Value error, ").replace("Input should be", "Must be")
    if isinstance(context.get("error"), MismatchError):
        message = context["error"].faults[0].message
        path.append(context["error"].faults[0].field)
    elif kind == "missing":
        message = "Add this field: it is required."
    elif kind == "extra_forbidden":
        message = _unknown_field(schema, path[-1])
    elif kind in ("union_tag_not_found", "union_tag_invalid"):
        tags = context.get("expected_tags") or ", ".join(map(repr, _types_of(schema, path[-1])))
        message = f"Set `type` to one of {tags}."
        path.append("type")
    elif kind in ("model_type", "model_attributes_type", "dict_type"):
        message = "Must be a JSON object."
    elif kind == "string_pattern_mismatch":
        message = "Write a local time of day as HH:MM, such as 08:00."
    elif kind == "less_than_equal" and re.search(r"volatilit|\brate|financing_rate|yield", ".".join(path)):
        message += ". Rates and volatilities are decimals: write 25% as 0.25."
    return Fault(".".join(path) or "body", message if message.endswith((".", "?")) else message + ".")


def _path(document: Any, detail: ErrorDetails) -> Iterator[str]:
    """The keys that lead to an error, without the names that Pydantic gives to a union's branches."""
    location = detail["loc"]
    for depth, key in enumerate(location, start=1):
        in_object = isinstance(document, dict) and key in document
        if in_object or (isinstance(document, list) and isinstance(key, int)):
            document = document[key]
            yield str(key)[:80]
        elif depth == len(location) and detail["type"] == "missing":
            yield str(key)


def _unknown_field(schema: type[BaseModel], name: str) -> str:
    known = {name for name, _ in _fields(schema)}
    if name in known:
        return "Remove this field: it belongs to another type or another part of the request."
    guesses = difflib.get_close_matches(name, sorted(known), n=1, cutoff=0.7)
    return f"Unknown field. Did you mean `{guesses[0]}`?" if guesses else "Unknown field: remove it."


def _types_of(schema: type[BaseModel], name: str) -> list[str]:
    """The values of `type` that the object in the field with this name may have."""
    annotation = next(annotation for own_name, annotation in _fields(schema) if own_name == name)
    return [get_args(kind)[0] for own_name, kind in _fields(annotation, deep=False) if own_name == "type"]


def _fields(annotation: Any, deep: bool = True) -> Iterator[tuple[str, Any]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield name, field.annotation
            yield from _fields(field.annotation) if deep else ()
    for argument in get_args(annotation):
        yield from _fields(argument, deep)
