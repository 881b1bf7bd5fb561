"""A book: read once, repriced on every tick."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import msgspec
import numpy as np

from app.metrics import CACHE_HITS, CACHE_MISSES
from app.schemas.base import read_json, validate
from app.schemas.books import BookRequest
from app.services.book_output import ALIVE, EXPIRED, FAILED, KNOCKED_OUT, PricedBook, as_csv, as_json
from app.services.job import Job
from app.services.quotes import refusing_overflow
from app.settings import limits
from app.translate.books import Columns, Group, read_columns
from app.translate.problems import Setting
from engines.book.tails import Tail
from engines.book.tick import KNOCK_PROBABILITY, PRICE, Tick, work_of
from engines.errors import Fault, InputError, Notice
from engines.methods.grid import Grid
from engines.methods.options import Options
from engines.pricing.quote import overflow_error
from engines.problem.problem import Problem
from engines.remembered import Remembered

REMEMBERED_BOOKS = 16


class Written(NamedTuple):
    body: bytes
    cache_hits: int
    cache_misses: int


@dataclass(frozen=True)
class _Known:
    text: bytes
    columns: Columns


_books: list[_Known] = []
"""From tick to tick the market changes and the `turbos` do not, so their exact bytes are the key."""


@cache
def _tails() -> Remembered[Tail]:
    return Remembered(limits().cache_bytes, lambda tail: tail.size)


def _read(body: bytes) -> tuple[BookRequest, Columns]:
    try:
        parts = msgspec.json.decode(body, type=dict[str, msgspec.Raw])
        text = bytes(parts["turbos"])
    except (msgspec.MsgspecError, KeyError, RecursionError, UnicodeDecodeError):
        request = validate(BookRequest, read_json(body))
        return request, read_columns(request.turbos)
    request = validate(BookRequest, read_json(msgspec.json.encode({**parts, "turbos": None})))
    book = next((each for each in _books if each.text == text), None) or _Known(text, read_columns(read_json(text)))
    _books[:] = [book, *(each for each in _books if each is not book)][:REMEMBERED_BOOKS]
    # Columns take about four times the room of their text.
    while len(_books) > 1 and 5 * sum(len(each.text) for each in _books) > limits().cache_bytes:
        _books.pop()
    return request, book.columns


def _problems(request: BookRequest, columns: Columns, book: PricedBook) -> list[tuple[Group, Problem]]:
    if request.model.type != "black_scholes":
        raise InputError(
            "model.type", "A book is priced by `grid`, under `black_scholes`. For other models use /v1/quotes/batch."
        )
    kinds = {False} | {bool(group.sample.financing_rate) for group in columns.groups}
    settings = {is_financed: Setting(request.market, request.model, is_financed) for is_financed in kinds}
    problems = []
    for group in columns.groups:
        try:
            problem = settings[bool(group.sample.financing_rate)].problem(group.sample)
        except InputError as error:
            if not error.faults[0].field.startswith("contract."):
                raise
            _fail(book, group, error)
            continue
        if reason := Grid().obstacle(problem, Options("grid")):
            raise InputError("model", f"A book is priced by `grid`, which cannot price {reason}. Use /v1/quotes/batch.")
        problems.append((group, problem))
    for setting in settings.values():
        book.notices += [
            Notice(each.code, each.message.replace("`contract.", "`turbos.")) for each in setting.schedule.notices
        ]
    work = sum(work_of(problem, group.family) for group, problem in problems if problem.contract.expiry > problem.now)
    if work > limits().max_work:
        raise InputError("turbos", "Too much work: this book has too many different expiries and terms. Split it.")
    return problems


def _fail(book: PricedBook, group: Group, error: InputError) -> None:
    faults = [Fault(fault.field.removeprefix("contract."), fault.message) for fault in error.faults]
    book.faults.update(dict.fromkeys(group.rows.tolist(), faults))


def price_book(body: bytes, on_progress: Callable[[float], None] = lambda share: None) -> PricedBook:
    request, columns = _read(body)
    count = len(columns.scales)
    book = PricedBook(columns.ids, np.zeros((5, count)), np.full(count, KNOCKED_OUT), dict(columns.faults), [])
    tick = Tick(_tails(), limits().max_grid_nodes)
    with refusing_overflow():
        for index, (group, problem) in enumerate(_problems(request, columns, book)):
            on_progress(index / len(columns.groups))
            if problem.contract.expiry < problem.now:
                book.values[:, group.rows], book.states[group.rows] = 0.0, EXPIRED
                continue
            if problem.contract.touched:
                book.values[PRICE, group.rows], book.values[KNOCK_PROBABILITY, group.rows] = (
                    columns.payouts[group.rows],
                    1.0,
                )
                continue
            try:
                book.values[:, group.rows], is_hit = tick.price(problem, group.family)
            except InputError as error:
                _fail(book, group, InputError("expiry", f"{error.faults[0].message} Price this row with /v1/quotes."))
                continue
            otherwise = EXPIRED if problem.contract.expiry == problem.now else ALIVE
            book.states[group.rows] = np.where(is_hit & (not problem.paused), KNOCKED_OUT, otherwise)
        book.values[np.arange(5) != KNOCK_PROBABILITY] *= columns.scales
    for row in np.flatnonzero(~np.isfinite(book.values.sum(axis=0))).tolist():
        book.faults.setdefault(row, list(overflow_error().faults))
    failed = list(book.faults)
    book.values[:, failed], book.states[failed] = np.nan, FAILED
    return book


def write_book(body: bytes, wants_csv: bool, started: float) -> Written:
    tails = _tails()
    hits, misses = tails.hits, tails.misses
    book = price_book(body)
    return Written(as_csv(book) if wants_csv else as_json(book, started), tails.hits - hits, tails.misses - misses)


async def book(job: Job, body: bytes, wants_csv: bool) -> bytes:
    job.method = "grid"
    written = await job.pool.run(write_book, body, wants_csv, job.started)
    CACHE_HITS.inc(written.cache_hits)
    CACHE_MISSES.inc(written.cache_misses)
    return written.body
