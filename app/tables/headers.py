"""Finds the header row, and which column plays which role."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from app.tables.cells import CURRENCIES, POINTS, Cell, Row, key_of, keys, listed, shown, text_of, words_of
from engines.errors import InputError

WIDEST_HEADER = 500
_QUALIFIERS = keys(
    f"{CURRENCIES},{POINTS},in,en,pa,current,akt,aktuell,aktuelle,aktueller,aktuelles,actuel,actuelle,"
    "huidig,huidige".replace("|", ",")
)


@dataclass(frozen=True)
class Layout:
    """What a kind of file holds."""

    names: Mapping[str, Sequence[frozenset[str]]]
    """For each role, the keys of its headers in groups; an earlier group wins over a later one."""
    required: Sequence[str]
    percentages: Sequence[str] = ()
    """The roles whose header may hold a percent sign. "Knock-out (%)" is a distance, not a barrier."""


@dataclass(frozen=True)
class Header:
    position: int
    """Index of the header's last row among the rows searched."""
    line: int
    titles: list[str]
    places: dict[str, list[int]]
    """For each role found, the columns that have an equal claim to it."""

    def lacks(self, layout: Layout, chosen: Mapping[str, str]) -> list[str]:
        return [role for role in (*chosen, *layout.required) if role not in self.places]


def best_header(rows: Sequence[Row], layout: Layout, chosen: Mapping[str, str]) -> Header | None:
    """The row that lacks the fewest roles, and of those the first that names the most."""
    headers = []
    for position, (line, cells) in enumerate(rows):
        titles = [text_of(cell) for cell in cells[:WIDEST_HEADER]]
        if [list(below[:1]) for _, below in rows[position + 1 : position + 3]] == [["Ticker"], ["Date"]]:
            # yfinance stacks three header rows, and names the date column in the last.
            titles, position = ["Date", *titles[1:]], position + 2
        if any(titles):
            headers.append(Header(position, line, titles, _places(titles, layout, chosen)))
    return min(headers, key=lambda header: rank(header, layout, chosen), default=None)


def rank(header: Header, layout: Layout, chosen: Mapping[str, str]) -> tuple[int, int, int]:
    """Lower is better. The count of words decides only between rows that name no role at all."""
    words = 0 if header.places else sum(title[:1].isalpha() for title in header.titles)
    return len(header.lacks(layout, chosen)), -len(header.places), -words


def missing_column(header: Header, role: str, chosen: Mapping[str, str]) -> InputError:
    found = listed([shown(title) for title in header.titles if title], most=20)
    problem = f"No column is called {shown(chosen[role])}" if role in chosen else f"No {role} column was found"
    return InputError(
        f"{role}_column",
        f"{problem}. Line {header.line} comes closest to a header, with {found}. "
        f"Set `{role}_column` to the column's header or its number, counted from 1.",
    )


def _places(titles: Sequence[str], layout: Layout, chosen: Mapping[str, str]) -> dict[str, list[int]]:
    places = {role: _chosen_places(titles, name) for role, name in chosen.items()}
    taken = {index for indices in places.values() for index in indices}
    free = {index: header_key(title) for index, title in enumerate(titles) if title and index not in taken}
    for role, groups in layout.names.items():
        if role not in chosen:
            fitting = [index for index in free if role in layout.percentages or "%" not in titles[index]]
            matches = ([index for index in fitting if free[index] in group] for group in groups)
            places[role] = next(filter(None, matches), [])
    return {role: indices for role, indices in places.items() if indices}


def _chosen_places(titles: Sequence[str], name: str) -> list[int]:
    if re.fullmatch("[0-9]{1,3}", name):
        return [int(name) - 1] if 0 < int(name) <= len(titles) else []
    exact = [index for index, title in enumerate(titles) if title == name]
    return exact or [index for index, title in enumerate(titles) if title and key_of(title) == key_of(name)]


def header_key(title: Cell) -> str:
    """A header without its unit: "Akt. Basispreis (EUR)" and "Basispreis in Pkt." are both "basispreis"."""
    bare = re.sub(r"\([^)]*\)|\[[^]]*\]|\bp\. ?a\b", " ", text_of(title)[:200])
    return "".join(word for word in words_of(bare) if word not in _QUALIFIERS) or key_of(title)
