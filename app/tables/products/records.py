"""A list's file as records whose cells can be replaced, and which give back every other byte as it was.

The `csv` module cannot do this: it forgets which cells were quoted, how they were spaced and how each line ended.
"""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from app.tables.cells import Cell, Percentage, Row, text_of
from app.tables.reader.source import FileFormat

EXACT_CODECS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
"""These keep a file's byte order, and its mark as a character of the text."""
BYTE_FOR_BYTE = ("utf-8", "utf-8-sig", "cp1252")
"""Read as UTF-8 with the other bytes escaped, these come back whole, even from a file that mixes them."""
_LINE_END = re.compile(r"\r\n|\r|\n")
_FORMULA_INSIDE = re.compile(r"[,;\t|]\s*[=@]|[,;\t|]\s*[+-](?![0-9.,]+$)")
_FORMULA = re.compile(r"[=@]|[+-].*[(|!]")


@dataclass
class Record:
    """One row of a file."""

    fields: list[str]
    """Its cells as they are written, with any quotes and spaces."""
    ending: str


@dataclass
class Records:
    """A file's records, by the line on which each starts."""

    by_line: dict[int, Record]
    delimiter: str
    codec: str

    @classmethod
    def of_text(cls, data: bytes, file_format: FileFormat) -> "Records":
        """Cuts up a text file as the table reader does."""
        assert file_format.delimiter and file_format.encoding
        codec = next((name for mark, name in EXACT_CODECS.items() if data.startswith(mark)), file_format.encoding)
        codec = "utf-8" if codec in BYTE_FOR_BYTE else codec
        is_wide = codec.startswith(("utf-16", "utf-32"))
        text = data[: len(data) // 2 * 2].decode(codec) if is_wide else data.decode(codec, "surrogateescape")
        return cls(dict(_records(text, file_format.delimiter)), file_format.delimiter, codec)

    @classmethod
    def of_sheet(cls, rows: Iterable[Row], decimal_mark: str) -> "Records":
        """Writes a sheet's cells as CSV in UTF-8, with the byte order mark by which a spreadsheet knows that."""
        records = cls({}, ";" if decimal_mark == "," else ",", "utf-8-sig")
        for line, cells in rows:
            records.by_line[line] = Record([records.field(_sheet_text(cell, decimal_mark)) for cell in cells], "\r\n")
        width = max(len(record.fields) for record in records.by_line.values())
        for record in records.by_line.values():
            record.fields += [""] * (width - len(record.fields))
        return records

    def field(self, text: str, is_quoted: bool = False) -> str:
        """Writes a cell's text, in quotes where a reader needs them or a spreadsheet could find a formula inside."""
        if is_quoted or re.search(f'["\r\n{self.delimiter}]', text) or _FORMULA_INSIDE.search(text):
            return '"' + text.replace('"', '""') + '"'
        return text

    def text_at(self, line: int, index: int) -> str:
        """Gives the text of a cell that holds no quotation mark, such as a number or a date."""
        fields = self.by_line[line].fields
        return fields[index].strip().strip('"').strip() if index < len(fields) else ""

    def put(self, line: int, index: int, text: str) -> None:
        """Replaces a cell, and keeps the quotes and the spaces around it."""
        fields = self.by_line[line].fields
        fields += [""] * (index + 1 - len(fields))
        old = fields[index].strip()
        new = self.field(text, old.startswith('"'))
        fields[index] = fields[index].replace(old, new) if old else new

    def quote_formulas(self, line: int) -> None:
        """Quotes a record's cells such as `a;=1+1;`, which a spreadsheet that splits at `;` would run."""
        fields = self.by_line[line].fields
        fields[:] = [each if '"' in each or not _FORMULA_INSIDE.search(each) else self.field(each) for each in fields]

    def to_bytes(self) -> bytes:
        lines = (self.delimiter.join(record.fields) + record.ending for record in self.by_line.values())
        return "".join(lines).encode(self.codec, "surrogateescape")


def _records(text: str, delimiter: str) -> Iterator[tuple[int, Record]]:
    ends = re.escape(delimiter) + r"\r\n"
    field = re.compile(rf'((?:[ \ufeff]*"(?:[^"]|"")*+")?[^{ends}]*)(\r\n|[{ends}]|\Z)')
    line, place, fields = 1, 0, list[str]()
    while place < len(text) or fields:
        found = field.match(text, place)
        assert found is not None
        place = found.end()
        fields.append(found[1])
        if found[2] != delimiter:
            yield line, Record(fields, found[2])
            line += 1 + sum(len(_LINE_END.findall(each)) for each in fields if '"' in each)
            fields = []


def _sheet_text(cell: Cell, decimal_mark: str) -> str:
    if isinstance(cell, str):
        # A sheet's text is no formula, and must not become one.
        return f"'{cell}" if _FORMULA.match(cell) else cell
    text = f"{100 * cell:.14g}" if isinstance(cell, Percentage) else text_of(cell)
    # Three decimals could be a group of thousands.
    text = re.sub(r"(\.\d{3})$", r"\g<1>0", text).replace(".", decimal_mark)
    return f"{text}%" if isinstance(cell, Percentage) else text
