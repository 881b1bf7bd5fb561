"""The one table reader: bytes in, the wanted columns out, with their cells still as written."""

import re
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from operator import itemgetter

from app.schemas.files import FileOptions
from app.settings import limits
from app.tables.cells import NULLS, Cell, Column, Row, cells_named, listed, on_lines, shown, text_of
from app.tables.limits import too_many_rows
from app.tables.reader.headers import FileKind, Header, missing_column, places_named
from app.tables.reader.notes import is_footer, is_footnote, is_total, is_units
from app.tables.reader.source import SEARCHED_ROWS, FileFormat, open_source
from app.tables.values.numbers import plain_mark
from engines.errors import InputError, Notice
from engines.interrupts import giving_way

SAMPLED_ROWS = 20
_EAST_ASIAN = re.compile("[\u3040-\u30ff\u4e00-\u9fff\uac00-\ud7a3]")


@dataclass(frozen=True)
class Table:
    """The rows of data in a file, as columns."""

    columns: dict[str, Column]
    """The columns that were found, by role."""
    lines: Sequence[int]
    """Each data row's line in the file."""
    row_numbers: Sequence[int]
    """Each row's place among the file's data rows, from 0, before `underlying` picked some."""
    misshapen: dict[int, str]
    """Rows whose cells do not line up with the header, each with a message. Their cells are blank."""
    unused: list[Column]
    """The other columns that have a header, with their first few cells."""
    extra: dict[str, Column]
    """The columns that the caller asked for by name, whether or not they play a role."""
    first_cells: dict[int, Cell]
    """The first cell of each misshapen row, which alone cannot have slipped."""
    title_rows: list[Row]
    """The rows above the header."""
    header: Header
    format: FileFormat
    assumed_encoding: str | None
    """The code page in which a file that is not Unicode was read, unless an option named it."""
    notices: list[Notice]

    @property
    def has_header(self) -> bool:
        return any(self.header.titles)

    def with_columns(self, columns: dict[str, Column], *notices: Notice) -> "Table":
        """Returns the table with these columns in place of its own, and perhaps more warnings."""
        return replace(self, columns=columns, notices=[*self.notices, *notices])

    def constant(self, header: str, cell: Cell) -> Column:
        """Returns a column that holds one value in every row."""
        return Column(header, [cell] * len(self.lines), self.lines)

    def take(self, rows: Sequence[int]) -> "Table":
        """Returns the table with these rows alone, in this order."""
        lines = [self.lines[row] for row in rows]

        def taken(columns: Mapping[str, Column]) -> dict[str, Column]:
            return {
                name: replace(column, cells=[column.cells[row] for row in rows], lines=lines)
                for name, column in columns.items()
            }

        misshapen = [(place, row) for place, row in enumerate(rows) if row in self.misshapen]
        return replace(
            self,
            columns=taken(self.columns),
            extra=taken(self.extra),
            lines=lines,
            row_numbers=[self.row_numbers[row] for row in rows],
            misshapen={place: self.misshapen[row] for place, row in misshapen},
            first_cells={place: self.first_cells[row] for place, row in misshapen},
        )


@dataclass
class _Body:
    """The rows below the header. Only the wanted cells are kept, because lists can be wide."""

    lines: list[int] = field(default_factory=list)
    picked: list[tuple[Cell, ...]] = field(default_factory=list)
    widths: list[int] = field(default_factory=list)
    overflowing: set[int] = field(default_factory=set)
    units: Sequence[Cell] = ()
    first_rows: list[Sequence[Cell]] = field(default_factory=list)
    skipped: list[Row] = field(default_factory=list)


