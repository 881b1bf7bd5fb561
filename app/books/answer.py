"""A book request on its worker: read, priced and written."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from app.books.cache import ParsedBook, cached_rows
from app.books.read.columns import read_table
from app.books.read.text import BookText
from app.books.repricer import Repricer, latest_rows
from app.books.write.output import ARROW, CSV, JSON, PricedBook, as_arrow, as_csv, as_json
from app.schemas.base import parse_with_warnings
from app.schemas.books import BookRequest
from engines.errors import Notice

WRITERS: dict[str, Callable[[PricedBook, float], bytes]] = {
    JSON: as_json,
    ARROW: as_arrow,
    CSV: lambda book, started: as_csv(book),
}


class Written(NamedTuple):
    """An answer as a worker hands it back: its bytes, any warnings that go in a header, and counts for the metrics."""

    body: bytes
    notices: list[Notice]
    cache_hits: int
    cache_misses: int
    has_failed: bool = False


def parsed_book(text: BookText, request: BookRequest) -> ParsedBook:
    """Gives the request's rows, from the cache if it has them."""
    if text.key is None:
        return ParsedBook.of(read_table(request.turbos))
    return cached_rows(text.key, text.turbos, lambda: latest_rows(request))


def read_and_price(text: BookText) -> tuple[PricedBook, int, int]:
    """Prices a book request. It also gives how many solves it reused, and how many it made."""
    request, notices = parse_with_warnings(BookRequest, text.rest)
    pricing = Repricer(request, parsed_book(text, request), text.key).price(request)
    pricing.book.notices[:0] = notices
    return pricing.book, pricing.reused, pricing.solved


def write_book(text: BookText, media_type: str, started: float, notices: Sequence[Notice] = ()) -> Written:
    """Answers `POST /v1/books` in this media type. `started` is when the request came, and `notices` go first."""
    book, reused, solved = read_and_price(text)
    book.notices[:0] = notices
    return Written(WRITERS[media_type](book, started), book.notices if media_type == CSV else [], reused, solved)
