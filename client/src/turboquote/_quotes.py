"""A live book's current quotes, put together from messages that hold only the rows that changed."""

from collections.abc import Iterable, Mapping
from typing import Any

from turboquote._frames import columns_of


class QuoteTable:
    """The table holds each row's last quote under its id as text, since the service takes 7 and "7" for one id."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._rows: dict[str, tuple[Any, ...]] = {}
        self._just_hit: dict[str, tuple[Any, ...]] = {}
        """These blanks hide rows that were just hit, until the next `quotes`. They are kept apart from `_rows`, because
        that message leaves out a row that has been revived at its old quote."""
        self._latest: dict[str, Any] = {}
        self._errors: dict[str, list[Mapping[str, Any]]] = {}

    def take(self, quotes: Mapping[str, Any]) -> None:
        """Take in a `quotes` message."""
        columns, self._just_hit = columns_of(quotes), {}
        for key in map(str, quotes.get("removed", ())):
            self._rows.pop(key, None)
        if (names := list(columns)) != self._names:
            # Bids and asks have been turned on or off.
            old = {key: dict(zip(self._names, row, strict=True)) for key, row in self._rows.items()}
            self._names, self._rows = names, {key: tuple(map(row.get, names)) for key, row in old.items()}
        keys = list(map(str, columns["id"]))
        self._rows.update(zip(keys, zip(*columns.values(), strict=True), strict=True))
        self._latest = {name: value for name, value in quotes.items() if name not in columns and name != "removed"}
        for key in self._errors.keys() & keys if self._errors else ():
            del self._errors[key]
        for error in quotes["errors"]:
            self._errors.setdefault(keys[error["row"]], []).append(error)

    @property
    def has_quotes(self) -> bool:
        """Whether any message has been taken in."""
        return bool(self._names)

    @property
    def valuation_time(self) -> str | None:
        """The time of the last message, if the book has a clock."""
        return self._latest.get("valuation_time")

    def ids_not_in(self, other: "QuoteTable") -> list[Any]:
        """Return the ids of the rows that the other table lacks."""
        return [row[self._names.index("id")] for key, row in self._rows.items() if key not in other._rows]

    def state_of(self, row_id: str) -> str | None:
        """Return the state in the row's last quote, or None if it has had none."""
        row = self._just_hit.get(row_id) or self._rows.get(row_id)
        return None if row is None else row[self._names.index("state")]

    def knock_out(self, ids: Iterable[Any]) -> None:
        """Blank these rows until their next quote comes, so that a dead row never shows its last bid or ask."""
        for key in self._rows.keys() & set(map(str, ids)):
            kept = {"id": self._rows[key][self._names.index("id")], "state": "knocked_out"}
            self._just_hit[key] = tuple(map(kept.get, self._names))

    def whole(self) -> dict[str, Any]:
        """Return the last `quotes` message as it would be with all rows."""
        cells = list(zip(*(self._rows | self._just_hit).values(), strict=True)) or [()] * len(self._names)
        columns = {name: list(column) for name, column in zip(self._names, cells, strict=True)}
        failed = enumerate(self._rows) if self._errors else ()
        errors = [{**error, "row": row} for row, key in failed for error in self._errors.get(key, ())]
        return {**self._latest, **columns, "errors": errors}
