"""A live book on a worker: its solve at the newest tick, with the stream's hits laid over it.

The rows that were hit form a small book of their own, all `touched`. So a knock-out changes no solve, and its price is
the one that `/v1/books` gives.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.books.cache import ParsedBook, SolvedBook, cached_rows
from app.books.read.table import BookTable, RowFaults
from app.books.repricer import Pricing, Repricer
from app.books.write.output import PricedBook
from app.schemas.books import BookRequest
from app.stream.ticks import Prices
from app.translate.problems import allowance
from engines.arrays import Floats, Integers
from engines.book.quoter import BookQuoter


class HitRows(NamedTuple):
    """What a worker needs to price them, as it would rows that came `touched`."""

    places: Integers
    strikes: Floats
    barriers: Floats
    spots: Floats
    times: dict[int, str]
    """By index into these arrays, for the rows whose windows may be open."""


class RowsText(NamedTuple):
    key: bytes
    text: bytes | None
    """JSON columns. Left out for a worker that is thought to have them."""


def parsed_rows(rows: RowsText, previous: ParsedBook | None = None) -> ParsedBook:
    return cached_rows(rows.key, rows.text, lambda: previous)


def at_tick(request: BookRequest, prices: Prices) -> BookRequest:
    """With no `low` or `high`: the server has turned those into hits."""
    tick = {"spot": prices.spot, "valuation_time": prices.time, "fx_rate": prices.fx_rate, "low": None, "high": None}
    return request.model_copy(update={"market": request.market.model_copy(update=tick)})


def priced_at(repricer: Repricer, request: BookRequest, prices: Prices) -> Pricing:
    pricing = repricer.price_later(prices.spot, prices.moment, prices.fx_rate or 1.0)
    return pricing or repricer.price(at_tick(request, prices))


def touched_table(table: BookTable, hits: HitRows) -> BookTable:
    """Gives the rows that were hit as a book of their own, with the levels, spots and times of their hits."""
    hit = table.take(hits.places)
    return replace(
        hit,
        rows=hit.rows._replace(strikes=hits.strikes, barriers=hits.barriers),
        knock_out_spots=hits.spots,
        hit_times=hits.times,
        samples={key: sample.model_copy(update={"touched": True}) for key, sample in hit.samples.items()},
    )


class Overlay:
    def __init__(self, request: BookRequest, parsed: ParsedBook, hits: HitRows) -> None:
        touched = ParsedBook.of(touched_table(parsed.table, hits))
        self.request, self.places = request, hits.places
        self.repricer = Repricer(request, touched, None, SolvedBook(BookQuoter(len(hits.places), None, allowance())))

    def lay_over(self, book: PricedBook, prices: Prices) -> None:
        places, touched = self.places, priced_at(self.repricer, self.request, prices).book
        for name, column in book.columns.items():
            column[places] = touched.columns[name]
        book.states[places] = touched.states
        book.notices += touched.notices
        if book.faults.rows_of or touched.faults.rows_of:
            book.faults = RowFaults({fault: np.setdiff1d(rows, places) for fault, rows in book.faults.rows_of.items()})
            for fault, rows in touched.faults.rows_of.items():
                book.faults.add([fault], places[rows])
