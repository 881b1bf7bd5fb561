"""What all streams share: the workers, and the limits on connections and rows."""

from app.errors import OverloadedError
from app.metrics import STREAM_BOOKS, STREAM_ROWS, STREAMS
from app.settings import Settings
from app.tasks.pool import Pool

BYTES_A_ROW = 512
"""A row's text takes a fifth of this. Longer ones count as several, so that the limit on rows bounds memory."""


class Capacity:
    def __init__(self, pool: Pool, settings: Settings) -> None:
        self.pool, self.settings = pool, settings
        self.streams = self.books = self.rows = 0
        STREAMS.set_function(lambda: self.streams)
        STREAM_BOOKS.set_function(lambda: self.books)
        STREAM_ROWS.set_function(lambda: self.rows)

    def check_streams(self) -> None:
        if self.streams >= (most := self.settings.max_streams):
            message = f"{most:,} streams are open already. Try again later, or raise TURBOQUOTE_MAX_STREAMS."
            raise OverloadedError("request", message)

    def claim_rows(self, held: int, count: int, text_bytes: int, field: str) -> int:
        """In place of `held`. Gives how many the book holds now."""
        wanted, most = max(count, text_bytes // BYTES_A_ROW), self.settings.max_stream_rows
        if self.rows - held + wanted > most:
            message = f"All streams together may hold {most:,} rows. Close a book, or raise TURBOQUOTE_MAX_STREAM_ROWS."
            raise OverloadedError(field, message)
        self.rows += wanted - held
        return wanted
