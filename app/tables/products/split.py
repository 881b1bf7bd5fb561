"""Divides an issuer's master file into a book for each underlying."""

from dataclasses import dataclass

from app.tables.cells import NULLS, Cell, name_key, text_of
from app.tables.products.read import Products
from app.tables.products.terms import Fields
from app.tables.products.words import PRODUCT_LIST
from app.tables.reader.headers import missing_column
from engines.errors import Fault
from engines.interrupts import giving_way

ALWAYS_GIVEN = ("id", "expiry")
"""The columns that a book keeps even if none of its rows has a value."""
NO_NAMES = NULLS - {"NA"}
"""NA is a ticker, too."""


@dataclass(frozen=True)
class Books:
    """A product list by underlying. Each has its name as the file first writes it."""

    products: dict[str, Products]
    """The readable rows of each underlying that has any. They share the whole list's `table`, and have no notices."""
    names: list[str | None]
    """The underlying of each row of that table, or None for a row that names none."""
    faults: list[tuple[int, Fault]]
    """The whole list's faults, and one for each row that names no underlying."""


def split_by_underlying(products: Products) -> Books:
    """Groups the rows by their underlying's name, whatever its case, accents and punctuation."""
    table = products.table
    if (column := table.columns.get("underlying")) is None:
        raise missing_column(table.header, "underlying", PRODUCT_LIST, {})
    first_spellings: dict[str, str] = {}
    name_of: dict[Cell, str] = {
        cell: first_spellings.setdefault(name_key(cell), text_of(cell))
        for cell in dict.fromkeys(column.cells)
        if cell not in NO_NAMES
    }
    names = list(map(name_of.get, column.cells))
    places: dict[str, list[int]] = {}
    faults = list(products.faults)
    for place, row in giving_way(enumerate(products.rows)):
        if (name := names[row]) is None:
            faults.append((row, Fault("underlying", f"{column.locate(row)}: name the underlying.")))
        else:
            places.setdefault(name, []).append(place)
    books = {
        name: Products(_taken(products.turbos, each), [products.rows[place] for place in each], table, [], [])
        for name, each in giving_way(places.items(), every=1)
    }
    return Books(books, names, sorted(faults, key=lambda fault: fault[0]))


def _taken(turbos: Fields, places: list[int]) -> Fields:
    columns = {name: [column[place] for place in places] for name, column in turbos.items()}
    return {
        name: column
        for name, column in columns.items()
        if name in ALWAYS_GIVEN or any(value is not None for value in column)
    }
