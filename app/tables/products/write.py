"""Writes the `turbos` of a book as a product list that reads back whole."""

import csv
import io
import json
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from app.tables.cells import text_of
from app.tables.products.checks import is_upside_down
from app.tables.products.terms import IN_JSON, MONITORING, OBJECTS, RANGES, zoned_time
from app.tables.products.values import (
    FIRST_EXPIRY_YEAR,
    FIRST_OPEN_END_YEAR,
    HIGHEST_PLAIN_RATE,
    SETTLING_UNITS,
    is_rounded_strike,
)

ALWAYS_WRITTEN = ("id", "direction", "strike", "barrier", "ratio", "expiry")
COLUMNS = (
    *ALWAYS_WRITTEN,
    *("parity", "financing_rate", "fx_rate", "minimum_payout", "dividend_adjustment", "horizon", "monitoring"),
    *("terms_as_of", "touched", "knock_out_time", "unwind_until", *RANGES, "bid_only", "terms_json"),
)
# Nothing that a spreadsheet would run as a formula, or that the reader would trim.
_PLAIN_ID = re.compile(r"[A-Za-z0-9](?:[ -~]*[!-~])?")
# A spreadsheet may split at these in place of the comma, and run what follows.
_OTHER_DELIMITERS = re.compile("[;|]")


def turbos_csv(turbos: Mapping[str, Any]) -> bytes:
    """Writes `turbos`, which is valid JSON for a book: each column a list, or one value for all rows.

    Read back, it is the same book. Only a parity comes back as its ratio, and an unset barrier or ratio as its default.
    A `quote` is left out: it is no term of the Turbo, and is stale once the levels are rolled.
    """
    count = max((len(column) for column in turbos.values() if isinstance(column, list)), default=1)
    columns = {name: column if isinstance(column, list) else [column] * count for name, column in turbos.items()}
    rows = [_flat({name: column[row] for name, column in columns.items()}) for row in range(count)]
    used = {name for row in rows for name in row}
    if unknown := used - set(COLUMNS):
        raise ValueError(f"A product list has no column for {sorted(unknown)}.")
    names = [name for name in COLUMNS if name in used or name in ALWAYS_WRITTEN]
    doubtful = {name for row in rows for name in _doubtful_columns(row)}

    text = io.StringIO()
    writer, quoting = csv.writer(text), csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerow(f"{name} ({SETTLING_UNITS[name]})" if name in doubtful else name for name in names)
    for row in rows:
        # Quotes keep an id whole under any delimiter, as it starts its line.
        is_doubtful = _OTHER_DELIMITERS.search(row.get("id", ""))
        (quoting if is_doubtful else writer).writerow([_text(row.get(name)) for name in names])
    return text.getvalue().encode()


def _flat(turbo: dict[str, Any]) -> dict[str, Any]:
    row = {name: value for name, value in turbo.items() if value is not None and name not in ("type", "quote")}
    for name, flat_names in OBJECTS.items():
        row |= {flat_names.get(key, key): value for key, value in row.pop(name, {}).items() if value is not None}
    if "monitoring" in row:
        row["monitoring"] = {key: value for key, value in row["monitoring"].items() if value is not None}
    if nested := {name: row.pop(name) for name in IN_JSON if name in row and not _is_flat(name, row[name])}:
        row["terms_json"] = _OTHER_DELIMITERS.sub(lambda found: f"\\u{ord(found[0]):04x}", json.dumps(nested))
    if "monitoring" in row:
        row["monitoring"] = row["monitoring"]["type"]
    if "parity" not in row:
        row.setdefault("ratio", 1)
    barrier, strike = row.setdefault("barrier", row["strike"]), row["strike"]
    if is_rounded_strike(row["direction"], strike, barrier, ""):
        # Written out to more decimals than the strike, it cannot be taken for the strike, rounded.
        row["barrier"] = f"{Decimal(repr(barrier)):.16f}"
    return row


def _is_flat(name: str, value: Any) -> bool:
    if name == "monitoring":
        return any(value == {"type": kind} for kind in MONITORING)
    if not isinstance(value, str):
        return False
    if name == "id":
        return bool(_PLAIN_ID.fullmatch(value))
    day = re.match(r"([0-9]{4})-[0-9]{2}-[0-9]{2}", value)
    if not day or not FIRST_EXPIRY_YEAR <= int(day[1]) < FIRST_OPEN_END_YEAR:
        return False
    if name == "knock_out_time":
        return bool(re.fullmatch(r".{10}T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:\d\d)", value) and zoned_time(value))
    return day[0] == value


def _doubtful_columns(row: dict[str, Any]) -> list[str]:
    """The columns whose values the reader would question, unless their header gave the unit."""
    ratio = row["ratio"] if "ratio" in row else 1 / row["parity"]
    is_odd = is_upside_down(row["strike"] * row.get("fx_rate", 1), ratio, two_faced=False)
    is_high = abs(row.get("financing_rate", 0)) > HIGHEST_PLAIN_RATE
    return [*(("ratio", "parity") if is_odd else ()), *(("financing_rate",) if is_high else ())]


def _text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).lower()
    # Three decimals could be a group of thousands.
    return re.sub(r"(\.\d{3})$", r"\g<1>0", text_of(value))
