"""What the kinds of workbook share: the limits on a sheet, and the way from its values to rows of cells."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from typing import NamedTuple, Protocol

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum

from app.errors import TooLargeError
from app.settings import limits
from app.tables.cells import Cell, Percentage, Row
from app.tables.limits import too_many_rows
from app.tables.workbooks.archive import max_unpacked_bytes, refusing_damage

MAX_SHEETS = 100
MAX_CELLS = 20_000_000
LAST_LINE = 1 << 20
# Room for titles and notes; the rows of data are counted as they are read.
SPARE_ROWS = 1000
SERIAL_ZERO_1904 = date(1904, 1, 1)
UNCALCULATED = "=(not calculated)"
_LITERALS = re.compile(r'"[^"]*"|\\.|\[\$[^]]*\]')
# In a number format, _x leaves a space as wide as x, and *x fills the cell with it.
_LITERALS_OR_PADDING = re.compile(rf"({_LITERALS.pattern})|[_*].")


class Workbook(Protocol):
    """What the table reader needs of a workbook, whatever its format."""

    names: list[str]
    visible_names: list[str]
    serial_zero: date
    """The day that its serial numbers count from."""

    def rows(self, name: str) -> Iterator[Row]: ...


def too_wide() -> TooLargeError:
    message = f"A sheet may span at most {MAX_CELLS:,} cells. Delete unused rows and columns, or send CSV."
    return TooLargeError("body", message)


class Merge(NamedTuple):
    """The first column of merged cells. Rows and columns count from 0."""

    first_row: int
    last_row: int
    column: int


@dataclass
class Marks:
    """What a sheet holds beyond its values, by row and then column."""

    failures: defaultdict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    """What a cell says if its value comes back empty: an error, or a formula that was never calculated."""
    formats: defaultdict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    """The number formats that change what a number means."""
    merges: list[Merge] = field(default_factory=list)
    is_uncalculated: bool = False
    """Whether the program that saved the sheet calculates nothing, so that a formula's 0 only holds a place."""


def check_sheet_count(count: int) -> None:
    if count > MAX_SHEETS:
        raise TooLargeError("body", f"A workbook may have at most {MAX_SHEETS} sheets. Send the one needed.")


def check_size(height: int, width: int, filled_rows: int, text_length: int) -> None:
    """Refuses a sheet that is too large. `text_length` counts a text for each cell that has it, as calamine does."""
    if height > LAST_LINE or height * width > MAX_CELLS:
        raise too_wide()
    if filled_rows > limits().max_rows + SPARE_ROWS:
        raise too_many_rows()
    if text_length > max_unpacked_bytes():
        raise TooLargeError("body", "This workbook repeats too much text. Delete the columns that are not needed.")


def telling_format(number_format: str) -> str:
    """Returns a format without its padding if it shows a percent sign or the leading zeros of an id, and else ""."""
    bare = _LITERALS_OR_PADDING.sub(lambda found: found[1] or "", number_format)
    return bare if "%" in bare or (len(bare) > 1 and not bare.strip("0")) else ""


def worksheet_names(book: CalamineWorkbook) -> list[str]:
    return [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]


def calamine_values(sheet: CalamineSheet) -> Iterator[Sequence[object]]:
    """Yields its rows from A1 on. calamine keeps the empty rows above the first value, but not the columns."""
    margin = [""] * sheet.start[1] if sheet.start else []
    with refusing_damage():
        for values in sheet.iter_rows():
            yield [*margin, *values] if margin else values


def rows_of(values: Iterable[Sequence[object]], marks: Marks) -> Iterator[Row]:
    """Yields a sheet's rows as cells. A merged cell's value counts in each of its rows that holds anything else."""
    starts = defaultdict(list)
    for merge in marks.merges:
        starts[merge.first_row].append(merge)
    running: dict[int, tuple[int, Cell]] = {}
    for row, given in enumerate(values):
        cells = [value.strip() if type(value) is str else _cell(value) for value in given]
        for column, number_format in marks.formats.get(row, {}).items():
            if column < len(cells) and isinstance(number := cells[column], float):
                cells[column] = _formatted(number, number_format)
        for column, failure in marks.failures.get(row, {}).items():
            if marks.is_uncalculated and cells[column : column + 1] == [0.0]:
                cells[column] = ""
            _fill(cells, column, failure)
        if running and any(cell != "" for cell in cells):
            running = {column: entry for column, entry in running.items() if entry[0] >= row}
            for column, (_, cell) in running.items():
                _fill(cells, column, cell)
        for merge in starts.get(row, ()):
            if merge.last_row > row and merge.column < len(cells):
                running[merge.column] = merge.last_row, cells[merge.column]
        yield row + 1, cells


def _fill(cells: list[Cell], column: int, cell: Cell) -> None:
    cells.extend([""] * (column + 1 - len(cells)))
    if cells[column] == "":
        cells[column] = cell


def _cell(value: object) -> Cell:
    if type(value) is float or type(value) is int:
        if not math.isfinite(value):
            return str(value)
        # An id is written out, where a float would show an exponent.
        return str(int(value)) if 2**53 < abs(value) < 1e20 else float(value)
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    return value.isoformat() if isinstance(value, date) else str(value)


def _formatted(number: float, number_format: str) -> Cell:
    if "%" not in number_format:
        return str(int(number)).zfill(len(number_format)) if number.is_integer() else number
    # A literal percent sign does not scale: the cell stores 3.5 and shows 3.5%.
    return Percentage(number if "%" in _LITERALS.sub("", number_format) else number / 100)
