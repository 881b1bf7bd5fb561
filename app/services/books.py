"""A book on its worker: read once, solved once a day and a model, and repriced on every tick."""

import hashlib
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from app.schemas.base import parse_with_warnings
from app.schemas.books import QUOTE_FIELDS, BookRequest
from app.schemas.quoting import Quoting
from app.services.book_arrow import as_arrow
from app.services.book_output import ARROW, CSV, JSON, Labels, PricedBook, as_csv, as_json
from app.services.book_text import BookText
from app.services.footprint import footprint
from app.services.quotes import refusing_overflow
from app.settings import limits
from app.tasks.slices import pause
from app.translate.book_dates import ALIVE, FAILED, KNOCKED_OUT, DatedBook, clock_of, dated_book
from app.translate.books import Columns, RowFaults, parse_columns, read_columns
from app.translate.problems import allowance
from app.translate.quoting import quoting_notices, table_of
from engines.arrays import Flags, Floats
from engines.book.knocked import Knocked
from engines.book.pricer import Moment
from engines.book.quoting import Margins, bids_and_asks
from engines.errors import Fault, InputError, Notice, TurboquoteError
from engines.lru import LruCache
from engines.pricing.book import BookQuoter, Measures
from engines.pricing.book_hits import Extremes, fill_settled
from engines.pricing.quote import LEAST_PRICE_SHARE, overflow_error

TICK_FIELDS = {"spot", "valuation_time", "session_left", "low", "high", "fx_rate"}
"""Of the market: those that change no solve."""
PLAIN_NUMBERS = ("knock_probability", "knock_probability_held")
MAY_BE_NULL = ("leverage", *QUOTE_FIELDS)
"""The fields in neither of these are money per unit, until they are scaled."""
KEY_BYTES = 512
"""A key and its place in the cache."""
FURTHER_SOLVES = {"vega": 2, "overnight_vega": 2, "theta": 1, "knock_probability_held": 1}
SOLVES_A_ROW, LEAST_ROW_SOLVES = 2.5, 1_250_000
"""On average over the largest book, and under any limit on rows. A solve may hold 700 bytes for each row."""
ROWS_A_GROUP = 25
"""A group's solve takes the room of this many rows."""
WRITERS: dict[str, Callable[[PricedBook, float], bytes]] = {
    JSON: as_json,
    ARROW: as_arrow,
    CSV: lambda book, started: as_csv(book),
}


class TurbosNeededError(TurboquoteError):
    """The request came without its `turbos`, and this worker no longer has them.

    Only the project's own errors come back from a worker as themselves.
    """

    def __init__(self, field: str = "turbos", message: str = "Send them again.") -> None:
        super().__init__(field, message)


class Written(NamedTuple):
    body: bytes
    notices: list[Notice]
    cache_hits: int
    cache_misses: int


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


class Pricing(NamedTuple):
    book: PricedBook
    quoter: BookQuoter
    moment: Moment
    windows: list[Knocked]
    """The unwind windows that are open."""
    reused: int
    solved: int
    """Counts of groups."""


def _size(value: Any) -> int:
    return footprint(value) + (value.labels.most_arrow_bytes if isinstance(value, ParsedBook) else 0)


@cache
def book_cache() -> LruCache[Any]:
    """Parsed books by their text; solved ones by their text and setting; and each setting's latest book."""
    return LruCache(limits().cache_bytes, lambda value: _size(value) + KEY_BYTES)


def parsed_book(text: BookText, request: BookRequest) -> ParsedBook:
    if text.key is None:
        return ParsedBook.of(read_columns(request.turbos))
    if parsed := book_cache().find(text.key):
        return parsed
    if text.turbos is None:
        raise TurbosNeededError
    book_cache().put(text.key, parsed := ParsedBook.of(parse_columns(text.turbos)))
    return parsed


def setting_digest(request: BookRequest) -> bytes:
    """Of all that a solve depends on, but for the rows and the day."""
    market = request.market.model_dump_json(exclude=TICK_FIELDS, exclude_unset=True)
    return hashlib.sha256(f"{market}{request.model.model_dump_json()}{request.tolerance}".encode()).digest()


def price_book(
    request: BookRequest, parsed: ParsedBook, key: Hashable, digest: bytes | None = None
) -> tuple[PricedBook, int, int]:
    """`key` names the rows, or is None to keep nothing. Also gives how many groups were reused, and solved."""
    with pricing_of(request, parsed, key, digest=digest) as pricing:
        return pricing.book, pricing.reused, pricing.solved


