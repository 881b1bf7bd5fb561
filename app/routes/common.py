"""What the routes share.

A route hands its body to a worker as bytes, and the worker validates it with Pydantic, so that a
large request never holds up the event loop. FastAPI therefore learns the schemas from `documented`.
"""

from typing import Any

from fastapi import Request, Response
from pydantic import BaseModel

from app.services.job import Job
from app.tasks.pool import Pool

REQUEST_SCHEMAS: list[type[BaseModel]] = []


def documented(schema: type[BaseModel], examples: dict[str, Any]) -> dict[str, Any]:
    """`openapi_extra` for a route that takes `schema` as JSON; `examples` maps a title to a body."""
    REQUEST_SCHEMAS.append(schema)
    content = {
        "schema": {"$ref": f"#/components/schemas/{schema.__name__}"},
        "examples": {title: {"summary": title, "value": body} for title, body in examples.items()},
    }
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def documented_file(example: str) -> dict[str, Any]:
    """`openapi_extra` for a route that takes a file. Give each required option's field `examples` to go with it.

    A file's format is read from its bytes, so the media type for bytes that generators know stands for them all.
    """
    file = {"type": "string", "format": "binary"}
    form = {"type": "object", "properties": {"file": file}, "required": ["file"]}
    content = {
        "application/octet-stream": {"schema": file, "example": example},
        "multipart/form-data": {"schema": form},
    }
    about = "A CSV file or a workbook (xlsx, xls or ods). Its own media type, such as `text/csv`, does as well."
    return {"requestBody": {"required": True, "description": about, "content": content}}


def job_of(request: Request) -> Job:
    job: Job = request.scope["job"]
    return job


def pool_of(request: Request) -> Pool:
    return job_of(request).pool


def json_response(body: bytes) -> Response:
    return Response(body, media_type="application/json")
