"""Turns the bytes of an xlsx workbook into rows, sheet by sheet."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from itertools import islice
from typing import Any

from app.errors import TooLargeError
from app.settings import MEBIBYTE, limits
from app.tables.cells import Cell, Percentage, Row
from app.tables.text import too_many_rows
from engines.errors import InputError, TurboquoteError

ZIP_SIGNATURE = b"PK\x03\x04"
OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
# Real sheets pack about ten to one.
HIGHEST_PACKING = 100
UNPACKED_PER_FILE_BYTE = 4
MOST_SHEETS = 100
LARGEST_PART = 8 * MEBIBYTE
ROWS_A_BATCH = 100
LAST_LINE = 1 << 20
MOST_CELLS = 20_000_000
READ_WHOLE = ("[Content_Types].xml", "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "xl/styles.xml")
_FORMULA_WITHOUT_VALUE = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


class Workbook:
    def __init__(self, data: bytes) -> None:
        import openpyxl  # Slow to import, and most files are CSV.

        with _refusing_damage():
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                _check_archive(archive, len(data))
                # A formula that was never calculated would pass for an empty cell; its text cannot.
                calculated = _check_sheets(archive)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated, keep_links=False)
            self._sheets = {str(sheet.title): sheet for sheet in book.worksheets}
        self.names = list(self._sheets)
        self.visible_names = [name for name, sheet in self._sheets.items() if sheet.sheet_state == "visible"]

    def rows(self, name: str) -> Iterator[Row]:
        sheet = self._sheets[name]
        # Many writers state a wrong size, which would cut rows off.
        sheet.reset_dimensions()
        source, line, cell_count = sheet.iter_rows(), 0, 0
        while True:
            with _refusing_damage():
                batch = [[_value(cell) for cell in cells] for cells in islice(source, ROWS_A_BATCH)]
            if not batch:
                return
            yield from enumerate(batch, start=line + 1)
            line, cell_count = line + len(batch), cell_count + sum(map(len, batch))
            if line > LAST_LINE or cell_count > MOST_CELLS:
                raise _too_wide()


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """A damaged workbook makes zipfile, the XML parser and openpyxl raise nearly anything."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except TurboquoteError:
        raise
    except Exception:
        message = "This workbook is damaged or cut short. Open it in a spreadsheet and save it again as xlsx."
        raise InputError("body", message) from None


def _check_archive(archive: zipfile.ZipFile, packed: int) -> None:
    # zipfile never unpacks more than an entry declares, so the declared sizes bound the work.
    unpacked = sum(entry.file_size for entry in archive.infolist())
    most = min(UNPACKED_PER_FILE_BYTE * limits().max_file_bytes, max(HIGHEST_PACKING * packed, 4 * MEBIBYTE))
    if unpacked > most:
        message = f"This workbook unpacks to {unpacked:,} bytes, over the {most:,} allowed. Save it as CSV."
        raise TooLargeError("body", message)
    if any(entry.file_size > LARGEST_PART for entry in archive.filelist if entry.filename in READ_WHOLE):
        raise TooLargeError("body", "This workbook's styles or names take too much room. Save it as CSV.")
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError("body", "This archive is not an xlsx workbook. Unpack it, or save it as xlsx or CSV.")
    if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in archive.filelist):
        raise zipfile.BadZipFile
    if len(re.findall(rb"<(?:\w+:)?sheet\s", archive.read("xl/workbook.xml"))) > MOST_SHEETS:
        raise TooLargeError("body", f"A workbook may have at most {MOST_SHEETS} sheets. Send the one needed.")


def _check_sheets(archive: zipfile.ZipFile) -> bool:
    """Refuse at a glance what would take long to parse. Returns whether every formula has a value."""
    calculated = True
    for name in {name for name in archive.namelist() if name.startswith("xl/worksheets/")}:
        xml = archive.read(name)
        if xml.count(b"</v></c></row>") + xml.count(b"</is></c></row>") > limits().max_rows + 1000:
            raise too_many_rows()
        # The parser holds a whole row in memory.
        starts = range(0, len(xml) - LARGEST_PART, LARGEST_PART)
        if any(xml.find(b"row>", start, start + LARGEST_PART) < 0 for start in starts):
            raise _too_wide()
        calculated = calculated and not (b"</f>" in xml and _FORMULA_WITHOUT_VALUE.search(xml))
    return calculated


def _too_wide() -> TooLargeError:
    message = f"A sheet may span at most {MOST_CELLS:,} cells. Delete unused rows and columns, or send CSV."
    return TooLargeError("body", message)


def _value(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date):
        return value.isoformat()[:10]
    if type(value) not in (int, float) or not math.isfinite(value):
        return str(value).strip()
    style = cell.number_format
    if "%" in style and "%" in re.sub(r'"[^"]*"|\\.', "", style):
        return Percentage(value)
    if "%" in style:
        # A literal percent sign does not scale: the cell stores 3.5 and shows 3.5%.
        return Percentage(value / 100)
    if isinstance(value, int) and (abs(value) > 2**53 or (len(style) > 1 and not style.strip("0"))):
        # An id keeps all its digits, and the leading zeros that its format shows.
        return str(value).zfill(len(style) if not style.strip("0") else 0)
    return float(value)
