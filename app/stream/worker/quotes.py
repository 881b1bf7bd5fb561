"""Writes `quotes` on a worker: prices the newest tick, and keeps to the rows that changed.

A worker keeps a copy of what the server knows of a book, so that a tick need bring nothing else. A job that does not
follow on from the copy is sent back, and comes again with everything.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from app.books.cache import TurbosNeededError, book_cache
from app.books.hedge import rate_notices
from app.books.read.dates import ALIVE, FAILED
from app.books.read.table import BookTable
from app.books.repricer import Repricer
from app.books.write.arrow import arrow_stream
from app.books.write.labels import STATES
from app.books.write.output import PricedBook, arrow_columns, errors_json
from app.schemas.stream import Encoding
from app.services.quotes import reply_fields
from app.stream.ticks import Prices
from app.stream.worker.overlay import HitOverlay, HitRows
from app.stream.worker.terms import BookTerms, RowsText, priced_at, shown_fields
from engines.arrays import Floats, Integers, Words
from engines.book.measures import QUOTE_FIELDS, TOTALS
from engines.book.quoting import note_changes, nothing_shown
from engines.errors import InputError, Notice
from engines.interrupts import checkpoint


class BookFacts(NamedTuple):
    """What a worker must know of a book to quote its ticks."""

    rows: RowsText
    terms: BookTerms
    positions: Floats
    shown: Words
    """A fingerprint of what the owner was last told of each row."""
    warned: list[Notice]
    """The warnings under which the owner's last `quotes` stood."""


class QuotesForm(NamedTuple):
    """One way to write a `quotes`. The owner's has the rows that changed, and a new watcher's has them all."""

    encoding: Encoding
    has_all_rows: bool


class QuotesJob(NamedTuple):
    """Asks a worker for one book's `quotes` at one tick."""

    key: bytes
    """It names the book among those of all connections."""
    number: int
    """It counts the book's jobs, whether or not their quotes were sent."""
    prices: Prices
    started: float
    head: dict[str, Any]
    """The fields of the message that the server knows."""
    warnings: list[dict[str, Any]]
    """Those that are to be given once."""
    forms: list[QuotesForm]
    facts: BookFacts | None
    hits: HitRows | None
    """Each of these two is left out if it is as the last job left it."""


class QuotesResult(NamedTuple):
    """A job's messages, one for each of its forms, and what they change in `BookFacts`."""

    messages: list[bytes]
    shown: bytes
    """It is the new `BookFacts.shown`, as bytes, since an array takes several times as long to pickle."""
    warned: list[Notice] | None
    """None if they are as before."""
    cache_hits: int
    cache_misses: int


class PositionWeights:
    """Sums a priced book over its positions."""

    def __init__(self, table: BookTable, positions: Floats) -> None:
        is_sound = np.isfinite(table.scales * table.rows.sides)
        self._held, rates = np.nan_to_num(positions), np.where(is_sound, table.scales / table.ratios, 1.0)
        units = np.where(is_sound, self._held * table.ratios, 0.0)
        self._held_over_rates, self._long_units = self._held / rates, np.nan_to_num(table.rows.sides) * units
        self.notices = list(rate_notices(units, rates))

    def totals(self, book: PricedBook, fx_rate: float) -> dict[str, float | None]:
        """Gives all nulls while a row with a position has no price, since the sum of the others would mislead."""
        columns = {total: book.columns[name] for name, total in TOTALS.items() if name in book.columns}
        if book.faults.rows_of:
            if self._held[book.states == FAILED].any():
                return dict.fromkeys((*columns, "hedge", "hedge_one_for_one"))
            columns = {total: np.nan_to_num(column) for total, column in columns.items()}
        return {
            **{total: float(self._held.dot(column)) for total, column in columns.items()},
            "hedge": 0.0 - float(self._held_over_rates.dot(columns["delta"])) / fx_rate,
            "hedge_one_for_one": 0.0 - float(self._long_units.dot(book.states == ALIVE)),
        }


