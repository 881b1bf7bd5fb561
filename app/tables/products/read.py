"""Reads a product list into the columns of a book."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

from app.schemas.base import LARGEST_AMOUNT, SMALLEST_LEVEL
from app.schemas.product_lists import ProductListOptions
from app.tables.cells import Column, Unreadable, on_lines
from app.tables.products import checks, values
from app.tables.products.cbbc import end_calls_before_maturity
from app.tables.products.directions import read_directions
from app.tables.products.quotes import read_quotes
from app.tables.products.rows import chosen_rows
from app.tables.products.terms import Fields, RareTerms
from app.tables.products.words import PRODUCT_LIST, PRODUCT_NAMES
from app.tables.reader.headers import MissingColumnError
from app.tables.reader.table import Table, read_table
from app.tables.values.numbers import Number, read_numbers
from engines.errors import Fault, InputError, Notice
from engines.interrupts import giving_way

NUMERIC_ROLES = ("strike", "barrier", "financing_rate", "minimum_payout", "fx_rate", "dividend_adjustment")
# A ratio and a parity side by side are each rounded.
RATIO_AGREEMENT = 0.01
MAX_FAULTS = 500_000
"""Reporting one takes about a kilobyte."""


@dataclass(frozen=True)
class Products:
    """The readable rows of a product list, and where in the file each of them stands."""

    turbos: Fields
    rows: list[int]
    """Each Turbo's row in `table`. Its line in the file is `table.lines[row]`."""
    table: Table
    """The rows that the options chose, readable or not, with their cells as written."""
    faults: list[tuple[int, Fault]]
    """Each value that cannot be read, with its row in `table`."""
    notices: list[Notice]

    def id_of(self, row: int) -> str | None:
        """Returns the id on a row of `table`, even if the rest of that row cannot be read."""
        if (column := self.table.columns.get("id")) is None:
            return None
        is_first_cell = row in self.table.misshapen and column.index == 0
        return values.read_id(self.table.first_cells[row] if is_first_cell else column.cells[row])


def read_products(data: bytes, options: ProductListOptions, extra_columns: Sequence[str] = ()) -> Products:
    """Reads a product list. A row that cannot be read whole is left out of `turbos`, and named in `faults`."""
    if options.ratio_column and options.parity_column:
        raise InputError("parity_column", "Set `ratio_column` or `parity_column`, not both.")
    if options.unwind_minutes is not None and options.unwind_until:
        raise InputError("unwind_until", "Set `unwind_minutes` or `unwind_until`, not both.")
    table = chosen_rows(_open(data, options, extra_columns), options)
    fields, sources, date_notices = _read_fields(table, options)
    terms = RareTerms(table, options)
    quotes = read_quotes(table, options)
    faults = list(islice(chain(_faults(table, fields, sources), terms.faults, quotes.faults), MAX_FAULTS + 1))
    if len(faults) > MAX_FAULTS:
        first = faults[0][1]
        raise InputError("body", f"Over {MAX_FAULTS:,} cells cannot be read. In `{first.field}`: {first.message}")
    faults.sort(key=lambda fault: fault[0])
    terms.override(fields := fields | terms.fields | quotes.fields)
    left_out = {row for row, _ in faults}
    kept = [row for row in range(len(table.lines)) if row not in left_out]
    turbos = {name: [column[row] for row in giving_way(kept)] for name, column in fields.items()}
    lines = [table.lines[row] for row in kept]

    notices = [*table.notices, *checks.column_notices(table, sources), *date_notices, *terms.notices, *quotes.notices]
    notices += _fill_defaults(turbos, lines)
    notices += end_calls_before_maturity(table, turbos)
    _unround_barriers(table, turbos, kept)
    notices += _fill_financing_rates(turbos, lines, options)
    notices += checks.size_notices(table, turbos, kept, _size_roles(table.columns))
    notices += checks.currency_notices(table, turbos, kept)
    notices += checks.row_notices(table, turbos, lines)
    return Products(turbos, kept, table, faults, notices)


def _open(data: bytes, options: ProductListOptions, extra_columns: Sequence[str]) -> Table:
    """A list with no column of directions will do if most of its products' names give one."""
    try:
        return read_table(data, PRODUCT_LIST, options, extra_columns)
    except MissingColumnError:
        try:
            by_name = replace(PRODUCT_LIST, names={**PRODUCT_LIST.names, "direction": PRODUCT_NAMES})
            table = read_table(data, by_name, options, extra_columns)
            directions = read_directions(table.columns["direction"])
            if sum(isinstance(direction, str) for direction in directions) > len(directions) / 2:
                return table
        except InputError as error:
            if error.faults[0].field == "extra_columns":
                raise
        raise


