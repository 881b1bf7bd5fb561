"""Cells and columns, and the loose way in which their words are compared."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

# A workbook's numbers stay numbers, so that no decimal mark has to be guessed for them.
Cell = str | float
Row = tuple[int, Sequence[Cell]]
"""A line number, counted from 1 as editors do, and the cells on that line."""

_DASHES = ["-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"]
_NULL_WORDS = ["", "null", "none", "nan", "nat", "na", "n/a", "n.a.", "k.a.", "n/d", "n.v.t.", *_DASHES]
NULLS: frozenset[Cell] = frozenset(
    spelling for word in _NULL_WORDS for spelling in (word, word.upper(), word.title(), "NaN", "NaT", "k.A.")
)
CURRENCIES = (
    "eur|euro|usd|chf|gbp|gbx|hkd|jpy|cny|sgd|aud|cad|sek|nok|dkk|pln|czk|huf|cnh|rmb|nzd|twd|krw|inr|zar|mxn|brl"
)
POINTS = "pkt|pkte|punkt|punkte|pt|pts|point|points|pnt|punten"
# The day from which a spreadsheet counts, unless it says that it counts from 1904.
SERIAL_ZERO = date(1899, 12, 30)


class Percentage(float):
    """A workbook's number that is shown with a percent sign: 3.5% is stored as 0.035."""


@dataclass(frozen=True)
class Unreadable:
    """Stands in for a value that cannot be read; `reason` ends the sentence "column X holds Y: ..."."""

    reason: str


@dataclass(frozen=True)
class Column:
    """One column of a table, with its cells as they are written."""

    header: str
    cells: Sequence[Cell]
    lines: Sequence[int]
    chosen: bool = False
    """Whether an option named this column."""
    unit: str = ""
    """Its entry in a row of units below the header."""
    serial_zero: date = SERIAL_ZERO
    file_mark: str | None = None
    """The decimal mark that the first rows of the file show beyond doubt, in any column."""
    index: int = 0
    """Its place among the file's columns, counted from 0."""

    def locate(self, row: int) -> str:
        """Returns the start of a message about one cell."""
        return f"Line {self.lines[row]}, column {shown(self.header)} holds {shown(self.cells[row])}"

    def locate_first(self, cell: Cell) -> str:
        return self.locate(self.cells.index(cell))


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(float(cell)).removesuffix(".0")


def shown(cell: Cell) -> str:
    """Returns a cell in quotes, short and printable."""
    text = text_of(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _plain_letters(cell: Cell) -> str:
    letters = unicodedata.normalize("NFKD", text_of(cell)[:200]).casefold()
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).replace("ł", "l")


def words_of(cell: Cell) -> list[str]:
    """Returns the words in a cell, without case, accents or punctuation."""
    # German spells an umlaut with an e where the keyboard has none.
    return re.findall(r"[^\W_]+", re.sub("(?<=[aou])e", "", _plain_letters(cell)))


def key_of(cell: Cell) -> str:
    """Returns the form in which a header or a word is compared with those that we know."""
    return "".join(words_of(cell))


def name_key(cell: Cell) -> str:
    """Returns the form in which names are compared. Unlike `key_of` it keeps every letter: BA is not BAE."""
    return "".join(re.findall(r"[^\W_]+", _plain_letters(cell)))


def cells_named(name: str, cells: Iterable[Cell]) -> set[Cell]:
    """Returns the cells that hold a name. An umlaut also matches its spelling with an e, if nothing matches better."""
    distinct = set(cells)
    exact = {cell for cell in distinct if name_key(cell) == name_key(name)}
    return exact or {cell for cell in distinct if _without_umlauts(cell) == _without_umlauts(name)}


def _without_umlauts(cell: Cell) -> str:
    return name_key(unicodedata.normalize("NFKD", text_of(cell)[:200]).replace("\N{COMBINING DIAERESIS}", "e"))


def keys(names: str) -> frozenset[str]:
    """Returns the keys of a comma-separated list of names."""
    return frozenset(key_of(name) for name in names.split(","))


def listed(items: Sequence[object], limit: int = 5) -> str:
    """Returns the first few items, and how many more there are."""
    more = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(map(str, items[:limit])) + more


def on_lines(lines: Sequence[int]) -> str:
    return f"line{'s' if len(lines) > 1 else ''} {listed(lines)}"
