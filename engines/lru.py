"""A cache that is bounded by the size of what it holds."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from typing import Generic, TypeVar

Value = TypeVar("Value")


class LruCache(Generic[Value]):
    """Drops what was used longest ago, to stay within a number of bytes; with no `bytes_of`, of values."""

    def __init__(self, max_bytes: int, bytes_of: Callable[[Value], int] = lambda value: 1) -> None:
        self.max_bytes, self.bytes_of = max_bytes, bytes_of
        self.bytes = 0
        self._values: OrderedDict[Hashable, tuple[Value, int]] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Gives the value for this key, and makes and keeps it if there is none."""
        if (value := self.find(key)) is None:
            self.put(key, value := make())
        return value

    def find(self, key: Hashable) -> Value | None:
        """Gives the value for this key, or None. That counts as a use."""
        if key not in self._values:
            return None
        self._values.move_to_end(key)
        return self._values[key][0]

    def put(self, key: Hashable, value: Value) -> None:
        """Measures the value afresh. One that is larger than the whole cache is not kept, and pushes nothing out."""
        self.forget(key)
        if (size := self.bytes_of(value)) <= self.max_bytes:
            self._keep(key, value, size)

    def _keep(self, key: Hashable, value: Value, size: int) -> None:
        self._values[key], self.bytes = (value, size), self.bytes + size
        while self.bytes > self.max_bytes:
            self.forget(next(iter(self._values)))

    def forget(self, key: Hashable) -> None:
        self.bytes -= self._values.pop(key, (None, 0))[1]

    def demote(self, key: Hashable) -> None:
        """Makes it the first to go, unless it is used again."""
        if key in self._values:
            self._values.move_to_end(key, last=False)

    def newest_first(self) -> Iterator[tuple[Hashable, Value]]:
        return ((key, value) for key, (value, _) in reversed(self._values.items()))
