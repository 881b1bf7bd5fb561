"""Tells the kinds of file apart by their bytes."""

from app.tables.workbooks.archive import ZIP_SIGNATURE, open_archive, refusing_damage
from app.tables.workbooks.ods import OdsWorkbook
from app.tables.workbooks.sheets import Workbook
from app.tables.workbooks.xls import OLD_OFFICE_SIGNATURE, XlsWorkbook
from app.tables.workbooks.xlsx import WORKBOOK_PART, XlsxWorkbook
from engines.errors import InputError


def open_file(data: bytes) -> Workbook | bytes:
    """Returns a workbook, or else the bytes of a text file, unpacked if it came alone in a zip archive."""
    if data.startswith(OLD_OFFICE_SIGNATURE):
        return XlsWorkbook(data)
    if not data.startswith(ZIP_SIGNATURE):
        return data
    with refusing_damage():
        archive = open_archive(data)
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]
        if WORKBOOK_PART in names:
            return XlsxWorkbook(archive)
        if "mimetype" in names and b"spreadsheet" in archive.read("mimetype"):
            return OdsWorkbook(archive)
        if len(names) == 1 and names[0].lower().endswith((".csv", ".tsv", ".txt")):
            return archive.read(names[0])
    message = "This archive is not an xlsx or ods workbook, or a single CSV file. Unpack it, or save it as one."
    raise InputError("body", message)
