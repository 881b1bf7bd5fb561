"""The client's exceptions and its one kind of warning."""

import inspect
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parent


class Error(Exception):
    """Every exception that the client raises of its own is one of these."""


class UnavailableError(Error, ConnectionError):
    """The service could not be reached, stayed overloaded or gave no answer in time. The same call may pass later."""


class RefusedError(Error, ValueError):
    """The request cannot be served as it stands. The text names each wrong field and its fix.

    `errors` maps each such field to its message, and `field` is the first of them. `status` is the HTTP status, which
    is 422 for input that the client refuses before it sends anything.
    """

    def __init__(self, detail: str, status: int = 422, errors: Mapping[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.errors = dict(errors or {})
        self.field = next(iter(self.errors), None)


class ServiceWarning(UserWarning):
    """Something about an answer that its reader should know. `code` is stable, and the text may change."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code

    def __str__(self) -> str:
        return "{}: {}".format(*self.args)


def bad_input(field: str, message: str) -> RefusedError:
    """Return the refusal of a value that the client cannot send."""
    return RefusedError(f"{field}: {message}", errors={field: message})


def refusal(problem: Mapping[str, Any]) -> RefusedError:
    """Return the exception for one of the service's problem documents."""
    errors = {each["field"]: each["message"] for each in problem["errors"]}
    detail = "\n".join(f"{each['field']}: {each['message']}" for each in problem["errors"])
    return RefusedError(detail or problem["detail"], problem["status"], errors)


def warn(code: str, message: str) -> None:
    """Issue a warning that points at the caller's own line, however deep in the client it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).parent == PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(ServiceWarning(code, message), stacklevel=level)


def warn_about(answer: Mapping[str, Any], subject: str = "") -> None:
    """Turn an answer's `warnings`, and the rows or items that failed in it, into Python warnings."""
    for each in answer.get("warnings") or ():
        warn(each["code"], subject + each["message"])
    if errors := answer.get("errors"):
        rows, first = len({each["row"] for each in errors}), errors[0]
        example = f"Row {first['row']}, {first['field']}: {first['message']}"
        warn("rows_failed", f"{subject}{rows} of the rows failed, which `errors` lists. {example}")
    results = answer.get("results") or ()
    if failed := [(place, each["error"]) for place, each in enumerate(results) if "error" in each]:
        place, problem = failed[0]
        warn("items_failed", f"{len(failed)} of the {len(results)} results failed. Result {place}: {problem['detail']}")
    for result in results:
        warn_about(result)
    books = answer.get("books")
    for name, book in books.items() if isinstance(books, Mapping) else ():
        warn_about(book, f"{name}: ")
