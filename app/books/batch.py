"""Many books in one request. Each goes to the worker that holds its solve, and succeeds or fails alone."""

import re
from collections.abc import Hashable
from contextlib import suppress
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
MOST_ANSWER_BYTES = 160 * MEBIBYTE
"""Over a million rows. Two bytes of a request can ask for a hundred of the answer, which waits in the server."""


class Split(NamedTuple):
    texts: list[BookText]
    notices: list[Notice]
    """About the batch as a whole. Each book carries them."""


def _plain_books(body: bytes) -> list[msgspec.Raw] | None:
    """The books of a batch that is just `{"books": [...]}`, in one pass. They are not counted first, so it is short."""
    if not (found := PLAIN_BATCH.fullmatch(body[:EDGE_BYTES] + body[-EDGE_BYTES:])) or len(body) < 2 * EDGE_BYTES:
        return None
    with suppress(msgspec.MsgspecError, RecursionError, UnicodeDecodeError):
        return msgspec.json.decode(memoryview(body)[found.start(1) : body.rindex(b"}")], type=list[msgspec.Raw])
    return None


def _split(body: bytes) -> Split:
    most = limits().max_batch_quotes
    too_many = f"Send at most {most:,} books a batch."
    books = _plain_books(body) if len(body) <= SPLIT_HERE_BYTES else None
    if books is not None and len(books) <= most:
        return Split([book_text(bytes(each)) for each in books], [])
    members, notices = split_object(body) or ({}, [])
    books = split_list(bytes(members["books"]), "books", most, too_many) if members.keys() == {"books"} else None
    if books is not None:
        return Split([book_text(bytes(each)) for each in books], notices)
    documents = parse(BookBatchRequest, body).books
    if len(documents) > most:
        raise InputError("books", too_many)
    return Split([book_text(to_json(each, inf_nan_mode="constants")) for each in documents], notices)


def _failed(error: TurboquoteError) -> Written:
    return Written(FailedBook(error=problem_document(error)).model_dump_json().encode(), [], 0, 0, has_failed=True)


def _too_long() -> InputError:
    return InputError("books", "Together these books have too many rows to answer at once. Split the batch.")


def write_books(texts: list[BookText], notices: list[Notice], started: float) -> list[Written]:
    written: list[Written] = []
    for text in texts:
        checkpoint()
        try:
            written.append(write_book(text, JSON, started, notices))
        except InputError as error:
            written.append(_failed(error))
        if sum(len(each.body) for each in written) > MOST_ANSWER_BYTES:
            raise _too_long()
    return written


async def batch(job: Job, body: bytes) -> bytes:
    job.method, pool = "grid", job.pool
    texts, notices = _split(body) if len(body) <= SPLIT_HERE_BYTES else await pool.run(_split, body)
    homes = pool.batch_homes
    books, answers, answered = placement(homes != pool.homes), [b""] * len(texts), 0
    shares = Shares(texts, homes, books)

    async def run(home: Hashable, task: list[int]) -> None:
        nonlocal answered

        def arguments(with_rows: bool) -> tuple[object, ...]:
            return [books.to_send(texts[place], home, with_rows) for place in task], notices, job.started

        try:
            home, written = await run_sparing_rows(pool, home, write_books, arguments)
        except OverloadedError as error:
            written = [_failed(error)] * len(task)
        for place, each in zip(task, written, strict=True):
            answers[place], answered = counted(each).body, answered + len(each.body)
            if not each.has_failed:
                books.note(texts[place], home)
        if answered > MOST_ANSWER_BYTES:
            # The error's traceback keeps this frame alive until the next collection of cycles.
            answers[:], written[:] = [b""] * len(texts), []
            raise _too_long()

    async def work_of(home: Hashable) -> None:
        for task in shares.tasks_of(home):
            await run(home, task)

    await in_turn(homes, work_of, len(homes))
    return b'{"results":[%b]}' % b",".join(answers)
