"""Rewrites Pydantic's JSON Schemas so that generated clients send what their callers wrote, and no more."""

import json
import re
from typing import Any

JsonSchema = dict[str, Any]

REFERENCE = "#/components/schemas/{model}"
BOUNDS = {"le": "maximum", "lt": "exclusiveMaximum", "ge": "minimum", "gt": "exclusiveMinimum"}
"""Pydantic leaves a bound under its own name when it follows a validator."""
SAYS_DEFAULT = re.compile(r"\bdefault\b|left out", re.IGNORECASE)


def portable(schema: JsonSchema, components: dict[str, JsonSchema]) -> JsonSchema:
    """A model that Pydantic has written out in place moves to `components`, to be one type in every client."""

    def nested(inner: Any) -> Any:
        if not isinstance(inner, dict):
            return inner
        inner = portable(inner, components)
        if "properties" not in inner or "title" not in inner:
            return inner
        about = {"description": inner.pop("description")} if "description" in inner else {}
        components.setdefault(inner["title"], inner)
        return {"$ref": REFERENCE.format(model=inner["title"]), **about}

    result = {BOUNDS.get(keyword, keyword): value for keyword, value in _with_default_in_words(schema).items()}
    for keyword, value in result.items():
        if keyword == "properties":
            result[keyword] = {name: nested(inner) for name, inner in value.items()}
        elif keyword in ("anyOf", "oneOf", "allOf", "prefixItems"):
            result[keyword] = [nested(inner) for inner in value]
        elif keyword in ("items", "additionalProperties"):
            result[keyword] = nested(value)
    return result


def _with_default_in_words(schema: JsonSchema) -> JsonSchema:
    """Generators send a `default` as if the caller had, or make its field required.

    Leaving a field out can mean more than its default does: a missing `rate` earns a warning, and `rate: 0` none.
    """
    result = dict(schema)
    default, description = result.pop("default", None), result.get("description", "")
    if default not in (None, [], {}) and not SAYS_DEFAULT.search(description):
        shown = default if isinstance(default, str) else json.dumps(default).removesuffix(".0")
        result["description"] = f"{description} Default: `{shown}`.".lstrip()
    return result
