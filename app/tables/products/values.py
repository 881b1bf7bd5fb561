"""Reads each of a Turbo's fields from its column of a product list."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from app.schemas.files import FileOptions
from app.tables.cells import NULLS, Cell, Column, Percentage, Unreadable, key_of, text_of
from app.tables.products.words import OPEN_END, OTHER_TWO_FACED_RATIOS, TWO_FACED_RATIOS
from app.tables.reader.headers import header_key
from app.tables.values.dates import Day, read_dates
from app.tables.values.numbers import CENT, Number, last_digit, percent, says_percent
from engines.errors import InputError, Notice
from engines.interrupts import giving_way

# Lists mark an open end with a far date, such as 2049-12-31, 2078-12-31 or 9999-12-30. Before 2078 a date may also
# be an expiry that can be priced, so only the turn of a year counts.
FIRST_OPEN_END_YEAR = 2049
PLAINLY_OPEN_END_YEAR = 2078
TURN_OF_YEAR = ((12, 30), (12, 31), (1, 1))
FIRST_EXPIRY_YEAR = 2000
# No issuer finances at 25% a year, so a larger bare number may be a percentage.
HIGHEST_PLAIN_RATE = 0.25
# As a share of the strike. A true stop-loss lies further from it.
WIDEST_ROUNDING = 0.005
# In a header, these leave no doubt about what a column holds.
SETTLING_UNITS = {"ratio": "units per certificate", "parity": "certificates per unit", "financing_rate": "decimal"}
_QUOTIENT = re.compile(r"1 ?[:/] ?(?P<under>[0-9][0-9.,' ]*)|(?P<over>[0-9][0-9.,' ]*?) ?[:/] ?1")


def read_id(cell: Cell) -> str | None:
    """Returns an id as text, with its leading zeros."""
    if not (text := text_of(cell)):
        return None
    # Exports write ="0123" to stop a spreadsheet from dropping the zero.
    bare = text[2:-1] if text.startswith('="') and text.endswith('"') else text
    return unicodedata.normalize("NFC", bare)


def read_expiries(column: Column, options: FileOptions) -> tuple[list[str | Unreadable | None], list[Notice]]:
    """Returns each expiry as an ISO date, or None for an open end."""
    days, notices = read_dates(column, options.date_order, options.time_zone)
    by_cell = dict(zip(column.cells, days, strict=True))
    values = {cell: _expiry(cell, day) for cell, day in by_cell.items()}
    for cell, day in by_cell.items():
        if isinstance(day, date) and _marks_open_end(day) and day.year < PLAINLY_OPEN_END_YEAR:
            message = f"{column.locate_first(cell)}. Such a distant expiry is read as an open end."
            notices.append(Notice("open_end_assumed", f"{message} If it is real, set it in `turbos`."))
            break
    return [values[cell] for cell in column.cells], notices


def _expiry(cell: Cell, day: Day) -> str | Unreadable | None:
    if not isinstance(day, date):
        if day is None or key_of(cell) in OPEN_END or cell == "∞":
            return None
        return Unreadable(f"{day.reason}, or write open end")
    if day.year < FIRST_EXPIRY_YEAR:
        return Unreadable(f"that reads as {day}; write the expiry with its whole year, or write open end")
    return None if _marks_open_end(day) else day.isoformat()


def _marks_open_end(day: date) -> bool:
    return day.year >= (FIRST_OPEN_END_YEAR if (day.month, day.day) in TURN_OF_YEAR else PLAINLY_OPEN_END_YEAR)


def is_rounded_strike(direction: str, strike: float, barrier: float, barrier_cell: Cell) -> bool:
    """Says whether a barrier is the strike to fewer decimals. One that could be a stop-loss needs more proof."""
    difference = abs(barrier - strike)
    if not 0 < difference <= WIDEST_ROUNDING * strike:
        return False
    if (barrier < strike) == (direction == "long"):
        # Either may have been rounded or cut short. The factor keeps a whole last digit out, despite binary noise.
        return difference < 0.999 * max(last_digit(barrier), last_digit(strike))
    decimals = re.search(r"[.,]([0-9]+)\D*$", text_of(barrier_cell))
    unit = min(CENT, last_digit(barrier), 10.0 ** -len(decimals[1]) if decimals else 1)
    return difference <= 0.5001 * unit


def is_two_faced(column: Column) -> bool:
    """Says whether issuers use the column's header both for the ratio and for its inverse."""
    return header_key(column.header) in TWO_FACED_RATIOS | OTHER_TWO_FACED_RATIOS


