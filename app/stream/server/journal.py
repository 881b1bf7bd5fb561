"""One stream's lines in the log. Whatever a client wrote goes into a field, and never into a line's `message`."""

import logging
import math
import secrets
import time
from typing import Any

from app.logs import log
from app.stream.ticks import Name

BURST_LINES, BURST_SECONDS = 10, 10.0
"""A broken feed may be refused thousands of times a second, so a stream logs only this many problems in this time."""
MAX_DETAIL_LENGTH = 500


class Journal:
    """Writes lines that carry the stream's id."""

    def __init__(self) -> None:
        self.id = secrets.token_hex(8)
        self.problems = 0
        """How many refusals, suspect ticks and failures the stream has had, logged or not."""
        self._burst_ends, self._lines_left = -math.inf, 0

    def note(self, message: str, level: int = logging.INFO, **fields: Any) -> None:
        log(level, message, stream=self.id, **fields)

    def problem(self, message: str, book: Name | None, error: Exception | str, **fields: Any) -> None:
        """Logs something that went wrong, at a bounded rate. Each line counts the problems so far."""
        self.problems += 1
        if (now := time.monotonic()) >= self._burst_ends:
            self._burst_ends, self._lines_left = now + BURST_SECONDS, BURST_LINES
        if self._lines_left:
            self._lines_left -= 1
            detail = str(error)[:MAX_DETAIL_LENGTH]
            self.note(message, logging.WARNING, book=book, detail=detail, problems=self.problems, **fields)
