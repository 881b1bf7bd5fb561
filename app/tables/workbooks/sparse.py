"""Reads an xlsx sheet row by row, where a stray cell makes its rectangle too large for calamine."""

import zipfile
from collections.abc import Iterator, Sequence

from app.tables.workbooks import sheets
from app.tables.workbooks.archive import Attributes, XmlScan
from app.tables.workbooks.references import Place

# Each row counts up to its own last value. These cells are Python objects, so fewer are allowed than in a rectangle.
MAX_CELLS = 5_000_000


class _Texts(XmlScan):
    """Gathers the text of `v` and `t` elements, without the phonetic guides that follow a Japanese text."""

    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self._is_guide = False

    def listen(self, name: str) -> None:
        if name in ("si", "c", "rPh"):
            self._is_guide = name == "rPh"
        self.send_text_to(self.pieces.append if name in ("v", "t") and not self._is_guide else None)

    def take(self) -> str:
        text, self.pieces = "".join(self.pieces), []
        return text


def shared_strings(archive: zipfile.ZipFile, part: str) -> list[str]:
    """Returns a workbook's texts, to which its cells refer by number."""
    scan = _Texts()
    strings: list[str] = []

    def on_element(qualified_name: str, _: Attributes) -> None:
        if (name := scan.local_names[qualified_name]) == "si":
            strings.append(scan.take())
            if len(strings) > MAX_CELLS:
                raise sheets.too_wide()
        scan.listen(name)

    scan.run(archive, part, on_element)
    return [*strings, scan.take()][1:]


class SparseSheet(_Texts):
    """A date stays a serial number."""

    def __init__(self, strings: Sequence[str]) -> None:
        super().__init__()
        self._strings = strings
        self._rows: dict[int, list[object]] = {}
        self._place = Place()
        self._kind: str | None = None
        self._cell_count = 0

    def values(self, archive: zipfile.ZipFile, part: str) -> Iterator[Sequence[object]]:
        self.run(archive, part, self._on_element)
        self._end_cell()
        return (self._rows.get(row, ()) for row in range(max(self._rows, default=-1) + 1))

    def _on_element(self, qualified_name: str, given: Attributes) -> None:
        name = self.local_names[qualified_name]
        if name == "c":
            self._end_cell()
            self._place.to_cell(given)
            self._kind = given.get("t")
        elif name == "row":
            self._end_cell()
            self._place.to_row(given)
        self.listen(name)

    def _end_cell(self) -> None:
        if not (text := self.take().strip()):
            return
        cells, column = self._rows.setdefault(self._place.row, []), self._place.column
        lacking = max(0, column + 1 - len(cells))
        self._cell_count += lacking
        if self._cell_count > MAX_CELLS:
            raise sheets.too_wide()
        cells.extend([""] * lacking)
        cells[column] = self._value(text)

    def _value(self, text: str) -> object:
        if self._kind == "s":
            return self._strings[int(text)]
        if self._kind == "b":
            return text == "1"
        return float(text) if self._kind in (None, "n") else text
