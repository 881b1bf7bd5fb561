"""A live book's rows as JSON columns: their ids, and the edits that an `update` makes."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from app.schemas.base import Schema
from app.schemas.quotes import Identifier
from app.translate.books import cell_a_row, row_count
from engines.arrays import Integers
from engines.errors import Fault, InputError

Table = dict[str, Any]
"""Each column is a list, or one cell for all rows."""
NEW = -1
_IDS = TypeAdapter(list[Identifier], config=Schema.model_config)


def renamed(error: InputError, field: str) -> InputError:
    """A fault in `turbos`, for columns that came under another name."""
    faults = (Fault(field + each.field.removeprefix("turbos"), each.message) for each in error.faults)
    return InputError.of(list(faults))


def with_checked_ids(table: Any) -> Table:
    """Ids are compared as text, because the keys of `positions` can be nothing else."""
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


def pinned(table: Table, day: str | None) -> Table:
    """Levels with no `terms_as_of` are those of the trading day on which they came, whatever day it is later."""
    given = table.get("terms_as_of")
    if isinstance(given, list):
        return {**table, "terms_as_of": [day if cell is None else cell for cell in given]}
    return {**table, "terms_as_of": day if given is None else given}


def places_of(wanted: Iterable[Any], ids: list[Any], field: str) -> list[int]:
    places = dict(zip(map(str, ids), range(len(ids)), strict=True))
    try:
        return [places[str(each)] for each in wanted]
    except KeyError as error:
        raise InputError(field, f"The book has no row {error.args[0]!r}: check the id.") from None


def edited(table: Table, removed: list[Any], added: Table) -> tuple[Table, Integers]:
    """Also gives where each row stood before, or NEW. A replaced row keeps its place, and is new."""
    ids, count, new_count = table["id"], len(table["id"]), len(added["id"])
    gone = set(places_of(removed, ids, "remove"))
    sources = {str(each): place for place, each in enumerate(ids) if place not in gone}
    sources |= {str(each): place for place, each in enumerate(added["id"], start=count)}
    order, columns = list(sources.values()), {}
    for name in {**table, **added}:
        old, new = table.get(name), added.get(name)
        if not isinstance(old, list) and (not new_count or old == new):
            columns[name] = old
        else:
            cells = cell_a_row(f"add.{name}", old, count) + cell_a_row(f"add.{name}", new, new_count)
            columns[name] = [cells[place] for place in order]
    origins = np.array(order, dtype=np.int64)
    return columns, np.where(origins < count, origins, NEW)
