"""Reads a chain that has a call and a put on each row, as Cboe, NSE, OptionsDX and most brokers' screens do.

Either the headers say which side a column is on ("Call IV", "P_BID"), or the same headers stand twice, with the
calls first unless a banner says otherwise.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from app.tables.cells import Column, words_of
from app.tables.chain.units import as_floats
from app.tables.chain.words import CALLS, HEADERS, PLAIN_QUOTES, PUTS
from app.tables.reader.headers import Header, header_key, places_of
from app.tables.reader.table import Table
from app.tables.values.numbers import read_beside
from engines.errors import Notice

QUOTES = ("volatility", "bid", "ask", "bid_price", "ask_price", "price")
SIDES = {"call": CALLS, "put": PUTS}
NAMED, GUESSED = "sides named", "sides guessed"
# pandas adds these to a header that stands twice.
_REPEAT_MARK = re.compile(r"\.1$|_[xy]$")


def straddle(header: Header, texts: Sequence[list[str]], chosen: Mapping[str, str]) -> Header | None:
    """Gives each role that stands on both sides two roles, such as "call bid" and "put bid"."""
    if not header.places or not chosen.keys().isdisjoint(QUOTES):
        return None
    banner = texts[header.position - 1][: len(header.titles)] if header.position > 0 else []
    # A header that is merged over two rows stands in the upper one.
    titles = [_REPEAT_MARK.sub("", title or above) for title, above in zip_longest(header.titles, banner, fillvalue="")]
    places = places_of(titles, HEADERS, chosen)
    pairs, layout = {} if _has_one_volatility(titles, places) else _by_names(titles), NAMED
    if pairs.keys().isdisjoint(QUOTES):
        pairs, layout = _by_order(places, _first_side([*banner, *header.titles]))
    if pairs.keys().isdisjoint(QUOTES) and places.keys().isdisjoint(QUOTES):
        pairs, layout = _bare_prices(titles), NAMED
    if pairs.keys().isdisjoint(QUOTES):
        return None
    paired = {index for pair in pairs.values() for index in pair}
    shared = {role: found for role, found in places.items() if role not in pairs and paired.isdisjoint(found)}
    sided = {f"{side} {role}": [index] for role, pair in pairs.items() for side, index in zip(SIDES, pair, strict=True)}
    if "strike" not in shared:
        # The table needs a column of strikes. Each side's own takes its place below.
        if not (first := sided.get("call strike") or sided.get("call symbol")):
            return None
        shared["strike"] = first
    shared.pop("type", None)
    # The titles stay as written where they are, so that a repeated header is still known.
    titles = [written or title for written, title in zip_longest(header.titles, titles, fillvalue="")]
    return replace(header, titles=titles, places=shared | sided, layout=layout)


def _without_side(title: str, marks: frozenset[str]) -> str:
    """Returns the rest of a header that starts or ends with one of a side's marks, and else nothing."""
    words = words_of(re.sub("(?<=[a-z])(?=[A-Z])", " ", title))
    if len(words) == 1:
        words = [part for part in re.split("^(calls?|puts?)|(call|put)$", words[0]) if part]
    if len(words) < 2:
        return ""
    rest = words[1:] if words[0] in marks else words[:-1] if words[-1] in marks else []
    return " ".join(rest) + " %" * ("%" in title and bool(rest))


def _has_one_volatility(titles: Sequence[str], places: Mapping[str, list[int]]) -> bool:
    """Says whether one column gives the volatility of both sides. A bare "Vol" beside them is more likely a volume."""
    if len(found := places.get("volatility", [])) != 1 or header_key(title := titles[found[0]]) == "vol":
        return False
    return not any(_without_side(title, marks) for marks in SIDES.values())


def _by_names(titles: Sequence[str]) -> dict[str, tuple[int, int]]:
    calls, puts = (
        places_of([_without_side(title, marks) for title in titles], HEADERS, {}) for marks in SIDES.values()
    )
    pairs = {
        role: (calls[role][0], puts[role][0]) for role in calls if role in puts and calls[role][0] != puts[role][0]
    }
    if "volatility" in pairs and "bid" in pairs and _without_side(titles[pairs["bid"][0]], CALLS) in PLAIN_QUOTES:
        # Beside "Call IV" and "Put IV", prices serve only to find a forward, or when `quoted_as` asks for them.
        return {f"{role}_price" if role in ("bid", "ask") else role: pair for role, pair in pairs.items()}
    return pairs


def _bare_prices(titles: Sequence[str]) -> dict[str, tuple[int, int]]:
    """A table of settlement prices may have no more than Strike, Call and Put."""
    found = [index for side in SIDES for index, title in enumerate(titles) if header_key(title) == side]
    return {"price": (found[0], found[1])} if len(found) == 2 and _first_side(titles) else {}


def _first_side(cells: Sequence[str]) -> str | None:
    """Returns the side that comes first, if both are named."""
    firsts = (words_of(cell)[:1] for cell in cells)
    named = [side for words in firsts for side in SIDES if words in ([side], [f"{side}s"])]
    return named[0] if len(set(named)) == 2 else None


def _by_order(places: Mapping[str, list[int]], first: str | None) -> tuple[dict[str, tuple[int, int]], str]:
    pairs = {role: (found[0], found[1]) for role, found in places.items() if len(found) == 2}
    if first is None and "strike" not in pairs and not pairs.keys() >= {"bid", "ask"}:
        strike = places.get("strike", [-1])[0]
        pairs = {role: (left, right) for role, (left, right) in pairs.items() if left < strike < right}
    if first == "put":
        pairs = {role: (right, left) for role, (left, right) in pairs.items()}
    return pairs, GUESSED if first is None else NAMED


def unpaired(table: Table, decimal_mark: str | None) -> Table:
    """Returns the table with two rows for each of the file's: its call, and then its put."""
    notices, order = [], list(SIDES)
    if table.header.layout == GUESSED:
        order = order[::-1] if _do_first_prices_rise(table.columns, decimal_mark) else order
        message = f"Calls and puts stand side by side, and the {order[0]}s were taken to be on the left."
        notices.append(Notice("columns_assumed", f"{message} If they are not, write Puts and Calls above the header."))
    doubled = table.take([row for row in range(len(table.lines)) for _ in SIDES])
    columns = {role: column for role, column in doubled.columns.items() if " " not in role}
    for role in (name.removeprefix("call ") for name in table.columns if name.startswith("call ")):
        calls, puts = (table.columns[f"{side} {role}"] for side in order)
        cells = [cell for pair in zip(calls.cells, puts.cells, strict=True) for cell in pair]
        header = _without_side(calls.header, SIDES[order[0]]) or _REPEAT_MARK.sub("", calls.header)
        columns[role] = replace(calls, header=header, cells=cells, lines=doubled.lines)
    columns["type"] = Column("type", list(SIDES) * len(table.lines), doubled.lines)
    return doubled.with_columns(columns, *notices)


def _do_first_prices_rise(columns: Mapping[str, Column], decimal_mark: str | None) -> bool:
    """A call less a put loses about as much as the strike gains. Volatilities do nothing of the kind."""
    role = next((role for role in ("ask_price", "ask", "price") if f"call {role}" in columns), None)
    if role is None:
        return False
    names = ("strike", f"call {role}", f"put {role}")
    strikes, lefts, rights = (as_floats(read_beside(columns[name], columns["strike"], decimal_mark)) for name in names)
    steps, changes = np.diff(strikes), np.diff(lefts - rights)
    known = (steps > 0) & ~np.isnan(changes)
    return bool(2 * np.sum(changes[known] > steps[known] / 2) > known.sum())
