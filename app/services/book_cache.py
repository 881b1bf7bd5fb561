"""What a worker keeps of books: their rows as read, and their solves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import orjson

from app.services.book_output import Labels
from app.services.book_text import LARGE_TEXT_BYTES
from app.services.footprint import MeasuredCache
from app.settings import limits
from app.translate.book_dates import DatedBook
from app.translate.book_edits import read_edit
from app.translate.books import Columns, parse_columns
from app.translate.row_texts import RowTexts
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
    texts: RowTexts | None = None
    """Kept for a large book, to tell what its next version changes."""

    @classmethod
    def of(cls, columns: Columns, texts: RowTexts | None = None) -> "ParsedBook":
        return cls(replace(columns, ids=[]), Labels(orjson.dumps(columns.ids), len(columns.ids)), texts)

    @classmethod
    def read(cls, text: bytes, previous: "ParsedBook | None" = None) -> "ParsedBook":
        """`previous` is a guess at the book of which this is an edit."""
        texts = RowTexts.of(text) if len(text) >= LARGE_TEXT_BYTES else None
        if (
            texts
            and previous
            and previous.texts
            and (edit := read_edit(texts, previous.texts, previous.columns, previous.labels.ids_json))
        ):
            return cls(edit.columns, Labels(edit.ids_json, len(texts.hashes)), texts)
        return cls.of(parse_columns(text), texts)


@dataclass
class SolvedBook:
    quoter: BookQuoter
    dated: DatedBook | None = None
    is_busy: bool = False


@cache
def book_cache() -> MeasuredCache:
    """Parsed books by their text; solved ones by their text and setting; and the latest of each market and model."""
    return MeasuredCache(limits().cache_bytes)


def cached_rows(key: bytes, text: bytes | None, previous: Callable[[], ParsedBook | None]) -> ParsedBook:
    """Reads the text only if the cache lacks its rows, and only then looks for their `previous` version."""
    if parsed := book_cache().find(key):
        return parsed
    if text is None:
        raise TurbosNeededError
    book_cache().put(key, parsed := ParsedBook.read(text, previous()))
    return parsed
