"""Reads numbers under either decimal mark, which the file's own values have to settle."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import cache
from typing import NamedTuple

from app.tables.cells import CURRENCIES, NULLS, POINTS, Cell, Column, Percentage, Unreadable, shown
from engines.errors import InputError
from engines.interrupts import giving_way

Number = float | Unreadable | None
"""None is an empty cell. A value that was written as a percentage is a `Percentage`, already over 100."""

NOT_A_NUMBER = Unreadable("write a number")
UNSETTLED = Unreadable("the file does not show its decimal mark; set `decimal_mark`")
# A price that shows fewer decimals may only have lost its zeros.
CENT = 0.01
# Enough cells of a column to show its decimal mark.
SAMPLE = 1000
_UNIT = rf"(?:(?:{CURRENCIES}|{POINTS})\.?|(?:hk|us)?\$|[€£¥元円點点]|港元|zł|kr\.?)"
_DRESSED = re.compile(
    rf"'?(?:{_UNIT} ?)?([-+]?) ?([0-9.,' ]*[0-9])(?:[.,]-{{0,2}})?(e[-+]?[0-9]{{1,3}})?"
    rf" ?(?:(%)(?: ?p\.? ?a\.?)?|{_UNIT})?",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[0-9]{1,20}(?:([.,])([0-9]{1,20}))?")
_PLAINLY_DECIMAL = re.compile(r"-?(?:0([.,])|[0-9]{1,3}(?:,[0-9]{3})+(\.)|[0-9]{1,3}(?:\.[0-9]{3})+(,))[0-9]+ ?%?")
_ACCOUNTING = re.compile(r"^\((.*[0-9])\)$|^(.*[0-9]) ?-$")
_FORMS = {
    mark: re.compile(rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{other}' ])[0-9]{{3}}(?:\1[0-9]{{3}})*)(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
_PERCENT_MARK = re.compile(
    "[%\N{FULLWIDTH PERCENT SIGN}]|percent|prozent|procent|pourcent|por ?ciento|per ?cento|(?<![a-z])pct(?![a-z])"
)
_TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"})


class _Readings(NamedTuple):
    """What a cell says under each decimal mark; None where it makes no sense."""

    point: float | None
    comma: float | None


def read_numbers(columns: Mapping[str, Column], decimal_mark: str | None) -> dict[str, list[Number]]:
    """Reads the columns' values. A column that does not show its decimal mark takes that of the others."""
    # Most barriers repeat their strike.
    read = cache(_readings)
    readings = {
        role: {cell: read(cell) for cell in giving_way(dict.fromkeys(column.cells)) if cell not in NULLS}
        for role, column in columns.items()
    }
    votes = {role: _votes(found) for role, found in readings.items()}
    file_votes = sum(votes.values(), Counter[str]())
    numbers = {}
    for role, column in columns.items():
        mark = decimal_mark or _settle(column, readings[role], votes[role], file_votes)
        wrong_mark = Unreadable(f"write it with a decimal {mark}, or set `decimal_mark`")
        values: dict[Cell, Number] = {}
        for cell, (point, comma) in giving_way(readings[role].items()):
            value, other = (point, comma) if mark == "point" else (comma, point)
            values[cell] = value if value is not None else NOT_A_NUMBER if other is None else wrong_mark
        numbers[role] = [
            _finite(cell) if isinstance(cell, float) else values.get(cell) for cell in giving_way(column.cells)
        ]
    return numbers


def read_beside(column: Column | None, known: Column, decimal_mark: str | None) -> list[Number]:
    """Reads a column that may be missing, and never gets a file refused. `known` helps to settle its decimal mark."""
    if column is None:
        return [None] * len(known.cells)
    # The known column may itself be unsettled, as strikes of 4,600 are, and then the other must do without it.
    for beside in ({"known": replace(known, cells=known.cells[:SAMPLE])}, {}):
        with suppress(InputError):
            return read_numbers({"column": column, **beside}, decimal_mark)["column"]
    return [None if cell in NULLS else UNSETTLED for cell in column.cells]