def _check_room(fields: Sequence[str], columns: Columns) -> None:
    count = len(columns.scales) + ROWS_A_GROUP * len(columns.groups)
    solves = 1 + sum(FURTHER_SOLVES.get(name, 0) for name in fields)
    if count > (most := max(int(SOLVES_A_ROW * limits().max_rows), LEAST_ROW_SOLVES) // solves):
        names = ", ".join(f"`{name}`" for name in fields if name in FURTHER_SOLVES)
        message = f"With {names}, send at most {most:,} rows, counting each set of terms as {ROWS_A_GROUP} more."
        raise InputError("turbos", f"{message} Split the book, or raise TURBOQUOTE_MAX_ROWS.")


@contextmanager
def pricing_of(
    request: BookRequest, parsed: ParsedBook, key: Hashable, own: SolvedBook | None = None, digest: bytes | None = None
) -> Iterator[Pricing]:
    """Prices the book, and keeps other requests from its solves until the block ends.

    `own` takes the place of the cache, for a caller that keeps one for these rows and this setting.
    `digest` is the `setting_digest`, for a caller that keeps that.
    """
    clock, columns, cache = clock_of(request), parsed.columns, book_cache()
    _check_room(fields := request.wanted, columns)
    setting = None if own else (digest or setting_digest(request), clock.day and clock.schedule.days.identity)
    if not (solved := own or cache.find((setting, key))):
        # After an edit of the rows, the book's last version has the solves.
        previous = cache.find((setting, cache.find(("latest", setting))))
        solved = SolvedBook(
            BookQuoter(len(columns.scales), request.tolerance, allowance(), previous and previous.quoter)
        )
        if key is not None:
            cache.put((setting, key), solved)
    while solved.is_busy:
        pause()
    pricer, spot, solved.is_busy = solved.quoter.pricer, request.market.spot, True
    reused, solves, size = pricer.reused, pricer.solved, (pricer.solved, len(pricer.runs), solved.dated is None)
    try:
        with refusing_overflow():
            market, dated, fx_rate = request.market, solved.dated, request.market.fx_rate or 1.0
            if not (dated and isinstance(spot, float) and dated.holds(clock, fx_rate)):
                solved.dated = dated_book(
                    request, columns, clock, dated.fx_rate if dated and dated.serves(fx_rate) else fx_rate
                )
                solved.quoter.take(solved.dated.groups, solved.dated.windows)
            assert solved.dated is not None
            spot = spot[0] if isinstance(spot, list) else spot
            moment, extremes = (
                clock.moment(spot, solved.dated.fx_rate / fx_rate),
                Extremes(market.low or math.inf, market.high or 0.0),
            )
            measures = solved.quoter.measures(fields, moment, clock.tomorrow if "theta" in fields else None, extremes)
            book = _priced(request, parsed, solved.dated, measures, moment)
            yield Pricing(book, solved.quoter, moment, measures.windows, pricer.reused - reused, pricer.solved - solves)
    finally:
        solved.is_busy = False
        if key is not None and size != (pricer.solved, len(pricer.runs), solved.dated is None):
            cache.put((setting, key), solved)
            cache.put(("latest", setting), key)


def _priced(
    request: BookRequest, parsed: ParsedBook, dated: DatedBook, measures: Measures, moment: Moment
) -> PricedBook:
    fields, quoting, fx_rate = request.wanted, request.quoting, request.market.fx_rate or 1.0
    columns, found, settled = parsed.columns, measures.columns, dated.settled
    states, scales = dated.states.copy(), columns.scales if fx_rate == 1 else fx_rate * columns.scales
    states[measures.is_knocked] = KNOCKED_OUT
    if len(settled):
        rows = columns.rows.take(settled)
        fill_settled(
            found, settled, np.maximum(rows.sides * (columns.hit_spots[settled] - rows.strikes), rows.floors / fx_rate)
        )
    if "intrinsic_value" in fields or (quoting and quoting.at_least_intrinsic):
        found["intrinsic_value"] = np.maximum(columns.rows.sides * (moment.spot - dated.strikes), 0.0)
    wanted: dict[str, Floats] = {
        name: found[name] if name in PLAIN_NUMBERS else found[name] * scales
        for name in fields
        if name not in MAY_BE_NULL
    }
    faults = dated.faults
    if measures.errors or not math.isfinite(sum(column.sum() for column in (found["price"], *wanted.values()))):
        faults = RowFaults(faults.rows_of)
        for place, error in measures.errors.items():
            faults.add([Fault("expiry", f"{error.faults[0].message} Price this row with /v1/quotes.")], [place])
        is_finite = np.isfinite(sum(wanted.values(), found["price"]))
        is_finite[faults.rows()] = True
        faults.add(overflow_error().faults if not is_finite.all() else (), np.flatnonzero(~is_finite))
    if "leverage" in fields:
        has_leverage = (states == ALIVE) & (found["price"] > LEAST_PRICE_SHARE * moment.spot)
        wanted["leverage"] = np.where(has_leverage, moment.spot / found["price"], np.nan)
    if quoting and any(name in fields for name in QUOTE_FIELDS):
        wanted["bid"], wanted["ask"] = _quotes(quoting, columns, found, scales, states == ALIVE, moment.spot)
    if faults.rows_of:
        states[failed := faults.rows()] = FAILED
        for column in wanted.values():
            column[failed] = np.nan
    notices = [*columns.notices, *dated.notices, *quoting_notices(request, columns)]
    return PricedBook(parsed.labels, {name: wanted[name] for name in fields}, states, faults, notices)


def _quotes(
    quoting: Quoting, columns: Columns, per_unit: dict[str, Floats], scales: Floats, is_alive: Flags, spot: float
) -> tuple[Floats, Floats]:
    margins = Margins(quoting.spread, quoting.markup, columns.spreads, columns.markups)
    least_prices = per_unit["intrinsic_value"] if quoting.at_least_intrinsic else np.empty(0)
    table, most_leverage = table_of(quoting), quoting.max_leverage or math.inf
    return bids_and_asks(table, margins, per_unit["price"], least_prices, scales, is_alive, spot, most_leverage)


def read_and_price(text: BookText) -> tuple[PricedBook, int, int]:
    request, notices = parse_with_warnings(BookRequest, text.rest)
    book, reused, solved = price_book(request, parsed_book(text, request), text.key)
    book.notices[:0] = notices
    return book, reused, solved


def write_book(text: BookText, media_type: str, started: float, notices: Sequence[Notice] = ()) -> Written:
    book, reused, solved = read_and_price(text)
    book.notices[:0] = notices
    return Written(WRITERS[media_type](book, started), book.notices if media_type == CSV else [], reused, solved)
