"""Turns the bytes of a CSV file into rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from app.settings import limits
from app.tables.cells import Row
from app.tables.limits import too_many_rows
from engines.errors import InputError

DELIMITERS = ",;\t|"
LONGEST_LINE = 100_000
# UTF-32 comes first because its little-endian mark starts like UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Those of the languages whose headers are known.
CODE_PAGES = ("cp1250", "gbk", "big5", "cp932", "cp949")
_ESCAPED_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_INVISIBLE = re.compile("[\0\x1a\u200b\u200e\u200f\ufeff]")


class DecodedText(NamedTuple):
    text: str
    encoding: str
    """Python's name for it. With `utf-8-sig`, `utf-16` or `utf-32` the file starts with a byte order mark."""
    is_assumed: bool


def decode(data: bytes, encoding: str | None) -> DecodedText:
    """Turns a file's bytes into text. Bytes that are not Unicode are taken for Windows-1252."""
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    encoding = encoding or marked or _unmarked_utf16(data[:4000])
    if encoding and encoding.startswith("utf-16") and len(data) % 2 and data[-1] in b"\0\n\x1a":
        # A tool that knows no UTF-16 has added one byte to end the file.
        data = data[:-1]
    try:
        text, assumed = data.decode(encoding or "utf-8"), False
    except UnicodeError:
        if encoding:
            message = f"The file is not valid {encoding}. Save it again as UTF-8, or set `encoding` to match."
            raise InputError("encoding", message) from None
        # Byte by byte, so that UTF-8 with one stray Windows letter comes out whole as well.
        text, assumed = data.decode("utf-8", "surrogateescape").translate(_ESCAPED_BYTES), True
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:4000])) > 8:
        raise InputError("body", "This is neither text nor a workbook. Send a CSV or xlsx file.")
    if re.match(r"\W*?(<!doctype|<html|<\?xml|<table|\{\s*\"|\[\s*\{)", text[:200], re.IGNORECASE):
        raise InputError("body", "This is a web page, XML or JSON. Save the table as CSV or xlsx.")
    # Room for blank lines; the rows proper are counted as they are read.
    if max(text.count("\n"), text.count("\r")) > 2 * limits().max_rows + 1000:
        raise too_many_rows()
    unicode = "utf-8-sig" if data.startswith(codecs.BOM_UTF8) else "utf-8"
    return DecodedText(_INVISIBLE.sub("", text), encoding or ("cp1252" if assumed else unicode), assumed)


def other_code_pages(data: bytes) -> Iterator[tuple[str, str]]:
    """Yields each code page in which the bytes are valid, with their text."""
    for name in CODE_PAGES:
        with suppress(UnicodeError):
            yield name, _INVISIBLE.sub("", data.decode(name))


def text_rows(text: str, delimiter: str, *, checked: bool = True) -> Iterator[Row]:
    """Yields the rows under this delimiter. `checked` refuses a quote that swallows the rows after it."""
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if checked and reader.line_num > line and _holds_rows(cells, delimiter):
                raise _open_quote(line)
            yield line, list(map(str.strip, cells))
            line = reader.line_num + 1
    except csv.Error:
        if checked:
            raise _open_quote(line) from None


def _lines(text: str) -> Iterator[str]:
    for number, line in enumerate(io.StringIO(text, newline=None), start=1):
        if len(line) > LONGEST_LINE:
            raise InputError("body", f"Line {number} is over {LONGEST_LINE:,} characters long. Send a table.")
        yield line


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds a row's worth of delimiters, other than prose's commas."""
    enough = max(2, len(cells) - 1)
    return any(
        "\n" in cell.strip() and len(re.findall(re.escape(delimiter) + r"(?! [^\W\d])", cell)) >= enough
        for cell in cells
    )


def _open_quote(line: int) -> InputError:
    return InputError("body", f"Line {line} opens a quotation mark and does not close it. Remove or pair it.")


def _unmarked_utf16(start: bytes) -> str | None:
    """Latin text in UTF-16 has a zero in every other byte."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
