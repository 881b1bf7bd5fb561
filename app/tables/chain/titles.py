"""Takes the spot and the day from the lines that Cboe writes above a chain."""

import re
from datetime import date

from app.schemas.implied import ImpliedOptions
from app.tables.cells import Column, text_of
from app.tables.reader.table import Table
from app.tables.values.dates import read_dates
from app.tables.values.numbers import read_beside
from engines.errors import Notice

# "Last: 5,000.00", and in older files the cell after "XYZ (XYZ INDEX)".
_SPOT = re.compile(r"(?:\bLast: ?|^[\w^.]+ \([^)]*\)\t)([0-9][0-9.,]*)(?:\t|$)")
# "Date: December 18, 2026 at 4:15 PM EST" in the browser's language, and in older files "Dec 18 2026 @ 16:15 ET".
_DAY = re.compile(r"^(?:Date: ?)?([A-Za-z]+ \d\d?,? \d{4}|\d\d?\.? (?:de )?[^\W\d]+ (?:de )?\d{4}),? \D{1,6} \d")


def with_titles(table: Table, options: ImpliedOptions) -> Table:
    """Adds a column for each of the two that neither the options nor the table give."""
    lines = ["\t".join(map(text_of, cells[:10])) for _, cells in table.title_rows]
    columns, notices = dict(table.columns), []
    found_spots = [found[1] for line in lines if (found := _SPOT.search(line))]
    spot = next(iter(read_beside(Column("Last", found_spots, [0] * len(found_spots)), columns["strike"], None)), None)
    is_needed = options.spot is None and columns.keys().isdisjoint(("spot", "underlying_price"))
    if is_needed and isinstance(spot, float) and spot > 0:
        columns["spot"] = table.constant("Last", spot)
        notices.append(Notice("spot_assumed", f"The spot is taken as {spot:g}, from the file's title. Set `spot`."))
    written = [found[1] for line in lines if (found := _DAY.search(line))]
    day = read_dates(Column("Date", written, [0]), None).days[0] if len(written) == 1 else None
    if isinstance(day, date) and "date" not in columns:
        columns["date"] = table.constant("Date", day.isoformat())
    return table.with_columns(columns, *notices)
