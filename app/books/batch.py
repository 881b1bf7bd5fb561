"""Many books in one request. Each goes to the worker that holds its solve, and succeeds or fails alone."""

import re
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import msgspec
from pydantic_core import to_json

from app.books.answer import Written, write_book
from app.books.placement import SPLIT_HERE_BYTES, counted, placement, run_sparing_rows
from app.books.read.text import BookText, book_text
from app.books.shares import Shares
from app.books.write.output import JSON
from app.errors import OverloadedError, problem_document
from app.schemas.base import parse
from app.schemas.books import BookBatchRequest, FailedBook
from app.schemas.json_text import split_list, split_object
from app.services.batches import in_turn
from app.services.job import Job
from app.settings import MEBIBYTE, limits
from engines.errors import InputError, Notice, TurboquoteError
from engines.interrupts import checkpoint

EDGE_BYTES = 32
PLAIN_BATCH = re.compile(rb'\s*{\s*"books"\s*:\s*(\[.*\])\s*}\s*', re.DOTALL)
"""Matched against the two ends of the body alone."""
MAX_ANSWER_BYTES = 160 * MEBIBYTE
"""Over a million rows. Two bytes of a request can ask for a hundred of the answer, which waits in the server."""


BookTask = Callable[[BookText], Written]
"""What a worker does with one book. It must be picklable."""


class _CutBatch(NamedTuple):
    texts: list[BookText]
    notices: list[Notice]
    """The warnings about the batch as a whole. Each book carries them."""


def _plain_books(body: bytes) -> list[msgspec.Raw] | None:
    """The books of a batch that is just `{"books": [...]}`, in one pass. They are not counted first, so it is short."""
    if not (found := PLAIN_BATCH.fullmatch(body[:EDGE_BYTES] + body[-EDGE_BYTES:])) or len(body) < 2 * EDGE_BYTES:
        return None
    with suppress(msgspec.MsgspecError, RecursionError, UnicodeDecodeError):
        return msgspec.json.decode(memoryview(body)[found.start(1) : body.rindex(b"}")], type=list[msgspec.Raw])
    return None


def _split(body: bytes) -> _CutBatch:
    most = limits().max_batch_quotes
    too_many = f"Send at most {most:,} books a batch."
    books = _plain_books(body) if len(body) <= SPLIT_HERE_BYTES else None
    if books is not None and len(books) <= most:
        return _CutBatch([book_text(bytes(each)) for each in books], [])
    members, notices = split_object(body) or ({}, [])
    books = split_list(bytes(members["books"]), "books", most, too_many) if members.keys() == {"books"} else None
    if books is not None:
        return _CutBatch([book_text(bytes(each)) for each in books], notices)
    documents = parse(BookBatchRequest, body).books
    if len(documents) > most:
        raise InputError("books", too_many)
    return _CutBatch([book_text(to_json(each, inf_nan_mode="constants")) for each in documents], notices)


def _failed(error: TurboquoteError) -> Written:
    return Written(FailedBook(error=problem_document(error)).model_dump_json().encode(), [], 0, 0, has_failed=True)


def _too_long() -> InputError:
    return InputError("books", "Together these books have too many rows to answer at once. Split the batch.")


def write_books(books: list[tuple[BookTask, BookText]]) -> list[Written]:
    """Runs some books' tasks on a worker."""
    written: list[Written] = []
    for text in texts:
        checkpoint()
        try:
            written.append(task(text))
        except InputError as error:
            written.append(_failed(error))
        if sum(len(each.body) for each in written) > MAX_ANSWER_BYTES:
            raise _too_long()
    return written


async def over_workers(job: Job, texts: list[BookText], tasks: list[BookTask]) -> list[Written]:
    """Runs each book's task on a local or a Dask worker. A book that fails has a `FailedBook` for its body."""
    job.method, pool = "grid", job.pool
    homes = pool.batch_homes
    books, answers, answered = placement(homes != pool.homes), dict[int, Written](), 0
    shares = Shares(texts, homes, books)

    async def run(home: Hashable, places: list[int]) -> None:
        nonlocal answered

        def arguments(with_rows: bool) -> tuple[object, ...]:
            return ([(tasks[place], books.to_send(texts[place], home, with_rows)) for place in places],)

        try:
            home, written = await run_sparing_rows(pool, home, write_books, arguments)
        except OverloadedError as error:
            written = [_failed(error)] * len(places)
        for place, each in zip(places, written, strict=True):
            answers[place], answered = counted(each), answered + len(each.body)
            if not each.has_failed:
                books.note(texts[place], home)
        if answered > MAX_ANSWER_BYTES:
            # The error's traceback keeps this frame alive until the next collection of cycles.
            answers.clear()
            written.clear()
            raise _too_long()

    async def work_of(home: Hashable) -> None:
        for places in shares.tasks_of(home):
            await run(home, places)

    await in_turn(homes, work_of, len(homes))
    return [answers[place] for place in range(len(texts))]


async def batch(job: Job, body: bytes) -> bytes:
    """Answers `POST /v1/books/batch`."""
    texts, notices = _split(body) if len(body) <= SPLIT_HERE_BYTES else await job.pool.run(_split, body)
    task = partial(write_book, media_type=JSON, started=job.started, notices=notices)
    written = await over_workers(job, texts, [task] * len(texts))
    return b'{"results":[%b]}' % b",".join(each.body for each in written)
