"""One JSON object a line, on standard error."""

import json
import logging
import sys
import time
import traceback
from datetime import UTC, datetime
from typing import Any

import orjson

_threshold = logging.INFO


def log(level: int, message: str, /, **fields: Any) -> None:
    """Writes one line. A field may hold a user's text, which can neither end the line nor steer a terminal.

    It writes directly, since the `logging` module would add a sixth to the time of a closed-form quote.
    """
    if level >= _threshold:
        line = {
            "time": datetime.fromtimestamp(time.time(), UTC),
            "level": logging.getLevelName(level).lower(),
            "message": message,
        }
        sys.stderr.write(f"{_as_json(line | fields | line)}\n")


def _as_json(line: dict[str, Any]) -> str:
    try:
        text = orjson.dumps(line, default=str).decode()
    except TypeError:
        # orjson refuses half a surrogate pair and an integer beyond 64 bits, and a request may hold either.
        text = json.dumps(line | {"time": line["time"].isoformat()}, default=str, separators=(",", ":"))
    if text.isprintable():
        return text
    # JSON escapes only the first 32 codes. Terminals act on others too, and some readers end a line at U+2028.
    return "".join(each if each.isprintable() else json.dumps(each)[1:-1].replace("\x7f", "\\u007f") for each in text)


class _Forward(logging.Handler):
    """Gives the libraries' records the same shape."""

    def emit(self, record: logging.LogRecord) -> None:
        failure = {"traceback": "".join(traceback.format_exception(*record.exc_info))} if record.exc_info else {}
        log(record.levelno, record.getMessage(), logger=record.name, **failure)


def configure_logs(level: str) -> None:
    """Sets the lowest level that is written, and sends the libraries' records and warnings the same way."""
    global _threshold
    _threshold = logging.getLevelNamesMapping()[level.upper()]
    logging.basicConfig(level=_threshold, handlers=[_Forward()], force=True)
    logging.captureWarnings(True)
