"""Finds the header row, and which column plays which role."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import chain

from app.tables.cells import CURRENCIES, POINTS, Cell, Row, key_of, keys, listed, shown, text_of, words_of
from engines.errors import InputError

WIDEST_HEADER = 500
_QUALIFIERS = keys(
    f"{CURRENCIES},{POINTS},in,en,pa,current,akt,aktuell,aktuelle,aktueller,aktuelles,actuel,actuelle,"
    "huidig,huidige,actual,attuale,corrente,aktualny,aktualna".replace("|", ",")
)
_ASIDES = re.compile(
    r"\([^)]*\)|\[[^]]*\]|【[^】]*】|\bp\. ?a\b|(?i:\b[dtjym]{2,4}[-./][dm]{2,3}[-./][djya]{2,4}\b)"
    r"|(?i:(?<=[ _])(?:(?:yy){1,2}mmdd|(?:ddmm|mmdd)(?:yy){1,2})$)"
)
# Raised and circled signs, which normalising would turn into plain digits and letters.
_RAISED = re.compile("[¹²³ªº\u2070-\u207f\u1d43-\u1d5b\u2460-\u2473]")
_FOOTNOTE_NUMBER = re.compile(r"(?<=\D)\d$")
_NUMBER = re.compile(r"\W{0,2}\d[\d.,' ]*")
# What pandas and R call an index that has no name.
_UNNAMED = keys(",unnamed: 0,index")


class MissingColumnError(InputError):
    """No row of the file names every column that is needed."""


@dataclass(frozen=True)
class FileKind:
    """What a kind of file holds."""

    names: Mapping[str, Sequence[frozenset[str]]]
    """For each role, the keys of its headers in groups; an earlier group wins over a later one."""
    required: Sequence[str]
    numeric: str
    """A required role that holds numbers. A row with a number there is data, not a header."""
    percentages: Sequence[str] = ()
    """The roles whose header may hold a percent sign. "Knock-out (%)" is a distance, not a barrier."""
    optional: Sequence[str] = ()
    """Roles that never get a file refused: where two columns claim one and differ, neither is read."""
    index: str | None = None
    """The role of a data frame's index: the first column, which may have no name or a row of its own."""
    layouts: Sequence["Layout"] = ()
    """The arrangements of columns that their headers alone do not reveal. The first that fits a row counts."""


@dataclass(frozen=True)
class Header:
    """A row taken as a table's header, with the roles that it gives to the columns."""

    position: int
    """Index of the last row above the data, among the rows searched."""
    line: int
    titles: list[str]
    """All empty in a file that has no header."""
    places: dict[str, list[int]]
    """For each role found, the columns that have an equal claim to it."""
    tickers: Sequence[str] = ()
    """Each column's underlying, where a second header row gives it."""
    layout: str | None = None
    """The name that one of the kind's `layouts` gave to what it recognised."""

    def lacks(self, kind: FileKind, chosen: Mapping[str, str]) -> list[str]:
        return [role for role in (*chosen, *kind.required) if role not in self.places]


Layout = Callable[[Header, Sequence[list[str]], Mapping[str, str]], Header | None]
"""Takes a row as a header, the text of all rows searched, and the chosen columns. Returns a better header, or None."""


def best_header(rows: Sequence[Row], kind: FileKind, chosen: Mapping[str, str]) -> Header | None:
    """Finds the row that lacks the fewest roles, and of those the first that names the most."""
    texts = [[text_of(cell) for cell in cells[:WIDEST_HEADER]] for _, cells in rows]
    headers = []
    for position, ((line, _), titles) in enumerate(zip(rows, texts, strict=True)):
        if any(titles):
            header = _stacked(Header(position, line, titles, {}), texts, kind)
            header = _placed(header, kind, chosen)
            headers.append(next(filter(None, (layout(header, texts, chosen) for layout in kind.layouts)), header))
    return min(headers, key=lambda header: rank(header, kind, chosen), default=None)


def rank(header: Header, kind: FileKind, chosen: Mapping[str, str]) -> tuple[int, int, int]:
    """Scores a header, the lower the better. Its count of words decides only between rows that name no role."""
    words = 0 if header.places else sum(title[:1].isalpha() for title in header.titles)
    return len(header.lacks(kind, chosen)), -len(header.places), -words


def _stacked(header: Header, texts: Sequence[list[str]], kind: FileKind) -> Header:
    """pandas writes a row of fields and one of tickers, in either order, and then the index's name alone."""
    for last in range(header.position + 1, min(header.position + 3, len(texts))):
        filled = [(index, text) for index, text in enumerate(texts[last]) if text]
        if kind.index and len(filled) == 1:
            ((index, name),) = filled
            if any(header_key(name) in group for group in kind.names[kind.index]):
                other = header.position + 1 if last > header.position + 1 else header.position - 1
                tickers = texts[other] if other >= 0 and len(texts[other]) == len(header.titles) else []
                titles = [*header.titles[:index], name, *header.titles[index + 1 :]]
                return replace(header, position=last, titles=titles, tickers=tickers)
    return header


