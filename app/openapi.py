"""Builds the OpenAPI document."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.errors import problem_document
from app.middleware.problems import HEADERS, PROBLEM_JSON
from app.routes.common import REQUEST_SCHEMAS
from app.routes.rules import needs_key
from app.schemas.portable import REFERENCE, JsonSchema, portable
from app.schemas.problems import ProblemDocument
from engines.errors import TurboquoteError

ANSWERS = Path(__file__).with_name("routes") / "answers.json"
"""What a server answered to each route's first example, by operation. `make openapi` records them."""


class DocumentedRefusal(NamedTuple):
    name: str
    description: str
    example: TurboquoteError | None = None


PROBLEMS = {
    "401": DocumentedRefusal(
        "Unauthorised",
        "Keys are on, and the request has no valid one.",
        TurboquoteError("Authorization", "Send a valid key, as `Authorization: Bearer KEY` or `X-API-Key: KEY`."),
    ),
    "408": DocumentedRefusal(
        "TooSlow",
        "The headers or the body came too slowly. The connection is closed.",
        TurboquoteError("body", "Send at least 4,096 bytes a second, or lower TURBOQUOTE_MIN_UPLOAD_RATE."),
    ),
    "413": DocumentedRefusal(
        "TooLarge", "The body has too many bytes.", TurboquoteError("body", "Send at most 2,097,152 bytes.")
    ),
    "415": DocumentedRefusal(
        "UnsupportedEncoding",
        "The body is compressed, but not with gzip or deflate.",
        TurboquoteError("Content-Encoding", "Send the body as it is, or compress it with gzip."),
    ),
    "422": DocumentedRefusal(
        "WrongRequest",
        "The request is wrong, cannot be priced this way, or is too much work.",
        TurboquoteError("market.spot", "Add this field: it is required."),
    ),
    "431": DocumentedRefusal("HeadersTooLarge", "The URL and the headers have too many bytes."),
    "4XX": DocumentedRefusal("Refused", "Any other refusal, such as of a request that is not valid HTTP."),
    "500": DocumentedRefusal("Fault", "A fault in the service. Report its `X-Request-ID`."),
    "503": DocumentedRefusal(
        "Overloaded",
        "Overloaded or not ready. `Retry-After` says when to try again.",
        TurboquoteError("request", "The queue is full. Try again shortly."),
    ),
}
BEFORE_ANY_ROUTE = ("408", "431")
REQUEST_ID = "X-Request-ID"
RESPONSE_HEADERS = {
    REQUEST_ID: {"description": "The request's id in the logs.", "schema": {"type": "string"}},
    "Accept-Encoding": {"description": "How a body may be compressed.", "schema": {"type": "string"}},
    "Connection": {"description": "`close`.", "schema": {"type": "string"}},
    "Retry-After": {"description": "Seconds to wait before trying again.", "schema": {"type": "integer"}},
    "WWW-Authenticate": {"description": "`Bearer`.", "schema": {"type": "string"}},
}
OWN_REQUEST_ID = {
    "name": REQUEST_ID,
    "in": "header",
    "description": "Your own id for the logs. It is kept if it has at most 128 letters, digits and `_.:-`.",
    "schema": {"type": "string"},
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
    schemas = _schemas(document["components"]["schemas"])
    answers = json.loads(ANSWERS.read_bytes())
    for path, operations in document["paths"].items():
        for verb, operation in operations.items():
            _complete(operation, path, verb, schemas)
            if answer := answers.get(operation["operationId"]):
                operation["responses"]["200"]["content"]["application/json"]["example"] = answer
    document["components"] = {
        "schemas": dict(sorted(schemas.items())),
        "responses": {problem.name: _problem_response(status, problem) for status, problem in PROBLEMS.items()},
        "headers": RESPONSE_HEADERS,
        "parameters": {"RequestId": OWN_REQUEST_ID},
        "securitySchemes": KEY_SCHEMES,
    }
    return document


def _schemas(of_responses: dict[str, JsonSchema]) -> dict[str, JsonSchema]:
    models: list[type[BaseModel]] = [*REQUEST_SCHEMAS, ProblemDocument]
    _, of_requests = models_json_schema([(model, "validation") for model in models], ref_template=REFERENCE)
    nested: dict[str, JsonSchema] = {}
    named = {
        name: portable(schema, nested)
        for name, schema in (of_responses | of_requests["$defs"]).items()
        if not name.endswith("ValidationError")
    }
    return nested | named


def _complete(operation: dict[str, Any], path: str, verb: str, schemas: dict[str, JsonSchema]) -> None:
    """Add what the middleware does for every route, which FastAPI cannot see."""
    for parameter in operation.setdefault("parameters", []):
        parameter["schema"] = portable(parameter["schema"], schemas)
        parameter["description"] = parameter["schema"].get("description", "")
    operation["parameters"].append({"$ref": "#/components/parameters/RequestId"})

    success = operation["responses"]["200"]
    success["headers"] = _headers() | success.get("headers", {})
    of_path = ["401"] if needs_key(path) else ["503"] if path == "/readyz" else []
    statuses = list(PROBLEMS) if verb == "post" else sorted([*of_path, *BEFORE_ANY_ROUTE])
    operation["responses"] |= {
        status: {"$ref": f"#/components/responses/{PROBLEMS[status].name}"} for status in statuses
    }
    if needs_key(path):
        operation["security"] = [{}, *({name: []} for name in KEY_SCHEMES)]


def _headers(*names: str) -> dict[str, Any]:
    return {name: {"$ref": f"#/components/headers/{name}"} for name in (REQUEST_ID, *names)}


def _problem_response(status: str, problem: DocumentedRefusal) -> dict[str, Any]:
    content: dict[str, Any] = {"schema": {"$ref": REFERENCE.format(model=ProblemDocument.__name__)}}
    if problem.example:
        content["example"] = problem_document(problem.example, int(status)).model_dump()
    own_headers = HEADERS.get(int(status), {}) if status.isdigit() else {}
    return {"description": problem.description, "headers": _headers(*own_headers), "content": {PROBLEM_JSON: content}}
