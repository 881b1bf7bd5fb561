"""Settles what the numbers of an option chain count: percent or decimals, and days or years."""

import math
import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from app.schemas.implied import ImpliedOptions
from app.tables.cells import NULLS, Cell, Column, Percentage, Unreadable, shown, text_of, words_of
from app.tables.chain.words import UNIT_WORDS
from app.tables.values.dates import SERIAL_RANGE, read_dates
from app.tables.values.numbers import Number, percent, read_numbers, says_percent
from engines.arrays import Floats
from engines.errors import InputError, Notice
from engines.problem.clock import DAYS_PER_YEAR

Expiry = date | float | Unreadable
"""A number is years."""

NOT_AN_EXPIRY = Unreadable("write a date, a tenor such as 3M, or a number")
PER_YEAR = {"days": DAYS_PER_YEAR, "weeks": DAYS_PER_YEAR / 7, "months": 12, "years": 1}
_TENOR = re.compile(r"(\d{1,4}(?:\.\d+)?) ?(d|days?|w|wk|weeks?|m|mo|months?|y|yrs?|years?)", re.IGNORECASE)
# What the longest of a column's expiries may be in each unit. Long tenors in months are whole years.
MAX_YEARS, MAX_MONTHS, MIN_DAYS = 15, 120, 50
WIDEST_SMILE = 5.0
"""One expiry's highest volatility is under this multiple of its lowest. Its prices and volumes spread further."""
# In most rows a volatility lies between its bid and its ask, give or take this share of itself. Prices miss it.
BRACKET_SLACK, BRACKETED_SHARE = 0.1, 0.6


class Scale(NamedTuple):
    """How a kind of column shows its unit by its median size."""

    option: str
    surely_decimal: float
    surely_percent: float


# A coin's volatility may be 150%, and a currency pair's 4%. Rates of 20% are rarer than rates of 0.2%.
VOLATILITIES, RATES = Scale("volatility_unit", 1.5, 3.5), Scale("rate_unit", 0.15, 0.6)


def unit_of(column: Column, numbers: Sequence[Number], scale: Scale, given: str | None) -> str:
    """Returns the unit, `percent` or `decimal`, of the cells that have no percent sign."""
    sizes = [abs(each) for each in numbers if isinstance(each, float) and not isinstance(each, Percentage) and each]
    if given or not sizes:
        return given or "decimal"
    size, is_marked = float(np.median(sizes)), says_percent(column)
    if size >= scale.surely_percent or (is_marked and (scale is RATES or size > scale.surely_decimal)):
        return "percent"
    if size <= scale.surely_decimal and not is_marked:
        return "decimal"
    raise InputError(
        scale.option,
        f"A typical value in column {shown(column.header)} is {size:g}, which may be {size:g}% or {100 * size:g}%. "
        f"Set `{scale.option}` to `percent` or `decimal`."
        + " If these are prices, set `quoted_as=prices`."
        * (scale is VOLATILITIES),
    )


def as_floats(values: Sequence[object]) -> Floats:
    """Returns the numbers as an array, with NaN for all else."""
    return np.array([each if isinstance(each, float) else math.nan for each in values])


def brackets(bids: Sequence[Number], middles: Sequence[Number], asks: Sequence[Number]) -> bool:
    """Says whether the volatilities lie between the bids and the asks, in percent or as decimals."""
    bid, middle, ask = map(as_floats, (bids, middles, asks))
    whole = (bid > 0) & (middle > 0) & (ask > 0)
    inside = (
        ((bid <= scale * middle * (1 + BRACKET_SLACK)) & (scale * middle * (1 - BRACKET_SLACK) <= ask))[whole].sum()
        for scale in (1, 100, 0.01)
    )
    return bool(max(inside) >= BRACKETED_SHARE * whole.sum())


def as_decimals(numbers: Sequence[Number], unit: str) -> list[Number]:
    """Divides by 100 the numbers of a column in percent, but for those that had their own percent sign."""
    if unit == "decimal":
        return list(numbers)
    return [percent(each) if isinstance(each, float) and not isinstance(each, Percentage) else each for each in numbers]


def in_years(numbers: Sequence[Number], unit: str) -> list[Expiry]:
    """Turns counts of days, weeks or months into years."""
    return [each / PER_YEAR[unit] if isinstance(each, float) else NOT_AN_EXPIRY for each in numbers]


def read_expiries(column: Column, options: ImpliedOptions, notices: list[Notice]) -> list[Expiry]:
    """Reads a column of dates, tenors or counts, whose header may not say which it holds."""
    cells = [cell for cell in dict.fromkeys(column.cells) if cell not in NULLS]
    tenors = {cell: years for cell in cells if (years := tenor_years(cell)) is not None}
    if 2 * len(tenors) > len(cells):
        return [tenors.get(cell, NOT_AN_EXPIRY) for cell in column.cells]
    unit = options.expiry_unit
    if unit == "date" or (unit is None and 2 * sum(map(_is_count, cells)) <= len(cells)):
        days, date_notices = read_dates(column, options.date_order, options.time_zone)
        notices += date_notices
        return [day or NOT_AN_EXPIRY for day in days]
    numbers = read_numbers({"expiry": column}, options.decimal_mark)["expiry"]
    words = words_of(f"{column.header} {column.unit}")
    named = next((name for name, known in UNIT_WORDS.items() if known.intersection(words)), None)
    return in_years(numbers, unit or named or _likely_unit(column, numbers, notices))


def tenor_years(cell: Cell) -> float | None:
    """Returns the years in a tenor such as 3M, or None for any other cell."""
    match = _TENOR.fullmatch(text_of(cell))
    return match and float(match[1]) / next(PER_YEAR[unit] for unit in PER_YEAR if unit[0] == match[2][0].lower())


def _is_count(cell: Cell) -> bool:
    """Whether it is a number too small to be a date."""
    try:
        return abs(float(text_of(cell).replace(",", "."))) < SERIAL_RANGE.start
    except ValueError:
        return False


def _likely_unit(column: Column, numbers: Sequence[Number], notices: list[Notice]) -> str:
    values = [each for each in numbers if isinstance(each, float)] or [0.0]
    longest, has_fractions = max(values), any(each != math.floor(each) for each in values)
    where = f"Column {shown(column.header)} runs from {min(values):g} to {longest:g}, and does not say of what"
    may_be_months = longest <= MAX_MONTHS and longest % 12 == 0
    is_days = longest > MIN_DAYS and not may_be_months
    unit = "years" if has_fractions and longest <= MAX_YEARS else "days" if is_days else None
    if unit is None:
        raise InputError("expiry_unit", f"{where}. Set `expiry_unit` to `days`, `months` or `years`.")
    notices.append(Notice("unit_assumed", f"{where}: it was read as {unit}. Set `expiry_unit` to be sure."))
    return unit


def note_unreadable(column: Column | None, values: Sequence[object], unreadable: dict[int, str]) -> None:
    """Adds a message to `unreadable` for each row that has none yet and whose value cannot be read."""
    for row, each in enumerate(values):
        if column and isinstance(each, Unreadable):
            unreadable.setdefault(row, f"{column.locate(row)}: {each.reason}.")
