"""The service's own errors, and the RFC 9457 document that any error becomes."""

from http import HTTPStatus

from app.schemas.problems import FieldError, ProblemDocument
from engines.errors import TurboquoteError


class TooLargeError(TurboquoteError):
    """A body or a file has too many bytes."""


class OverloadedError(TurboquoteError):
    """The service cannot take or finish this request now; the same request may pass later."""


class UnauthorisedError(TurboquoteError):
    """The request has no valid key."""


class TooSlowError(TurboquoteError):
    """A body is not arriving fast enough."""


class UnsupportedEncodingError(TurboquoteError):
    """A body is compressed in a way that the service does not unpack."""


STATUSES: dict[type[TurboquoteError], int] = {
    UnauthorisedError: 401,
    TooSlowError: 408,
    TooLargeError: 413,
    UnsupportedEncodingError: 415,
    OverloadedError: 503,
}
TITLES = {413: "Request Entity Too Large", 422: "Unprocessable Entity"}
"""Python 3.13 renamed these two, and an answer must not depend on the server's Python."""


def problem_document(error: TurboquoteError, status: int | None = None) -> ProblemDocument:
    """Returns the document that reports an error, with the status of its kind unless another is given."""
    status = status or STATUSES.get(type(error), 422)
    return ProblemDocument(
        title=TITLES.get(status) or HTTPStatus(status).phrase,
        status=status,
        detail=str(error),
        errors=[FieldError(field=fault.field, message=fault.message) for fault in error.faults],
    )
