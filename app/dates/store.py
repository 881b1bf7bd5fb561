"""Keeps each published calendar in the cache directory, so that one process builds it for all.

Run as a module, it writes one exchange's file to standard output.
"""

import difflib
import io
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from app.dates.published import PublishedCalendar, build_calendar, published_names
from engines.cache import cache_root, write_atomically
from engines.errors import InputError, TurboquoteError

FORMAT = 1
"""Raise it when the files' contents change."""
SUGGESTED_CALENDARS = 3
LOCK_SECONDS = 20.0
"""Longer than the slowest build. After it a process builds for itself, which is wasteful but safe."""

Fields = dict[str, Any]
_calendars: dict[str, PublishedCalendar] = {}
_builds_here = True


class CalendarNotBuiltError(TurboquoteError):
    """Tells the server to build a calendar, and then to send the task again. Its message is the exchange."""

    @property
    def exchange(self) -> str:
        return self.faults[0].message


def leave_building_to_the_server() -> None:
    """Makes this process hand back any task whose calendar is not built. A worker must stay free for ticks."""
    global _builds_here
    _builds_here = False


def published_calendar(name: str) -> PublishedCalendar:
    """Gives an exchange's calendar, from memory, from the cache directory, or by building it."""
    names = _names()
    if name not in names:
        raise InputError("market.calendar", f"Unknown calendar {name!r}. {_advice(name, names)}")
    exchange = names[name]
    if exchange not in _calendars:
        fields = _calendar_fields(exchange) if _builds_here else _read(_path(exchange))
        if fields is None:
            raise CalendarNotBuiltError("market.calendar", exchange)
        _calendars[exchange] = PublishedCalendar(**fields)
    return _calendars[exchange]


def _advice(name: str, names: dict[str, str]) -> str:
    """Suggests the calendars whose MICs or aliases are most like an unknown name."""
    alike = difflib.get_close_matches(name.upper(), names, n=len(names), cutoff=0.6)
    nearest = list(dict.fromkeys(names[each] for each in alike))[:SUGGESTED_CALENDARS]
    if not nearest:
        return "Give the exchange's MIC, such as XETR, XNYS or XHKG."
    return f"Give the exchange's MIC. The nearest that we know: {', '.join(nearest)}."


def adopt(exchange: str, file: bytes) -> None:
    """Take a calendar that another process built, whether or not the cache directory can hold it."""
    _calendars[exchange] = PublishedCalendar(**_decode(file))
    if _read(_path(exchange)) is None:
        _write(_path(exchange), file)


@cache
def _names() -> dict[str, str]:
    fields = _kept(_path("names"), lambda: {"pairs": np.array(list(published_names().items()))})
    return dict(fields["pairs"].tolist())


def _calendar_fields(exchange: str) -> Fields:
    return _kept(_path(exchange), lambda: vars(build_calendar(exchange)))


def _path(name: str) -> Path:
    return cache_root() / f"calendars-{FORMAT}-{version('exchange_calendars')}" / f"{name.replace('/', '-')}.npz"


def _kept(path: Path, build: Callable[[], Fields]) -> Fields:
    if fields := _read(path):
        return fields
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock"), timeout=LOCK_SECONDS))
        if not (fields := _read(path)):
            fields = build()
            _write(path, _encode(fields))
    return fields


def _read(path: Path) -> Fields | None:
    try:
        return _decode(path.read_bytes())
    except Exception:
        # Each array has a checksum. Damage raises one of many errors, and all have the same cure.
        return None


def _write(path: Path, file: bytes) -> None:
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, file)


def _encode(fields: Fields) -> bytes:
    file = io.BytesIO()
    np.savez_compressed(file, **fields, fields=np.array(list(fields)))
    return file.getvalue()


def _decode(file: bytes) -> Fields:
    # The archive's own index has no checksum, so the list of fields is one of the arrays.
    with np.load(io.BytesIO(file)) as archive:
        arrays = {name: archive[name] for name in archive["fields"].tolist()}
    return {name: array if array.ndim else array.item() for name, array in arrays.items()}


if __name__ == "__main__":
    sys.stdout.buffer.write(_encode(_calendar_fields(sys.argv[1])))
