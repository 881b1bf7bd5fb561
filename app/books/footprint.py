"""How much memory a cache's values really hold."""

import gc
import sys
from collections import Counter
from collections.abc import Hashable
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from app.books.write.labels import Labels
from app.dates.exchanges import ExchangeSessions
from engines.book.tick.integrator import RunningLegParts
from engines.lru import LruCache
from engines.problem.clock import Clock

PERIOD_BYTES = 120
"""A period takes this much in a clock's tuple and tables. The periods themselves are mostly shared."""
SESSION_BYTES = 200
"""A session takes six numbers, each with a place in a list."""
LISTED_PART_BYTES = 2000
"""What a kernel's list holds of one part, beside the arrays: a header and a count of references for each."""
KEY_BYTES = 512
"""A key and its place in the cache take this much."""
_MEASURED_APART = frozenset((Clock, ExchangeSessions))
_NOT_FOLLOWED = _MEASURED_APART | {FunctionType, RunningLegParts}


class Footprint(NamedTuple):
    """The bytes that a value keeps alive."""

    unshared: int
    shared: dict[int, int]
    """By identity, the bytes of the clocks and calendars, which one book has in common with others."""


def footprint(value: Any) -> Footprint:
    """Measures a value by following its references. Each object counts once, and a view as the array behind it."""
    seen, level, unshared, shared = set[int](), [value], 0, {}
    while level:
        fresh = dict(zip(map(id, level), level, strict=True))
        found = [fresh[identity] for identity in fresh.keys() - seen]
        seen.update(fresh)
        plain = [each for each in found if type(each) not in _NOT_FOLLOWED and not isinstance(each, type)]
        unshared, level = unshared + sum(map(sys.getsizeof, plain)), gc.get_referents(*plain)
        for each in found:
            if (kind := type(each)) is np.ndarray and each.base is not None:
                # A kernel's result does not own its numbers either, but nothing else here does.
                is_view = isinstance(each.base, np.ndarray | bytes | memoryview)
                level += [each.base] if is_view else []
                unshared += 0 if is_view else each.nbytes
            elif kind is Labels:
                unshared += each.max_arrow_bytes
            elif kind is RunningLegParts:
                unshared += LISTED_PART_BYTES * each.count
            elif kind in _MEASURED_APART:
                shared[id(each)] = PERIOD_BYTES * len(each.periods) if kind is Clock else SESSION_BYTES * len(each.days)
    return Footprint(unshared, shared)


class MeasuredCache(LruCache[Any]):
    """Charges each value its footprint, and what several share only once."""

    def __init__(self, max_bytes: int) -> None:
        super().__init__(max_bytes)
        self._shared: dict[Hashable, dict[int, int]] = {}
        self._holders = Counter[int]()

    def put(self, key: Hashable, value: Any) -> None:
        """Keeps a value, unless it is larger than the whole cache."""
        self.forget(key)
        unshared, shared = footprint(value)
        if unshared + KEY_BYTES + sum(shared.values()) <= self.max_bytes:
            self.bytes += sum(size for identity, size in shared.items() if identity not in self._holders)
            self._holders.update(shared.keys())
            self._shared[key] = shared
            self._keep(key, value, unshared + KEY_BYTES)

    def forget(self, key: Hashable) -> None:
        """Drops a value, and what it alone shared."""
        super().forget(key)
        for identity, size in self._shared.pop(key, {}).items():
            self._holders[identity] -= 1
            if not self._holders[identity]:
                del self._holders[identity]
                self.bytes -= size
