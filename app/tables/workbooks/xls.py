"""Reads the binary workbooks of Excel 97 to 2003. The format itself keeps a sheet within the limit on cells."""

import io
from collections.abc import Iterator
from typing import Any

import xlrd

from app.tables.cells import SERIAL_ZERO, Row
from app.tables.workbooks import sheets
from app.tables.workbooks.archive import refusing_damage

OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
# An xlsx workbook with a password comes in the same container.
UNREADABLE = "This workbook has a password or is damaged. Save it as plain xlsx or as CSV."


class XlsWorkbook:
    def __init__(self, data: bytes) -> None:
        with refusing_damage(UNREADABLE):
            self._book = xlrd.open_workbook(
                file_contents=data, formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
            )
            self.names: list[str] = self._book.sheet_names()
            sheets.check_sheet_count(len(self.names))
            self.visible_names = [name for name in self.names if self._is_visible(name)]
            codes = {key: each.format_str or "" for key, each in self._book.format_map.items()}
            styles = enumerate(codes.get(style.format_key, "") for style in self._book.xf_list)
            self._formats = {index: telling for index, code in styles if (telling := sheets.telling_format(code))}
        self.serial_zero = sheets.SERIAL_ZERO_1904 if self._book.datemode else SERIAL_ZERO

    def _is_visible(self, name: str) -> bool:
        hidden = self._book.sheet_by_name(name).visibility
        if len(self.names) > 1:
            self._book.unload_sheet(name)
        return not hidden

    def rows(self, name: str) -> Iterator[Row]:
        with refusing_damage(UNREADABLE):
            sheet = self._book.sheet_by_name(name)
            self._book.unload_sheet(name)
            marks = sheets.Marks(merges=[sheets.Merge(top, end - 1, left) for top, end, left, _ in sheet.merged_cells])
            yield from sheets.rows_of((self._values(sheet, row, marks) for row in range(sheet.nrows)), marks)

    def _values(self, sheet: Any, row: int, marks: sheets.Marks) -> list[object]:
        values: list[object] = []
        for column, cell in enumerate(sheet.row(row)):
            value = cell.value
            if cell.ctype == xlrd.XL_CELL_ERROR:
                value = xlrd.error_text_from_code.get(value, "#ERROR")
            elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
                value = bool(value)
            elif cell.ctype == xlrd.XL_CELL_DATE:
                value = self._moment(value)
            elif cell.xf_index in self._formats:
                marks.formats[row][column] = self._formats[cell.xf_index]
            values.append(value)
        return values

    def _moment(self, serial: float) -> object:
        try:
            return xlrd.xldate_as_datetime(serial, self._book.datemode)
        except (OverflowError, ValueError):
            return serial