def read_table(data: bytes, kind: FileKind, options: FileOptions, extra: Sequence[str] = ()) -> Table:
    """Reads the columns that `kind` describes, and those that `extra` names, from a CSV file or a workbook."""
    chosen, source = options.chosen_columns(), open_source(data, kind, options)
    header, rows = source.header, source.rows
    underlying = options.underlying
    if header.tickers and "underlying" not in header.places:
        header, underlying = _columns_of_underlying(header, underlying, chosen), None

    extra_places = _extra_places(header, extra)
    wanted = sorted({*chain.from_iterable(header.places.values()), *extra_places.values()})
    title_rows = list(islice(rows, header.position + 1))[:-1]
    body = _read_body(rows, header, wanted, kind)
    # A workbook's cells cannot slip into the wrong column.
    needed = 1 + max(max(indices) for role, indices in header.places.items() if role not in kind.optional)
    misshapen = _misshapen(body, header, needed) if source.format.delimiter else {}
    first_cells = {row: body.picked[row][0] if wanted[0] == 0 else "" for row in misshapen}
    for row in misshapen:
        body.picked[row] = ("",) * len(wanted)
    kept = _rows_of_underlying(body, header, wanted, underlying, misshapen, kind)
    lines, picked = [body.lines[row] for row in kept], [body.picked[row] for row in giving_way(kept)]
    cells = {index: list(map(itemgetter(place), giving_way(picked))) for place, index in enumerate(wanted)}

    mark = plain_mark(chain.from_iterable(body.first_rows)) or _mark_of_language(header)

    def column(index: int, is_chosen: bool) -> Column:
        unit = text_of(body.units[index]) if index < len(body.units) else ""
        title = header.titles[index] or str(index + 1)
        return Column(title, cells[index], lines, is_chosen, unit, source.serial_zero, mark, index)

    columns, used = {}, set()
    for role, (index, *rivals) in header.places.items():
        if role != "underlying" and any(cells[rival] != cells[index] for rival in rivals):
            if role in kind.optional and role not in chosen:
                continue
            raise _rival_columns(header, role)
        used |= {index, *rivals}
        columns[role] = column(index, role in chosen)
    return Table(
        columns=columns,
        lines=lines,
        row_numbers=kept,
        misshapen={place: misshapen[row] for place, row in enumerate(kept) if row in misshapen},
        unused=[
            _sample(body, title, index) for index, title in enumerate(header.titles) if title and index not in used
        ],
        extra={name: column(index, is_chosen=True) for name, index in extra_places.items()},
        first_cells={place: first_cells[row] for place, row in enumerate(kept) if row in misshapen},
        title_rows=title_rows,
        header=header,
        format=source.format,
        assumed_encoding=source.format.encoding if source.is_encoding_assumed else None,
        notices=[*source.notices, *([_skipped_notice(body.skipped)] if body.skipped else [])],
    )


def _extra_places(header: Header, names: Sequence[str]) -> dict[str, int]:
    """Finds the columns by header or by number. A name that is no header may be several, with commas between."""
    places = {}
    for given in names:
        is_whole = "," not in given or places_named(header.titles, given)
        for name in [given] if is_whole else filter(None, map(str.strip, given.split(","))):
            found = places_named(header.titles, name)
            if len(found) != 1:
                titles = listed([shown(title) for title in header.titles if title], 20)
                problem = "Several columns are" if found else "No column is"
                fix = f"Name one of {titles}, or give its number, counted from 1."
                raise InputError("extra_columns", f"{problem} called {shown(name)}. {fix}")
            places[name] = found[0]
    return places


def _read_body(rows: Iterator[Row], header: Header, wanted: Sequence[int], kind: FileKind) -> _Body:
    body, limit = _Body(), limits().max_rows
    width, needed = len(header.titles), wanted[-1] + 1
    required = [header.places[role][0] for role in kind.required]
    numeric = header.places[kind.numeric][0]
    last_rows: deque[Row] = deque(maxlen=SEARCHED_ROWS)
    for line, cells in giving_way(rows):
        first = next((cell for cell in cells if cell not in NULLS), None)
        padded = cells if len(cells) >= needed else [*cells, *[""] * needed]
        if first is None or (padded[numeric] == header.titles[numeric] != "" and _repeats(padded, header, required)):
            continue
        if not body.lines and not body.units and is_units(cells):
            body.units = cells
        # Total is also a company, but a Turbo on it has a direction and a strike.
        elif is_total(first) and any(padded[index] in NULLS or padded[index] == first for index in required):
            body.skipped.append((line, cells))
        else:
            if not NULLS.issuperset(cells[width:]):
                body.overflowing.add(line)
            body.lines.append(line)
            body.picked.append(tuple([padded[index] for index in wanted]))
            body.widths.append(len(cells))
            last_rows.append((line, cells))
            if len(body.lines) <= SAMPLED_ROWS:
                body.first_rows.append(cells)
            if len(body.lines) > limit + SEARCHED_ROWS:
                raise too_many_rows()
    while last_rows and is_footer(last_rows[-1][1]):
        line, cells = last_rows.pop()
        del body.lines[-1], body.picked[-1], body.widths[-1]
        if not is_footnote(cells):
            body.skipped.append((line, cells))
    if len(body.lines) > limit:
        raise too_many_rows()
    if not body.lines:
        raise InputError("body", f"No rows of data follow the header on line {header.line}. Export it again.")
    return body


