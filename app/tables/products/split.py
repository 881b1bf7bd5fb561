"""Divides an issuer's master file into a book for each underlying."""

from collections.abc import Iterator
from dataclasses import dataclass

from app.tables.cells import NULLS, Cell, listed, name_key, shown, text_of
from app.tables.products.read import Products
from app.tables.products.terms import Fields
from app.tables.products.words import PRODUCT_LIST
from app.tables.reader.headers import missing_column
from engines.errors import Fault, Notice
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
    notices: list[Notice]
    """What there is to say about the whole list."""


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
    notices = [notice for notice in products.notices if notice.code != "several_underlyings"]
    return Books(books, names, sorted(faults, key=lambda fault: fault[0]), [*notices, *_merged_names(name_of)])


def _merged_names(name_of: dict[Cell, str]) -> Iterator[Notice]:
    """Punctuation can be all that tells two tickers apart: BA is Boeing, and BA. is BAE Systems."""
    merged = [
        f"{shown(cell)} as {shown(name)}"
        for cell, name in name_of.items()
        if text_of(cell).casefold() != name.casefold()
    ]
    if merged:
        fix = "If that is another underlying, give it a name with other letters or digits."
        yield Notice("names_merged", f"Accents and punctuation do not count, so the list reads {listed(merged)}. {fix}")


def _taken(turbos: Fields, places: list[int]) -> Fields:
    columns = {name: [column[place] for place in places] for name, column in turbos.items()}
    return {
        name: column
        for name, column in columns.items()
        if name in ALWAYS_GIVEN or any(value is not None for value in column)
    }
