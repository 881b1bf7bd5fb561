"""Writes a `snapshot`: the `open` message that recreates a book as it stands."""

from datetime import date
from typing import NamedTuple

import numpy as np
import orjson

from app.books.read.row_texts import RowTexts
from app.stream.ticks import Name, PendingClose, Prices
from app.stream.worker.overlay import HitRows
from app.stream.worker.rows import RowCells
from app.stream.worker.terms import BookVersion


class BookState(NamedTuple):
    """All that the server knows of a book at one moment."""

    name: Name
    version: BookVersion
    prices: Prices
    hits: HitRows
    pending: PendingClose
    head: dict[str, int | bool]
    """The message's counts of updates and ticks, and its `suspect`, as in `quotes`."""


def write_snapshot(state: BookState) -> str:
    """The task that writes the message. Rows that were hit become `touched`, and the others stay as they were sent."""
    version, prices, hits = state.version, state.prices, state.hits
    texts = RowTexts.of(text := version.rows.text or b"")
    assert texts is not None
    cells, places, records = RowCells(texts), hits.places.tolist(), hits.records
    for name, column in (("strike", "strike"), ("barrier", "barrier"), ("knock_out_spot", "spot")):
        cells.put(name, places, records[column].tolist())
    cells.put("touched", places, [True] * len(places))
    timed = hits.times(prices, -np.inf)
    cells.put("knock_out_time", [places[index] for index in timed], list(timed.values()))
    # A row that is revived later is rolled on from the day of its hit.
    if (document := version.terms.document_at(prices))["market"].get("calendar"):
        dated = np.flatnonzero(records["day"])
        days = [date.fromordinal(day).isoformat() for day in records["day"][dated].tolist()]
        cells.put("terms_as_of", hits.places[dated].tolist(), days)
    if "position" in texts.columns or not np.isnan(version.positions).all():
        positions = np.where(np.isnan(version.positions), None, version.positions)  # type: ignore[call-overload]
        cells.put("position", range(len(positions)), positions.tolist())
    # JSON has no NaN. Written as text, such a cell is as wrong as it was.
    turbos = cells.strict_text() if b"NaN" in text or b"Infinity" in text else cells.text()
    request = {
        "type": "open",
        "book": state.name,
        **document,
        **version.terms.options.model_dump(exclude_defaults=True),
        **{name: value for name, value in state.pending._asdict().items() if value},
        "turbos": orjson.Fragment(turbos),
    }
    return orjson.dumps({"type": "snapshot", "book": state.name, **state.head, "request": request}).decode()
