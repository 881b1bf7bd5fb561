"""Warns of a product list that was read, but perhaps not as it was meant."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from statistics import median

from app.tables.cells import CURRENCIES, NULLS, Cell, Column, key_of, listed, on_lines, shown, text_of, words_of
from app.tables.products import values
from app.tables.products.terms import Fields, speaks_of_knock_out
from app.tables.products.words import BEAR_ON_PRICE, NO, PRODUCT_LIST, YES
from app.tables.reader.headers import header_key, likeness
from app.tables.reader.table import Table
from app.tables.values.dates import read_dates
from app.tables.values.numbers import read_beside
from engines.errors import InputError, Notice
from engines.interrupts import giving_way

DEFAULTS = {
    "id": "the rows have no id",
    "barrier": "each barrier is its strike",
    "ratio": "each ratio is 1",
    "expiry": "every row is open-end",
}
# A certificate's size is its strike times its ratio. Issuers choose the ratio to put that between about 0.5, for
# a Hong Kong share, and 1,000. Under a header that is used both ways, less is needed for a doubt.
TYPICAL_SIZE = 20.0
PLAUSIBLE_SIZES = (0.02, 100_000.0)
PLAUSIBLE_TWO_FACED_SIZES = (0.25, 2_000.0)
# What fitting values add to a header's likeness, and the sum from which a header is named as the likeliest.
FITTING_VALUES = 0.4
LIKELY = 0.65
# A stop-loss lies within this share of its strike.
WIDEST_BUFFER = 0.2
_CURRENCY = re.compile(rf"(?<![a-z])(?:{CURRENCIES}|hk\$|us\$)(?![a-z])|[€£$¥]", re.IGNORECASE)
_PAIR = re.compile(rf"(?:{CURRENCIES}) ?/? ?({CURRENCIES})", re.IGNORECASE)
_DOLLARS = {"USD", "HKD", "SGD", "AUD", "CAD", "NZD", "TWD"}
_MEANINGS = {
    "€": {"EUR"},
    "EURO": {"EUR"},
    "£": {"GBP"},
    "HK$": {"HKD"},
    "US$": {"USD"},
    "RMB": {"CNY"},
    "CNH": {"CNY"},
}
_MEANINGS |= {"$": _DOLLARS, "¥": {"JPY", "CNY"}}


def column_notices(table: Table, sources: dict[str, Column]) -> Iterator[Notice]:
    """Warns of the columns that are missing, and of those that are not read but may bear on the price."""
    for role, default in DEFAULTS.items():
        if role not in sources:
            yield Notice("column_missing", f"No {role} column was found, so {default}.{_advice(table, role)}")
    # "Spread (%)" and "Knock-out (%)" are figures about the product, and none of its terms.
    titles = [column.header for column in table.unused if "%" not in column.header]
    if unread := [shown(title) for title in titles if header_key(title) in BEAR_ON_PRICE]:
        message = f"Not read, though it may bear on the price: {listed(unread)}. Add it to `turbos`."
        yield Notice("column_not_read", message)
    yield from _unread_flags(table)
    if "underlying" in sources:
        names = [shown(cell) for cell in dict.fromkeys(sources["underlying"].cells) if cell not in NULLS]
        if len({name.casefold() for name in names}) > 1:
            message = f"A book has one spot, but this list covers {listed(names)}. Set `underlying` to one."
            yield Notice("several_underlyings", message)


def _unread_flags(table: Table) -> Iterator[Notice]:
    """Columns of yes and no, under a header that is not known but hints at a knock-out or a quanto."""
    for column in table.unused:
        answers = {key_of(cell) for cell in column.cells if cell not in NULLS}
        if not answers or not answers <= YES | NO or header_key(column.header) in BEAR_ON_PRICE:
            continue
        if speaks_of_knock_out(column.header) and "touched" not in table.columns:
            fix = f"If it marks the rows that are knocked out, set `touched_column={column.header}`."
        elif "quanto" in words_of(column.header) and answers & YES:
            fix = "Price the quantos in a book of their own, with `market.quanto`."
        else:
            continue
        yield Notice("column_not_read", f"Not read, though it may bear on the price: {shown(column.header)}. {fix}")


def _advice(table: Table, role: str) -> str:
    """The unused headers, likeliest first, with the option that would read it the right way up."""
    if not table.unused:
        return ""
    strikes = table.columns["strike"]
    guesses = [(*_guess(column, role, strikes), column.header) for column in table.unused]
    guesses.sort(key=lambda guess: -guess[0])
    titles = [shown(title) for _, _, title in guesses]
    score, option, _ = guesses[0]
    if score < LIKELY:
        inverse = ", or `parity_column` for certificates per unit" if role == "ratio" else ""
        return f" If it is one of {listed(titles, limit=20)}, set `{role}_column`{inverse}."
    others = f" Also unused: {listed(titles[1:], limit=20)}." if titles[1:] else ""
    return f" If it is {titles[0]}, set `{option}_column`.{others}"


def _guess(column: Column, role: str, strikes: Column) -> tuple[float, str]:
    """How well a column's header and first values suit a role, and the role in which to read it."""
    roles = ("ratio", "parity") if role == "ratio" else (role,)
    score, best = max((likeness(column.header, each, PRODUCT_LIST), each) for each in roles)
    strikes = replace(strikes, cells=strikes.cells[: len(column.cells)])
    # "10,000" may stay unsettled, and a guess can afford to take it for a whole number.
    numbers, levels = (_positive(each, strikes) or _positive(_ungrouped(each), strikes) for each in (column, strikes))
    fits = False
    if role == "id":
        fits = len(set(column.cells) - NULLS) == len(column.cells) and not numbers
    elif role == "expiry" and not numbers:
        with suppress(InputError):
            fits = any(isinstance(day, date) for day in read_dates(column, "day_first").days)
    elif role == "barrier" and numbers and levels:
        fits = abs(median(numbers) / median(levels) - 1) < WIDEST_BUFFER
    elif role == "ratio" and numbers and levels:
        level, number = median(levels), median(numbers)
        if number != 1:
            best = "parity" if _oddness(level / number) < _oddness(level * number) else "ratio"
        size = level / number if best == "parity" else level * number
        # Parities are round, and ratios powers of ten; a price of 0.05 is neither.
        is_round = all(each == float(f"{each:.2g}") if each > 1 else math.log10(each).is_integer() for each in numbers)
        fits = is_round and PLAUSIBLE_TWO_FACED_SIZES[0] <= size <= PLAUSIBLE_TWO_FACED_SIZES[1]
    return score + FITTING_VALUES * fits, best


