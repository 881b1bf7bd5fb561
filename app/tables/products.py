"""Reads a product list into the columns of a book."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from app.schemas.base import LARGEST_AMOUNT, SMALLEST_LEVEL
from app.schemas.product_lists import ProductListOptions
from app.tables import product_values as values
from app.tables.cells import NULLS, Column, Unreadable, listed, on_lines, shown
from app.tables.headers import header_key
from app.tables.numbers import Number, read_numbers
from app.tables.product_words import PRODUCT_LIST, UNCARRIED
from app.tables.table import Table, read_table
from engines.errors import Fault, InputError, Notice

Fields = dict[str, list[Any]]

NUMERIC_ROLES = ("strike", "barrier", "financing_rate", "minimum_payout", "fx_rate", "dividend_adjustment")
DEFAULTS = {
    "id": "the rows have no id",
    "barrier": "each barrier is its strike",
    "ratio": "each ratio is 1",
    "expiry": "every row is open-end",
}
# A ratio and a parity side by side are each rounded.
RATIO_AGREEMENT = 0.01


@dataclass(frozen=True)
class Products:
    turbos: Fields
    errors: list[tuple[int, Fault]]
    """Each fault with its row among the file's data rows."""
    notices: list[Notice]


def read_products(data: bytes, options: ProductListOptions) -> Products:
    if options.ratio_column and options.parity_column:
        raise InputError("parity_column", "Set `ratio_column` or `parity_column`, not both.")
    table = read_table(data, PRODUCT_LIST, options)
    fields, sources = _read_fields(table, options)
    faults = sorted(_faults(table, fields, sources), key=lambda fault: fault[0])
    failed = {row for row, _ in faults}
    kept = [row for row in range(len(table.lines)) if row not in failed]
    turbos = {name: [column[row] for row in kept] for name, column in fields.items()}
    lines = [table.lines[row] for row in kept]

    notices = [*table.notices, *_column_notices(table, sources)]
    notices += _fill_defaults(turbos, lines)
    notices += _fill_financing_rates(turbos, lines, options)
    notices += _row_notices(table, turbos, lines)
    return Products(turbos, [(table.row_numbers[row], fault) for row, fault in faults], notices)


def _read_fields(table: Table, options: ProductListOptions) -> tuple[Fields, dict[str, Column]]:
    """Each field's values, readable or not, and the column that they came from."""
    columns = dict(table.columns)
    sizes = _size_roles(columns)
    numeric = {role: columns[role] for role in NUMERIC_ROLES if role in columns}
    numeric |= {role: values.without_quotients(columns[role]) for role in sizes}
    numbers = read_numbers(numeric, options.decimal_mark)

    fields: Fields = {"direction": values.read_directions(columns["direction"])}
    if "id" in columns:
        fields["id"] = values.read_ids(columns["id"])
    for role in ("strike", "barrier", "fx_rate", "minimum_payout"):
        if role in columns:
            lowest = 0 if role == "minimum_payout" else SMALLEST_LEVEL
            fields[role] = values.check_range(numbers[role], lowest, LARGEST_AMOUNT, required=role == "strike")
    if sizes:
        columns["ratio"], fields["ratio"] = columns[sizes[0]], _ratios(table, sizes, numbers)
    if "expiry" in columns:
        fields["expiry"] = values.read_expiries(columns["expiry"], options.date_order, options.time_zone)
    if "financing_rate" in columns:
        rates = values.read_rates(columns["financing_rate"], numbers["financing_rate"], options.rate_unit)
        fields["financing_rate"] = values.check_range(rates, -1, 1, share=True)
    if "dividend_adjustment" in columns:
        shares = values.read_shares(columns["dividend_adjustment"], numbers["dividend_adjustment"])
        fields["dividend_adjustment"] = values.check_range(shares, 0, 1, share=True)
    return fields, columns


def _size_roles(columns: dict[str, Column]) -> list[str]:
    """Which of ratio and parity to read: the one that an option names, else those that hold values."""
    present: list[str] = [role for role in ("ratio", "parity") if role in columns]
    chosen = [role for role in present if columns[role].chosen]
    return chosen or [role for role in present if not values.is_blank(columns[role])] or present[:1]


def _ratios(table: Table, sizes: list[str], numbers: dict[str, list[Number]]) -> list[Number]:
    own_names = all(table.columns[role].header.lower() == role for role in ("direction", "strike"))
    readings = [
        values.read_ratios(
            table.columns[role], numbers[role], parity=role == "parity", own_names=own_names or len(sizes) > 1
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
        for row, value in enumerate(column):
            if isinstance(value, Unreadable) and row not in table.misshapen:
                yield row, Fault(name, f"{sources[name].locate(row)}: {value.reason}.")


def _column_notices(table: Table, sources: dict[str, Column]) -> Iterator[Notice]:
    unused = listed(list(map(shown, table.unused_headers)), most=20)
    for role, default in DEFAULTS.items():
        if role not in sources:
            fix = f" If it is one of {unused}, set `{role}_column`." if unused else ""
            yield Notice("column_missing", f"No {role} column was found, so {default}.{fix}")
    if uncarried := [shown(title) for title in table.unused_headers if header_key(title) in UNCARRIED]:
        message = f"Not read, though it may bear on the price: {listed(uncarried)}. Add it to `turbos`."
        yield Notice("column_not_read", message)
    if "underlying" in sources:
        names = [shown(cell) for cell in dict.fromkeys(sources["underlying"].cells) if cell not in NULLS]
        if len({name.casefold() for name in names}) > 1:
            message = f"A book has one spot, but this list covers {listed(names)}. Set `underlying` to one."
            yield Notice("several_underlyings", message)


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


def _row_notices(table: Table, turbos: Fields, lines: list[int]) -> Iterator[Notice]:
    rows = zip(lines, turbos["direction"], turbos["strike"], turbos["barrier"], strict=True)
    if beyond := [
        line for line, side, strike, barrier in rows if (barrier < strike if side == "long" else barrier > strike)
    ]:
        yield Notice(
            "barrier_beyond_strike",
            f"The barrier lies below a long's strike or above a short's on {on_lines(beyond)}. "
            "Check the direction, and that the two columns are not swapped.",
        )
    ids = Counter(filter(None, turbos.get("id", ())))
    if repeated := [shown(name) for name, count in ids.items() if count > 1]:
        yield Notice("duplicate_ids", f"These ids stand on several rows, all kept: {listed(repeated)}.")
    if table.assumed_encoding and (foreign := [shown(name) for name in ids if not name.isascii()]):
        message = (
            f"The file is not UTF-8 and was read as {table.assumed_encoding}. If {foreign[0]} is wrong, set `encoding`."
        )
        yield Notice("encoding_assumed", message)
