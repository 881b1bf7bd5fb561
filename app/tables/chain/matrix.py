"""Reads a matrix of volatilities: strikes down and expiries across, or the other way round."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from app.errors import TooLargeError
from app.schemas.implied import ImpliedOptions
from app.settings import limits
from app.tables.cells import NULLS, Column, keys, shown, text_of, words_of
from app.tables.chain.units import WIDEST_SMILE, as_floats, tenor_years
from app.tables.chain.words import HEADERS
from app.tables.reader.headers import Header, places_of
from app.tables.reader.table import Table
from app.tables.values.dates import ORDERS, read_dates
from app.tables.values.numbers import read_beside
from engines.errors import InputError

EXPIRIES_ACROSS, STRIKES_ACROSS = "expiries across", "strikes across"
TIMES = ("expiry", "days", "years")
NOT_STRIKES = keys("delta, deltas, moneyness")
_NUMBER = re.compile(r"[0-9][0-9.,' ]* ?%?")


def matrix(header: Header, texts: Sequence[list[str]], chosen: Mapping[str, str]) -> Header | None:
    """Gives each column under an expiry or a strike a role such as "matrix 3"."""
    titles, places = header.titles, header.places
    if not places.keys().isdisjoint(("volatility", "bid", "ask", "price")) or not any(titles):
        return None
    across = [index for index, title in enumerate(titles) if any(map(str.isdigit, title))]
    below = next((row for row in texts[header.position + 1 :] if any(row)), [])
    if not across or not across[0] or len(below) <= across[0] or (not places and len(across) < 2):
        return None
    if not all(cell in NULLS or _NUMBER.fullmatch(cell) for cell in below[across[0] : across[-1] + 1]):
        return None
    if any(_is_header(row, len(titles)) for row in texts[: header.position]):
        return None
    corner = across[0] - 1
    if not places:
        # A corner such as "Strike / Expiry" names the rows first.
        places = {role: [corner] for role in places_of(words_of(titles[corner])[:1], HEADERS, {})}
    named = [titles[index] for index in across]
    if all(map(is_expiry, named)) or ("strike" in places and all(map(_NUMBER.fullmatch, named))):
        layout, down = EXPIRIES_ACROSS, {"strike": places.get("strike", [corner])}
    elif all(map(_NUMBER.fullmatch, named)) and (is_expiry(below[corner]) or not places.keys().isdisjoint(TIMES)):
        # The table needs a column of strikes. The header takes its place below.
        layout, down = (
            STRIKES_ACROSS,
            {"strike": across[:1]} | ({"expiry": [corner]} if places.keys().isdisjoint(TIMES) else {}),
        )
    else:
        return None
    return replace(header, places=places | down | {f"matrix {index}": [index] for index in across}, layout=layout)


def _is_header(row: Sequence[str], width: int) -> bool:
    """Below the header of a plain chain, a row with an empty first cell looks like a matrix's header."""
    return sum(map(bool, row)) >= width and "strike" in places_of(row, HEADERS, {})


def is_expiry(text: str) -> bool:
    """Says whether a text is a tenor or a date. A spreadsheet's serial number is not, as it looks like a strike."""
    if tenor_years(text) is not None:
        return True
    if re.fullmatch(r"[0-9]{1,7}(?:[.,][0-9]+)?|[0-9]{9,}", text):
        return False
    return any(isinstance(read_dates(Column("", [text], [0]), order).days[0], date) for order in ORDERS[:2])


def flattened(table: Table, options: ImpliedOptions) -> Table:
    """Returns the table with a row for each cell of the matrix that is not empty, line by line."""
    across = [column for role, column in table.columns.items() if role.startswith("matrix ")]
    if len(across) * len(table.lines) > limits().max_rows:
        raise TooLargeError("body", f"A matrix may have at most {limits().max_rows:,} cells. Send fewer strikes.")
    corner = table.header.titles[across[0].index - 1]
    if not options.strike_column and not NOT_STRIKES.isdisjoint(words_of(corner)):
        message = f"The matrix is headed {shown(corner)}, and only strikes are read. Give them in the spot's unit."
        raise InputError("body", message)
    market_rows = _market_rows(table)
    if options.quoted_as is None and options.volatility_unit is None:
        _refuse_prices(table, across, market_rows.values(), options.decimal_mark)
    cells = [
        (row, column)
        for row in range(len(table.lines))
        for column in across
        if row not in market_rows.values()
        if column.cells[row] not in NULLS or (row in table.misshapen and column is across[0])
    ]
    flat = table.with_columns({role: column for role, column in table.columns.items() if " " not in role})
    flat = flat.take([row for row, _ in cells])
    role = "expiry" if table.header.layout == EXPIRIES_ACROSS else "strike"
    titles = replace(
        across[0], header=role, cells=[column.header for _, column in cells], lines=[table.header.line] * len(cells)
    )
    quoted = "price" if options.quoted_as == "prices" else "volatility"
    quotes = replace(across[0], header=quoted, cells=[column.cells[row] for row, column in cells], lines=flat.lines)
    market = {
        name: replace(
            across[0],
            header=text_of(table.columns["strike"].cells[row]),
            cells=[column.cells[row] for _, column in cells],
            lines=[table.lines[row]] * len(cells),
        )
        for name, row in market_rows.items()
    }
    return flat.with_columns(flat.columns | market | {role: titles, quoted: quotes})


def _market_rows(table: Table) -> dict[str, int]:
    """Finds the rows that give each expiry's forward, rate or yield, and are named so among the strikes."""
    if table.header.layout != EXPIRIES_ACROSS:
        return {}
    places = places_of(list(map(text_of, table.columns["strike"].cells)), HEADERS, {})
    return {role: places[role][0] for role in ("forward", "rate", "yield") if role in places}


def _refuse_prices(table: Table, across: Sequence[Column], others: Iterable[int], decimal_mark: str | None) -> None:
    """Prices move one way with the strike in every expiry, and further than a smile does."""
    cells = np.array([as_floats(read_beside(column, column, decimal_mark)) for column in across])
    cells[:, list(others)] = np.nan
    smiles = [each[each > 0] for each in (cells if table.header.layout == EXPIRIES_ACROSS else cells.T)]
    smiles = [each for each in smiles if len(each) > 2]
    is_one_way = all(abs(np.sign(np.diff(each)).sum()) == np.count_nonzero(np.diff(each)) for each in smiles)
    if smiles and is_one_way and np.median([each.max() / each.min() for each in smiles]) > WIDEST_SMILE:
        fix = "If they are, set `quoted_as=prices` and `option_type`. Otherwise set `quoted_as=volatilities`."
        raise InputError("quoted_as", f"The matrix's numbers look like prices. {fix}")