def _positive(column: Column, strikes: Column) -> list[float]:
    return [number for number in read_beside(column, strikes, None) if isinstance(number, float) and number > 0]


def _ungrouped(column: Column) -> Column:
    return replace(column, cells=[re.sub(r"^(\d{1,3})[.,](\d{3})$", r"\1\2", text_of(cell)) for cell in column.cells])


def _oddness(size: float) -> float:
    return abs(math.log(size / TYPICAL_SIZE))


def is_upside_down(strike: float, ratio: float, *, two_faced: bool) -> bool:
    """Says whether a certificate's size is implausible, and would be less so with the inverse ratio."""
    smallest, largest = PLAUSIBLE_TWO_FACED_SIZES if two_faced else PLAUSIBLE_SIZES
    return not smallest <= strike * ratio <= largest and _oddness(strike / ratio) < _oddness(strike * ratio)


def size_notices(table: Table, turbos: Fields, rows: Sequence[int], sizes: Sequence[str]) -> Iterator[Notice]:
    """Warns of ratios that seem upside down. `sizes` are the roles that they came from; two check each other."""
    if len(sizes) != 1 or values.is_settled(column := table.columns[sizes[0]]):
        return
    two_faced = values.is_two_faced(column) and column.header != "ratio"
    fx_rates = turbos.get("fx_rate", [None] * len(rows))
    terms = zip(rows, turbos["strike"], turbos["ratio"], fx_rates, strict=True)
    odd = [
        (row, strike * ratio)
        for row, strike, ratio, fx_rate in giving_way(terms)
        if is_upside_down(strike * (fx_rate or 1), ratio, two_faced=two_faced)
    ]
    if odd:
        (row, size), is_parity = odd[0], sizes[0] == "parity"
        other, meaning = ("ratio", "units per certificate") if is_parity else ("parity", "certificates per unit")
        yield Notice(
            "implausible_ratio",
            f"The certificate's size, its strike times its ratio, is implausible on "
            f"{on_lines([table.lines[row] for row, _ in odd])}. {column.locate(row)}, which makes it {size:,.6g}. "
            f"Set `{other}_column={column.header}` if that is {meaning}, or `{sizes[0]}_column` if it is right.",
        )


