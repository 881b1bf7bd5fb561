"""Reads xlsx workbooks, transitional and strict."""

import zipfile
from collections.abc import Iterator

from python_calamine import CalamineWorkbook

from app.errors import TooLargeError
from app.settings import MEBIBYTE
from app.tables.cells import SERIAL_ZERO, Row
from app.tables.workbooks import sheets
from app.tables.workbooks.archive import Attributes, XmlScan, elements, refusing_damage, repacked
from app.tables.workbooks.references import Place, position
from app.tables.workbooks.sparse import SparseSheet, shared_strings

WORKBOOK_PART = "xl/workbook.xml"
RELATIONS_PART = "xl/_rels/workbook.xml.rels"
STYLES_PART = "xl/styles.xml"
STRINGS_PART = "xl/sharedstrings.xml"
LARGEST_PART = 8 * MEBIBYTE
BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
# Texts up to this length take no more room than their cells do, and need not be counted.
SHORT_TEXT = 32


class XlsxWorkbook:
    """Reads a sheet's values with calamine, once a scan has measured it and noted its errors, formats and merges."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        parts = {entry.filename.lower(): entry for entry in archive.infolist()}
        small = [parts[name] for name in (WORKBOOK_PART, RELATIONS_PART, STYLES_PART) if name in parts]
        if any(entry.file_size > LARGEST_PART for entry in small):
            raise TooLargeError("body", "This workbook's styles or names take too much room. Save it as CSV.")

        workbook = elements(archive, WORKBOOK_PART)
        listed = [given for name, given in workbook if name == "sheet"]
        sheets.check_sheet_count(len(listed))
        relations = elements(archive, parts[RELATIONS_PART].filename)
        targets = {given["Id"]: given["Target"] for name, given in relations if name == "Relationship"}
        paths = {
            sheet["name"]: "xl/" + targets.get(sheet["id"], "").lstrip("/").removeprefix("xl/") for sheet in listed
        }
        if len(paths) < len(listed):
            raise zipfile.BadZipFile
        self._parts = {name: parts[path.lower()].filename for name, path in paths.items() if path.lower() in parts}
        self._formats = _number_formats(archive, parts[STYLES_PART].filename) if STYLES_PART in parts else {}
        self._strings_part = parts[STRINGS_PART].filename if STRINGS_PART in parts else None
        self._long_texts = _long_texts(archive, self._strings_part) if self._strings_part else {}

        self._book = CalamineWorkbook.from_filelike(repacked(archive))
        self.names = [name for name in sheets.worksheet_names(self._book) if name in self._parts]
        hidden = {sheet["name"] for sheet in listed if sheet.get("state", "visible") != "visible"}
        self.visible_names = [name for name in self.names if name not in hidden]
        is_1904 = any(given.get("date1904") in ("1", "true") for name, given in workbook if name == "workbookPr")
        self.serial_zero = sheets.SERIAL_ZERO_1904 if is_1904 else SERIAL_ZERO
        # XlsxWriter saves 0 for each formula, and asks the spreadsheet to calculate them when it opens the file.
        self._is_uncalculated = any(given.get("fullCalcOnLoad") in ("1", "true") for _, given in workbook)

    def rows(self, name: str) -> Iterator[Row]:
        with refusing_damage():
            scan = _SheetScan(self._formats, self._long_texts)
            scan.run(self._archive, self._parts[name], scan.on_element)
            scan.check_size()
            scan.marks.is_uncalculated = self._is_uncalculated
            if scan.is_sparse:
                strings = shared_strings(self._archive, self._strings_part) if self._strings_part else []
                return sheets.rows_of(SparseSheet(strings).values(self._archive, self._parts[name]), scan.marks)
            return sheets.rows_of(sheets.calamine_values(self._book.get_sheet_by_name(name)), scan.marks)


def _number_formats(archive: zipfile.ZipFile, part: str) -> dict[str, str]:
    """The formats that change a number's meaning, by the style's number as a cell gives it."""
    codes, styles, section = dict(BUILT_IN_FORMATS), [], ""
    for name, given in elements(archive, part):
        if name in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
            section = name
        elif (name, section) == ("numFmt", "numFmts"):
            codes[given["numFmtId"]] = given["formatCode"]
        elif (name, section) == ("xf", "cellXfs"):
            styles.append(codes.get(given.get("numFmtId", ""), ""))
    return {str(index): telling for index, code in enumerate(styles) if (telling := sheets.telling_format(code))}


def _long_texts(archive: zipfile.ZipFile, part: str) -> dict[int, int]:
    """The lengths of the long shared strings, by their number."""
    scan, lengths = XmlScan(), [0]

    def on_element(name: str, given: Attributes) -> None:
        if scan.local_names[name] == "si":
            lengths.append(0)
        # calamine sets aside room for as many as the part claims.
        elif given and int(given.get("uniqueCount") or 0) > sheets.MAX_CELLS:
            raise sheets.too_wide()

    def on_text(text: str) -> None:
        lengths[-1] += len(text)

    scan.send_text_to(on_text)
    scan.run(archive, part, on_element)
    return {index: length for index, length in enumerate(lengths[1:]) if length > SHORT_TEXT}


class _SheetScan(XmlScan):
    """Measures a sheet and gathers its marks. This runs for every element, so it does the least that it can."""

    def __init__(self, formats: dict[str, str], long_texts: dict[int, int]) -> None:
        super().__init__()
        self.marks = sheets.Marks()
        self._formats, self._long_texts = formats, long_texts
        self._place = Place()
        self._cell: Attributes = {}
        self._is_listening = self._is_in_extension = False
        self._height = self._width = self._filled_rows = self._text_length = self._cell_count = 0

    @property
    def is_sparse(self) -> bool:
        return self._height * self._width > sheets.MAX_CELLS

    def check_size(self) -> None:
        sheets.check_size(self._height, 1 if self.is_sparse else self._width, self._filled_rows, self._text_length)
        if self._cell_count > sheets.MAX_CELLS:
            raise sheets.too_wide()

    def on_element(self, qualified_name: str, given: Attributes) -> None:
        name = self.local_names[qualified_name]
        if self._is_listening:
            self._is_listening = False
            self.send_text_to(None)
        if name == "c":
            self._cell, self._is_in_extension = given, False
            self._cell_count += 1
            self._place.to_cell(given)
        elif name in ("v", "is", "f"):
            if not self._is_in_extension:
                self._on_content(name)
        elif name in ("extLst", "AlternateContent"):
            # Sparklines, rules and controls follow the cells, and have formulas of their own.
            self._is_in_extension = True
        elif name == "row":
            self._place.to_row(given)
            if self._place.line % sheets.SPARE_ROWS == 0:
                self.check_size()
        elif name == "mergeCell":
            first, _, last = given["ref"].replace("$", "").partition(":")
            (first_row, column), (last_row, _) = position(first), position(last or first)
            self.marks.merges.append(sheets.Merge(first_row, last_row, column))

    def _on_content(self, name: str) -> None:
        row, column, kind = self._place.row, self._place.column, self._cell.get("t")
        if row >= self._height:
            self._height = row + 1
            self._filled_rows += 1
        if column >= self._width:
            self._width = column + 1
        if name == "f":
            self.marks.failures[row][column] = sheets.UNCALCULATED
        elif kind == "str":
            # A formula that gives text may rightly give none.
            self.marks.failures.get(row, {}).pop(column, None)
        elif kind == "e" or (kind == "s" and self._long_texts):
            self._is_listening = True
            self.send_text_to(self._on_error if kind == "e" else self._on_shared_string)
        elif self._formats and (number_format := self._formats.get(self._cell.get("s", "0"))):
            self.marks.formats[row][column] = number_format

    def _on_error(self, text: str) -> None:
        if text.strip():
            self.marks.failures[self._place.row][self._place.column] = text.strip()

    def _on_shared_string(self, text: str) -> None:
        if text.strip():
            self._text_length += self._long_texts.get(int(text), 0)