class BookCopy:
    """A worker's copy of a live book."""

    def __init__(self, facts: BookFacts) -> None:
        parsed, self.request = facts.rows.parsed(), facts.terms.parsed()
        self.shown, self.warned, table = facts.shown.copy(), facts.warned, parsed.table
        self.repricer = Repricer(self.request, parsed, facts.rows.key)
        self.fields = shown_fields(self.request, facts.terms.fields)
        if facts.terms.options.encoding == "json":
            # They are made now, so that the cache charges for them.
            _ = self._ids
        self.weights = None if np.isnan(facts.positions).all() else PositionWeights(table, facts.positions)
        self.notices = [*facts.terms.notices, *(self.weights.notices if self.weights else ())]
        self.overlay: HitOverlay | None = None
        self.number = 0
        """That of the last job that it has done."""

    @cached_property
    def _ids(self) -> NDArray[np.object_]:
        return np.array(self.repricer.parsed.labels.ids, dtype=object)

    def run(self, job: QuotesJob) -> QuotesResult:
        """Prices a job's tick and writes its messages."""
        prices, table = job.prices, self.repricer.parsed.table
        if job.hits is not None:
            self.overlay = HitOverlay(self.request, table, job.hits, prices) if len(job.hits.places) else None
        book = (pricing := priced_at(self.repricer, self.request, prices)).book
        if self.overlay:
            self.overlay.lay_over(book, prices)
        if "bid" in book.columns and ("halted" in job.head or "suspect" in job.head):
            book.columns |= dict.fromkeys(QUOTE_FIELDS, np.full(table.count, np.nan))
        is_for_owner, notices = not all(form.has_all_rows for form in job.forms), [*self.notices, *book.notices]
        changed = self._changed(book) if is_for_owner else np.empty(0, np.int64)
        messages = [
            self._message(job, form.encoding, book, np.arange(table.count), notices, {"all_rows": True})
            if form.has_all_rows
            else self._message(job, form.encoding, book, changed, [n for n in notices if n not in self.warned], {})
            for form in job.forms
        ]
        self.number, warned = job.number, None
        if is_for_owner and notices != self.warned:
            self.warned = warned = notices
        return QuotesResult(messages, self.shown.tobytes(), warned, pricing.reused, pricing.solved)

    def _changed(self, book: PricedBook) -> Integers:
        """Brings `shown` up to date, and gives the rows whose bid, ask or state changed: with no quoting, all."""
        if "bid" not in book.columns:
            self.shown[:] = nothing_shown(len(self.shown))
            return np.arange(len(book.states))
        return note_changes(self.shown, book.columns["bid"], book.columns["ask"], book.states)

    def _message(
        self,
        job: QuotesJob,
        encoding: Encoding,
        book: PricedBook,
        places: Integers,
        notices: list[Notice],
        extra: dict[str, Any],
    ) -> bytes:
        head = job.head | extra
        if self.weights:
            head["totals"] = self.weights.totals(book, job.prices.fx_rate or 1.0)
        head["errors"] = orjson.Fragment(errors_json(book.faults.take(places))) if book.faults.rows_of else ()
        head |= reply_fields(notices, job.started)
        head["warnings"] += job.warnings
        if encoding == "arrow":
            metadata = {name: orjson.dumps(value) for name, value in head.items()}
            return arrow_stream(arrow_columns(book, self.fields, places), metadata)
        columns, states = {name: book.columns[name][places] for name in self.fields}, STATES[book.states[places]]
        document = {**head, "id": self._ids[places].tolist(), **columns, "state": states.tolist()}
        return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)


def _copy_for(job: QuotesJob) -> BookCopy:
    copy: BookCopy | None = book_cache().find(job.key)
    if job.facts:
        book_cache().put(job.key, copy := BookCopy(job.facts))
    elif copy is None or copy.number != job.number - 1:
        raise TurbosNeededError
    return copy


def run_jobs(jobs: list[QuotesJob]) -> list[QuotesResult | InputError | None]:
    """The task that writes several books' quotes. It gives None for a job that must come again with everything."""
    results: list[QuotesResult | InputError | None] = []
    for job in jobs:
        checkpoint()
        try:
            results.append(_copy_for(job).run(job))
        except InputError as error:
            results.append(error)
        except TurbosNeededError:
            results.append(None)
    return results