def currency_notices(table: Table, turbos: Fields, rows: Sequence[int]) -> Iterator[Notice]:
    """Warns of rows that show two currencies and have no exchange rate."""
    roles = ("strike", "barrier", "strike_currency", "underlying", "currency", "quote", "bid", "ask", "price")
    columns = [_currencies(table.columns[role], role) for role in roles if role in table.columns]
    columns = [column for column in columns if any(column)]
    if len(columns) < 2:
        return
    signs = list(zip(*columns, strict=True))
    clashing = {each for each in set(signs) if _differ(each)}
    fx_rates = turbos.get("fx_rate", [None] * len(rows))
    if foreign := [row for row, fx_rate in zip(rows, fx_rates, strict=True) if not fx_rate and signs[row] in clashing]:
        first = " and ".join(dict.fromkeys(filter(None, signs[foreign[0]])))
        yield Notice(
            "fx_rate_missing",
            f"The strike and the certificate are in different currencies ({first}) on "
            f"{on_lines([table.lines[row] for row in foreign])}, so prices will be in the strike's. Give `fx_rate`, "
            "the certificate's currency per unit of the strike's, as a column or in the market.",
        )


def _currencies(column: Column, role: str) -> list[str | None]:
    """The currency that each cell shows, or else its header. That of a currency pair is the second."""

    def sign(cell: Cell) -> str | None:
        if not isinstance(cell, str) or not (text := cell.strip("0123456789.,' ")):
            return None
        if role == "underlying":
            return pair[1].upper() if (pair := _PAIR.fullmatch(text)) else None
        if text == "GBp":
            return "GBX"
        if role.endswith("currency") and re.fullmatch("[A-Z]{3}", text) and text not in NULLS:
            # Points of an index, and percent of the nominal.
            return None if text in ("PKT", "PTS", "XXP", "XXX", "PCT") else text
        return found[0].upper() if (found := _CURRENCY.search(text)) else None

    default = sign(f"{column.header} {column.unit}")
    signs = {cell: sign(cell) or default for cell in giving_way(set(column.cells))}
    return [signs[cell] for cell in column.cells]


def _differ(signs: Sequence[str | None]) -> bool:
    meanings = [_MEANINGS.get(sign, {sign}) for sign in signs if sign]
    return bool(meanings) and not set.intersection(*meanings)


def row_notices(table: Table, turbos: Fields, lines: list[int]) -> Iterator[Notice]:
    """Warns of rows that can be read but look wrong, such as a barrier beyond its strike."""
    rows = zip(lines, turbos["direction"], turbos["strike"], turbos["barrier"], strict=True)
    if beyond := [
        line for line, side, strike, barrier in rows if (barrier < strike if side == "long" else barrier > strike)
    ]:
        yield Notice(
            "barrier_beyond_strike",
            f"The barrier lies below a long's strike or above a short's on {on_lines(beyond)}. "
            "Check the direction, and that the two columns are not swapped.",
        )
    ids = Counter(name for name in turbos.get("id", ()) if name is not None)
    if repeated := [shown(str(name)) for name, count in ids.items() if count > 1]:
        yield Notice("duplicate_ids", f"These ids stand on several rows, all kept: {listed(repeated)}.")
    if table.assumed_encoding and (foreign := [shown(name) for name in ids if not str(name).isascii()]):
        message = f"The file is not UTF-8 and was read as {table.assumed_encoding}."
        yield Notice("encoding_assumed", f"{message} If {foreign[0]} is wrong, set `encoding`.")
