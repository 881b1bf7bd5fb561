"""Opens a file of any kind, and finds the delimiter, code page or sheet under which it has a header."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import chain, islice, takewhile

from app.errors import TooLargeError
from app.schemas.files import FileOptions
from app.tables.cells import SERIAL_ZERO, Row, listed, shown
from app.tables.limits import check_length
from app.tables.reader.headers import FileKind, Header, best_header, header_key, missing_column, rank
from app.tables.reader.text import DELIMITERS, decode, other_code_pages, text_rows
from app.tables.workbooks.opening import open_file
from app.tables.workbooks.sheets import Workbook, too_wide
from engines.errors import InputError, Notice

SEARCHED_ROWS = 100


@dataclass(frozen=True)
class FileFormat:
    """How a file is written, for a program that writes it again."""

    delimiter: str | None = None
    encoding: str | None = None
    """Both are None for a workbook."""
    sheet: str | None = None
    """The name of the sheet that was read, and None for a text file."""


@dataclass(frozen=True)
class OpenFile:
    """An open file, and the header that was found in it."""

    header: Header
    rows: Iterator[Row]
    """The rows from the top, the header included."""
    format: FileFormat
    is_encoding_assumed: bool = False
    serial_zero: date = SERIAL_ZERO
    notices: list[Notice] = field(default_factory=list)


def open_source(data: bytes, kind: FileKind, options: FileOptions) -> OpenFile:
    """Opens a text file or a workbook, and refuses it unless a row of it names the columns that `kind` requires."""
    check_length(data)
    file = open_file(data)
    return _open_text(file, kind, options) if isinstance(file, bytes) else _open_workbook(file, kind, options)


def _open_text(data: bytes, kind: FileKind, options: FileOptions) -> OpenFile:
    """A file that is not Unicode is read in the code page in which most of its headers are known."""
    if options.sheet is not None:
        raise InputError("sheet", "This file is text and has no sheets. Remove `sheet`.")
    check_length(data)
    chosen = options.chosen_columns()
    text, encoding, is_assumed = decode(data, options.encoding)
    headers = _headers_by_delimiter(text, kind, chosen)
    ranks = [rank(header, kind, chosen)[:2] for header in headers.values() if header]
    for name, other_text in other_code_pages(data) if is_assumed else ():
        others = _headers_by_delimiter(other_text, kind, chosen)
        other_ranks = [rank(header, kind, chosen)[:2] for header in others.values() if header]
        if ranks and other_ranks and min(other_ranks) < min(ranks):
            text, encoding, headers, ranks = other_text, name, others, other_ranks
    delimiter, header = _best(headers, kind, chosen)
    return OpenFile(header, text_rows(text, delimiter), FileFormat(delimiter, encoding), is_assumed)


def _headers_by_delimiter(text: str, kind: FileKind, chosen: Mapping[str, str]) -> dict[str, Header | None]:
    start = text[:1_000_000]
    return {
        delimiter: best_header(_top(text_rows(start, delimiter, checked=False)), kind, chosen)
        for delimiter in DELIMITERS
        if delimiter in start or delimiter == DELIMITERS[0]
    }


def _open_workbook(book: Workbook, kind: FileKind, options: FileOptions) -> OpenFile:
    if options.encoding is not None:
        raise InputError("encoding", "A workbook states its own encoding. Remove `encoding`.")
    names, chosen = book.visible_names, options.chosen_columns()
    if options.sheet is not None:
        names = [name for name in book.names if name.casefold() == options.sheet.casefold()]
        if not names:
            raise InputError("sheet", f"Set `sheet` to one of {listed(list(map(shown, book.names)), 20)}.")
    headers, fitting, oversized = {}, dict[str, Header](), []
    rows: Iterator[Row] = iter(())
    for name in names:
        try:
            top = _top(rest := book.rows(name))
        except TooLargeError as error:
            if error.faults != too_wide().faults:
                raise
            oversized.append(shown(name))
            continue
        headers[name] = header = best_header(top, kind, chosen)
        if header and not header.lacks(kind, chosen):
            fitting[name], rows = header, chain(top, rest)
    if oversized and not fitting:
        raise too_wide()
    skipped = [f"Too large to search for a table: {listed(oversized)}."] if oversized else []
    name, header = _best(headers, kind, chosen)
    if len(fitting) > 1:
        header, rows = fitting[name := _original(fitting, kind)], book.rows(name)
        others = listed([shown(each) for each in fitting if each != name], 20)
        skipped.append(f"Sheet {shown(name)} was read. These hold such a table in other words: {others}.")
    notices = [Notice("sheets_skipped", f"{text} Set `sheet` to be sure.") for text in skipped]
    return OpenFile(header, rows, FileFormat(sheet=name), serial_zero=book.serial_zero, notices=notices)


def _original(sheets: Mapping[str, Header], kind: FileKind) -> str:
    """Of a table and its translations, the one with the most usual headers. Other tables side by side are refused."""

    def words(name: str) -> list[str]:
        return [header_key(sheets[name].titles[sheets[name].places[role][0]]) for role in kind.required]

    def rarity(name: str) -> int:
        roles = zip(kind.required, words(name), strict=True)
        return sum(len(list(takewhile({word}.isdisjoint, kind.names[role]))) for role, word in roles)

    first, *others = sorted(sheets, key=rarity)
    if any(rarity(other) == rarity(first) or not set(words(other)).isdisjoint(words(first)) for other in others):
        raise InputError(
            "sheet", f"Several sheets hold such a table: {listed(list(map(shown, sheets)), 20)}. Set `sheet`."
        )
    return first


def _top(rows: Iterator[Row]) -> list[Row]:
    return list(islice(rows, SEARCHED_ROWS))


def _best(headers: Mapping[str, Header | None], kind: FileKind, chosen: Mapping[str, str]) -> tuple[str, Header]:
    """The delimiter or sheet with the best header, which has to be complete."""
    found = [(name, header) for name, header in headers.items() if header]
    if not found:
        raise InputError("body", "The file is empty. Send a CSV file's or a workbook's bytes as the request body.")
    name, header = min(found, key=lambda item: rank(item[1], kind, chosen))
    if lacking := header.lacks(kind, chosen):
        raise missing_column(header, lacking[0], kind, chosen)
    return name, header
