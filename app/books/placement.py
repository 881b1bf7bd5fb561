"""Chooses the worker for each book, of a request or of a stream, and remembers which one holds its solve."""

import time
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import Any

from app.books.answer import Written, write_book
from app.books.cache import TurbosNeededError
from app.books.read.text import LARGE_TEXT_BYTES, BookText, KnownTexts, book_text
from app.books.write.output import JSON
from app.metrics import CACHE_HITS, CACHE_MISSES
from app.services.job import Job
from app.settings import MEBIBYTE, limits
from app.tasks.pool import PATIENCE_SECONDS, Pool, Result

SPLIT_HERE_BYTES = 4 * MEBIBYTE
"""The server cuts up a body itself while that takes no more than about ten milliseconds."""
MAX_REMEMBERED = 50_000
BYTES_A_BOOK = 100_000
"""A book's rows cost about as much as one more small book for each so many bytes of them."""
ACTIVE_SECONDS = 600.0
"""A request's book is no load on its worker once nobody has asked for it for this long."""


def weight_of(text: bytes) -> float:
    """Estimates a book's work from its text, in small books."""
    return 1 + len(text) / BYTES_A_BOOK


class Placement:
    """The one table of the workers' loads.

    A stream's book is a load from `assign` until `release`. Nothing closes a request's book, so that is a load until
    an edit replaces it or it falls idle. It is found by its rows, or after an edit by its model.
    """

    def __init__(self) -> None:
        self.loads: dict[Hashable, float] = defaultdict(float)
        self._weights: dict[Hashable, tuple[Hashable, float]] = {}
        self._last_asked: OrderedDict[Hashable, float] = OrderedDict()
        self._workers: OrderedDict[Hashable, Hashable] = OrderedDict()
        """By the key of a request's rows."""
        self._rows_keys: OrderedDict[Hashable, Hashable] = OrderedDict()
        """By the hash of a model, the rows that were last priced under it."""

    def least_loaded(self, workers: Sequence[Hashable]) -> Hashable:
        """Gives the worker with the least to do, once the books that have fallen idle are released."""
        idle_since = time.monotonic() - ACTIVE_SECONDS
        while self._last_asked and self._last_asked[key := next(iter(self._last_asked))] < idle_since:
            self.release(key)
        return min(workers, key=self.loads.__getitem__)

    def assign(self, key: Hashable, worker: Hashable, weight: float) -> None:
        """Counts a book as a load on a worker, in place of whatever it counted as before."""
        self.release(key)
        self._weights[key] = worker, weight
        self.loads[worker] += weight

    def release(self, key: Hashable) -> None:
        """Takes a book's load off its worker, if it counts as one."""
        self._last_asked.pop(key, None)
        if key in self._weights:
            worker, weight = self._weights.pop(key)
            self.loads[worker] -= weight

    def worker_of(self, text: BookText, workers: Sequence[Hashable], by_model: bool = True) -> Hashable:
        """Finds the worker with this book's rows, or else with the last rows under its model. None if there is none."""
        keys = text.key, *([self._rows_keys.get(hash(text.model))] if by_model else [])
        return next((worker for key in keys if (worker := self._workers.get(key)) in workers), None)

    def has_seen_model(self, text: BookText) -> bool:
        return hash(text.model) in self._rows_keys

    def note(self, text: BookText, worker: Hashable) -> None:
        """Records that a worker has priced a request's book."""
        if text.key not in self._workers:
            # These rows are taken for an edit. If the old ones were another book, its next request counts it again.
            self.release(self._rows_keys.get(hash(text.model)))
        self.assign(text.key, worker, weight_of(text.turbos or text.rest))
        self._last_asked[text.key] = time.monotonic()
        for table, key, value in ((self._workers, text.key, worker), (self._rows_keys, hash(text.model), text.key)):
            table[key] = value
            table.move_to_end(key)
            if len(table) > MAX_REMEMBERED:
                self.release(table.popitem(last=False)[0])

    def to_send(self, text: BookText, worker: Hashable, with_rows: bool) -> BookText:
        """Leaves out what the worker does not need: large `turbos` that it should have, unless `with_rows` is set."""
        is_spared = not with_rows and len(text.turbos or b"") >= LARGE_TEXT_BYTES
        is_spared = is_spared and self._workers.get(text.key) == worker
        return text._replace(turbos=None if is_spared else text.turbos, model=b"")


@cache
def placement(is_remote: bool) -> Placement:
    """Gives the table of the local workers, or that of a cluster's."""
    return Placement()


async def run_sparing_rows(
    pool: Pool,
    worker: Hashable,
    task: Callable[..., Result],
    arguments: Callable[[bool], tuple[Any, ...]],
    patience: float = PATIENCE_SECONDS,
) -> tuple[Hashable, Result]:
    """Runs a task on a worker that should have its rows already, and again with their text if it has not.

    `arguments(with_rows)` gives the task's arguments. The result comes with the worker that ran the task.
    """
    try:
        return await pool.run_at(worker, task, *arguments(False), patience=patience)
    except TurbosNeededError:
        return await pool.run_at(worker, task, *arguments(True), patience=patience)


@cache
def _known_texts() -> KnownTexts:
    return KnownTexts(limits().cache_bytes // 4)


def counted(written: Written) -> Written:
    """Adds an answer's cache hits and misses to the metrics, and passes it on."""
    CACHE_HITS.inc(written.cache_hits)
    CACHE_MISSES.inc(written.cache_misses)
    return written


async def text_of(job: Job, body: bytes) -> BookText:
    """Cuts the `turbos` out of a body. Rows that the server has seen before are recognised without a scan."""
    if not (text := _known_texts().recognised(body)):
        text = book_text(body) if len(body) <= SPLIT_HERE_BYTES else await job.pool.run(book_text, body)
        _known_texts().learn(text)
    return text


async def run_on_book(job: Job, text: BookText, task: Callable[..., Result], *arguments: Any) -> Result:
    """Calls `task(text, *arguments)` on the book's worker."""
    pool, books = job.pool, placement(False)
    if (chosen := books.worker_of(text, pool.worker_ids)) is None:
        chosen = books.least_loaded(pool.worker_ids)
    worker, result = await run_sparing_rows(
        pool, chosen, task, lambda with_rows: (books.to_send(text, chosen, with_rows), *arguments)
    )
    books.note(text, worker)
    return result


async def book(job: Job, body: bytes, media_type: str = JSON) -> Written:
    """Answers `POST /v1/books`."""
    job.method = "grid"
    return counted(await run_on_book(job, await text_of(job, body), write_book, media_type, job.started))
