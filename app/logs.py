"""One JSON object a line, on standard error."""

import logging
import sys
import time
import traceback
from datetime import UTC, datetime
from typing import Any

import orjson

_threshold = logging.INFO


def log(level: int, message: str, **fields: Any) -> None:
    """Written directly: the `logging` module would add a sixth to the time of a closed-form quote."""
    if level >= _threshold:
        line = {
            "time": datetime.fromtimestamp(time.time(), UTC),
            "level": logging.getLevelName(level).lower(),
            "message": message,
        }
        sys.stderr.write(orjson.dumps(line | fields, default=str, option=orjson.OPT_APPEND_NEWLINE).decode())


class _Forward(logging.Handler):
    """Gives the libraries' records the same shape."""

    def emit(self, record: logging.LogRecord) -> None:
        failure = {"traceback": "".join(traceback.format_exception(*record.exc_info))} if record.exc_info else {}
        log(record.levelno, record.getMessage().encode(errors="replace").decode(), logger=record.name, **failure)


def configure_logs(level: str) -> None:
    global _threshold
    _threshold = logging.getLevelNamesMapping()[level.upper()]
    logging.basicConfig(level=_threshold, handlers=[_Forward()], force=True)
    logging.captureWarnings(True)
