"""What a worker keeps of books: their rows as read, and their solves."""

from dataclasses import dataclass, replace
from functools import cache

from app.services.book_output import Labels
from app.services.footprint import MeasuredCache
from app.settings import limits
from app.translate.book_dates import DatedBook
from app.translate.books import Columns
from engines.errors import TurboquoteError
from engines.pricing.book import BookQuoter


class TurbosNeededError(TurboquoteError):
    """The request came without its `turbos`, and this worker no longer has them.

    Only the project's own errors come back from a worker as themselves.
    """

    def __init__(self, field: str = "turbos", message: str = "Send them again.") -> None:
        super().__init__(field, message)


@dataclass(frozen=True)
class ParsedBook:
    columns: Columns
    """Without its ids, which `labels` holds in far less room."""
    labels: Labels

    @classmethod
    def of(cls, columns: Columns) -> "ParsedBook":
        return cls(replace(columns, ids=[]), Labels(columns.ids))


@dataclass
class SolvedBook:
    quoter: BookQuoter
    dated: DatedBook | None = None
    is_busy: bool = False


@cache
def book_cache() -> MeasuredCache:
    """Parsed books by their text; solved ones by their text and setting; and each setting's latest book."""
    return MeasuredCache(limits().cache_bytes)
