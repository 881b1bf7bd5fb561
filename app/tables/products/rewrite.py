"""Writes new levels into the user's own product list, in that file's style, and changes nothing else.

The result is read again before it is handed over, so a file that would not come back as the rolled book is refused.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from decimal import Decimal
from typing import Any

from app.schemas.product_lists import ProductListOptions
from app.tables.cells import NULLS, Column
from app.tables.products import values
from app.tables.products.read import Products, read_products
from app.tables.products.records import Records
from app.tables.values.numbers import read_numbers
from app.tables.workbooks.opening import open_file
from engines.errors import InputError

LEVELS = ("strike", "barrier", "ratio", "knock_out_spot")
REWRITTEN = (*LEVELS, "terms_as_of")
"""These are the fields that a roll may change."""
UNKNOWN_DAY = "not rolled"
"""This stands for the day of a row whose calendar is not known. It is no date, so the row cannot pass for current."""
SAME_NUMBER = 1e-12
"""A level that is read back within this share of itself is the same. A parity's inverse is not exact."""
MARKS = {"point": ".", "comma": ","}
# The last of these is Windows' no-break space, as `Records` escapes it.
_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\udca0"
_NUMBER = re.compile(rf"(1 ?[:/] ?|[^\d.,]*)(\d(?:[\d.,'\u2019{_SPACES}]*\d)?)( ?[:/] ?1|(?:[^\d.,]\D*)?)", re.ASCII)

NewLevels = Mapping[int, Mapping[str, Any]]
"""For some rows of a list's table, the new values of some of the fields in `REWRITTEN`."""


def rewritten_list(data: bytes, products: Products, options: ProductListOptions, changes: NewLevels) -> bytes:
    """Gives the file that `products` were read from, with these changes. A workbook's sheet comes back as CSV.

    A field that the file has no column for gets one at the end.
    """
    table = products.table
    if not table.has_header:
        raise InputError("body", "A list with no header has no room for `terms_as_of`. Add a header, or use `--json`.")
    editor = _Editor(data, products, options)
    olds = _by_row(products)
    for row, new in changes.items():
        editor.change(row, olds.get(row, {}), new)
    written = editor.records.to_bytes()
    is_sheet = table.format.sheet is not None
    _check(written, products, options.model_copy(update={"sheet": None}) if is_sheet else options, changes)
    return written


def _by_row(products: Products) -> dict[int, dict[str, Any]]:
    """Gives each readable row's fields, by its row in the table."""
    cells = zip(products.rows, *products.turbos.values(), strict=True)
    return {row: dict(zip(products.turbos, each, strict=True)) for row, *each in cells}


