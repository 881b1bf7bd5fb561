"""Turns a frame of Turbos into a request's `turbos`."""

import difflib
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from turboquote._encode import JsonText, cells_of, encode, encode_object, is_frame, library_of, plain
from turboquote._errors import bad_input, warn

TURBO_COLUMNS = (
    *("id", "direction", "strike", "barrier", "ratio", "parity", "fx_rate", "expiry", "horizon", "financing_rate"),
    *("dividend_adjustment", "minimum_payout", "monitoring", "touched", "knock_out_spot", "knock_out_time", "unwind"),
    *("barrier_reset", "terms_as_of", "strike_round_to", "position", "spread", "markup", "bid_only", "quote", "type"),
)
"""The service's columns. A test holds this list against its OpenAPI document."""
FLAT_COLUMNS = {
    "unwind_minutes": ("unwind", "minutes"),
    "unwind_until": ("unwind", "until"),
    "reset_day": ("barrier_reset", "day"),
    "reset_buffer": ("barrier_reset", "buffer"),
    "reset_round_to": ("barrier_reset", "round_to"),
}
"""A CSV file, such as a rolled list, spreads these two terms over columns of their own."""
WHOLE_NUMBERS, FLAGS = ("id", "reset_day"), ("touched", "bid_only")
FIXED_DECIMALS, MAX_FIXED_NUMBER = 6, 1e9
"""Together they make fifteen digits, all of which a float keeps."""
KEPT_FROM_ROWS, MAX_KEPT_COLUMNS = 1000, 64
"""Printing a large column takes longer than pricing it, so the text of the last few is kept for the next tick."""

_kept: dict[tuple[Any, ...], tuple[Any, JsonText]] = {}


def _name_of(title: Any) -> str:
    return re.sub(r"[\s-]+", "_", str(title).strip().lower())


def _is_known(name: str) -> bool:
    # The service's `type` can only say "turbo", and a desk's own column of that name means something else.
    return name in (*TURBO_COLUMNS, *FLAT_COLUMNS) and name != "type"


def _columns_by_name(table: Any, field: str) -> dict[str, Any]:
    """Find the service's columns in a frame or a list of rows, whatever their case, and warn of the others."""
    if is_frame(table):
        titles = list(table.columns)
        if repeated := [title for title in titles if titles.count(title) > 1]:
            raise bad_input(field, f"Two columns are named `{repeated[0]}`: drop one.")
        given = {title: table[title] for title in titles}
    else:
        given = {title: [row.get(title) for row in table] for title in {key: 0 for row in table for key in row}}
    found: dict[str, Any] = {}
    left_out = []
    for title, column in given.items():
        name = _name_of(title)
        if name == "terms_json":
            raise bad_input(f"{field}.terms_json", "Give this list as its file's path, so that all its terms are read.")
        if name in found:
            raise bad_input(field, f"Two columns stand for `{name}`: drop one.")
        if _is_known(name):
            found[name] = column
        else:
            near = difflib.get_close_matches(name, TURBO_COLUMNS[:-1], 1, cutoff=0.75)
            left_out.append(f"`{title}`" + (f" (is it `{near[0]}`?)" if near else ""))
    for level, name in enumerate(map(_name_of, table.index.names) if library_of(table) == "pandas" else ()):
        if _is_known(name) and name not in found:
            found[name] = table.index.get_level_values(level).to_series()
    if left_out:
        warn("columns_left_out", f"These columns are no part of `{field}`, and were not sent: {', '.join(left_out)}.")
    return found


def _cells(name: str, column: Any) -> list[Any]:
    """Return a column's values in the service's form. One NaN makes pandas hold whole numbers and flags as floats."""
    cells = column if isinstance(column, list) else cells_of(column)
    if name in WHOLE_NUMBERS:
        return [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in cells]
    if name in FLAGS:
        return [bool(cell) if isinstance(cell, int | float) and cell in (0, 1) else cell for cell in cells]
    if name == "direction":
        return [cell.lower() if isinstance(cell, str) else cell for cell in cells]
    if name == "monitoring":
        return [{"type": cell} if isinstance(cell, str) else cell for cell in cells]
    return cells


def _has_few_decimals(column: Any) -> bool:
    """Say whether pandas' own writer, which prints a fixed count of decimals, would print these floats exactly."""
    numbers = column.to_numpy(na_value=0.0)
    return bool((abs(numbers) < MAX_FIXED_NUMBER).all() and (numbers.round(FIXED_DECIMALS) == numbers).all())


def _write(name: str, column: Any, field: str) -> JsonText:
    is_floats = library_of(column) == "pandas" and str(column.dtype) == "float64"
    if is_floats and len(column) and (column.to_numpy() == column.iloc[0]).all():
        # A ratio or a minimum payout is mostly the same in every row.
        cell = encode(_cells(name, column.iloc[:1])[0], field)
        return JsonText(f"[{f'{cell},' * (len(column) - 1)}{cell}]")
    if is_floats and name not in (*WHOLE_NUMBERS, *FLAGS) and _has_few_decimals(column):
        # This is several times as quick as Python's search for the shortest digits.
        return JsonText(column.to_json(orient="values", date_format="iso", double_precision=FIXED_DECIMALS))
    if library_of(column) == "pandas" and name != "id" and str(column.dtype) != "object":
        # Most columns have few different values, so each is written once. A missing one has the code -1.
        codes, values = column.factorize()
        if len(values) <= len(column) // 2:
            texts = [*(encode(cell, field) for cell in _cells(name, values)), "null"]
            return JsonText(f"[{','.join(map(texts.__getitem__, codes.tolist()))}]")
    return encode(_cells(name, column), field)


