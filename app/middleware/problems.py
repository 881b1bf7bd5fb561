"""Every error leaves as a problem document."""

from collections.abc import Mapping

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from app.errors import problem_document
from engines.errors import Fault, InputError, TurboquoteError

PROBLEM_JSON = "application/problem+json"
HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    408: {"Connection": "close"},
    415: {"Accept-Encoding": "gzip, deflate"},
    503: {"Retry-After": "1"},
}
HTTP_FIXES = {
    404: ("path", "There is no such route: /docs lists them."),
    405: ("method", "Use a verb from the `Allow` header."),
}


def problem_response(
    error: TurboquoteError, status: int | None = None, headers: Mapping[str, str] | None = None
) -> Response:
    """Returns an error's problem document as a response, with the headers that its status calls for."""
    document = problem_document(error, status)
    return Response(document.model_dump_json(), document.status, headers or HEADERS.get(document.status), PROBLEM_JSON)


async def _on_error(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        fix = HTTP_FIXES.get(error.status_code, ("request", str(error.detail)))
        return problem_response(TurboquoteError(*fix), error.status_code, error.headers)
    if isinstance(error, RequestValidationError):
        # FastAPI's own answer echoes the input, and fails on NaN.
        messages = {
            "extra_forbidden": "Unknown option: remove it. /docs lists the options.",
            "missing": "Add this option to the query string: it is required. /docs lists its values.",
        }
        error = InputError.of(
            [
                Fault(
                    str(detail["loc"][-1])[:80],
                    messages.get(detail["type"]) or detail["msg"].removeprefix("Value error, ") + ".",
                )
                for detail in error.errors()
            ]
        )
    assert isinstance(error, TurboquoteError)
    return problem_response(error)


def handle_errors(application: FastAPI) -> None:
    """Has the application answer its own errors, and those of its framework, with problem documents."""
    for kind in (TurboquoteError, RequestValidationError, HTTPException):
        application.add_exception_handler(kind, _on_error)
