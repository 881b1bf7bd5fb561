"""Reads dates in either order, which the column's own values have to settle."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from datetime import date, timedelta
from typing import NamedTuple

from app.tables.cells import NULLS, Cell, Column, Unreadable, key_of, keys, text_of
from app.tables.values.timestamps import local_days, moments_of
from engines.errors import InputError, Notice
from engines.interrupts import giving_way

Day = date | Unreadable | None

NOT_A_DATE = Unreadable("write a date, such as 2027-01-15")
ORDERS = ("day_first", "month_first", "year_first")
# Smaller numbers are more likely years or prices than days since 1900.
SERIAL_RANGE = range(10_000, 100_000)
# 9999-12-30 and 9999-12-31, counted from 1900 and from 1904.
LAST_SERIALS = (2_958_464, 2_958_465, 2_957_002, 2_957_003)
# Taiwan's exchange writes 2025 as 114.
TAIWAN_YEAR_ZERO = 1911
_MONTH_NAMES = (
    "january,jan,januar,jänner,janvier,janv,januari,enero,ene,gennaio,gen,styczeń,stycznia,sty",
    "february,feb,februar,février,févr,fév,februari,febrero,febbraio,luty,lutego,lut",
    "march,mar,märz,mär,mrz,mars,maart,mrt,marzo,marzec,marca",
    "april,apr,avril,avr,abril,abr,aprile,kwiecień,kwietnia,kwi",
    "may,mai,mei,mayo,maggio,mag,maj,maja",
    "june,jun,juni,juin,junio,giugno,giu,czerwiec,czerwca,cze",
    "july,jul,juli,juillet,juil,julio,luglio,lug,lipiec,lipca,lip",
    "august,aug,août,augustus,agosto,ago,augusti,sierpień,sierpnia,sie",
    "september,sep,sept,septembre,septiembre,settembre,set,wrzesień,września,wrz",
    "october,oct,oktober,okt,octobre,octubre,ottobre,ott,październik,października,paź",
    "november,nov,novembre,noviembre,listopad,listopada,lis",
    "december,dec,dezember,dez,décembre,diciembre,dicembre,dic,grudzień,grudnia,gru",
)
MONTHS = {key: month for month, names in enumerate(_MONTH_NAMES, start=1) for key in keys(names)}
_TIME = re.compile(
    r"(?:T|,? +)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m|uhr)? ?(?:[a-z]{1,4}|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_THREE_NUMBERS = re.compile(r"(\d{1,4})([-./ ]) ?(\d{1,2})\2 ?(\d{1,4})", re.ASCII)
_ASIAN = re.compile(
    r"(?P<year>[0-9]{4}|1[0-9]{2}) ?[年년/.] ?(?P<month>[0-9]{1,2}) ?[月월/.] ?(?P<day>[0-9]{1,2}) ?[日일.]?"
    r"(?: ?\(\w+\)| ?(?:星期|周|週)\w)?"
)
_DAY_THEN_MONTH = re.compile(r"(?:[^\W\d]+[.,]* )?(\d{1,2})(?:st|nd|rd|th|er)?\W*([^\W\d]+)\W*(\d{4}|\d\d)")
_MONTH_THEN_DAY = re.compile(r"(?:[^\W\d]+[.,]* )?([^\W\d]+)\W*(\d{1,2})(?:st|nd|rd|th)?\W+(\d{4}|\d\d)")
# The letters for a day and a year in the languages that we know. French has JJ/MM/AA, and German TT.MM.JJ.
_DAY, _MONTH, _YEAR = "(?:dd?|tt|jj|gg|日)", "(?:m{1,3}|月)", "(?:y{1,4}|jj|jjjj|aa|aaaa|rr|rrrr|åå|åååå|年)"
_STATED_ORDERS = {
    order: re.compile(rf"(?<![a-z]){'[-./ ]?'.join(parts)}(?![a-z])")
    for order, parts in (
        ("day_first", (_DAY, _MONTH, _YEAR)),
        ("month_first", (_MONTH, _DAY, _YEAR)),
        ("year_first", (_YEAR, _MONTH, _DAY)),
    )
}


class Dates(NamedTuple):
    days: list[Day]
    notices: list[Notice]


def read_dates(column: Column, date_order: str | None, time_zone: str | None = None) -> Dates:
    """Reads a column's days. `date_order` settles their order; failing that the header, or else the dates."""
    cells = [cell for cell in dict.fromkeys(column.cells) if cell not in NULLS]
    local = local_days(moments_of(cells), time_zone)
    stated = date_order or _stated_order(column)
    readings = {
        cell: _readings(cell, stated, column.serial_zero) for cell in giving_way(cells) if cell not in local.days
    }
    if stated and not date_order and any(found and stated not in found for found in readings.values()):
        # A spreadsheet has written the dates again in its own order, under the old header.
        stated, readings = None, {cell: _readings(cell, None, column.serial_zero) for cell in readings}
    order = stated or _settle(column, readings)
    wrong_order = Unreadable(f"write it {order.replace('_', ' ')} like the rest, or set `date_order`")
    values: dict[Cell, Day] = {
        cell: found.get(order, wrong_order) if found else NOT_A_DATE for cell, found in readings.items()
    }
    values |= local.days
    notices = []
    if local.doubtful is not None:
        message = f"{column.locate_first(local.doubtful)}, a time in UTC that was read as {values[local.doubtful]}."
        notices.append(Notice("time_zone_assumed", f"{message} Set `time_zone`, such as Asia/Hong_Kong, to be sure."))
    return Dates(list(map(values.get, column.cells)), notices)


