"""A cache for values that are pure functions of their keys, so that no digit depends on it."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Remembered(Generic[Value]):
    """Drops what was used longest ago, to stay within a number of bytes; with no `bytes_of`, of values."""

    def __init__(self, most_bytes: int, bytes_of: Callable[[Value], int] = lambda value: 1) -> None:
        self.most_bytes, self.bytes_of = most_bytes, bytes_of
        self.bytes = self.hits = self.misses = 0
        self._values: OrderedDict[Hashable, Value] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        value = self._values.pop(key, None)
        self.hits, self.misses = self.hits + (value is not None), self.misses + (value is None)
        if value is None:
            value = make()
            self.bytes += self.bytes_of(value)
        self._values[key] = value
        while self.bytes > self.most_bytes:
            self.bytes -= self.bytes_of(self._values.popitem(last=False)[1])
        return value
