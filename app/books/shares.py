"""Shares out a batch's books among the workers."""

from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator, Sequence

from app.books.placement import Placement, weight_of
from app.books.read.text import BookText

WEIGHT_A_TASK = 40.0
"""A task holds so many small books: enough to hide the round trip, and little to lose if it dies."""
TASKS_A_QUEUE = 4
"""A task takes this part of the solves that wait, so the last ones are short and the workers finish together."""


class Shares:
    """A book that is solved stays with its worker. One that needs a solve may go to a worker that has run out."""

    def __init__(self, texts: list[BookText], workers: Sequence[Hashable], books: Placement) -> None:
        self._weights = weights = [weight_of(text.turbos or text.rest) for text in texts]
        self._solved = {worker: deque[int]() for worker in workers}
        self._unsolved = {worker: deque[int]() for worker in workers}
        loads, models = dict.fromkeys(workers, 0.0), Counter(text.model for text in texts)
        known = [books.worker_of(text, workers, by_model=models[text.model] == 1) for text in texts]
        # Books that have no worker yet go last, the largest first, each to the worker with the least to do.
        for place in sorted(range(len(texts)), key=lambda place: (known[place] is None, -weights[place])):
            is_new = known[place] is None
            worker = min(workers, key=lambda worker: (loads[worker], books.loads[worker])) if is_new else known[place]
            is_solved = not is_new and books.has_seen_model(texts[place])
            (self._solved if is_solved else self._unsolved)[worker].append(place)
            loads[worker] += weights[place]

    def tasks_of(self, worker: Hashable) -> Iterator[list[int]]:
        """Yields a worker's tasks, each a list of places in the batch. Ask for the next when the last is done."""
        while solved := self._solved[worker]:
            yield self._task(solved.popleft, len(solved))
        while unsolved := self._unsolved[worker]:
            yield self._task(unsolved.popleft, len(unsolved) // TASKS_A_QUEUE)
        while longest := max(self._unsolved.values(), key=len):
            yield self._task(longest.pop, len(longest) // TASKS_A_QUEUE)

    def _task(self, take: Callable[[], int], max_books: int) -> list[int]:
        task = [take()]
        weight = self._weights[task[0]]
        while len(task) < max_books and weight < WEIGHT_A_TASK:
            task.append(take())
            weight += self._weights[task[-1]]
        return task
