"""A line on standard error that shows how far a long call has come."""

import sys
import threading
import time
from typing import Self

EVERY_SECONDS = 1.0
"""The line is first drawn after this long too, so a quick call prints nothing."""


class ProgressLine:
    """The line is drawn by a thread of its own while a call waits. The caller raises `done` as items are answered."""

    def __init__(self, route: str, total: int | None = None, *, is_shown: bool) -> None:
        self.done, self._total, self._route = 0, total, route
        self._started, self._has_ended = time.monotonic(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True) if is_shown else None

    def __enter__(self) -> Self:
        if self._thread:
            self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._has_ended.set()
        if self._thread:
            self._thread.join()

    def _run(self) -> None:
        is_drawn = False
        while not self._has_ended.wait(EVERY_SECONDS):
            self._draw(end="")
            is_drawn = True
        if is_drawn:
            self._draw(end="\n")

    def _draw(self, end: str) -> None:
        count = f"{self.done:,} of {self._total:,}, " if self._total else ""
        print(f"\r{self._route}: {count}{time.monotonic() - self._started:.0f} s", end=end, file=sys.stderr, flush=True)
