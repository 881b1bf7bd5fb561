"""A book's rows under one market and model: solved once a day, and repriced on every tick."""

import hashlib
import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from app.books.cache import ParsedBook, SolvedBook, SolveKey, book_cache, keep_solved, latest_key
from app.books.read.columns import Columns
from app.books.read.dates import Clock, DatedBook, clock_of, dated_book
from app.books.write.columns import ColumnWriter
from app.books.write.output import PricedBook
from app.schemas.books import BookRequest
from app.services.quotes import refusing_overflow
from app.settings import limits
from app.tasks.slices import pause
from app.translate.problems import allowance
from engines.book.hits import NO_EXTREMES, Extremes
from engines.book.quoter import BookQuoter
from engines.book.reuse.kept import Moment
from engines.book.tick.knocked import Knocked
from engines.errors import InputError

TICK_FIELDS = {"spot", "valuation_time", "session_left", "low", "high", "fx_rate"}
"""Of the market: those that change no solve."""
FURTHER_SOLVES = {"vega": 2, "overnight_vega": 2, "theta": 1, "knock_probability_held": 1}
SOLVES_A_ROW, LEAST_ROW_SOLVES = 2.5, 1_250_000
"""On average over the largest book, and under any limit on rows. A solve may hold 700 bytes for each row."""
ROWS_A_GROUP = 25
"""A group's solve takes the room of this many rows."""


class Pricing(NamedTuple):
    book: PricedBook
    quoter: BookQuoter
    moment: Moment
    windows: list[Knocked]
    """The unwind windows that are open."""
    reused: int
    solved: int
    """Counts of groups."""


def _setting_digest(request: BookRequest) -> bytes:
    market = request.market.model_dump_json(exclude=TICK_FIELDS, exclude_unset=True)
    return hashlib.sha256(f"{market}{request.model.model_dump_json()}{request.tolerance}".encode()).digest()


def latest_rows(request: BookRequest) -> ParsedBook | None:
    """Of the last book to be solved under this market and model."""
    return book_cache().find(latest_key(_setting_digest(request)))


