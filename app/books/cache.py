"""What a worker keeps of books: their rows as read, and their solves."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import orjson

from app.books.footprint import MeasuredCache
from app.books.read.columns import Columns, parse_columns
from app.books.read.dates import DatedBook
from app.books.read.edits import read_edit
from app.books.read.row_texts import RowTexts
from app.books.read.text import LARGE_TEXT_BYTES
from app.books.write.output import Labels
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
    columns: Columns
    """Without its ids, which `labels` holds in far less room."""
    labels: Labels
    texts: RowTexts | None = None
    """Kept for a large book, to tell what its next version changes."""
    is_edit: bool = False
    """Whether it was read as a change to another book."""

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
            return cls(edit.columns, Labels(edit.ids_json, len(texts.hashes)), texts, is_edit=True)
        return cls.of(parse_columns(text), texts)


@dataclass
class SolvedBook:
    quoter: BookQuoter
    dated: DatedBook | None = None
    is_busy: bool = False
    fx_rate: float | None = None
    """The market's, at which the solves have the minimum payouts. An edit inherits it with them."""


class SolveKey(NamedTuple):
    """With the rows, all that a solve depends on."""

    digest: bytes | None
    """Of the market, the model and the tolerance."""
    day: Hashable


@cache
def book_cache() -> MeasuredCache:
    """Parsed books by their text; solved ones by their text and setting; and notes on which follows which."""
    return MeasuredCache(limits().cache_bytes)


def cached_rows(key: bytes, text: bytes | None, previous: Callable[[], ParsedBook | None]) -> ParsedBook:
    """Reads the text only if the cache lacks its rows, and only then looks for their `previous` version."""
    if parsed := book_cache().find(key):
        return parsed
    if text is None:
        raise TurbosNeededError
    book_cache().put(key, parsed := ParsedBook.read(text, previous()))
    return parsed


def latest_key(digest: bytes | None) -> Hashable:
    """Of the rows that were last solved under a market and model."""
    key: Hashable = book_cache().find(("latest rows", digest))
    return key


def keep_solved(setting: SolveKey, key: Hashable, solved: SolvedBook, is_edit: bool) -> None:
    """What this replaces must not push out the solves of books that tick less often."""
    cache = book_cache()
    if is_edit and (parent := latest_key(setting.digest)) not in (None, key):
        _drop_once(setting, cache.find(("parent", parent)), unless=key)
        cache.put(("parent", key), parent)
    if (last := cache.find(("latest setting", key))) != setting:
        cache.demote((last, key))
        cache.put(("latest setting", key), setting)
    cache.put((setting, key), solved)
    cache.put(("latest rows", setting.digest), key)


def _drop_once(setting: SolveKey, key: Hashable, unless: Hashable) -> None:
    """The version before an edit's parent. The next edit reuses its memory, which is far quicker than fresh pages.

    One that is asked for again was no old version but a similar book, and from then on it stays.
    """
    cache = book_cache()
    if key not in (None, unless) and not cache.find(("dropped", key)):
        cache.forget(key)
        cache.forget((setting, key))
        cache.put(("dropped", key), True)
