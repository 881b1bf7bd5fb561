"""Many quotes in one request. Each succeeds or fails alone."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from pydantic_core import to_json

from app.errors import OverloadedError, problem_document
from app.schemas.base import parse_with_warnings
from app.schemas.json_text import split_list, split_object
from app.schemas.quotes import BatchRequest, FailedQuote
from app.services.job import Job
from app.services.quotes import Unfinished, Written, begin_json, finish
from app.settings import limits
from engines.errors import InputError, Notice, TurboquoteError
from engines.pricing.simulated import Pending

Item = TypeVar("Item")
Answer = TypeVar("Answer")
QUOTES_PER_TASK = 16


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
    work = sum(each.work_per_path * each.plan.most_paths for each in sized)
    if work > limits().max_work:
        message = f"Together these simulate {work:.1e} path-steps; the limit is {limits().max_work:.1e}."
        raise InputError(field, f"{message} Split the request, or ask for fewer paths.")


def _split(body: bytes) -> tuple[list[bytes], list[Notice]]:
    """Each quote's text, and the warnings that all share. The quotes are counted before any is built."""
    most = limits().max_batch_quotes
    too_many = f"Send at most {most:,} quotes a batch; /v1/books takes more Turbos."
    members, notices = split_object(body) or ({}, [])
    if list(members) == ["quotes"] and (texts := split_list(bytes(members["quotes"]), "quotes", most, too_many)):
        return [bytes(text) for text in texts], notices
    # The batch is empty or wrong, or it holds a NaN, which must fail its own quote alone.
    request, notices = parse_with_warnings(BatchRequest, body)
    if len(request.quotes) > most:
        raise InputError("quotes", too_many)
    return [to_json(quote, inf_nan_mode="constants") for quote in request.quotes], notices


def _failed(error: TurboquoteError) -> Written:
    return FailedQuote(error=problem_document(error)).model_dump_json().encode(), "none"


def _begin_all(texts: list[bytes], started: float, notices: list[Notice]) -> list[Written | Unfinished]:
    begun: list[Written | Unfinished] = []
    for text in texts:
        try:
            begun.append(begin_json(text, started, notices))
        except InputError as error:
            begun.append(_failed(error))
    return begun


async def batch(job: Job, body: bytes) -> bytes:
    pool = job.pool
    texts, notices = await pool.run(_split, body)

    async def begin_slice(first: int) -> list[Written | Unfinished]:
        return await pool.run(_begin_all, texts[first : first + QUOTES_PER_TASK], job.started, notices, background=True)

    async def finish_one(begun: Written | Unfinished) -> bytes:
        try:
            return (await finish(job, begun))[0]
        except (InputError, OverloadedError) as error:
            return _failed(error)[0]

    slices = await in_turn(range(0, len(texts), QUOTES_PER_TASK), begin_slice, pool.size)
    begun = [each for quotes in slices for each in quotes]
    check_total_work([each.pending for each in begun if isinstance(each, Unfinished)], "quotes")
    return b'{"results":[' + b",".join(await in_turn(begun, finish_one, 2)) + b"]}"
