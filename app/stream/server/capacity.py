"""What all streams have in common: the workers, the shared books, and the limits on connections and rows."""

from collections.abc import Hashable
from typing import Any, NamedTuple

from app.errors import OverloadedError
from app.metrics import STREAM_BOOKS, STREAM_ROWS, STREAM_WATCHERS, STREAMS
from app.settings import MEBIBYTE, Settings, limits
from app.stream.server.sharing import SharedBooks
from app.stream.worker.terms import BookVersion
from app.tasks.pool import Pool

BYTES_A_ROW = 512
"""A row's text takes a fifth of this. Longer ones count as several, so that the limit on rows bounds memory."""
USABLE_CACHE_SHARE = 0.8
"""A solve grows when the night is priced, and an update's new version stands beside the old one for a while."""


class Reservation(NamedTuple):
    """What one book takes."""

    rows: int = 0
    worker: Hashable = None
    cache_bytes: int = 0


class Capacity:
    """Counts what the streams hold, and refuses what would go beyond the settings."""

    def __init__(self, pool: Pool, settings: Settings) -> None:
        self.pool, self.settings, self.shared = pool, settings, SharedBooks()
        self.streams = self.books = self.rows = 0
        self._claims: dict[Hashable, Reservation] = {}
        STREAMS.set_function(lambda: self.streams)
        STREAM_BOOKS.set_function(lambda: self.books)
        STREAM_ROWS.set_function(lambda: self.rows)
        STREAM_WATCHERS.set_function(lambda: self.shared.watcher_count)

    def check_streams(self) -> None:
        if self.streams >= (limit := self.settings.max_streams):
            message = f"{limit:,} streams are open already. Try again later, or raise TURBOQUOTE_MAX_STREAMS."
            raise OverloadedError("request", message)

    def claim(self, book: Hashable, worker: Hashable, version: BookVersion, field: str) -> None:
        """Makes room for a version of a book in place of its last one, or raises an OverloadedError."""
        text_bytes = len(version.rows.text or b"") + len(version.terms.request)
        rows, limit = max(len(version.positions), text_bytes // BYTES_A_ROW), self.settings.max_stream_rows
        if (total := self.rows - self._claims.get(book, Reservation()).rows + rows) > limit:
            advice = "Close a book, or raise TURBOQUOTE_MAX_STREAM_ROWS."
            raise OverloadedError(field, f"All streams together may hold {limit:,} rows. {advice}")
        self.rows, self._claims[book] = total, Reservation(rows, worker, version.cache_bytes)

    def release(self, book: Hashable) -> None:
        self.rows -= self._claims.pop(book, Reservation()).rows

    def cache_warning(self, worker: Hashable) -> dict[str, Any] | None:
        """Warns if a worker's books outgrow its cache. They would then push out each other's solves on every tick."""
        needed = sum(each.cache_bytes for each in self._claims.values() if each.worker == worker) / USABLE_CACHE_SHARE
        if needed <= (limit := limits().cache_bytes):
            return None
        message = (
            f"The live books on this worker need a cache of {needed / MEBIBYTE:,.1f} MiB, and it has "
            f"{limit / MEBIBYTE:,.1f}, so each tick may solve its book again. "
            "Raise TURBOQUOTE_CACHE_BYTES or TURBOQUOTE_WORKERS, or close some books."
        )
        return {"code": "cache_too_small", "message": message}