def _placed(header: Header, kind: FileKind, chosen: Mapping[str, str]) -> Header:
    titles = header.titles
    places = places_of(titles, kind, chosen)
    if _is_data(titles, places, kind):
        numbered = {role: indices for role, indices in places.items() if role in chosen}
        return Header(header.position - 1, header.line, [""] * len(titles), numbered)
    if kind.index and not places.keys() & set(kind.required) - {kind.index}:
        places = places_of(_without_ticker(titles), kind, chosen) | places
    if kind.index and kind.index not in {*places, *chosen} and places and key_of(titles[0]) in _UNNAMED:
        places[kind.index] = [0]
    return replace(header, places=places)


def _is_data(titles: Sequence[str], places: Mapping[str, list[int]], kind: FileKind) -> bool:
    """Options can number the columns of a file that has no header. pandas heads such columns 0, 1, 2."""
    if kind.numeric not in places or not _NUMBER.fullmatch(titles[places[kind.numeric][0]]):
        return False
    named = [title for title in titles if title]
    return all(named != [str(start + index) for index in range(len(named))] for start in (0, 1))


def _without_ticker(titles: Sequence[str]) -> list[str]:
    """The titles without the words that all but the first share, as in "AAPL.Open" or "Open_AAPL"."""
    words = [words_of(title) for title in titles[1:]]
    shared = set.intersection(*map(set, words)) if len(words) > 1 else set()
    return [titles[0], *(" ".join(word for word in each if word not in shared) for each in words)] if shared else []


def places_of(titles: Sequence[str], kind: FileKind, chosen: Mapping[str, str]) -> dict[str, list[int]]:
    """Returns, for each role that an option or a title names, the columns that have an equal claim to it."""
    places = {role: places_named(titles, name) for role, name in chosen.items()}
    taken = {index for indices in places.values() for index in indices}
    # Most rows searched are data, and a cell with no letter names nothing.
    free = {
        index: header_key(title)
        for index, title in enumerate(titles)
        if index not in taken and any(map(str.isalpha, title))
    }
    unnumbered = {index: _FOOTNOTE_NUMBER.sub("", key) for index, key in free.items()}
    halves = {index: _halves(key) for index, key in free.items()}
    for role, groups in kind.names.items():
        if role not in chosen:
            fitting = [index for index in free if role in kind.percentages or "%" not in titles[index]]
            matches = ([index for index in fitting if free[index] in group] for group in groups)
            # A lone "Strike 1)" has a footnote; "Barrier 1" beside "Barrier 2" has none.
            marked = ([index for index in fitting if unnumbered[index] in group] for group in groups)
            translated = ([index for index in fitting if not group.isdisjoint(halves[index])] for group in groups)
            lone = (each for each in chain(marked, translated) if len(each) == 1)
            places[role] = next(filter(None, matches), []) or next(lone, [])
    return {role: indices for role, indices in places.items() if indices}


def _halves(key: str) -> tuple[str, ...]:
    """The two languages of a header such as "收盘Close"."""
    parts = () if key.isascii() else tuple(re.findall(r"[a-z0-9]+|[^a-z0-9]+", key))
    return parts if len(parts) == 2 else ()


def places_named(titles: Sequence[str], name: str) -> list[int]:
    """Returns the columns that an option names, by their header or by a number from 1."""
    if re.fullmatch("[0-9]{1,3}", name):
        return [int(name) - 1] if 0 < int(name) <= len(titles) else []
    exact = [index for index, title in enumerate(titles) if title == name]
    return exact or [index for index, title in enumerate(titles) if title and key_of(title) == key_of(name)]


def header_key(title: Cell) -> str:
    """Returns a header without its unit or footnote mark: "Akt. Basispreis¹ (EUR)" is "basispreis"."""
    bare = _ASIDES.sub(" ", unicodedata.normalize("NFKC", _RAISED.sub("", text_of(title)[:200])))
    return "".join(word for word in words_of(bare) if word not in _QUALIFIERS) or key_of(title)


def likeness(title: str, role: str, kind: FileKind) -> float:
    """Scores from 0 to 1 how much a header resembles one of a role's, or holds one."""
    key = header_key(title)
    # A name of two or three letters turns up inside any word.
    names = [name for group in kind.names[role] for name in group if len(name) > 3 or not name.isascii()]
    held = max((0.7 + 0.3 * len(name) / len(key) for name in names if name in key), default=0.0)
    return max([held, *(SequenceMatcher(None, key, name).ratio() for name in names)])


def missing_column(header: Header, role: str, kind: FileKind, chosen: Mapping[str, str]) -> InputError:
    """Returns the error for a role that has no column. It lists the headers, likeliest first."""
    used = {header.titles[index] for indices in header.places.values() for index in indices}
    titles = sorted(filter(None, header.titles), key=lambda title: (title in used, -likeness(title, role, kind)))
    problem = f"No column is called {shown(chosen[role])}" if role in chosen else f"No {role} column was found"
    closest = f" Line {header.line} comes closest to a header, with {listed(list(map(shown, titles)), limit=20)}."
    return MissingColumnError(
        f"{role}_column",
        f"{problem}.{closest if titles else ''} Set `{role}_column` to the column's header or its number, "
        "counted from 1.",
    )
