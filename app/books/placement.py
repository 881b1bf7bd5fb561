"""Sends each book to the worker that holds its solve."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import Any, NamedTuple

from app.books.answer import Written, write_book
from app.books.cache import TurbosNeededError
from app.books.read.text import LARGE_TEXT_BYTES, BookText, KnownTexts, book_text
from app.books.write.output import JSON
from app.metrics import CACHE_HITS, CACHE_MISSES
from app.services.job import Job
from app.settings import MEBIBYTE, limits
from app.tasks.pool import Result

SPLIT_HERE_BYTES = 4 * MEBIBYTE
"""The server cuts up a body itself while that takes no more than about ten milliseconds."""
MOST_PLACEMENTS = 50_000
BYTES_A_BOOK = 100_000
"""A book's rows cost about as much as one more small book for each so many bytes of them."""


class Placement(NamedTuple):
    home: Hashable
    weight: float


class Directory:
    """Where each book was last priced, by its rows and, for when those are edited, by its model."""

    def __init__(self) -> None:
        self._placements: OrderedDict[Hashable, Placement] = OrderedDict()
        self.loads: dict[Hashable, float] = defaultdict(float)

    def holder(self, key: Hashable) -> Hashable:
        return self._placements[key].home if key in self._placements else None

    def home_of(self, text: BookText, homes: Sequence[Hashable], by_model: bool = True) -> Hashable:
        """None if no worker has a part of it."""
        keys = (text.key, hash(text.model)) if by_model else (text.key,)
        return next((home for key in keys if (home := self.holder(key)) in homes), None)

    def has_seen_model(self, text: BookText) -> bool:
        return hash(text.model) in self._placements

    def note(self, text: BookText, home: Hashable) -> None:
        for key, weight in ((text.key, weight_of(text)), (hash(text.model), 0.0)):
            self._forget(key)
            self._placements[key] = Placement(home, weight)
            self.loads[home] += weight
        while len(self._placements) > MOST_PLACEMENTS:
            self._forget(next(iter(self._placements)))

    def _forget(self, key: Hashable) -> None:
        if placement := self._placements.pop(key, None):
            self.loads[placement.home] -= placement.weight


def weight_of(text: BookText) -> float:
    return 1 + len(text.turbos or text.rest) / BYTES_A_BOOK


@cache
def directory(is_remote: bool) -> Directory:
    return Directory()


@cache
def _known_texts() -> KnownTexts:
    return KnownTexts(limits().cache_bytes // 4)


def counted(written: Written) -> Written:
    CACHE_HITS.inc(written.cache_hits)
    CACHE_MISSES.inc(written.cache_misses)
    return written


def for_holder(text: BookText, is_held: bool) -> BookText:
    """Large `turbos` are not sent to a worker that should have them."""
    is_spared = is_held and text.turbos and len(text.turbos) >= LARGE_TEXT_BYTES
    return text._replace(turbos=None if is_spared else text.turbos, model=b"")


async def text_of(job: Job, body: bytes) -> BookText:
    if not (text := _known_texts().recognised(body)):
        text = book_text(body) if len(body) <= SPLIT_HERE_BYTES else await job.pool.run(book_text, body)
        _known_texts().learn(text)
    return text


async def at_home(job: Job, text: BookText, task: Callable[..., Result], *arguments: Any) -> Result:
    """Calls `task(text, *arguments)` on the book's worker."""
    pool, books = job.pool, directory(False)
    home = books.home_of(text, pool.homes)
    home = min(pool.homes, key=books.loads.__getitem__) if home is None else home
    try:
        home, result = await pool.run_at(home, task, for_holder(text, books.holder(text.key) == home), *arguments)
    except TurbosNeededError:
        home, result = await pool.run_at(home, task, for_holder(text, False), *arguments)
    books.note(text, home)
    return result


async def book(job: Job, body: bytes, media_type: str = JSON) -> Written:
    job.method = "grid"
    return counted(await at_home(job, await text_of(job, body), write_book, media_type, job.started))
