"""The OpenAPI document. `python -m app.specification` prints it; `make openapi` stores it."""

import json
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.middleware.problems import PROBLEM_JSON
from app.routes.common import REQUEST_SCHEMAS
from app.routes.rules import needs_key
from app.schemas.problems import ProblemDocument

REFERENCE = "#/components/schemas/{model}"
PROBLEMS = {
    "401": "Keys are on, and the request has no valid one.",
    "413": "The body has too many bytes.",
    "422": "The request is wrong, cannot be priced this way, or is too much work.",
    "503": "Overloaded or not ready. `Retry-After` says when to try again.",
}
KEY_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer", "description": "Needed only if TURBOQUOTE_API_KEYS is set."},
    "header": {
        "type": "apiKey",
        "in": "header",
        "name": "X-API-Key",
        "description": "The same key, in another header.",
    },
}


def specification(application: FastAPI) -> dict[str, Any]:
    document = get_openapi(
        title=application.title,
        version=application.version,
        description=application.description,
        routes=application.routes,
        separate_input_output_schemas=False,
    )
    models: list[type[BaseModel]] = [*REQUEST_SCHEMAS, ProblemDocument]
    schemas = (
        document["components"]["schemas"]
        | models_json_schema([(model, "validation") for model in models], ref_template=REFERENCE)[1]["$defs"]
    )
    document["components"] = {
        "schemas": {name: schemas[name] for name in sorted(schemas) if not name.endswith("ValidationError")},
        "securitySchemes": KEY_SCHEMES,
    }
    content = {PROBLEM_JSON: {"schema": {"$ref": REFERENCE.format(model=ProblemDocument.__name__)}}}
    for path, operations in document["paths"].items():
        for verb, operation in operations.items():
            statuses = (
                list(PROBLEMS)
                if verb == "post"
                else ["401"]
                if needs_key(path)
                else ["503"]
                if path == "/readyz"
                else []
            )
            operation["responses"] |= {
                status: {"description": PROBLEMS[status], "content": content} for status in statuses
            }
            if needs_key(path):
                operation["security"] = [{}, *({name: []} for name in KEY_SCHEMES)]
    return document


if __name__ == "__main__":
    from app.main import create_app

    print(json.dumps(create_app().openapi(), indent=2))
