"""Moves a Hong Kong CBBC's expiry from its maturity date to the last day on which it can be called.

A CBBC stops trading, and is settled, on the trading day before its maturity date. Priced to the maturity date, it
could be called for a night and a session too long.
"""

import re
from bisect import bisect_left
from datetime import date

from app.dates.store import published_calendar
from app.tables.cells import words_of
from app.tables.products.terms import Fields
from app.tables.products.words import CBBC_WORDS, LAST_OBSERVED_DAYS
from app.tables.reader.headers import header_key
from app.tables.reader.table import Table
from engines.errors import Notice

_STOCK_CODE = re.compile(r"(?:HK\.)?[0-9]{5}(?:[. ]HK|\.0)?")


def end_calls_before_maturity(table: Table, turbos: Fields) -> list[Notice]:
    """Changes `turbos["expiry"]` in a list of Hong Kong's CBBCs, and warns that it did."""
    if not _lists_maturities(table, turbos):
        return []
    maturities = [expiry for expiry in dict.fromkeys(turbos["expiry"]) if isinstance(expiry, str)]
    if not maturities:
        return []
    days = published_calendar("XHKG").days
    before = {
        maturity: date.fromordinal(days[bisect_left(days, date.fromisoformat(maturity).toordinal()) - 1]).isoformat()
        for maturity in maturities
    }
    turbos["expiry"] = [before.get(expiry, expiry) for expiry in turbos["expiry"]]
    message = (
        "A CBBC can be called until Hong Kong's last trading day before its maturity date, so that day is its "
        f"`expiry`: {before[maturities[0]]} for {maturities[0]}. "
        f"Set `expiry_column={table.columns['expiry'].header}` to take the dates as written."
    )
    return [Notice("expiry_before_maturity", message)]


def _lists_maturities(table: Table, turbos: Fields) -> bool:
    """Other lists borrow Hong Kong's words, so this also asks for HKEX's categories or its stock codes."""
    column = table.columns.get("expiry")
    if column is None or column.chosen or "terms_json" in table.columns:
        return False
    # Under our own header, `expiry`, a date has our meaning.
    if column.header == "expiry" or header_key(column.header) in LAST_OBSERVED_DAYS:
        return False
    headers = "".join(word for title in table.header.titles for word in words_of(title))
    if not any(word in headers for word in CBBC_WORDS):
        return False
    if "category" in table.columns and {"R", "N"} & set(table.columns["category"].cells):
        return True
    # The id may be the product's name, with the code in a column of its own.
    candidates = [turbos.get("id", []), *(other.cells for other in table.unused)]
    return any(cells and all(_STOCK_CODE.fullmatch(str(cell)) for cell in cells) for cells in candidates)
