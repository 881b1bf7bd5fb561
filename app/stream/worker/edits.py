"""What an `update` does to a book's rows: `revive`, `set`, `remove` and `add`, in that order."""

import hashlib
from datetime import date
from typing import Any

import numpy as np

from app.books.cache import TurbosNeededError
from app.books.read.cells import cell_a_row, checked_cells
from app.books.read.columns import read_table
from app.books.read.dates import clock_of, dated_book
from app.books.read.row_texts import RowTexts
from app.books.read.table import BookTable, RowFaults
from app.books.terms import Role, named
from app.dates.trading_days import ExchangeDays
from app.dates.turbo_days import date_of, day_of_terms
from app.schemas.books import BookRequest
from app.schemas.stream import Update
from app.stream.ticks import Prices, row_warning
from app.stream.worker.overlay import HIT, HitRows
from app.stream.worker.rows import NEW, Document, RowCells, pinned, places_of, renamed, spliced, with_checked_ids
from app.stream.worker.spans import span_at
from app.stream.worker.terms import BookVersion, RowsText
from engines.errors import InputError

HIT_COLUMNS = ("touched", *named(Role.HIT))
LEVEL_COLUMNS = ("strike", "barrier", "terms_as_of")
REQUIRED_COLUMNS = {"direction": None, "strike": None}


def day_of_new_levels(request: BookRequest) -> str | None:
    """Gives the trading day of levels that come now with no `terms_as_of`. None if there is no calendar."""
    schedule = clock_of(request).schedule
    days = schedule.days
    return date_of(days, day_of_terms(schedule, None)).isoformat() if isinstance(days, ExchangeDays) else None


def rows_of(text: bytes) -> RowsText:
    """Gives the text of some rows its key in the cache."""
    return RowsText(hashlib.sha256(text).digest(), text)


def faults_under(request: BookRequest, table: BookTable) -> RowFaults:
    """Finds the rows whose terms cannot be priced under a request, without solving any."""
    return dated_book(request, table, clock_of(request), 1.0).faults


def _refuse_any(faults: RowFaults, ids: list[Any], field: str) -> None:
    for row, fault in faults.in_order():
        raise InputError(f"{field}.{fault.field}", f"Row {ids[row]!r}: {fault.message}")