def is_settled(column: Column) -> bool:
    """Says whether an option or the header says which way up a ratio or parity is."""
    return column.chosen or any(SETTLING_UNITS[role] in column.header for role in ("ratio", "parity"))


def without_quotients(column: Column) -> Column:
    """Returns the column with 100:1 and 1:100 reduced to 100, for `read_ratios` to turn the right way up."""
    quotients = _quotients(column)
    reduced = {cell: match["over"] or match["under"] for cell, match in quotients.items()}
    return replace(column, cells=[reduced.get(cell, cell) for cell in column.cells]) if reduced else column


def _quotients(column: Column) -> dict[Cell, re.Match[str]]:
    matches = {cell: _QUOTIENT.fullmatch(text_of(cell)[:60]) for cell in giving_way(set(column.cells))}
    return {cell: match for cell, match in matches.items() if match}


def read_ratios(column: Column, numbers: Sequence[Number], *, parity: bool, our_names: bool) -> list[Number]:
    """Returns the units per certificate. `our_names` says that the file uses our headers, and so our meaning."""
    quotients = _quotients(column)
    settled = parity or column.chosen
    two_faced = not settled and not our_names and is_two_faced(column)
    ratios: list[Number] = []
    for row, (cell, number) in giving_way(enumerate(zip(column.cells, numbers, strict=True))):
        if not isinstance(number, float) or number <= 0:
            ratios.append(number)
            continue
        quotient = quotients.get(cell)
        under = bool(quotient and quotient["under"])
        if number > 1 and (not settled and under if quotient else two_faced):
            raise _ratio_or_parity(column, row)
        # Unless an option says otherwise, 100:1 is a hundred certificates to one unit.
        inverted = parity != under if settled else bool(quotient)
        ratios.append(1 / number if inverted else number)
    return ratios


def _ratio_or_parity(column: Column, row: int) -> InputError:
    return InputError(
        "ratio_column",
        f"{column.locate(row)}, which issuers use both ways. Set `ratio_column={column.header}` if it is "
        f"units of the underlying per certificate, or `parity_column={column.header}` if it is "
        "certificates per unit.",
    )


def read_rates(column: Column, numbers: Sequence[Number], rate_unit: str | None) -> list[Number]:
    """Returns annual decimals, judging from percent signs in the cells or the header, or from `rate_unit`."""
    if rate_unit is None and f"({SETTLING_UNITS['financing_rate']})" in column.header:
        return list(numbers)
    if rate_unit is None and not says_percent(column):
        signed = any(isinstance(number, Percentage) for number in numbers)
        for row, number in enumerate(numbers):
            if type(number) is float and abs(number) > (0 if signed else HIGHEST_PLAIN_RATE):
                message = f"{column.locate(row)}, with no percent sign."
                raise InputError("rate_unit", f"{message} Set `rate_unit` to `percent` or `decimal`.")
    is_percent = rate_unit == "percent" if rate_unit else says_percent(column)
    return _as_percentages(numbers) if is_percent else list(numbers)


def read_shares(column: Column, numbers: Sequence[Number]) -> list[Number]:
    """Returns the numbers as decimals, dividing by 100 if the header says that they are percentages."""
    return _as_percentages(numbers) if says_percent(column) else list(numbers)


def _as_percentages(numbers: Sequence[Number]) -> list[Number]:
    return [percent(number) if type(number) is float else number for number in numbers]


def check_range(
    numbers: Sequence[Number], lowest: float, highest: float, *, required: bool = False, share: bool = False
) -> list[Number]:
    """Returns `numbers`, with those that are out of place made unreadable. Only a `share` may be a percentage."""
    outside = Unreadable(f"write a number from {lowest:g} to {highest:g}")
    empty = Unreadable("fill it in") if required else None
    percentage = Unreadable("write an amount, not a percentage")

    def checked(number: Number) -> Number:
        if not isinstance(number, float):
            return number or empty
        if isinstance(number, Percentage) and not share:
            return percentage
        return float(number) if lowest <= number <= highest else outside

    return list(map(checked, giving_way(numbers)))


def is_blank(column: Column) -> bool:
    return NULLS.issuperset(column.cells)