def _column_text(name: str, column: Any, field: str) -> JsonText:
    # A column of Python objects may hold a dict that has been changed in place, which no copy would show.
    if isinstance(column, list) or len(column) < KEPT_FROM_ROWS or str(column.dtype).lower() == "object":
        return _write(name, column, field)
    key = name, type(column), str(column.dtype), len(column)
    kept = _kept.get(key)
    if kept is None or not column.equals(kept[0]):
        if len(_kept) >= MAX_KEPT_COLUMNS:
            _kept.clear()
        copy = column.copy() if library_of(column) == "pandas" else column.clone()
        kept = _kept[key] = copy, _write(name, column, field)
    return kept[1]


def _nested(columns: dict[str, Any], term: str, field: str) -> list[Any] | None:
    """Take one term's flat columns out of `columns`, and return an object or None for each row."""
    names = [name for name, (owner, _) in FLAT_COLUMNS.items() if owner == term and name in columns]
    if not names:
        return None
    if term in columns:
        raise bad_input(f"{field}.{names[0]}", f"Give this column or `{term}`, not both.")
    members = [FLAT_COLUMNS[name][1] for name in names]
    rows = zip(*(plain(_cells(name, columns.pop(name)), f"{field}.{name}") for name in names), strict=True)
    return [{key: cell for key, cell in zip(members, row, strict=True) if cell is not None} or None for row in rows]


def _check_aligned(columns: Mapping[str, Any], field: str) -> None:
    """Refuse series that pandas would pair by label, since they are sent in the order in which they stand."""
    indexes = {
        name: each.index for name, each in columns.items() if library_of(each) == "pandas" and hasattr(each, "iloc")
    }
    first = next(iter(indexes), "")
    for name, index in indexes.items():
        if not index.equals(indexes[first]):
            raise bad_input(
                f"{field}.{name}", f"Its index differs from that of `{first}`. Put the series in one frame."
            )


def _check_same_keys(rows: Sequence[Mapping[str, Any]]) -> None:
    """Refuse a `set` whose rows name different terms. It goes as columns, where a gap would clear the row's term."""
    keys = {key: 0 for row in rows for key in row if _is_known(_name_of(key))}
    for place, row in enumerate(rows):
        if missing := [key for key in keys if key not in row]:
            fix = "Give it in every row, with None to clear it, or send these rows in updates of their own."
            raise bad_input(f"set.{missing[0]}", f"Row {place} lacks it, but others have it. {fix}")


def _warn_of_gaps(texts: Mapping[str, JsonText], field: str) -> None:
    """Warn of the gaps that a join leaves in a frame, where the service would read them as meant."""
    if field == "set":
        if names := [f"`{name}`" for name, text in texts.items() if "null" in text and None in json.loads(text)]:
            warn("terms_cleared", f"`set` has no value in some rows of {', '.join(names)}, which clears what they had.")
    elif "null" in texts.get("ratio", ""):
        sizes = [json.loads(texts[name]) for name in ("ratio", "parity") if name in texts]
        if rows := [row for row, cells in enumerate(zip(*sizes, strict=True)) if cells.count(None) == len(cells)]:
            warn(
                "ratio_missing",
                f"`{field}.ratio` is taken as 1 in {len(rows)} of the rows. The first is row {rows[0]}.",
            )


def encode_turbos(table: Any, field: str = "turbos") -> JsonText:
    """Write Turbos as columns. The same table gives the same bytes, which spares the service reading them again.

    A mapping is already in the service's form, so it goes whole and a wrong name in it is refused there.
    """
    if isinstance(table, Mapping):
        if table.get("books") is not None:
            raise bad_input(field, "This list is split by underlying. Give one of its `books`.")
        if "turbos" in table:
            return encode_turbos(table["turbos"], field)
        _check_aligned(table, field)
        return encode_object(table, f"{field}.")
    is_rows = isinstance(table, Sequence) and all(isinstance(row, Mapping) for row in table)
    if type(table).__name__ == "LazyFrame":
        raise bad_input(field, "Call `collect()` on this lazy frame first.")
    if not (is_rows or is_frame(table)):
        raise bad_input(field, f"Give a data frame, a dict of columns or a list of rows, not a {type(table).__name__}.")
    if is_rows and field == "set":
        _check_same_keys(table)
    columns = _columns_by_name(table, field)
    for term in ("unwind", "barrier_reset"):
        if (cells := _nested(columns, term, field)) is not None:
            columns[term] = cells
    texts = {name: _column_text(name, column, f"{field}.{name}") for name, column in columns.items()}
    # In a list of rows, None is the way to clear a term.
    if is_frame(table) or field != "set":
        _warn_of_gaps(texts, field)
    return encode_object(texts)
