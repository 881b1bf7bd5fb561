"""The `error` message, and the codes by which a program tells the errors that it can act on."""

import logging
import secrets
import traceback
from typing import Any

from app.errors import problem_document
from app.logs import log
from app.stream.server.outbox import text_frame
from app.stream.ticks import Name, OutOfOrderError
from engines.errors import InputError, TurboquoteError


class NotOpenError(InputError):
    """A message names a book that this connection has not opened."""

    def __init__(self) -> None:
        super().__init__("book", "No book of this name is open: send `open` first.")


class NameTakenError(InputError):
    """Another connection shares a book of this name."""


class NotSharedError(InputError):
    """Nobody shares a book of this name."""


class ReadOnlyError(InputError):
    """A watcher has tried to change the book."""


class SuspectTickError(InputError):
    """A tick is held until the next one shows whether it is true."""


CODES: dict[type[Exception], str] = {
    NotOpenError: "not_open",
    NameTakenError: "name_taken",
    NotSharedError: "not_shared",
    ReadOnlyError: "read_only",
    SuspectTickError: "suspect_tick",
    OutOfOrderError: "out_of_order",
}


def error_frame(error: Exception, book: Name | None = None, **about: Any) -> str:
    """Writes an `error`. One that nobody raised on purpose is logged, and the client gets an id to report."""
    status = None
    if not isinstance(error, TurboquoteError):
        report = secrets.token_hex(8)
        log(logging.ERROR, "stream failed", request_id=report, traceback="".join(traceback.format_exception(error)))
        error, status = TurboquoteError("request", f"This is a fault in the service. Report request {report}."), 500
    code = {"code": CODES[type(error)]} if type(error) in CODES else {}
    return text_frame({**problem_document(error, status).model_dump(), "type": "error", "book": book, **code, **about})
