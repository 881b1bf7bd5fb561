"""Reads long or short from a word, or from an issuer's name for a product."""

import re
from itertools import pairwise

from app.tables.cells import Cell, Column, Unreadable, text_of, words_of
from app.tables.products.words import LONG, OTHER_PRODUCTS, SHORT, TURBO_MARKS, TURBO_WORDS
from engines.interrupts import giving_way

NO_DIRECTION = Unreadable("write long, call or bull, or else short, put or bear; or set `direction_column`")
# Where words run together: "OpenEndTurboCall", "MINILONG" and "Turbo24".
_JOINTS = re.compile(r"(?<=[a-z])(?=[A-Z])|(?i:(?:(?<=mini)|(?<=turbo))(?=long|short|call|put|\d))")


def read_directions(column: Column) -> list[str | Unreadable]:
    """Reads `long` or `short` from each cell, which may hold a word or a product's whole name."""
    values = {cell: _direction(cell) for cell in giving_way(set(column.cells))}
    return [values[cell] for cell in column.cells]


def _direction(cell: Cell) -> str | Unreadable:
    # The letters of "S&P" are no direction.
    name = re.sub(r"\b\w ?& ?\w\b", "index", text_of(cell)[:200])
    direction = _from_words(words_of(name))
    return _from_words(words_of(_JOINTS.sub(" ", name))) if direction is NO_DIRECTION else direction


def _from_words(words: list[str]) -> str | Unreadable:
    telling = set(words) - TURBO_WORDS
    if not telling <= LONG | SHORT:
        telling = _telling_words(words)
    if telling and telling <= LONG:
        return "long"
    return "short" if telling and telling <= SHORT else NO_DIRECTION


def _telling_words(words: list[str]) -> set[str]:
    """The words of direction in a name that also holds a brand or an underlying, if it is a Turbo's."""
    if TURBO_MARKS.isdisjoint(words) or not OTHER_PRODUCTS.isdisjoint(words):
        return set()
    whole = {word for word in words if word in LONG | SHORT and (len(word) > 1 or not word.isascii())}
    # Nordic names go "MINI L OMX". Elsewhere a lone letter may be a class of share.
    return whole or {word for before, word in pairwise(words) if before in TURBO_MARKS and word in ("l", "s")}
