"""Reads what a caller may give for a file, a market, a model or a URL's options."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, Protocol, TypeAlias

from turboquote._columns import encode_turbos
from turboquote._encode import JsonText, compact, encode_object, is_frame, library_of, plain
from turboquote._errors import bad_input


class DataFrameLike(Protocol):
    """A pandas or polars data frame."""

    @property
    def columns(self) -> Any: ...


PathName: TypeAlias = str | os.PathLike[str]
File: TypeAlias = PathName | bytes | IO[bytes] | DataFrameLike
Turbos: TypeAlias = PathName | DataFrameLike | Mapping[str, Any] | Sequence[Mapping[str, Any]]
Part: TypeAlias = PathName | Mapping[str, Any]
"""A contract, a market, a model or quoting terms, or the path of a JSON file that holds them."""
PARTS = ("contract", "market", "model", "quoting")


def is_path(value: Any) -> bool:
    """Say whether the value names a file."""
    return isinstance(value, str | os.PathLike) and not isinstance(value, JsonText)


def file_bytes(file: Any) -> bytes:
    """Return a file's content. A frame becomes CSV, with its index if that holds dates or names."""
    if is_path(file):
        return Path(file).read_bytes()
    if is_frame(file) and library_of(file) == "pandas":
        is_dated = getattr(file.index, "inferred_type", "") in ("datetime64", "datetime", "date")
        label = "date" if is_dated and file.index.name is None else None
        file = file.to_csv(index=is_dated or any(file.index.names), index_label=label)
    elif is_frame(file):
        file = file.write_csv()
    elif hasattr(file, "read"):
        file = file.read()
    if not isinstance(file, str | bytes):
        raise bad_input("file", f"Give a path, bytes, an open file or a data frame, not a {type(file).__name__}.")
    return file.encode() if isinstance(file, str) else file


def part(value: Any, name: str) -> Any:
    """Return one of `PARTS` as a mapping. A saved answer or request that holds it under its name does as well."""
    if is_path(value):
        try:
            value = json.loads(Path(value).read_bytes())
        except ValueError as error:
            raise bad_input(name, f"{value} must hold JSON: {error}.") from None
    elif library_of(value) == "pandas" and not is_frame(value):
        value = value.to_dict()
    return value.get(name, value) if isinstance(value, Mapping) else value


def _positions(series: Any) -> dict[Any, Any]:
    if is_frame(series) or library_of(series) != "pandas":
        raise bad_input("positions", "Give a dict or a pandas series by id. A frame with `position` can go in `set`.")
    if series.index.has_duplicates:
        repeated = series.index[series.index.duplicated()][0]
        raise bad_input("positions", f"The id {repeated} comes more than once. Sum its positions, or drop all but one.")
    return dict(series.to_dict())


def request_text(fields: Mapping[str, Any], within: str = "") -> JsonText:
    """Write a request or a stream's message, with each field that may be a frame or a path read first."""
    ready: dict[str, Any] = {}
    for name, value in fields.items():
        if name in ("turbos", "add", "set") and value is not None:
            ready[name] = encode_turbos(value, within + name)
        elif name == "positions" and library_of(value):
            ready[name] = _positions(value)
        else:
            ready[name] = part(value, name) if name in PARTS else value
    return encode_object(ready, within)


def scenarios_of(scenarios: Mapping[str, Any]) -> dict[str, Any]:
    """Return a risk batch's scenarios. `moves` or `gaps` may be a frame with a column a book, labelled by its index."""
    if not isinstance(scenarios, Mapping):
        raise bad_input("scenarios", 'Say what they hold, as in {"moves": frame} or {"gaps": frame}.')
    ready = dict(scenarios)
    for name, table in scenarios.items():
        if is_frame(table):
            ready[name] = {book: table[book] for book in table.columns}
            ready.setdefault("id", table.index if library_of(table) == "pandas" else range(len(table)))
    return ready


def query_of(options: Mapping[str, Any]) -> dict[str, str]:
    """Write a file route's options as a URL takes them: lists with commas, and objects as JSON."""

    def text(value: Any) -> str:
        if isinstance(value, list):
            return ",".join(text(each) for each in value if each is not None)
        return value if isinstance(value, str) else compact(value)

    values = {name: plain(value, name) for name, value in options.items()}
    return {name: text(value) for name, value in values.items() if value not in (None, [])}
