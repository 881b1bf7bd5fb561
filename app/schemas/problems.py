"""Errors and warnings on the wire."""

from collections.abc import Iterable

from app.schemas.base import Schema
from engines.errors import Notice


class FieldError(Schema):
    field: str
    """Dotted path of the field at fault, such as `contract.strike`; list entries count from 0."""
    message: str
    """What is wrong, and how to mend it."""


class ProblemDocument(Schema):
    """An RFC 9457 problem document."""

    type: str = "about:blank"
    """Always `about:blank`: the status says what kind of problem this is."""
    title: str
    """The status's name."""
    status: int
    """The HTTP status code."""
    detail: str
    """All of `errors` in one line."""
    errors: list[FieldError]
    """Each thing that is wrong."""


class ResultWarning(Schema):
    code: str
    """A stable name for programs to match."""
    message: str
    """What to be aware of, and what to do about it."""


def warnings_of(notices: Iterable[Notice]) -> list[ResultWarning]:
    return [ResultWarning(code=notice.code, message=notice.message) for notice in notices]
