"""Many quotes in one request. Each succeeds or fails alone."""

import asyncio
import pickle
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

import msgspec
from pydantic_core import to_json

from app.errors import OverloadedError, TooLargeError, problem_document
from app.schemas.base import parse_with_warnings
from app.schemas.json_text import split_list, split_object
from app.schemas.quotes import BatchRequest, FailedQuote
from app.services.job import Job
from app.services.quotes import Unfinished, Written, begin_json, finish
from app.settings import MEBIBYTE, limits
from engines.errors import InputError, Notice, TurboquoteError
from engines.interrupts import giving_way
from engines.pricing.simulated import Pending

Item = TypeVar("Item")
Answer = TypeVar("Answer")
QUOTES_PER_TASK = 16
LARGEST_QUOTE_FACTOR = 8
"""Times the limit on a quote by itself: room for the largest volatility surface."""
MAX_PLANNED_BYTES = 96 * MEBIBYTE
"""As pickles. Built, plans take about four times as much."""


class PlannedBytes:
    """Plans wait in the server until all are made, and a few bytes of JSON can ask for thousands of fixings."""

    def __init__(self, field: str) -> None:
        self.field, self.total = field, 0

    @staticmethod
    def of(simulations: Sequence[Pending]) -> int:
        return len(pickle.dumps(simulations))

    def add(self, size: int) -> None:
        self.total += size
        if self.total > MAX_PLANNED_BYTES:
            raise InputError(self.field, "Together these simulations have too many fixings and dates. Split them.")


async def in_turn(items: Sequence[Item], work: Callable[[Item], Awaitable[Answer]], at_once: int) -> list[Answer]:
    """Works on a few items at a time, so that a large request does not fill the queue."""
    answers: dict[int, Answer] = {}
    waiting = iter(enumerate(items))

    async def lane() -> None:
        for index, item in waiting:
            answers[index] = await work(item)

    lanes = [asyncio.ensure_future(lane()) for _ in range(at_once)]
    try:
        await asyncio.gather(*lanes)
    finally:
        for each in lanes:
            each.cancel()
    return [answers[index] for index in range(len(items))]


def check_total_work(simulations: Sequence[Pending], field: str) -> None:
    """A target or a budget has no size in advance; the deadline bounds those."""
    sized = (each for each in simulations if not (each.plan.target_std_error or each.draft.options.time_budget_ms))
    work = sum(each.work_per_path * each.plan.max_paths for each in sized)
    if work > limits().max_work:
        message = f"Together these simulate {work:.1e} path-steps; the limit is {limits().max_work:.1e}."
        raise InputError(field, f"{message} Split the request, or ask for fewer paths.")


def _split(body: bytes) -> tuple[list[bytes], list[Notice]]:
    """Each quote's text, and the warnings that all share. The quotes are counted before any is built."""
    limit = limits().max_batch_quotes
    too_many = f"Send at most {limit:,} quotes a batch; /v1/books takes more Turbos."
    members, notices = split_object(body) or ({}, [])
    texts = split_list(members["quotes"], "quotes", limit, too_many) if list(members) == ["quotes"] else None
    if texts:
        return [_bounded(index, text) for index, text in enumerate(texts)], notices
    # The batch is empty or wrong, or it holds a NaN, which must fail its own quote alone.
    request, notices = parse_with_warnings(BatchRequest, body)
    if len(request.quotes) > limit:
        raise InputError("quotes", too_many)
    quotes = (to_json(quote, inf_nan_mode="constants") for quote in request.quotes)
    return [_bounded(index, text) for index, text in enumerate(quotes)], notices


def _bounded(index: int, text: bytes | msgspec.Raw) -> bytes:
    if len(text) > (limit := LARGEST_QUOTE_FACTOR * limits().max_quote_bytes):
        message = f"A quote in a batch may have {limit:,} bytes: shorten it, or raise TURBOQUOTE_MAX_QUOTE_BYTES."
        raise TooLargeError(f"quotes.{index}", message)
    return bytes(text)


def _failed(error: TurboquoteError) -> Written:
    return FailedQuote(error=problem_document(error)).model_dump_json().encode(), "none"


def _begin_all(texts: list[bytes], started: float, notices: list[Notice]) -> tuple[list[Written | Unfinished], int]:
    """The quotes, and the size of their plans."""
    begun: list[Written | Unfinished] = []
    for text in giving_way(texts, every=1):
        try:
            begun.append(begin_json(text, started, notices))
        except InputError as error:
            begun.append(_failed(error))
    return begun, PlannedBytes.of([each.pending for each in begun if isinstance(each, Unfinished)])


async def batch(job: Job, body: bytes) -> bytes:
    pool, planned = job.pool, PlannedBytes("quotes")
    texts, notices = await pool.run(_split, body)

    async def begin_slice(first: int) -> list[Written | Unfinished]:
        part = texts[first : first + QUOTES_PER_TASK]
        begun, size = await pool.run(_begin_all, part, job.started, notices, background=True)
        planned.add(size)
        return begun

    async def finish_one(begun: Written | Unfinished) -> bytes:
        try:
            return (await finish(job, begun))[0]
        except (InputError, OverloadedError) as error:
            return _failed(error)[0]

    slices = await in_turn(range(0, len(texts), QUOTES_PER_TASK), begin_slice, pool.size)
    begun = [each for quotes in slices for each in quotes]
    check_total_work([each.pending for each in begun if isinstance(each, Unfinished)], "quotes")
    return b'{"results":[' + b",".join(await in_turn(begun, finish_one, 2)) + b"]}"
