"""A version of a live book, in the form in which the server holds it, and how a worker reads and prices that."""

from typing import Any, NamedTuple

from pydantic_core import to_json

from app.books.cache import ParsedBook, cached_rows
from app.books.read.dates import clock_of
from app.books.read.text import LARGE_TEXT_BYTES
from app.books.repricer import Pricing, Repricer
from app.schemas.base import validate
from app.schemas.books import BookRequest
from app.schemas.json_text import read_json
from app.schemas.stream import StreamOptions
from app.stream.ticks import ModelForm, Prices
from engines.arrays import Floats
from engines.book.measures import MEASURES, QUOTE_FIELDS, TOTALS
from engines.errors import Notice

STREAM_TOLERANCE = 1e-6
"""As a share of the spot. The tick of a listed Turbo is some forty times as large."""
ALWAYS_TOTALLED = tuple(name for name in TOTALS if not MEASURES[name].solves)
"""These cost no solve, so `totals` has them whatever the `fields`."""


class RowsText(NamedTuple):
    """A book's rows as JSON columns, with the key under which a worker caches them."""

    key: bytes
    text: bytes | None

    def spared(self) -> "RowsText":
        """Leaves out a large text, for a worker that is thought to have read it."""
        return self if len(self.text or b"") < LARGE_TEXT_BYTES else RowsText(self.key, None)

    def parsed(self, previous: ParsedBook | None = None) -> ParsedBook:
        """Gives the rows from the cache, or reads them, perhaps as an edit of `previous`."""
        return cached_rows(self.key, self.text, lambda: previous)


class BookTerms(NamedTuple):
    """All of a book but its rows and its tick."""

    request: bytes
    """A book request with no rows, and with every field that the stream needs."""
    fields: list[str] | None
    """As the client gave them."""
    options: StreamOptions
    model_form: ModelForm
    notices: list[Notice]

    @classmethod
    def of(cls, document: dict[str, Any], options: StreamOptions) -> "BookTerms":
        """Checks a book request, whose rows it leaves out."""
        given, fields = validate(BookRequest, {**document, "turbos": None}), document.get("fields")
        clock_of(given)
        needed = list(dict.fromkeys((*shown_fields(given, fields), *ALWAYS_TOTALLED)))
        request = {**document, "turbos": None, "fields": needed, "tolerance": given.tolerance or STREAM_TOLERANCE}
        return cls(to_json(request), fields, options, ModelForm.of(document["model"]), [])

    def parsed(self) -> BookRequest:
        return validate(BookRequest, read_json(self.request))

    def document_at(self, prices: Prices) -> dict[str, Any]:
        """Gives the request as the client would send it at this tick, with no rows."""
        document = {**read_json(self.request), "fields": self.fields}
        document["market"] = without_nulls(document["market"] | prices.as_market())
        return without_nulls(document)


class BookVersion(NamedTuple):
    """What an `open` or an `update` leaves a book as."""

    terms: BookTerms
    rows: RowsText
    positions: Floats
    """These count in place of the rows' own, so that a trade changes no text."""
    cache_bytes: int
    """What its rows and solves take in a worker's cache."""


def without_nulls(document: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in document.items() if value is not None}


def shown_fields(request: BookRequest, fields: list[str] | None) -> list[str]:
    """Lists the columns of numbers in a book's `quotes`."""
    asked = request.model_copy(update={"fields": fields}).wanted
    return list(dict.fromkeys((*asked, *(QUOTE_FIELDS if request.quoting else ()))))


def at_tick(request: BookRequest, prices: Prices) -> BookRequest:
    """Gives a request with the spot, the time and the exchange rate of a tick."""
    return request.model_copy(update={"market": request.market.model_copy(update=prices.as_market())})


def priced_at(repricer: Repricer, request: BookRequest, prices: Prices) -> Pricing:
    """Prices a tick the short way if the book's dates still hold, and otherwise as a new request."""
    pricing = repricer.price_later(prices.spot, prices.moment, prices.fx_rate or 1.0)
    return pricing or repricer.price(at_tick(request, prices))