def plain_mark(cells: Iterable[Cell]) -> str | None:
    """Returns the mark of values such as 0.051 or 1,234.5, if they agree. A mere 17.30 might be a time of day."""
    found = (_PLAINLY_DECIMAL.fullmatch(cell) for cell in cells if isinstance(cell, str))
    marks = {match[1] or match[2] or match[3] for match in found if match}
    return {".": "point", ",": "comma"}[marks.pop()] if len(marks) == 1 else None


def says_percent(column: Column) -> bool:
    """Says whether a column's header, or its entry in a row of units, marks its numbers as percentages."""
    return bool(_PERCENT_MARK.search(f"{column.header} {column.unit}".lower()))


def with_leading_minus(column: Column) -> Column:
    """Returns the column with -500 for (500) and 500-, as position reports write it."""
    cells = [_ACCOUNTING.sub(r"-\1\2", cell) if isinstance(cell, str) else cell for cell in giving_way(column.cells)]
    return replace(column, cells=cells)


def last_digit(value: float) -> float:
    """Returns the worth of a number's last decimal: 0.01 for 61.41, and 1 for 23,950."""
    return min(1.0, 10.0 ** int(Decimal(repr(float(value))).normalize().as_tuple().exponent))


def percent(value: float) -> Percentage:
    """Returns `value` / 100, in decimal arithmetic so that 3.1% is the same number as 0.031."""
    return Percentage(Decimal(repr(float(value))).scaleb(-2))


def _finite(value: float) -> Number:
    return value if math.isfinite(value) else NOT_A_NUMBER


def _votes(readings: Mapping[Cell, _Readings]) -> Counter[str]:
    return Counter(
        "point" if comma is None else "comma"
        for point, comma in giving_way(readings.values())
        if (point is None) != (comma is None)
    )


def _settle(column: Column, readings: Mapping[Cell, _Readings], in_column: Counter[str], file: Counter[str]) -> str:
    """The column's mark. One misprint must not settle 23,950, so such a value needs the whole file agreed."""
    if not file and column.file_mark:
        return column.file_mark
    if len(file) != 1:
        for cell, (point, comma) in readings.items():
            if point is not None and comma is not None and point != comma:
                raise InputError(
                    "decimal_mark",
                    f"{column.locate_first(cell)}, which is {point:g} with a decimal point and {comma:g} "
                    "with a decimal comma, and the other values do not settle it. "
                    "Set `decimal_mark` to `point` or `comma`.",
                )
    if in_column["point"] == in_column["comma"] > 0:
        message = f"Column {shown(column.header)} mixes decimal points and commas. Set `decimal_mark`."
        raise InputError("decimal_mark", message)
    votes = in_column or file
    return "comma" if votes["comma"] > votes["point"] else "point"


def _readings(cell: Cell) -> _Readings:
    if isinstance(cell, float):
        return _Readings(cell, cell)
    if len(cell) > 60:
        return _Readings(None, None)
    # The commonest forms first: only three decimals can be mistaken for a thousands group.
    plain = _PLAIN.fullmatch(cell)
    if plain and len(plain[2] or "") != 3:
        value = float(cell.replace(",", "."))
        return _Readings(None if plain[1] == "," else value, None if plain[1] == "." else value)
    if not cell.isascii():
        # NFKC would turn a footnote's raised digit into one of the number's own.
        if any(unicodedata.category(sign) == "No" for sign in cell):
            return _Readings(None, None)
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    match = _DRESSED.fullmatch(cell)
    return _Readings(_value(match, "."), _value(match, ",")) if match else _Readings(None, None)


def _value(match: re.Match[str], mark: str) -> float | None:
    sign, digits, exponent, percent_sign = match.groups("")
    form = _FORMS[mark].fullmatch(digits)
    if not form or (form[1] and exponent):
        return None
    value = float(sign + (digits.replace(form[1], "") if form[1] else digits).replace(",", ".") + exponent)
    if not math.isfinite(value):
        return None
    return percent(value) if percent_sign else value
