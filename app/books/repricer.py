"""Joins a book request to the engine: finds the book's solves in the cache, dates its groups, and prices a tick."""

import hashlib
import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from app.books.cache import ParsedBook, SolvedBook, SolveKey, book_cache, keep_solved, latest_key
from app.books.read.dates import BookTime, DatedBook, clock_of, dated_book
from app.books.read.table import BookTable
from app.books.write.columns import ColumnWriter
from app.books.write.output import PricedBook
from app.schemas.books import BookRequest
from app.services.quotes import refusing_overflow
from app.settings import limits
from app.tasks.slices import pause
from app.translate.problems import allowance
from engines.book.hits import NO_EXTREMES, Extremes
from engines.book.measures import MEASURES
from engines.book.quoter import BookQuoter
from engines.book.reuse.store import SolveStore
from engines.book.terms.group import Moment
from engines.book.tick.knocked import Knocked
from engines.errors import InputError
from engines.interrupts import claim_memory

TICK_FIELDS = {"spot", "valuation_time", "session_left", "low", "high", "fx_rate"}
"""These fields of the market change from tick to tick. Any other gives the book new solves."""
SOLVES_A_ROW, MIN_ROW_SOLVES = 2.5, 1_250_000
"""A book may have so many solves for each row of the largest book, or this many in all."""
BYTES_A_ROW_SOLVE, BYTES_A_CELL = 700, 60
"""Each row takes so much memory for each of its solves, and for each field of its answer while that is written."""
ROWS_A_GROUP = 25
"""A group's solve takes the room of this many rows."""


class Pricing(NamedTuple):
    """A priced book, with what a risk report needs to go on from it."""

    book: PricedBook
    store: SolveStore
    moment: Moment
    windows: list[Knocked]
    """The unwind windows that are open."""
    reused: int
    solved: int
    """How many of the groups' solves this pricing reused, and how many it made."""


def _setting_digest(request: BookRequest) -> bytes:
    market = request.market.model_dump_json(exclude=TICK_FIELDS, exclude_unset=True)
    return hashlib.sha256(f"{market}{request.model.model_dump_json()}{request.tolerance}".encode()).digest()


def latest_rows(request: BookRequest) -> ParsedBook | None:
    """Gives the rows of the last book to be solved under this market and model. New rows may be an edit of them."""
    return book_cache().find(latest_key(_setting_digest(request)))


def _rows_and_solves(fields: Sequence[str], table: BookTable) -> tuple[int, int]:
    """Gives a book's size in rows, its groups included, and the number of solves that these fields take."""
    return max(table.count + ROWS_A_GROUP * len(table.samples), 1), 1 + sum(MEASURES[name].solves for name in fields)


def _peak_bytes(fields: Sequence[str], table: BookTable, floors_may_move: bool) -> int:
    """Gives the memory that solving a book and writing its answer may take."""
    count, solves = _rows_and_solves(fields, table)
    return count * (BYTES_A_ROW_SOLVE * solves * (2 if floors_may_move else 1) + BYTES_A_CELL * len(fields))


