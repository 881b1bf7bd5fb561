"""Writes `quotes` on a worker: prices the newest tick, and keeps to the rows that changed.

A worker keeps a copy of what the server knows of a book, so that a tick need bring nothing else. An order that does
not follow on from the copy is sent back, and comes again with everything.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from app.books.cache import TurbosNeededError, book_cache
from app.books.read.dates import FAILED
from app.books.read.table import RowFaults
from app.books.repricer import Repricer
from app.books.write.arrow import ArrowIds, arrow_stream, numbers_array, states_array
from app.books.write.output import STATES, PricedBook, errors_json
from app.schemas.books import BookRequest
from app.services.quotes import reply_fields
from app.stream.ticks import Name, Prices
from app.stream.worker.pricing import HitRows, Overlay, RowsText, parsed_rows, priced_at
from app.stream.worker.terms import Terms, request_of, shown_fields
from engines.arrays import Floats, Integers
from engines.book.measures import TOTALS
from engines.book.quoting import note_changes, nothing_shown
from engines.errors import InputError, Notice
from engines.interrupts import checkpoint


class Facts(NamedTuple):
    name: Name
    rows: RowsText
    terms: Terms
    positions: Floats
    shown: Floats
    """What the client was last told of each row, as `engines.book.quoting` lays it out."""
    warned: list[Notice]


class Order(NamedTuple):
    key: bytes
    """Names this book among those of all connections."""
    number: int
    """Counts the book's orders, whether or not their quotes were sent."""
    sequence: int
    update: int
    ticks: int
    prices: Prices
    started: float
    facts: Facts | None
    hits: HitRows | None
    """Each of these two is left out if it is as the last order left it."""


class Answer(NamedTuple):
    message: bytes
    places: bytes
    shown: bytes
    """The rows that changed, and their part of `Facts.shown`. Arrays take several times as long to pickle."""
    warned: list[Notice] | None
    """None if they are as before."""
    cache_hits: int
    cache_misses: int


@dataclass
class _Copy:
    facts: Facts
    request: BookRequest
    repricer: Repricer
    fields: list[str]
    ids: ArrowIds | NDArray[np.object_]
    held: Floats | None
    """The positions, with 0 for none; None if no row has one."""
    number: int = 0
    """Of the last order that was answered."""
    overlay: Overlay | None = None


def _copy_for(order: Order) -> _Copy:
    known: _Copy | None = book_cache().find(order.key)
    if (facts := order.facts) is None:
        if known is None or known.number != order.number - 1:
            raise TurbosNeededError
        return known
    parsed = parsed_rows(facts.rows)
    if known and known.facts.rows.key == facts.rows.key:
        ids = known.ids
    elif facts.terms.encoding == "arrow":
        ids = ArrowIds(parsed.labels.ids_json)
    else:
        ids = np.array(parsed.labels.ids, dtype=object)
    request = request_of(facts.terms)
    held = None if np.isnan(facts.positions).all() else np.nan_to_num(facts.positions)
    facts = facts._replace(rows=facts.rows._replace(text=None), shown=facts.shown.copy())
    repricer, fields = Repricer(request, parsed, facts.rows.key), shown_fields(request, facts.terms.fields)
    copy = _Copy(facts, request, repricer, fields, ids, held)
    book_cache().put(order.key, copy)
    return copy


def _changed(book: PricedBook, shown: Floats) -> Integers:
    """With no quoting, every row."""
    if "bid" not in book.columns:
        shown[:] = nothing_shown(len(shown))
        return np.arange(len(book.states))
    return note_changes(shown, book.columns["bid"], book.columns["ask"], book.states)


def _totals(book: PricedBook, held: Floats, fx_rate: float) -> dict[str, float | None]:
    """All null while a row with a position has no price, since the sum of the others would mislead."""
    columns = {total: book.columns[name] for name, total in TOTALS.items() if name in book.columns}
    if book.faults.rows_of:
        if held[book.states == FAILED].any():
            return dict.fromkeys((*columns, "hedge"))
        columns = {total: np.nan_to_num(column) for total, column in columns.items()}
    totals = {total: float(held @ column) for total, column in columns.items()}
    return {**totals, "hedge": 0.0 - totals["delta"] / fx_rate}


def _errors(faults: RowFaults, places: Integers) -> bytes:
    """Of the rows in the message, counted within it."""
    return errors_json(faults.take(places)) if faults.rows_of else b"[]"


def _message(order: Order, copy: _Copy, book: PricedBook, places: Integers, notices: list[Notice]) -> bytes:
    prices = order.prices
    head = {
        "type": "quotes",
        "book": copy.facts.name,
        "sequence": order.sequence,
        "update": order.update,
        "ticks": order.ticks,
        "spot": prices.spot,
        "valuation_time": prices.time,
        **({} if copy.held is None else {"totals": _totals(book, copy.held, prices.fx_rate or 1.0)}),
        "errors": orjson.Fragment(_errors(book.faults, places)),
        **reply_fields(notices, order.started),
    }
    columns, states = {name: book.columns[name][places] for name in copy.fields}, book.states[places]
    if not isinstance(copy.ids, ArrowIds):
        document = {**head, "id": copy.ids[places].tolist(), **columns, "state": STATES[states].tolist()}
        return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)
    numbers = {name: numbers_array(column) for name, column in columns.items()}
    arrays = {"id": copy.ids.take(places), **numbers, "state": states_array(states)}
    return arrow_stream(arrays, {name: orjson.dumps(value) for name, value in head.items()})


def _answer(order: Order) -> Answer:
    copy = _copy_for(order)
    request, facts = copy.request, copy.facts
    if order.hits is not None:
        copy.overlay = Overlay(request, copy.repricer.parsed, order.hits) if len(order.hits.places) else None
    book = (pricing := priced_at(copy.repricer, request, order.prices)).book
    if copy.overlay:
        copy.overlay.lay_over(book, order.prices)
    places, notices = _changed(book, facts.shown), [*facts.terms.notices, *book.notices]
    message = _message(order, copy, book, places, [each for each in notices if each not in facts.warned])
    copy.number, warned = order.number, None
    if notices != facts.warned:
        copy.facts = facts._replace(warned=(warned := notices))
    counts = pricing.reused, pricing.solved
    return Answer(message, places.tobytes(), facts.shown.take(places, 0).tobytes(), warned, *counts)


def answer_orders(orders: list[Order]) -> list[Answer | InputError | None]:
    """None for an order that must come again with everything."""
    answers: list[Answer | InputError | None] = []
    for order in orders:
        checkpoint()
        try:
            answers.append(_answer(order))
        except InputError as error:
            answers.append(error)
        except TurbosNeededError:
            answers.append(None)
    return answers
