"""Many books in one request. Each goes to the worker that holds its solve, and succeeds or fails alone."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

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

MAX_ANSWER_BYTES = 160 * MEBIBYTE
"""That is over a million rows. Two bytes of a request can ask for a hundred of an answer that waits in the server."""


BookTask = Callable[[BookText], Written]
"""What a worker does with one book. It must be picklable."""


class _CutBatch(NamedTuple):
    texts: list[BookText]
    notices: list[Notice]
    """The warnings about the batch as a whole. Each book carries them."""


def _split(body: bytes) -> _CutBatch:
    limit = limits().max_batch_quotes
    too_many = f"Send at most {limit:,} books a batch."
    members, notices = split_object(body) or ({}, [])
    books = split_list(bytes(members["books"]), "books", limit, too_many) if members.keys() == {"books"} else None
    if books is not None:
        return _CutBatch([book_text(bytes(each)) for each in books], notices)
    documents = parse(BookBatchRequest, body).books
    if len(documents) > limit:
        raise InputError("books", too_many)
    return _CutBatch([book_text(to_json(each, inf_nan_mode="constants")) for each in documents], notices)


def failed_book(error: TurboquoteError) -> Written:
    """Gives the answer that stands for a book which has failed alone."""
    return Written(FailedBook(error=problem_document(error)).model_dump_json().encode(), [], 0, 0, has_failed=True)


def _too_long() -> InputError:
    return InputError("books", "Together these books have too many rows to answer at once. Split the batch.")


def write_books(books: list[tuple[BookTask, BookText]]) -> list[Written]:
    """Runs some books' tasks on a worker."""
    written: list[Written] = []
    for task, text in books:
        checkpoint()
        try:
            written.append(task(text))
        except InputError as error:
            written.append(failed_book(error))
        if sum(len(each.body) for each in written) > MAX_ANSWER_BYTES:
            raise _too_long()
    return written


async def over_workers(job: Job, texts: list[BookText], tasks: list[BookTask]) -> list[Written]:
    """Runs each book's task on a local or a Dask worker. A book that fails has a `FailedBook` for its body."""
    job.method, pool = "grid", job.pool
    workers = pool.batch_worker_ids
    books, answers, answered = placement(workers != pool.worker_ids), dict[int, Written](), 0
    shares = Shares(texts, workers, books)

    async def run(worker: Hashable, places: list[int]) -> None:
        nonlocal answered

        def arguments(with_rows: bool) -> tuple[object, ...]:
            return ([(tasks[place], books.to_send(texts[place], worker, with_rows)) for place in places],)

        try:
            worker, written = await run_sparing_rows(pool, worker, write_books, arguments)
        except OverloadedError as error:
            written = [failed_book(error)] * len(places)
        for place, each in zip(places, written, strict=True):
            answers[place], answered = counted(each), answered + len(each.body)
            if not each.has_failed:
                books.note(texts[place], worker)
        if answered > MAX_ANSWER_BYTES:
            # The error's traceback keeps this frame alive until the next collection of cycles.
            answers.clear()
            written.clear()
            raise _too_long()

    async def work_of(worker: Hashable) -> None:
        for places in shares.tasks_of(worker):
            await run(worker, places)

    await in_turn(workers, work_of, len(workers))
    return [answers[place] for place in range(len(texts))]


async def batch(job: Job, body: bytes) -> bytes:
    """Answers `POST /v1/books/batch`."""
    texts, notices = _split(body) if len(body) <= SPLIT_HERE_BYTES else await job.pool.run(_split, body)
    task = partial(write_book, media_type=JSON, started=job.started, notices=notices)
    written = await over_workers(job, texts, [task] * len(texts))
    return b'{"results":[%b]}' % b",".join(each.body for each in written)
