"""Where a cell of an xlsx sheet lies. Rows and columns count from 0."""

from functools import lru_cache
from string import digits

from app.tables.workbooks.archive import Attributes

LAST_COLUMN = 1 << 14


@lru_cache(maxsize=LAST_COLUMN)
def _column(letters: str) -> int:
    """0 for A, and 26 for AA."""
    if not (letters.isascii() and letters.isalpha() and len(letters) <= len("XFD")):
        raise ValueError(letters)
    return sum((ord(letter) - ord("@")) * 26**power for power, letter in enumerate(reversed(letters.upper()))) - 1


def position(reference: str) -> tuple[int, int]:
    """Returns the row and the column of a reference such as B7, both counted from 0."""
    letters = reference.rstrip(digits)
    return int(reference[len(letters) :]) - 1, _column(letters)


class Place:
    """Follows a sheet's elements. A row or a cell with no reference comes after the one before."""

    def __init__(self) -> None:
        self.line, self.row, self.column = 0, -1, -1

    def to_row(self, given: Attributes) -> None:
        self.line, self.column = int(given.get("r") or self.line + 1), -1

    def to_cell(self, given: Attributes) -> None:
        reference = given.get("r")
        self.row, self.column = position(reference) if reference else (self.line - 1, self.column + 1)
