"""Tells the rows that are not data (units, totals, footers) from those that are."""

import re
from collections.abc import Sequence

from app.tables.cells import CURRENCIES, NULLS, POINTS, Cell, keys, text_of, words_of

TOTALS = frozenset(
    {"total", "totals", "subtotal", "grand total", "sum", "average", "summe", "gesamt", "gesamtsumme"}
    | {"durchschnitt", "totaal", "som", "somme", "moyenne", "gemiddelde"}
)
_LABELS = keys("source,quelle,bron,stand,disclaimer,hinweis,note,notes,updated,copyright,exported,highest")
_LABELS |= keys("数据来源,资料来源,資料來源,出所")
_UNIT = re.compile(
    rf"(?:in |en )?(?:{CURRENCIES}|{POINTS}|[%€$£¥]|% ?p\.? ?a|[dmyjt]+[-./][dmyjt]+[-./][dmyjt]+)\.?"
    r"|\(.*\)|\[.*\]|:?-+:?",
    re.IGNORECASE,
)
_FOOTNOTE_MARKS = tuple("*^#©`†¹²³")


def is_total(first: Cell) -> bool:
    """Says whether a row's first cell is a word such as Total or Average."""
    return isinstance(first, str) and first.lower().rstrip(": ") in TOTALS


def is_units(cells: Sequence[Cell]) -> bool:
    """Says whether a row holds only units, such as EUR, % or DD.MM.YYYY."""
    return all(cell in NULLS or _UNIT.fullmatch(text_of(cell)) for cell in cells)


def is_footer(cells: Sequence[Cell]) -> bool:
    """Says whether a row below the last row of data is prose, rather than data that is hard to read."""
    first, *others = (text_of(cell) for cell in cells if cell not in NULLS)
    if len(others) <= 1 and (first.endswith(":") or _LABELS.intersection(words_of(first)[:1])):
        return True
    # Digits beside a delimiter are a row that was written with another delimiter.
    if re.search(r"[;,\t|]\d.*[;,\t|]\d", first) or any(re.match(r"\W*\d", other) for other in others):
        return False
    return first.startswith(_FOOTNOTE_MARKS) or (len(first.split()) > 1 and any(map(str.isalpha, first)))


def is_footnote(cells: Sequence[Cell]) -> bool:
    """Says whether a footer is so plainly one that it needs no mention."""
    first, *others = (text_of(cell) for cell in cells if cell not in NULLS)
    return not others and (first.startswith(_FOOTNOTE_MARKS) or bool(_LABELS & set(words_of(first)[:1])))