def _stated_order(column: Column) -> str | None:
    """Returns the order that a header or its unit gives, as in "Maturity (YY-MM-DD)" or "TT.MM.JJJJ"."""
    text = unicodedata.normalize("NFKC", f"{column.header[:200]} {column.unit[:200]}").lower()
    return next((order for order, pattern in _STATED_ORDERS.items() if pattern.search(text)), None)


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


def _readings(cell: Cell, date_order: str | None, serial_zero: date) -> dict[str, date]:
    """The date that a cell holds under each order in which it makes sense."""
    text = _TIME.sub("", unicodedata.normalize("NFKC", text_of(cell)[:80])).removeprefix("'")
    if asian := _ASIAN.fullmatch(text):
        year = asian["year"] if len(asian["year"]) == 4 else str(TAIWAN_YEAR_ZERO + int(asian["year"]))
        text = f"{year}-{asian['month']}-{asian['day']}"
    if date_order and re.fullmatch("[0-9]{6}", text):
        # Six digits, as in 261218, are a date only once their order is known.
        text = f"{text[:2]}-{text[2:4]}-{text[4:]}"
    numbers = _THREE_NUMBERS.fullmatch(text)
    if not numbers or len(numbers[1]) == 4:
        day = _date(numbers[1], numbers[3], numbers[4]) if numbers else _from_number(text, serial_zero)
        day = day or _from_words(text)
        return dict.fromkeys(ORDERS, day) if day else {}
    first, separator, second, third = numbers.groups()
    found = {"day_first": _date(third, second, first), "month_first": _date(third, first, second)}
    if separator == "-" or date_order:
        found["year_first"] = _date(first, second, third)
    return {order: day for order, day in found.items() if day}


def _from_number(text: str, serial_zero: date) -> date | None:
    """20270115, with or without a time after it, or a spreadsheet's serial number."""
    match = re.fullmatch(r"([0-9]{5,8})(?:[.,][0-9]+)?|([0-9]{8})[ T]?(?:[0-9]{4}|[0-9]{6})", text)
    if not match:
        return None
    digits = match[1] or match[2]
    if len(digits) == 8:
        return _date(digits[:4], digits[4:6], digits[6:])
    number = int(digits)
    if number in SERIAL_RANGE:
        return serial_zero + timedelta(days=number)
    return date.max if number in LAST_SERIALS else None


def _from_words(text: str) -> date | None:
    text = text.replace(" de ", " ").removesuffix(" r.")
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
