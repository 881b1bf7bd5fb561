"""Reads dates in either order, which the column's own values have to settle."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from datetime import date, timedelta

from app.tables.cells import NULLS, Cell, Column, Unreadable, key_of, keys, text_of
from engines.errors import InputError

Day = date | Unreadable | None

NOT_A_DATE = Unreadable("write a date, such as 2027-01-15")
ORDERS = ("day_first", "month_first", "year_first")
SERIAL_ZERO = date(1899, 12, 30)
# Smaller numbers are more likely years or prices than days since 1900.
SERIAL_RANGE = range(10_000, 100_000)
LAST_SERIALS = (2_958_464, 2_958_465)
_MONTH_NAMES = (
    "january,jan,januar,jänner,janvier,janv,januari",
    "february,feb,februar,février,févr,fév,februari",
    "march,mar,märz,mär,mrz,mars,maart,mrt",
    "april,apr,avril,avr",
    "may,mai,mei",
    "june,jun,juni,juin",
    "july,jul,juli,juillet,juil",
    "august,aug,août,augustus",
    "september,sep,sept,septembre",
    "october,oct,oktober,okt,octobre",
    "november,nov,novembre",
    "december,dec,dezember,dez,décembre",
)
MONTHS = {key: month for month, names in enumerate(_MONTH_NAMES, start=1) for key in keys(names)}
_TIME = re.compile(
    r"(?:T|,? +)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m|uhr)? ?(?:[a-z]{1,4}|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_THREE_NUMBERS = re.compile(r"(\d{1,4})([-./ ]) ?(\d{1,2})\2 ?(\d{1,4})", re.ASCII)
_DAY_THEN_MONTH = re.compile(r"(?:[^\W\d]+[.,]* )?(\d{1,2})(?:st|nd|rd|th|er)?\W*([^\W\d]+)\W*(\d{4}|\d\d)")
_MONTH_THEN_DAY = re.compile(r"(?:[^\W\d]+[.,]* )?([^\W\d]+)\W*(\d{1,2})(?:st|nd|rd|th)?\W+(\d{4}|\d\d)")


def read_dates(column: Column, date_order: str | None) -> list[Day]:
    readings = {cell: _readings(cell, date_order) for cell in dict.fromkeys(column.cells) if cell not in NULLS}
    order = date_order or _settle(column, readings)
    wrong_order = Unreadable(f"write it {order.replace('_', ' ')} like the rest, or set `date_order`")
    values: dict[Cell, Day] = {
        cell: found.get(order, wrong_order) if found else NOT_A_DATE for cell, found in readings.items()
    }
    return list(map(values.get, column.cells))


def _settle(column: Column, readings: Mapping[Cell, dict[str, date]]) -> str:
    """The order that reads the most dates, provided that no other order has a claim and disagrees."""
    counts = Counter(order for found in readings.values() for order in found)
    best = max(ORDERS, key=counts.__getitem__)
    tied = {order for order in ORDERS if counts[order] == counts[best]}
    needed = {best, *(order for found in readings.values() if best not in found for order in found)}
    for cell, found in readings.items():
        # Dates with dots are day first unless another of them shows otherwise.
        rivals = needed if "." in text_of(cell)[:3] else needed | tied
        meanings = {order: day for order, day in found.items() if order in rivals}
        if len(set(meanings.values())) > 1:
            choices = " or ".join(f"`{order}` ({day})" for order, day in meanings.items())
            message = f"{column.locate_first(cell)}, and the other dates do not settle its order."
            raise InputError("date_order", f"{message} Set `date_order` to {choices}.")
    return best


def _readings(cell: Cell, date_order: str | None) -> dict[str, date]:
    """The date that a cell holds under each order in which it makes sense."""
    text = _TIME.sub("", unicodedata.normalize("NFKC", text_of(cell)[:80])).removeprefix("'")
    numbers = _THREE_NUMBERS.fullmatch(text)
    if not numbers or len(numbers[1]) == 4:
        day = _date(numbers[1], numbers[3], numbers[4]) if numbers else _from_number(text) or _from_words(text)
        return dict.fromkeys(ORDERS, day) if day else {}
    first, separator, second, third = numbers.groups()
    found = {"day_first": _date(third, second, first), "month_first": _date(third, first, second)}
    if separator == "-" or date_order:
        found["year_first"] = _date(first, second, third)
    return {order: day for order, day in found.items() if day}


def _from_number(text: str) -> date | None:
    """20270115, a spreadsheet's serial number, or Unix seconds."""
    match = re.fullmatch(r"([0-9]{5,10})(?:[.,][0-9]+)?", text)
    if not match:
        return None
    digits, number = match[1], int(match[1])
    if len(digits) == 8:
        return _date(digits[:4], digits[4:6], digits[6:])
    if len(digits) > 8:
        return date(1970, 1, 1) + timedelta(seconds=number)
    return SERIAL_ZERO + timedelta(days=number) if number in SERIAL_RANGE or number in LAST_SERIALS else None


def _from_words(text: str) -> date | None:
    if match := _DAY_THEN_MONTH.fullmatch(text):
        day, month, year = match.groups()
    elif match := _MONTH_THEN_DAY.fullmatch(text):
        month, day, year = match.groups()
    else:
        return None
    return _date(year, str(MONTHS.get(key_of(month), 0)), day)


def _date(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4):
        return None
    # Two-digit years turn at 69, as in POSIX.
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        found = date(century + int(year), int(month), int(day))
    except ValueError:
        return None
    return found if found.year >= 1800 else None
