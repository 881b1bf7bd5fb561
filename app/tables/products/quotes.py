"""Reads each certificate's price in the market, which `/v1/books/fit` marks a book to."""

from typing import NamedTuple

from app.schemas.base import LARGEST_AMOUNT
from app.schemas.product_lists import ProductListOptions
from app.tables.cells import Unreadable, on_lines
from app.tables.products.terms import Fields
from app.tables.products.values import check_range
from app.tables.reader.table import Table
from app.tables.values.numbers import read_beside
from engines.errors import Fault, InputError, Notice
from engines.interrupts import giving_way


class ListedQuotes(NamedTuple):
    fields: Fields
    """The column `quote`, unless no row has one."""
    faults: list[tuple[int, Fault]]
    notices: list[Notice]


def read_quotes(table: Table, options: ProductListOptions) -> ListedQuotes:
    """Reads a column of quotes, or else the middles of the bids and asks. Lists write 0 where they have no price.

    No price depends on a quote, so one that cannot be read costs its row only if an option named the column.
    """
    found = ListedQuotes({}, [], [])
    has_sides = "bid" in table.columns and "ask" in table.columns
    if sides_chosen := options.bid_column or options.ask_column:
        if options.quote_column:
            raise InputError("quote_column", "Set `quote_column`, or `bid_column` and `ask_column`, not both.")
        if not has_sides:
            lacking = "ask_column" if "bid" in table.columns else "bid_column"
            raise InputError(lacking, f"A quote is the middle of a bid and an ask. Set `{lacking}` too.")
    column = table.columns.get("quote")
    # A closing price beside a bid and an ask is yesterday's.
    if column and not sides_chosen and (column.chosen or column.header == "quote" or not has_sides):
        quotes = _prices(table, "quote", options, found)
    elif has_sides:
        sides = list(zip(*(_prices(table, side, options, found) for side in ("bid", "ask")), strict=True))
        # Fifteen digits drop the binary noise of the sum.
        quotes = [
            float(f"{(bid + ask) / 2:.15g}") if bid and ask and bid <= ask else None for bid, ask in giving_way(sides)
        ]
        if crossed := [line for line, (bid, ask) in zip(table.lines, sides, strict=True) if bid and ask and bid > ask]:
            message = f"No `quote` was read on {on_lines(crossed)}, where the bid is above the ask."
            found.notices.append(Notice("column_not_read", message))
    else:
        return found
    return found._replace(fields={"quote": quotes} if any(quotes) else {})


def _prices(table: Table, role: str, options: ProductListOptions, found: ListedQuotes) -> list[float | None]:
    column = table.columns[role]
    numbers = check_range(read_beside(column, table.columns["strike"], options.decimal_mark), 0, LARGEST_AMOUNT)
    bad = {row: each for row, each in enumerate(numbers) if isinstance(each, Unreadable)}
    messages = ((row, f"{column.locate(row)}: {each.reason}.") for row, each in bad.items())
    if column.chosen:
        found.faults.extend((row, Fault("quote", message)) for row, message in messages)
    elif bad:
        where = on_lines([table.lines[row] for row in bad])
        found.notices.append(Notice("column_not_read", f"No `quote` was read on {where}. {next(messages)[1]}"))
    return [each if isinstance(each, float) and each else None for each in numbers]
