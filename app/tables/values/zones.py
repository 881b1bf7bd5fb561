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
    "Europe/Berlin": "cet cest mez mesz",
    "Europe/Athens": "eet eest",
    "America/New_York": "et est edt eastern",
    "America/Chicago": "ct cdt",
    "America/Los_Angeles": "pt pdt",
    "Europe/London": "bst",
    "Europe/Moscow": "msk",
    "Asia/Hong_Kong": "hkt",
    "Asia/Singapore": "sgt",
    "Asia/Tokyo": "jst",
    "Asia/Seoul": "kst",
    "Australia/Sydney": "aest aedt",
}
_ZONES = {word: zone for zone, words in _PLACES.items() for word in words.split()}
# Chicago and China share CST, India and Israel IST, and California and the Philippines PST.
_SHARED = frozenset({"cst", "ist", "pst"})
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


@lru_cache(maxsize=64)
def abbreviated_zone(abbreviation: str, local: ZoneInfo | None) -> tzinfo | None:
    """Returns the offset that the local zone calls by this abbreviation, in winter or in summer."""
    for month in (1, 7):
        moment = datetime(2025, month, 15, tzinfo=local or UTC)
        if moment.tzname() == abbreviation.upper():
            return timezone(moment.utcoffset() or timedelta())
    return None


def zone_in_header(column: Column, local: ZoneInfo | None) -> tzinfo | None:
    """Returns the zone that a column's header or unit names. `local` settles an abbreviation that zones share."""
    text = f"{column.header[:200]} {column.unit[:200]}".replace("\N{MINUS SIGN}", "-")
    if offset := _OFFSET.search(text):
        return fixed_zone(*offset.groups())
    if zone := next(filter(None, map(iana_zone, re.findall(IANA_NAME, text))), None):
        return zone
    # "Date et heure" is French, not Eastern Time.
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])| et ", " ", text)
    for word in re.findall("[a-z]+", spaced.lower()):
        if word in _ZONES:
            return ZoneInfo(_ZONES[word])
        if word in _SHARED:
            if abbreviated_zone(word, local):
                return local
            message = f"Column {shown(column.header)} names {word.upper()}, which several zones share."
            raise InputError("time_zone", f"{message} Set `time_zone`, such as America/Chicago.")
    return None