class RowEdit:
    """Applies one update to the rows, positions and hits of a version. `request` has the update's market and time."""

    def __init__(
        self, update: Update, old: BookVersion, hits: HitRows | None, request: BookRequest, prices: Prices
    ) -> None:
        self.request, self.prices = request, prices
        self.rows, self.positions = old.rows, old.positions.copy()
        self.parsed = self.old = old.rows.parsed()
        self.hits = HitRows(np.empty(0, np.int64), np.empty(0, HIT)) if hits is None else hits
        self.origins = np.arange(self.old.table.count)
        """Where each row stood before, or NEW."""
        self.new_ids: list[Any] = []
        self.removed_ids: list[Any] = []
        self.revived: list[int] = []
        self.rewritten: list[int] = []
        """The old places of the rows that `revive` names, and of those that it or `set` names."""
        self.warnings: list[dict[str, Any]] = []
        if any(each is not None for each in (update.revive, update.set, update.remove, update.add)):
            self._edit(update)
        if update.positions:
            places = places_of(update.positions, self.parsed.labels.ids, "positions")
            self.positions[places] = np.array(list(update.positions.values()), dtype=float)

    def _edit(self, update: Update) -> None:
        if not (texts := self.old.texts or (self.rows.text and RowTexts.of(self.rows.text))):
            raise TurbosNeededError
        self._ids, cells = self.old.labels.ids, RowCells(texts)
        self._is_touched = np.zeros(len(self._ids), dtype=bool)
        for group in self.old.groups:
            self._is_touched[group.places] = group.sample.touched
        if update.revive:
            self._revive(cells, places_of(update.revive, self._ids, "revive"))
        if update.set is not None:
            self._set(cells, update.set)
        text = cells.text() if cells.changed else None
        if update.add is not None or update.remove:
            text = self._splice((text and RowTexts.of(text)) or texts, update.remove or [], update.add)
        if text:
            self.rows = rows_of(text)
            self.parsed = self.rows.parsed(self.old)
            is_kept, positions = self.origins != NEW, self.parsed.table.positions.copy()
            positions[is_kept] = self.positions[self.origins[is_kept]]
            kept, indices = np.intersect1d(self.origins, self.hits.places, return_indices=True)[1:]
            self.positions, self.hits = positions, HitRows(kept, self.hits.records[indices])

    def _revive(self, cells: RowCells, places: list[int]) -> None:
        is_dead = self._is_touched[places] | np.isin(places, self.hits.places)
        if alive := [self._ids[place] for place, dead in zip(places, is_dead, strict=True) if not dead]:
            self.warnings.append(row_warning("unused_input", "`revive` plays no part in a row that is not hit.", alive))
        touched = [place for place in places if self._is_touched[place]]
        for name in HIT_COLUMNS:
            cells.put(name, touched, [None] * len(touched))
        is_kept = ~np.isin(self.hits.places, places)
        self.hits = HitRows(self.hits.places[is_kept], self.hits.records[is_kept])
        self.revived, self.rewritten, self._is_touched[places] = places, places.copy(), False

    def _set(self, cells: RowCells, given: Document) -> None:
        try:
            ids = (document := with_checked_ids(REQUIRED_COLUMNS | given))["id"]
            faults = checked_cells(document)[1]
            columns = {name: cell_a_row(f"turbos.{name}", given[name], len(ids)) for name in given if name != "id"}
        except InputError as error:
            raise renamed(error, "set") from None
        _refuse_any(faults, ids, "set")
        for name in columns.keys() & set(HIT_COLUMNS) - {"knock_out_spot"}:
            raise InputError(f"set.{name}", "`set` keeps hits. Use `revive` to forget one, or `add` to give one.")
        places = places_of(ids, self._ids, "set.id")
        self.rewritten += places
        if "position" in columns:
            self.positions[places] = np.array(columns.pop("position"), dtype=float)
        if "knock_out_spot" in columns:
            self._set_hit_spots(cells, places, columns.pop("knock_out_spot"))
        if places and columns.keys() - set(named(Role.DESK)):
            self._bring_levels_forward(cells, places, columns)
        for name, column in columns.items():
            pairs = [pair for pair in zip(places, column, strict=True) if not self._keeps(name, pair[0])]
            cells.put(name, [place for place, _ in pairs], [cell for _, cell in pairs])
        if columns.keys() & LEVEL_COLUMNS and (dead := [self._ids[each] for each in places if self._is_touched[each]]):
            message = (
                "A `touched` row keeps the levels of its hit, so `set` left them as they were. `add` replaces them."
            )
            self.warnings.append(row_warning("unused_input", message, dead))

    def _keeps(self, name: str, place: int) -> bool:
        """Says whether `set` must leave a cell alone, as it must the levels of a `touched` row."""
        return name in LEVEL_COLUMNS and bool(self._is_touched[place])

    def _set_hit_spots(self, cells: RowCells, places: list[int], spots: list[float | None]) -> None:
        """A row that came `touched` has the spot in its text, and one that the stream hit in its record."""
        records, indices = self.hits.records.copy(), {place: at for at, place in enumerate(self.hits.places.tolist())}
        for place, spot in zip(places, spots, strict=True):
            problem = None
            if self._is_touched[place]:
                cells.put("knock_out_spot", [place], [spot])
            elif spot is not None and place not in indices:
                problem = "This is for a row that has been knocked out, and this one has not."
            if place in indices:
                barrier = records["barrier"][indices[place]]
                records["spot"][indices[place]] = spot or barrier
                if spot and self.old.table.rows.sides[place] * (spot - barrier) > 0:
                    problem = f"Give a price at or beyond the barrier of its hit, {barrier:.10g}, or `revive` it."
            if problem:
                raise InputError("set.knock_out_spot", f"Row {self._ids[place]!r}: {problem}")
        self.hits = HitRows(self.hits.places, records)

    def _bring_levels_forward(self, cells: RowCells, places: list[int], columns: dict[str, list[Any]]) -> None:
        """Writes today's levels into rows of an earlier day, so that their new terms act from now on alone."""
        if (today := day_of_new_levels(self.request)) is None:
            return
        table = self.old.table.take(np.array(places))
        days, barriers = cells.column("terms_as_of"), cells.column("barrier")
        span = span_at(self.request, table, self.prices)
        if span.hours and span.day < date.fromisoformat(today).toordinal():
            span = span_at(self.request, table, self.prices.at(span.hours.next_open))
        given_days = columns.pop("terms_as_of", [None] * len(places))
        is_sound = ~np.isin(range(table.count), table.faults.rows())
        for index, (place, day) in enumerate(zip(places, given_days, strict=True)):
            if self._is_touched[place] or day == days[place]:
                continue
            strike, barrier = float(span.strikes[index]), float(span.barriers[index])
            has_barrier = barriers[place] is not None or barrier != strike
            levels = {"strike", "barrier"} if has_barrier else {"strike"}
            gives_some, gives_all = not levels.isdisjoint(columns), levels <= columns.keys()
            if day not in (None, today) and gives_some and not gives_all:
                message = f"Row {self._ids[place]!r}: for another day than {today}, give both `strike` and `barrier`."
                raise InputError("set.terms_as_of", message)
            is_older = is_sound[index] and _ordinal(days[place]) < _ordinal(today)
            if is_older and (day is None or gives_some):
                cells.put("strike", [place], [strike])
                cells.put("barrier", [place], [barrier if has_barrier else None])
            if day or is_older or not is_sound[index]:
                cells.put("terms_as_of", [place], [day or today])

    def _splice(self, texts: RowTexts, removed: list[Any], given: Document | None) -> bytes:
        added: Document = {"id": []}
        if given is not None:
            try:
                added = pinned(with_checked_ids(given), day_of_new_levels(self.request))
                faults = read_table(added).faults
            except InputError as error:
                raise renamed(error, "add") from None
            _refuse_any(faults, added["id"], "add")
        text, self.origins, self.new_ids = spliced(texts, self._ids, removed, added)
        self.removed_ids = [self._ids[place] for place in dict.fromkeys(places_of(removed, self._ids, "remove"))]
        dead = {str(self._ids[place]) for place in (*np.flatnonzero(self._is_touched), *self.hits.places)}
        touched = cell_a_row("add.touched", added.get("touched"), len(added["id"]))
        if ids := [each for each, is_hit in zip(added["id"], touched, strict=True) if str(each) in dead and not is_hit]:
            message = "`add` replaced a row that was knocked out, so it is alive again. Use `set` to keep a hit."
            self.warnings.append(row_warning("hit_forgotten", message, ids))
        return text

    def refuse_new_faults(self, faults: RowFaults, old_request: BookRequest) -> None:
        """A row that cannot be priced is not checked for hits either, so no update may leave a sound row so."""
        if not len(rows := faults.rows()):
            return
        is_new = ~np.isin(self.origins[rows], faults_under(old_request, self.old.table).rows())
        for row, fault in faults.in_order() if is_new.any() else ():
            if row in rows[is_new]:
                name, origin = self.parsed.labels.ids[row], self.origins[row]
                part = "add" if origin == NEW else "set" if origin in self.rewritten else "turbos"
                problem = f"Row {name!r}{':' if origin == NEW else ' could no longer be priced.'} {fault.message}"
                raise InputError(f"{part}.{fault.field}", problem)


def _ordinal(day: Any) -> float:
    """A cell that is no date counts as never too old. Its row has a fault already."""
    try:
        return date.fromisoformat(day).toordinal()
    except (TypeError, ValueError):
        return np.inf