def _check_room(fields: Sequence[str], columns: Columns) -> bool:
    """Says whether there is room for every solve twice, as following an exchange rate takes."""
    count = len(columns.scales) + ROWS_A_GROUP * len(columns.groups)
    solves = 1 + sum(FURTHER_SOLVES.get(name, 0) for name in fields)
    if count > (most := max(int(SOLVES_A_ROW * limits().max_rows), LEAST_ROW_SOLVES) // solves):
        names = ", ".join(f"`{name}`" for name in fields if name in FURTHER_SOLVES)
        message = f"With {names}, send at most {most:,} rows, counting each set of terms as {ROWS_A_GROUP} more."
        raise InputError("turbos", f"{message} Split the book, or raise TURBOQUOTE_MAX_ROWS.")
    return 2 * count <= most


class _Hold:
    """Keeps other requests from a book's solves. If those have grown by the end, the cache measures them again."""

    def __init__(self, solved: SolvedBook, setting: SolveKey, key: Hashable, is_edit: bool) -> None:
        self.solved, self.setting, self.key, self.is_edit = solved, setting, key, is_edit

    def _contents(self) -> Hashable:
        pricer = self.solved.quoter.pricer
        return pricer.solved, len(pricer.runs), self.solved.dated is None

    def __enter__(self) -> None:
        while self.solved.is_busy:
            pause()
        self.solved.is_busy, self.before = True, self._contents()

    def __exit__(self, *_: object) -> None:
        self.solved.is_busy = False
        if self.key is not None and (self._contents() != self.before or self.solved.dated is None):
            keep_solved(self.setting, self.key, self.solved, self.is_edit)


class Repricer:
    """Serves requests that differ from the first in their TICK_FIELDS alone. Its solves stay in the cache."""

    def __init__(self, request: BookRequest, parsed: ParsedBook, key: Hashable, own: SolvedBook | None = None) -> None:
        """`key` names the rows, or is None to keep nothing. `own` takes the place of the cache."""
        self.parsed, self._key, self._own = parsed, key, own
        self._digest = None if own else _setting_digest(request)
        self._setting = SolveKey(self._digest, None)
        self._writer = ColumnWriter(request, parsed)

    def price(self, request: BookRequest) -> Pricing:
        with self.pricing(request) as pricing:
            return pricing

    @contextmanager
    def pricing(self, request: BookRequest) -> Iterator[Pricing]:
        """Prices the book, and keeps other requests from its solves until the block ends."""
        clock, market, fields = clock_of(request), request.market, self._writer.fields
        floors_may_move = _check_room(fields, self.parsed.columns) and market.fx_rate is not None
        setting = self._setting = SolveKey(self._digest, clock.day and clock.schedule.days.identity)
        solved = self._own or book_cache().find((setting, self._key)) or self._unsolved(setting, request.tolerance)
        with _Hold(solved, setting, self._key, self.parsed.is_edit), refusing_overflow():
            dated, fx_rate = solved.dated, market.fx_rate or 1.0
            spot = market.spot[0] if isinstance(market.spot, list) else market.spot
            is_current = dated and isinstance(market.spot, float) and dated.holds(clock)
            is_current = is_current and solved.quoter.floors.may_move == floors_may_move
            if not (dated and is_current and solved.quoter.floors.serve(dated.fx_rate / fx_rate)):
                dated = self._date(solved, request, clock, spot, floors_may_move)
            moment = clock.moment(spot, dated.fx_rate / fx_rate)
            extremes = Extremes(market.low or math.inf, market.high or 0.0)
            yield self._at(solved, moment, fx_rate, clock.tomorrow if "theta" in fields else None, extremes)

    def _date(
        self, solved: SolvedBook, request: BookRequest, clock: Clock, spot: float, floors_may_move: bool
    ) -> DatedBook:
        """At the exchange rate of the solves that it has, if those still serve."""
        fx_rate = request.market.fx_rate or 1.0
        for solved_rate in dict.fromkeys((solved.fx_rate or fx_rate, fx_rate)):
            solved.dated = dated = dated_book(request, self.parsed.columns, clock, solved_rate)
            solved.fx_rate = solved_rate
            solved.quoter.take(dated.groups, dated.windows, spot, floors_may_move)
            if solved.quoter.floors.serve(solved_rate / fx_rate):
                break
        return dated

    def price_later(self, spot: float, seconds: float, fx_rate: float) -> Pricing | None:
        """At a time in seconds since 1970, with no request to read. None if that takes `price`."""
        solved = self._own or book_cache().find((self._setting, self._key))
        if not (solved and solved.dated) or solved.is_busy or "theta" in self._writer.fields:
            return None
        moment = solved.dated.moment_at(spot, seconds, fx_rate)
        if moment is None or not solved.quoter.floors.serve(moment.floor_scale):
            return None
        with _Hold(solved, self._setting, self._key, self.parsed.is_edit), refusing_overflow():
            return self._at(solved, moment, fx_rate, None, NO_EXTREMES)

    def _unsolved(self, setting: SolveKey, tolerance: float | None) -> SolvedBook:
        cache, count = book_cache(), len(self.parsed.columns.scales)
        previous = cache.find((setting, latest_key(setting.digest)))
        solved = SolvedBook(BookQuoter(count, tolerance, allowance()))
        if self._key is not None:
            cache.put((setting, self._key), solved)
        # After an edit of the rows, the book's last version has the solves. They are measured when the hold ends.
        if previous:
            solved.quoter.pricer.start_from(previous.quoter.pricer)
            solved.fx_rate = previous.fx_rate
        return solved

    def _at(
        self, solved: SolvedBook, moment: Moment, fx_rate: float, tomorrow: float | None, extremes: Extremes
    ) -> Pricing:
        assert solved.dated is not None
        quoter, pricer = solved.quoter, solved.quoter.pricer
        reused, solves = pricer.reused, pricer.solved
        measures = quoter.measures(self._writer.fields, moment, tomorrow, extremes)
        book = self._writer.book(solved.dated, measures, moment.spot, fx_rate)
        return Pricing(book, quoter, moment, measures.windows, pricer.reused - reused, pricer.solved - solves)
