"""Builds workbooks of each kind from rows. A cell given as a pair is a value and its number format."""

import io
import zipfile
from datetime import date
from xml.sax.saxutils import escape

import openpyxl
import xlwt

SHEET = "xl/worksheets/sheet1.xml"


def packed(parts):
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return output.getvalue()


def unpacked(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewritten(workbook, name, change):
    parts = unpacked(workbook)
    return packed(parts | {name: change(parts[name])})


def _cells(rows):
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if cell is not None:
                yield row, column, *(cell if isinstance(cell, tuple) else (cell, None))


def as_xlsx(sheets, merges=(), hidden=(), from_1904=False):
    """A merge is a first row, a last row and a column, counted from 0, on the first sheet."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    if from_1904:
        book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row, column, value, number_format in _cells(rows):
            cell = sheet.cell(row + 1, column + 1, value)
            cell.number_format = number_format or cell.number_format
    for first, last, column in merges:
        book.worksheets[0].merge_cells(None, first + 1, column + 1, last + 1, column + 1)
    book.save(output := io.BytesIO())
    return output.getvalue()


def as_xls(sheets, merges=(), hidden=(), from_1904=False):
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        sheet.visibility = int(name in hidden)
        for row, column, value, number_format in _cells(rows):
            if value == "#N/A":
                sheet.row(row).set_cell_error(column, 0x2A)
            else:
                default = "yyyy-mm-dd" if isinstance(value, date) else "general"
                sheet.write(row, column, value, xlwt.easyxf(num_format_str=number_format or default))
    book.get_sheet(0).merged_ranges.extend((first, last, column, column) for first, last, column in merges)
    book.save(output := io.BytesIO())
    return output.getvalue()


def _ods_cell(cell, spanned):
    """As LibreOffice writes it."""
    value, number_format = cell if isinstance(cell, tuple) else (cell, "")
    if value is None:
        return "<table:table-cell/>"
    text = escape(str(value))
    if value == "#N/A":
        kind = 'table:formula="of:=NA()" office:value-type="string" office:string-value="" calcext:value-type="error"'
    elif isinstance(value, str):
        kind = 'office:value-type="string"'
    elif isinstance(value, date):
        kind = f'office:value-type="date" office:date-value="{value.isoformat()}"'
    else:
        kind = f'office:value-type="{"percentage" if number_format.endswith("0%") else "float"}" office:value="{value}"'
        text = f"{text}%" if "%" in number_format else text.zfill(len(number_format))
    return f'<table:table-cell {kind} table:number-rows-spanned="{spanned}"><text:p>{text}</text:p></table:table-cell>'


def as_ods(sheets, merges=(), hidden=(), from_1904=False):
    spans = {(first, column): last - first + 1 for first, last, column in merges}
    padding = '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
    body = '<table:null-date table:date-value="1904-01-01"/>' if from_1904 else ""
    for name, rows in sheets.items():
        body += f'<table:table table:name="{name}" table:style-name="{"hidden" if name in hidden else "shown"}">'
        for row, cells in enumerate(rows):
            written = (_ods_cell(cell, spans.get((row, column), 1)) for column, cell in enumerate(cells))
            body += f"<table:table-row>{''.join(written)}{padding}"
        body += f'<table:table-row table:number-rows-repeated="1048000">{padding}</table:table>'
    prefixes = " ".join(
        f'xmlns:{prefix}="urn:oasis:names:tc:opendocument:xmlns:{prefix}:1.0"'
        for prefix in ("office", "table", "text", "style", "calcext")
    )
    style = '<style:style style:name="hidden"><style:table-properties table:display="false"/></style:style>'
    content = (
        f"<office:document-content {prefixes}><office:automatic-styles>{style}</office:automatic-styles>"
        f"<office:body><office:spreadsheet>{body}</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return packed({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})