class _Editor:
    """Writes fields into a list's records."""

    def __init__(self, data: bytes, products: Products, options: ProductListOptions) -> None:
        self.table = table = products.table
        self.mark = _decimal_mark(products, options)
        file = open_file(data)
        if isinstance(file, bytes):
            self.records = Records.of_text(file, table.format)
        else:
            assert table.format.sheet is not None
            self.records = Records.of_sheet(file.rows(table.format.sheet), self.mark)
        self.indices = {role: column.index for role, column in table.columns.items()}
        self.marks = {role: _mark_of(table.columns[role]) or self.mark for role in LEVELS if role in table.columns}
        self.inversions: dict[str, list[bool]] = {}

    def change(self, row: int, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
        line = self.table.lines[row]
        self.records.quote_formulas(line)
        changed = {name: value for name, value in new.items() if value is not None and value != old.get(name)}
        if "strike" in changed:
            self._put_number(line, "strike", changed["strike"])
        if "barrier" in changed or "strike" in changed:
            self._put_barrier(row, old["direction"], new["strike"], new["barrier"])
        if "ratio" in changed:
            self._put_ratio(row, changed["ratio"])
        if "knock_out_spot" in changed:
            self._put_number(line, "knock_out_spot", changed["knock_out_spot"])
        # The old day may have come from an option, and not from the file.
        if (day := new.get("terms_as_of")) and ("terms_as_of" in changed or self._is_blank(row, "terms_as_of")):
            self._put_day(line, day)

    def _is_blank(self, row: int, role: str) -> bool:
        return role not in self.table.columns or self.table.columns[role].cells[row] in NULLS

    def _put_barrier(self, row: int, direction: str, strike: float, barrier: float) -> None:
        if barrier != strike or not self._is_blank(row, "barrier"):
            # Written to more decimals than the strike, it cannot be taken for the strike, rounded.
            decimals = 16 * values.is_rounded_strike(direction, strike, barrier, "")
            self._put_number(self.table.lines[row], "barrier", barrier, decimals)

    def _put_ratio(self, row: int, ratio: float) -> None:
        roles = [role for role in ("ratio", "parity") if not self._is_blank(row, role)]
        for role in roles or ["ratio"]:
            is_inverted = bool(roles) and self._inverted(role)[row]
            self._put_number(self.table.lines[row], role, float(f"{1 / ratio:.14g}") if is_inverted else ratio)

    def _inverted(self, role: str) -> list[bool]:
        """Asks the reader which cells of a column it takes for certificates per unit."""
        if role not in self.inversions:
            column = self.table.columns[role]
            read = values.read_ratios(column, [0.5] * len(column.cells), parity=role == "parity", our_names=True)
            self.inversions[role] = [ratio != 0.5 for ratio in read]
        return self.inversions[role]

    def _put_number(self, line: int, role: str, value: float, min_decimals: int = 0) -> None:
        index = self._index(role)
        old = self.records.text_at(line, index)
        self.records.put(line, index, _like(old, value, self.marks.get(role, self.mark), min_decimals))

    def _put_day(self, line: int, day: str) -> None:
        index = self._index("terms_as_of")
        if re.fullmatch(r"\d\d\.\d\d\.\d{4}", self.records.text_at(line, index)):
            with suppress(ValueError):
                day = f"{date.fromisoformat(day):%d.%m.%Y}"
        self.records.put(line, index, day)

    def _index(self, role: str) -> int:
        if role not in self.indices:
            self.indices[role] = self._add_column(role)
        return self.indices[role]

    def _add_column(self, title: str) -> int:
        """Gives every row of the table a further cell. A row whose cells did not line up still does not."""
        records, first = self.records.by_line, self.table.header.line
        usual = Counter(len(records[line].fields) for line in self.table.lines).most_common(1)[0][0]
        widths = len(records[first].fields), usual
        for line, record in records.items():
            if line >= first and (count := len(record.fields)) > 1:
                record.fields += [""] * (1 + (max(widths) - count if min(widths) <= count <= max(widths) else 0))
        self.records.put(first, max(widths), title)
        return max(widths)


def _mark_of(column: Column) -> str | None:
    """Gives the decimal mark that a column's own texts show, if they do."""
    with suppress(InputError):
        settled = read_numbers({"": column}, None)
        marks = [sign for name, sign in MARKS.items() if read_numbers({"": column}, name) == settled]
        return marks[0] if len(marks) == 1 else None
    return None


def _decimal_mark(products: Products, options: ProductListOptions) -> str:
    """Gives the mark for a column that shows none: the other columns', or else the one that suits the delimiter."""
    table = products.table
    if options.decimal_mark:
        return MARKS[options.decimal_mark]
    columns = (table.columns[role] for role in (*LEVELS, "parity", "financing_rate") if role in table.columns)
    shown = next(filter(None, map(_mark_of, columns)), None)
    return shown or MARKS[table.columns["strike"].file_mark or ("comma" if table.format.delimiter == ";" else "point")]


def _like(old: str, value: float, mark: str, min_decimals: int) -> str:
    """Writes a number as another is written: with its unit, its groups of thousands, and at least its decimals."""
    before, digits, after = found.groups() if (found := _NUMBER.fullmatch(old)) else ("", "", "")
    old_whole, _, old_decimals = digits.partition(mark)
    group = next((sign for sign in old_whole if not sign.isdigit()), "")
    whole, _, decimals = f"{Decimal(repr(value)).normalize():,f}".partition(".")
    decimals = decimals.ljust(max(len(old_decimals), min_decimals), "0")
    # A lone mark before three digits could be either kind.
    if len(decimals) == 3 or (group and not decimals):
        decimals += "0"
    return before + whole.replace(",", group) + (mark + decimals if decimals else "") + after


def _is_same(one: Any, other: Any) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=SAME_NUMBER)
    return bool(one == other)


def _check(written: bytes, products: Products, options: ProductListOptions, changes: NewLevels) -> None:
    """Refuses a new file unless it reads as the old one does, with the changes."""
    problem, fix = "The rolled list would not read back as it was meant", "Mend that in the file, or use `--json`."
    try:
        again = read_products(written, options)
    except InputError as error:
        raise InputError("body", f"{problem}. {error.faults[0].message} {fix}") from None
    if len(again.table.lines) != len(products.table.lines):
        raise InputError("body", f"{problem}: it would have another number of rows. Save it as plain CSV.")
    olds, news = _by_row(products), _by_row(again)
    for row, line in enumerate(products.table.lines):
        changed = {name: value for name, value in changes.get(row, {}).items() if value is not None}
        if changed.get("terms_as_of") == UNKNOWN_DAY or (row not in olds and row not in news):
            continue
        meant, new = olds.get(row, {}) | changed, news.get(row, {})
        if odd := [name for name in meant | new if name != "id" and not _is_same(meant.get(name), new.get(name))]:
            raise InputError("body", f"{problem}, in `{odd[0]}` on line {line}. {fix}")
