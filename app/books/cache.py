"""What a worker keeps of books between requests: their rows as read, and their solves."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from app.books.footprint import MeasuredCache
from app.books.read.columns import parse_table
from app.books.read.dates import DatedBook
from app.books.read.edits import read_edit
from app.books.read.row_texts import RowTexts
from app.books.read.table import BookTable, SharedTerms
from app.books.read.text import LARGE_TEXT_BYTES
from app.books.write.labels import Labels
from app.settings import limits
from engines.book.quoter import BookQuoter
from engines.errors import TurboquoteError


class TurbosNeededError(TurboquoteError):
    """The request came without its `turbos`, and this worker no longer has them.

    Only the project's own errors come back from a worker as themselves.
    """

    def __init__(self, field: str = "turbos", message: str = "Send them again.") -> None:
        super().__init__(field, message)


@dataclass(frozen=True)
class ParsedBook:
    """A book's rows as the cache holds them, with what is kept for writing its answers and reading its edits."""

    table: BookTable
    groups: list[SharedTerms]
    """The table's groups. They are sorted before the cache measures the book, so that it charges for them."""
    labels: Labels
    texts: RowTexts | None = None
    """A large book keeps its text, to tell what its next version changes."""
    is_edit: bool = False
    """Whether it was read as a change to another book."""

    @classmethod
    def of(cls, table: BookTable, texts: RowTexts | None = None, is_edit: bool = False) -> "ParsedBook":
        """Wraps a table that has been read already."""
        return cls(table, table.groups, Labels(table.ids_json, table.count), texts, is_edit)

    @classmethod
    def read(cls, text: bytes, previous: "ParsedBook | None" = None) -> "ParsedBook":
        """Reads the JSON text of `turbos`. `previous` is a guess at the book of which this is an edit."""
        texts = RowTexts.of(text) if len(text) >= LARGE_TEXT_BYTES else None
        if texts and previous and previous.texts and (edited := read_edit(texts, previous.texts, previous.table)):
            return cls.of(edited, texts, is_edit=True)
        return cls.of(parse_table(text), texts)


@dataclass
class SolvedBook:
    """A book's rows under one market and model: the engine's quoter, and the dated groups that it was last given."""

    quoter: BookQuoter
    dated: DatedBook | None = None
    is_busy: bool = False
    """Whether a request is using it. A solve gives way to other requests, which must then wait for it."""
    fx_rate: float | None = None
    """The market's rate at which the solves have the minimum payouts. An edit inherits it with them."""


class SolveKey(NamedTuple):
    """Everything that a book's solves depend on, apart from its rows."""

    digest: bytes | None
    """A digest of the market without its tick, the model and the tolerance."""
    origin: Hashable
    """It names the trading day from which the solves count their positions. So each open starts a new store."""


@cache
def book_cache() -> MeasuredCache:
    """Gives this process's cache. It has parsed books by their rows' key, and solved ones by SolveKey and rows' key."""
    return MeasuredCache(limits().cache_bytes)


def cached_rows(key: bytes, text: bytes | None, previous: Callable[[], ParsedBook | None]) -> ParsedBook:
    """Gives the rows with this key. Only if the cache lacks them does it read the text, as an edit of `previous`."""
    if parsed := book_cache().find(key):
        return parsed
    if text is None:
        raise TurbosNeededError
    book_cache().put(key, parsed := ParsedBook.read(text, previous()))
    return parsed


def latest_key(digest: bytes | None) -> Hashable:
    """Gives the key of the rows that were last solved under a market and model, or None."""
    key: Hashable = book_cache().find(("latest rows", digest))
    return key


def keep_solved(setting: SolveKey, key: Hashable, solved: SolvedBook, is_edit: bool) -> None:
    """Keeps a book's solves. Those that they replace go first, so as not to push out books that tick less often."""
    cache = book_cache()
    if is_edit and (parent := latest_key(setting.digest)) != key:
        cache.demote(parent)
        cache.demote((setting, parent))
    if (last := cache.find(("latest setting", key))) != setting:
        cache.demote((last, key))
        cache.put(("latest setting", key), setting)
    cache.put((setting, key), solved)
    cache.put(("latest rows", setting.digest), key)