def _read_fields(table: Table, options: ProductListOptions) -> tuple[Fields, dict[str, Column], list[Notice]]:
    """Each field's values, readable or not, the column that they came from, and any doubts about the dates."""
    columns = dict(table.columns)
    sizes = _size_roles(columns)
    numeric = {role: columns[role] for role in NUMERIC_ROLES if role in columns}
    numeric |= {role: values.without_quotients(columns[role]) for role in sizes}
    numbers = read_numbers(numeric, options.decimal_mark)

    fields: Fields = {"direction": read_directions(columns["direction"])}
    if "id" in columns:
        fields["id"] = list(map(values.read_id, giving_way(columns["id"].cells)))
    for role in ("strike", "barrier", "fx_rate", "minimum_payout"):
        if role in columns:
            lowest = 0 if role == "minimum_payout" else SMALLEST_LEVEL
            fields[role] = values.check_range(numbers[role], lowest, LARGEST_AMOUNT, required=role == "strike")
    if sizes:
        columns["ratio"], fields["ratio"] = columns[sizes[0]], _ratios(table, sizes, numbers)
    notices: list[Notice] = []
    if "expiry" in columns:
        fields["expiry"], notices = values.read_expiries(columns["expiry"], options)
    if "financing_rate" in columns:
        rates = values.read_rates(columns["financing_rate"], numbers["financing_rate"], options.rate_unit)
        fields["financing_rate"] = values.check_range(rates, -1, 1, share=True)
    if "dividend_adjustment" in columns:
        shares = values.read_shares(columns["dividend_adjustment"], numbers["dividend_adjustment"])
        fields["dividend_adjustment"] = values.check_range(shares, 0, 1, share=True)
    return fields, columns, notices


def _size_roles(columns: dict[str, Column]) -> list[str]:
    """Which of ratio and parity to read: the one that an option names, else those that hold values."""
    present: list[str] = [role for role in ("ratio", "parity") if role in columns]
    chosen = [role for role in present if columns[role].chosen]
    # Under a header that is used both ways, the parity may stand a second time.
    if len(present) == 2 and values.is_two_faced(ratio := columns["ratio"]) and ratio.cells == columns["parity"].cells:
        present.remove("ratio")
    return chosen or [role for role in present if not values.is_blank(columns[role])] or present[:1]


def _ratios(table: Table, sizes: list[str], numbers: dict[str, list[Number]]) -> list[Number]:
    our_names = all(table.columns[role].header.lower() == role for role in ("direction", "strike"))
    readings = [
        values.read_ratios(
            table.columns[role], numbers[role], parity=role == "parity", our_names=our_names or len(sizes) > 1
        )
        for role in sizes
    ]
    ratios = readings[0] if len(sizes) == 1 else list(map(_agreed, *readings))
    return values.check_range(ratios, SMALLEST_LEVEL, LARGEST_AMOUNT, required=True)


def _agreed(ratio: Number, from_parity: Number) -> Number:
    if ratio is None or isinstance(ratio, Unreadable) or from_parity is None:
        return from_parity if ratio is None else ratio
    if isinstance(from_parity, float) and math.isclose(ratio, from_parity, rel_tol=RATIO_AGREEMENT):
        return ratio
    return Unreadable("that is not 1 / the row's parity; set `ratio_column` or `parity_column`")


def _faults(table: Table, fields: Fields, sources: dict[str, Column]) -> Iterator[tuple[int, Fault]]:
    for row, message in table.misshapen.items():
        yield row, Fault("row", message)
    for name, column in fields.items():
        for row, value in giving_way(enumerate(column)):
            if isinstance(value, Unreadable) and row not in table.misshapen:
                yield row, Fault(name, f"{sources[name].locate(row)}: {value.reason}.")


def _unround_barriers(table: Table, turbos: Fields, rows: Sequence[int]) -> None:
    if column := table.columns.get("barrier"):
        terms = zip(rows, turbos["direction"], turbos["strike"], turbos["barrier"], strict=True)
        turbos["barrier"] = [
            strike if values.is_rounded_strike(direction, strike, barrier, column.cells[row]) else barrier
            for row, direction, strike, barrier in giving_way(terms)
        ]


def _fill_defaults(turbos: Fields, lines: list[int]) -> list[Notice]:
    turbos.setdefault("ratio", [1.0] * len(lines))
    turbos.setdefault("expiry", [None] * len(lines))
    barriers = turbos.get("barrier", turbos["strike"])
    turbos["barrier"] = [barrier or strike for barrier, strike in zip(barriers, turbos["strike"], strict=True)]
    empty = [line for line, barrier in zip(lines, barriers, strict=True) if barrier is None]
    if not empty:
        return []
    return [Notice("barrier_missing", f"The barrier is empty on {on_lines(empty)}, so the strike is used.")]


def _fill_financing_rates(turbos: Fields, lines: list[int], options: ProductListOptions) -> list[Notice]:
    offered = {"long": options.long_financing_rate, "short": options.short_financing_rate}
    rates = turbos.pop("financing_rate", [None] * len(lines))
    lacking: dict[str, list[int]] = {"long": [], "short": []}
    for row, (direction, expiry) in enumerate(zip(turbos["direction"], turbos["expiry"], strict=True)):
        if expiry is None and rates[row] is None:
            rates[row] = offered[direction]
            if rates[row] is None:
                lacking[direction].append(lines[row])
    if any(rate is not None for rate in rates):
        turbos["financing_rate"] = rates
    return [
        Notice(
            "financing_rate_missing",
            f"An open-end {direction} Turbo cannot be priced without a financing rate, and there is none on "
            f"{on_lines(where)}. Set `{direction}_financing_rate`, as an annual decimal.",
        )
        for direction, where in lacking.items()
        if where
    ]
