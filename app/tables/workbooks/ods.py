"""Reads OpenDocument spreadsheets."""

import zipfile
from collections.abc import Iterator
from datetime import date
from itertools import product

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from app.tables.cells import SERIAL_ZERO, Row
from app.tables.workbooks import sheets
from app.tables.workbooks.archive import Attributes, XmlScan, refusing_damage, repacked

ERROR = "#ERROR"


class OdsWorkbook:
    """Reads the values with calamine, and the errors, formats and merges in a scan of its own."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        scan = _ContentScan()
        scan.run(archive, "content.xml", scan.on_element)
        scan.check_size()
        self._marks, self.serial_zero = scan.marks, scan.serial_zero
        self._book = CalamineWorkbook.from_filelike(repacked(archive))
        self.names = sheets.worksheet_names(self._book)
        self.visible_names = [
            sheet.name for sheet in self._book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible
        ]

    def rows(self, name: str) -> Iterator[Row]:
        with refusing_damage():
            return sheets.rows_of(sheets.calamine_values(self._book.get_sheet_by_name(name)), self._marks[name])


class _ContentScan(XmlScan):
    """Measures all sheets together, since calamine loads them together. One element may stand for many cells."""

    def __init__(self) -> None:
        super().__init__()
        self.marks: dict[str, sheets.Marks] = {}
        self.serial_zero = SERIAL_ZERO
        self._sheet = sheets.Marks()
        self._rows = self._columns = range(0)
        self._is_number = self._awaits_result = False
        self._open_asides = 0
        self._height = self._width = self._filled_rows = self._text_length = self._earlier_cells = 0

    def check_size(self) -> None:
        sheets.check_size(self._height, self._width, self._filled_rows, self._text_length)
        if self._earlier_cells + self._height * self._width > sheets.MAX_CELLS:
            raise sheets.too_wide()

    def on_element(self, name: str, given: Attributes) -> None:
        if name in ("table:table-cell", "table:covered-table-cell"):
            self._columns = _next(self._columns, given.get("table:number-columns-repeated"))
            self._on_cell(given)
        elif name == "table:table-row":
            self._is_number = self._awaits_result = False
            self._rows, self._columns = _next(self._rows, given.get("table:number-rows-repeated")), range(0)
        elif name == "text:p" and self._awaits_result and not self._open_asides:
            # A formula that gives "" has no type and an empty paragraph. One that was never calculated has neither.
            for row, column in product(self._rows, self._columns):
                self._sheet.failures[row].pop(column, None)
        elif _is_aside(name):
            self._open_asides += 1
            self.send_ends_to(self._on_end)
        elif name == "text:s":
            self._count_text(int(given.get("text:c", 1)))
        elif name == "table:table":
            self._is_number = self._awaits_result = False
            self._earlier_cells += self._height * self._width
            self._height = self._width = self._filled_rows = 0
            self._rows, self._sheet = range(0), sheets.Marks()
            self.marks[given["table:name"]] = self._sheet
            sheets.check_sheet_count(len(self.marks))
        elif name == "table:null-date" and "table:date-value" in given:
            self.serial_zero = date.fromisoformat(given["table:date-value"][:10])

    def _on_end(self, name: str) -> None:
        if _is_aside(name):
            self._open_asides -= 1
            if not self._open_asides:
                self.send_ends_to(None)

    def _on_cell(self, given: Attributes) -> None:
        kind, has_formula = given.get("office:value-type"), "table:formula" in given
        self._is_number, self._awaits_result = kind == "float", has_formula and not kind
        if not (kind or has_formula or any(name.startswith("office:") for name in given)):
            self.send_text_to(None)
            return
        if self._rows.stop > self._height or self._columns.stop > self._width:
            self._filled_rows += len(self._rows) if self._rows.stop > self._height else 0
            self._height, self._width = self._rows.stop, max(self._width, self._columns.stop)
            self.check_size()
        self._count_text(len(given.get("office:string-value", "")))
        self.send_text_to(self._on_text)
        if given.get("calcext:value-type") == "error" or (has_formula and not kind):
            self._mark(self._sheet.failures, ERROR if kind else sheets.UNCALCULATED)
        elif kind == "percentage":
            self._mark(self._sheet.formats, "0%")
        if (spanned := int(given.get("table:number-rows-spanned", 1))) > 1:
            first = self._rows.start
            self._sheet.merges += [sheets.Merge(first, first + spanned - 1, column) for column in self._columns]

    def _on_text(self, text: str) -> None:
        """A number comes with the text that it is shown as, which tells its format."""
        self._count_text(len(text))
        if self._open_asides or not text.strip():
            return
        if self._awaits_result:
            self._mark(self._sheet.failures, ERROR)
        elif self._is_number and text.endswith("%"):
            self._mark(self._sheet.formats, '0"%"')
        elif self._is_number and len(text) > 1 and text.startswith("0") and text.isdigit():
            self._mark(self._sheet.formats, "0" * len(text))

    def _count_text(self, length: int) -> None:
        self._text_length += length * len(self._rows) * len(self._columns)

    def _mark(self, marks: dict[int, dict[int, str]], mark: str) -> None:
        for row, column in product(self._rows, self._columns):
            marks[row][column] = mark


def _is_aside(name: str) -> bool:
    """A comment or a drawing stands inside its cell, and has text of its own."""
    return name == "office:annotation" or name.startswith("draw:")


def _next(previous: range, repeats: str | None) -> range:
    count = int(repeats or 1)
    if count < 1:
        raise ValueError(repeats)
    return range(previous.stop, previous.stop + count)
