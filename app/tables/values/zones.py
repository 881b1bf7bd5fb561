"""Reads the time zone that a header or a cell names: "Gmt time", "Time (UTC+8)" or "16:40:00 US/Eastern"."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from app.tables.cells import Column, shown
from engines.errors import InputError

# A header names its zone once for the whole year, so "CET" stands for the clock of Central Europe, summer included.
_PLACES = {
    "UTC": "utc gmt zulu",
    "Europe/Berlin": "cet cest met mez mesz berlin frankfurt paris",
    "Europe/Athens": "eet eest",
    "America/New_York": "et est edt eastern ny newyork",
    "America/Chicago": "ct cdt chicago",
    "America/Los_Angeles": "pt pdt",
    "Europe/London": "bst london",
    "Europe/Moscow": "msk",
    "Asia/Hong_Kong": "hkt hongkong",
    "Asia/Singapore": "sgt singapore",
    "Asia/Tokyo": "jst tokyo japan",
    "Asia/Seoul": "kst",
    "Australia/Sydney": "aest aedt",
}
_ZONES = {word: zone for zone, words in _PLACES.items() for word in words.split()}
# Chicago and China share CST, India and Israel IST, and California and the Philippines PST.
_SHARED = frozenset({"cst", "ist", "pst"})
# Software also writes EST for Sydney, and BST for Bangladesh.
_SHARED_IN_CELLS = _SHARED | {"est", "bst"}
ZONE_WORDS = frozenset(_ZONES) | _SHARED
IANA_NAME = r"[A-Z][A-Za-z]+/[A-Za-z_]+(?:/[A-Za-z_]+|[-+][0-9]{1,2})?"
_OFFSET = re.compile(r"(?<![a-z/])(?:utc|gmt) ?([-+])([01]?\d)(?::?([0-5]\d))?(?!\d)", re.IGNORECASE)


def fixed_zone(sign: str, hours: str, minutes: str | None) -> tzinfo:
    """Returns the zone that lies so far from UTC all year."""
    offset = timedelta(hours=int(hours), minutes=int(minutes or 0))
    return timezone(-offset if sign == "-" else offset)


@lru_cache(maxsize=64)
def iana_zone(name: str) -> ZoneInfo | None:
    """Returns the zone of this name, if there is one."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def _abbreviated_zone(abbreviation: str, place: ZoneInfo | None) -> tzinfo | None:
    """Returns the offset that a place calls by this abbreviation, in winter or in summer."""
    for month in (1, 7):
        moment = datetime(2025, month, 15, tzinfo=place or UTC)
        if moment.tzname() == abbreviation.upper():
            return timezone(moment.utcoffset() or timedelta(), abbreviation.upper())
    return None


@lru_cache(maxsize=64)
def zone_in_cell(name: str, local: ZoneInfo | None) -> tzinfo | None:
    """Returns the zone that follows a time. An abbreviation such as CET is one offset, and ET is New York's clock."""
    word = name.lower()
    if zone := _abbreviated_zone(name, local):
        return zone
    if word in _SHARED_IN_CELLS:
        return None
    if word in _ZONES:
        return _abbreviated_zone(name, place := ZoneInfo(_ZONES[word])) or place
    return iana_zone(name) if "/" in name else None


def is_out_of_season(zone: tzinfo, moment: float) -> bool:
    """Says whether a zone such as CET is given for a moment at which its place has the other season's time."""
    place = _ZONES.get((zone.tzname(None) or "").lower())
    return place is not None and datetime.fromtimestamp(moment, ZoneInfo(place)).utcoffset() != zone.utcoffset(None)


def zone_in_text(text: str, local: ZoneInfo | None) -> tzinfo | None:
    """Returns the zone that a header or a title names. `local` settles an abbreviation that zones share."""
    text = text.replace("\N{MINUS SIGN}", "-")
    if offset := _OFFSET.search(text):
        return fixed_zone(*offset.groups())
    if zone := next(filter(None, map(iana_zone, re.findall(IANA_NAME, text))), None):
        return zone
    # Reuters marks times in GMT with [G].
    for word in _words(text.replace("[G]", " gmt")):
        if word in _ZONES:
            return ZoneInfo(_ZONES[word])
        if word in _SHARED:
            return local if _abbreviated_zone(word, local) else None
    return None


def zone_in_header(column: Column, local: ZoneInfo | None) -> tzinfo | None:
    """Returns the zone that a column's header or unit names, and refuses an abbreviation that `local` cannot settle."""
    text = f"{column.header[:200]} {column.unit[:200]}"
    zone = zone_in_text(text, local)
    if zone is None and (shared := _SHARED.intersection(_words(text))):
        message = f"Column {shown(column.header)} names {min(shared).upper()}, which several zones share."
        raise InputError("time_zone", f"{message} Set `time_zone`, such as America/Chicago.")
    return zone


def _words(text: str) -> list[str]:
    # "Date et heure" is French, not Eastern Time.
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])| et ", " ", text).lower()
    return re.findall("[a-z]+", re.sub("(?<=new|ong)[ _](?=york|kong)", "", spaced))
