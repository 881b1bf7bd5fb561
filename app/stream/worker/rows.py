"""A live book's rows as JSON columns: their ids, and how rows and cells are replaced in the text."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter, ValidationError
from pydantic_core import to_json

from app.books.read.cells import cell_a_row, row_count
from app.books.read.row_texts import ColumnText, RowTexts, cells_at, object_of
from app.schemas.base import Schema
from app.schemas.json_text import read_json
from app.schemas.quotes import Identifier
from engines.arrays import Integers
from engines.errors import Fault, InputError
from engines.interrupts import checkpoint

Document = dict[str, Any]
"""Each column is a list, or one cell for all rows."""
NEW = -1
WHOLE_NUMBER = re.compile(r"-?[0-9]{1,19}")
_IDS = TypeAdapter(list[Identifier], config=Schema.model_config)


def renamed(error: InputError, field: str) -> InputError:
    """Rewords an error in `turbos` for columns that came under another name."""
    faults = (Fault(field + each.field.removeprefix("turbos"), each.message) for each in error.faults)
    return InputError.of(list(faults))


def with_checked_ids(table: Any) -> Document:
    """Checks that each row has an id of its own. Ids are compared as text, because the keys of `positions` are."""
    count = row_count(table)
    ids = cell_a_row("turbos.id", table.get("id"), count)
    if not set(map(type, ids)) <= {str, int} or not _are_ids(ids):
        raise InputError("turbos.id", "On a stream every row needs an id: text of up to 256 characters, or an integer.")
    if len(set(map(str, ids))) < count:
        repeated = Counter(map(str, ids)).most_common(1)[0][0]
        raise InputError("turbos.id", f"{repeated!r} names more than one row: give each an id of its own.")
    return {**table, "id": ids}


def _are_ids(ids: list[Any]) -> bool:
    try:
        _IDS.validate_python(ids)
    except ValidationError:
        return False
    return True


def pinned(table: Document, day: str | None) -> Document:
    """Fills in `terms_as_of`, so that levels stay those of the trading day on which they came."""
    given = table.get("terms_as_of")
    if isinstance(given, list):
        return {**table, "terms_as_of": [day if cell is None else cell for cell in given]}
    return {**table, "terms_as_of": day if given is None else given}


def _places_among(wanted: Iterable[Any], ids: list[Any]) -> dict[str, int]:
    """Gives the places of the wanted ids that the book has, by their text."""
    names = set(map(str, wanted))
    forms = names | {int(name) for name in names if WHOLE_NUMBER.fullmatch(name)}
    return {str(ids[place]): place for place in compress(range(len(ids)), map(forms.__contains__, ids))}


def _found(wanted: Iterable[Any], places: dict[str, int], field: str) -> list[int]:
    try:
        return [places[str(each)] for each in wanted]
    except KeyError as error:
        raise InputError(field, f"The book has no row {error.args[0]!r}: check the id.") from None


def places_of(wanted: Collection[Any], ids: list[Any], field: str) -> list[int]:
    """Gives the places of some ids. An unknown one is an error in `field`."""
    return _found(wanted, _places_among(wanted, ids), field)


class Spliced(NamedTuple):
    """The rows after a `remove` and an `add`."""

    text: bytes
    origins: Integers
    """Where each row stood before, or NEW. A replaced row keeps its place, and is new."""
    new_ids: list[Any]
    """The ids of the new rows, in the book's order."""


def spliced(texts: RowTexts, ids: list[Any], removed: list[Any], added: Document) -> Spliced:
    """Drops some rows and adds others, without reading the text of those that stay."""
    count, names = len(ids), list(map(str, added["id"]))
    sources, places, appended = np.arange(count), _places_among([*removed, *names], ids), []
    sources[_found(removed, places, "remove")] = NEW
    for source, name in enumerate(names, start=count):
        if name in places and sources[places[name]] != NEW:
            sources[places[name]] = source
        else:
            appended.append(source)
    sources, columns = np.concatenate((sources[sources != NEW], np.array(appended, dtype=np.int64))), {}
    for name in {**texts.columns, **added}:
        old, new = texts.columns.get(name, ColumnText(b"null")), added.get(name)
        if old.marks is None and (not names or read_json(old.text) == new):
            columns[name] = old.text
        else:
            old = _listed(name, read_json(old.text), count) if old.marks is None else old
            columns[name] = cells_at(sources, old, _listed(name, new, len(names)))
    new_ids = [added["id"][source - count] for source in sources[sources >= count].tolist()]
    return Spliced(object_of(columns), np.where(sources < count, sources, NEW), new_ids)


def _listed(name: str, column: Any, count: int) -> ColumnText:
    return ColumnText.of(to_json(cell_a_row(f"add.{name}", column, count), inf_nan_mode="constants"))


class RowCells:
    """Replaces single cells in a book's text. It reads only the columns that it is asked for."""

    def __init__(self, texts: RowTexts) -> None:
        self._texts, self._read = texts, dict[str, list[Any]]()
        self.changed: set[str] = set()
        """The columns in which a cell has changed."""

    def column(self, name: str) -> list[Any]:
        """Gives a column with a cell for each row, null if the book lacks it."""
        if name not in self._read:
            checkpoint()
            given = read_json(self._texts.columns[name].text) if name in self._texts.columns else None
            self._read[name] = cell_a_row(f"turbos.{name}", given, len(self._texts.hashes))
        return self._read[name]

    def put(self, name: str, places: Sequence[int], cells: Sequence[Any]) -> None:
        column = self.column(name) if places else []
        for place, cell in zip(places, cells, strict=True):
            # True equals 1, and only one of the two is a valid cell.
            if column[place] != cell or isinstance(column[place], bool) != isinstance(cell, bool):
                column[place] = cell
                self.changed.add(name)

    def text(self) -> bytes:
        columns = {name: column.text for name, column in self._texts.columns.items()}
        for name in sorted(self.changed):
            checkpoint()
            columns[name] = to_json(self._read[name], inf_nan_mode="constants")
        return object_of(columns)

    def strict_text(self) -> bytes:
        """Gives `text` with any NaN or infinity written as a string."""
        return to_json(read_json(self.text()), inf_nan_mode="strings")