def _mark_of_language(header: Header) -> str | None:
    """Chinese, Japanese and Korean have no decimal comma."""
    wanted = chain.from_iterable(header.places.values())
    return "point" if any(_EAST_ASIAN.search(header.titles[index]) for index in wanted) else None


def _sample(body: _Body, title: str, index: int) -> Column:
    cells = [row[index] if index < len(row) else "" for row in body.first_rows[: len(body.lines)]]
    return Column(title, cells, body.lines[: len(cells)], index=index)


def _repeats(cells: Sequence[Cell], header: Header, required: Sequence[int]) -> bool:
    """Lists that were printed in pages, or joined, repeat their header, and so do cells merged down it."""
    return all(cells[index] == header.titles[index] for index in required)


def _misshapen(body: _Body, header: Header, needed: int) -> dict[int, str]:
    """Rows with a cell too many or too few, whose values may sit under the wrong header."""
    usual, width = Counter(body.widths).most_common(1)[0][0], len(header.titles)
    shortest, longest = max(needed, min(usual, width)), max(usual, width)
    return {
        row: f"Line {line} has {count} cells, starting {shown(body.picked[row][0])}, where the header has "
        f"{width}. Give every column a cell, and put quotes around values that hold the delimiter."
        for row, (line, count) in giving_way(enumerate(zip(body.lines, body.widths, strict=True)))
        if not shortest <= count <= longest or line in body.overflowing
    }


def _rows_of_underlying(
    body: _Body, header: Header, wanted: list[int], name: str | None, misshapen: Mapping[int, str], kind: FileKind
) -> Sequence[int]:
    if name is None:
        return range(len(body.lines))
    if "underlying" not in header.places:
        raise missing_column(header, "underlying", kind, {})
    cells = list(map(itemgetter(wanted.index(header.places["underlying"][0])), body.picked))
    names = dict.fromkeys(cells)
    matching = cells_named(name, names)
    if not matching:
        raise InputError("underlying", f"Set `underlying` to one of {listed(list(map(shown, names)), 20)}.")
    # A misshapen row may belong to any underlying, so it stays, to be reported.
    return [row for row, cell in enumerate(cells) if cell in matching or row in misshapen]


def _columns_of_underlying(header: Header, name: str | None, chosen: Mapping[str, str]) -> Header:
    """The header with one underlying's columns alone, in a file that has them side by side."""
    tickers = list(dict.fromkeys(filter(None, header.tickers[1:])))
    rivals = any(len({header.tickers[index] for index in indices}) > 1 for indices in header.places.values())
    if name is None and not (rivals and not chosen):
        return header
    if name is None or not (matching := cells_named(name, tickers)):
        raise InputError("underlying", f"Set `underlying` to one of {listed(list(map(shown, tickers)), 20)}.")
    places = {
        role: [index for index in indices if header.tickers[index] in matching] or indices
        for role, indices in header.places.items()
    }
    return replace(header, places=places)


def _rival_columns(header: Header, role: str) -> InputError:
    rivals = listed([f"{shown(header.titles[index])} (column {index + 1})" for index in header.places[role]])
    message = f"Each of {rivals} could be the {role}, and they differ. Set `{role}_column` to one of them."
    return InputError(f"{role}_column", message)


def _skipped_notice(skipped: list[Row]) -> Notice:
    rows = sorted(skipped, key=itemgetter(0))
    first = next(cell for cell in rows[0][1] if cell not in NULLS)
    where = on_lines([line for line, _ in rows])
    return Notice("notes_skipped", f"Taken for totals or notes, not data: {where}, starting {shown(first)}.")
