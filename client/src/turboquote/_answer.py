"""The service's answers and messages, read by attribute, by key or as a frame."""

import copy
import json
import reprlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from turboquote._frames import FrameMaker, any_frame, pandas_module

if TYPE_CHECKING:
    from pandas import DataFrame

BRIEF = reprlib.Repr()
BRIEF.maxdict, BRIEF.maxlevel, BRIEF.maxstring = 24, 3, 80


class ArrowFields(Mapping[str, Any]):
    """An answer that came as Arrow. A column becomes a list only when it is asked for as one."""

    def __init__(self, content: bytes) -> None:
        import pyarrow.ipc

        self.table = pyarrow.ipc.open_stream(content).read_all()
        self._read = {name.decode(): json.loads(value) for name, value in self.table.schema.metadata.items()}
        self._names = [*self.table.column_names, *self._read]

    def __getitem__(self, name: str) -> Any:
        if name not in self._read and name in self._names:
            self._read[name] = self.table[name].to_pylist()
        return self._read[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _wrapped(value: Any) -> Any:
    if isinstance(value, dict):
        return Answer(value)
    if isinstance(value, list) and dict in map(type, value):
        return [_wrapped(each) for each in value]
    return value


class Answer(Mapping[str, Any]):
    """An answer, a stream's message, or any object inside one, under the service's own field names.

    `answer.details.gap_premium` and `answer["details"]["gap_premium"]` are the same. A part of one answer can go into
    the next request, as it is or changed with `|`: `fit.market | {"spot": 24010}`.
    """

    def __init__(self, fields: Mapping[str, Any], _frame: FrameMaker = any_frame) -> None:
        self._fields, self._frame = fields, _frame
        self._members: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._members:
            self._members[name] = _wrapped(self._fields[name])
        return self._members[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._fields:
            raise AttributeError(f"This answer has no `{name}`. It has: {', '.join(self._fields)}.")
        return self[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._fields]

    def __or__(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        return {**self.to_dict(), **changes}

    def __ror__(self, defaults: Mapping[str, Any]) -> dict[str, Any]:
        return {**defaults, **self.to_dict()}

    def __repr__(self) -> str:
        return f"Answer({', '.join(f'{name}={BRIEF.repr(value)}' for name, value in self._fields.items())})"

    def to_dict(self) -> dict[str, Any]:
        """Return a copy in plain dicts and lists, as `json.dump` takes them."""
        return copy.deepcopy(dict(self._fields))

    def to_pandas(self, field: str | None = None) -> "DataFrame":
        """Return the answer's main table as a pandas frame, or the table under `field`, such as "ladder"."""
        pandas_module()
        if field is None:
            return self._frame(self._fields)
        getattr(self, field)
        value = self._fields[field]
        return any_frame(value if isinstance(value, Mapping | list) else [{field: value}], field)