def _check_room(fields: Sequence[str], table: BookTable) -> float:
    """Refuses a book whose solves for these fields are over the limit, and else gives how many times they fit."""
    count, solves = _rows_and_solves(fields, table)
    if count > (max_rows := max(int(SOLVES_A_ROW * limits().max_rows), MIN_ROW_SOLVES) // solves):
        names = ", ".join(f"`{name}`" for name in fields if MEASURES[name].solves)
        message = f"With {names}, send at most {max_rows:,} rows, counting each set of terms as {ROWS_A_GROUP} more."
        raise InputError("turbos", f"{message} Split the book, or raise TURBOQUOTE_MAX_ROWS.")
    return max_rows / count


def _is_still_dated(
    dated: DatedBook, store: SolveStore, clock: BookTime, spot: float, fx_rate: float, floors_may_move: bool
) -> bool:
    if dated.day is None or dated.day != clock.day or store.floors.may_move != floors_may_move:
        return False
    return store.has_groups_for(clock.moment(spot, dated.fx_rate / fx_rate))


class Repricer:
    """Prices one book for requests that differ from the first in their TICK_FIELDS alone."""

    def __init__(
        self, request: BookRequest, parsed: ParsedBook, key: Hashable, private: SolvedBook | None = None
    ) -> None:
        """`key` names the rows in the cache, or is None to put nothing there. `private` holds the solves instead."""
        self.parsed, self._key, self._private = parsed, key, private
        self._setting = SolveKey(None if private else _setting_digest(request), None)
        self._writer = ColumnWriter(request, parsed.table, parsed.labels)

    def price(self, request: BookRequest) -> Pricing:
        """Prices the book at the request's spot and time."""
        with self.pricing(request) as pricing:
            return pricing

    @contextmanager
    def pricing(self, request: BookRequest) -> Iterator[Pricing]:
        """Prices the book, and keeps other requests from its solves until the block ends."""
        clock, market, fields = clock_of(request), request.market, self._writer.fields
        # Following an exchange rate takes every solve twice.
        floors_may_move = _check_room(fields, self.parsed.table) >= 2 and market.fx_rate is not None
        setting = self._setting = self._setting._replace(origin=clock.day and clock.schedule.days.identity)
        solved = self._private or book_cache().find((setting, self._key)) or self._unsolved(setting, request.tolerance)
        with self._holding(solved):
            fx_rate, spot = market.fx_rate or 1.0, market.spot[0] if isinstance(market.spot, list) else market.spot
            # A list of spots is checked as the groups are dated.
            dated = solved.dated if isinstance(market.spot, float) else None
            if not (dated and _is_still_dated(dated, solved.quoter.store, clock, spot, fx_rate, floors_may_move)):
                claim_memory(_peak_bytes(fields, self.parsed.table, floors_may_move))
                dated = self._date(solved, request, clock, spot, floors_may_move)
            moment = clock.moment(spot, dated.fx_rate / fx_rate)
            extremes = Extremes(market.low or math.inf, market.high or 0.0)
            yield self._at(solved, moment, fx_rate, clock.tomorrow if "theta" in fields else None, extremes)

    def price_later(self, spot: float, seconds: float, fx_rate: float) -> Pricing | None:
        """Prices a stream's tick, at a time in seconds since 1970, with no request to read.

        It gives None if the groups must be dated again, or theta is wanted. The caller then uses `price`.
        """
        solved = self._private or book_cache().find((self._setting, self._key))
        if not (solved and solved.dated) or solved.is_busy or "theta" in self._writer.fields:
            return None
        moment = solved.dated.moment_at(spot, seconds, fx_rate)
        if moment is None or not solved.quoter.store.has_groups_for(moment):
            return None
        with self._holding(solved):
            return self._at(solved, moment, fx_rate, None, NO_EXTREMES)

    @contextmanager
    def _holding(self, solved: SolvedBook) -> Iterator[None]:
        """Keeps other requests from the solves. If those have grown by the end, the cache measures them again."""
        while solved.is_busy:
            pause()
        solved.is_busy, before = True, solved.dated and solved.quoter.store.contents
        try:
            with refusing_overflow():
                yield
        finally:
            solved.is_busy = False
            if self._key is not None and solved.quoter.store.contents != before:
                keep_solved(self._setting, self._key, solved, self.parsed.is_edit)

    def _date(
        self, solved: SolvedBook, request: BookRequest, clock: BookTime, spot: float, floors_may_move: bool
    ) -> DatedBook:
        """Gives the engine newly dated groups: at the exchange rate of its solves if those serve, else at today's."""
        fx_rate = request.market.fx_rate or 1.0
        for solved_rate in dict.fromkeys((solved.fx_rate or fx_rate, fx_rate)):
            solved.dated = dated = dated_book(request, self.parsed.table, clock, solved_rate)
            solved.fx_rate = solved_rate
            solved.quoter.take(dated.groups, dated.windows, dated.validity, spot, floors_may_move)
            if solved.quoter.store.has_groups_for(clock.moment(spot, solved_rate / fx_rate)):
                break
        return dated

    def _unsolved(self, setting: SolveKey, tolerance: float | None) -> SolvedBook:
        cache = book_cache()
        previous = cache.find((setting, latest_key(setting.digest)))
        solved = SolvedBook(BookQuoter(self.parsed.table.count, tolerance, allowance()))
        if self._key is not None:
            cache.put((setting, self._key), solved)
        # After an edit of the rows, the book's last version has the solves. They are measured when the hold ends.
        if previous:
            solved.quoter.store.start_from(previous.quoter.store)
            solved.fx_rate = previous.fx_rate
        return solved

    def _at(
        self, solved: SolvedBook, moment: Moment, fx_rate: float, tomorrow: float | None, extremes: Extremes
    ) -> Pricing:
        assert solved.dated is not None
        store = solved.quoter.store
        reused, solves = store.reused, store.solved
        measured = solved.quoter.measure(self._writer.fields, moment, tomorrow, extremes)
        book = self._writer.book(solved.dated, measured, moment.spot, fx_rate)
        return Pricing(book, store, moment, measured.windows, store.reused - reused, store.solved - solves)
