"""Prices the rows that a stream has hit, and lays them over the book's own prices.

Those rows form a small book of their own, all `touched`. So a knock-out changes no solve, and its price is the one
that `/v1/books` gives.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.books.cache import ParsedBook, SolvedBook
from app.books.read.table import BookTable, RowFaults
from app.books.repricer import Repricer
from app.books.write.output import PricedBook
from app.schemas.books import BookRequest
from app.stream.ticks import Prices
from app.stream.worker.terms import priced_at
from app.translate.problems import allowance
from engines.arrays import Integers
from engines.book.quoter import BookQuoter

HIT = np.dtype([(name, float) for name in ("moment", "strike", "barrier", "spot", "window_end")] + [("day", np.int64)])
"""The record of one row's hit.

moment             when it was hit
strike, barrier    its levels then, after which they stand still
spot               the price of the hit, or the worst in its unwind window so far
window_end         when that window ends; NaN if the row has none
day                the ordinal of the trading day of those levels; 0 for a row that came `touched`
"""


class HitRows(NamedTuple):
    """The rows of a book that have been hit, each with its HIT record."""

    places: Integers
    records: NDArray[np.void]

    def times(self, prices: Prices, open_at: float) -> dict[int, str]:
        """Gives `knock_out_time`, by index into these arrays, for the rows whose windows last until `open_at`.

        An auction's hit may be dated after the tick that brought it. A price cannot take that, so it gets the tick's.
        """
        indices = np.flatnonzero(self.records["window_end"] >= open_at)
        moments = np.minimum(self.records["moment"][indices], prices.moment).tolist()
        stamps = {moment: prices.stamp(moment) or "" for moment in set(moments)}
        return {index: stamps[moment] for index, moment in zip(indices.tolist(), moments, strict=True)}

    def touched_table(self, table: BookTable, times: dict[int, str]) -> BookTable:
        """Gives these rows of a table as a book of their own, with the levels, spots and times of their hits."""
        hit = table.take(self.places)
        strikes, barriers, spots = (self.records[name].copy() for name in ("strike", "barrier", "spot"))
        return replace(
            hit,
            rows=hit.rows._replace(strikes=strikes, barriers=barriers),
            knock_out_spots=spots,
            hit_times=times,
            samples={key: sample.model_copy(update={"touched": True}) for key, sample in hit.samples.items()},
        )


class HitOverlay:
    """The book of hit rows. It serves until the hits change."""

    def __init__(self, request: BookRequest, table: BookTable, hits: HitRows, prices: Prices) -> None:
        touched = ParsedBook.of(hits.touched_table(table, hits.times(prices, prices.moment)))
        self.request, self.places = request, hits.places
        self.repricer = Repricer(request, touched, None, SolvedBook(BookQuoter(len(hits.places), None, allowance())))

    def lay_over(self, book: PricedBook, prices: Prices) -> None:
        """Writes the hit rows' numbers, states and faults into a priced book."""
        places, touched = self.places, priced_at(self.repricer, self.request, prices).book
        for name, column in book.columns.items():
            column[places] = touched.columns[name]
        book.states[places] = touched.states
        book.notices += touched.notices
        if book.faults.rows_of or touched.faults.rows_of:
            book.faults = RowFaults({fault: np.setdiff1d(rows, places) for fault, rows in book.faults.rows_of.items()})
            for fault, rows in touched.faults.rows_of.items():
                book.faults.add([fault], places[rows])
