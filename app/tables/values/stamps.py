"""Takes one cell's date and time apart, in the ways that vendors write them."""

import re
from datetime import UTC, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from app.tables.cells import Cell, text_of
from app.tables.values.zones import IANA_NAME, fixed_zone, zone_in_cell

DAY_ALONE = re.compile(r"(?:19|20)\d{6}|\d{1,4}([-./])\w{1,3}\1\d{1,4}|[A-Za-z]{3,9} \d\d?, \d{4}")
# The date ends at a space, a T, kdb's D, FIX's hyphen or SAS's colon. Milliseconds may follow a third colon. Java and
# JavaScript add the zone's name after the offset.
_TIME = re.compile(
    r"(?:^'?|[TD_]|(?<=\d{8})-|(?<=[a-z]\d{4}):|,? +)"
    r"(?P<hour>\d{1,2})[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+|:\d{3})?))? ?(?P<half>[ap]m)?(?:uhr)? ?"
    r"(?:(?P<utc>z|utc|gmt)"
    r"|(?:utc|gmt)?(?P<sign>[-+])(?P<hours>[01]\d|(?<=[ct][-+])\d)(?::?(?P<minutes>[0-5]\d))?(?: ?[\[(][^\d:]+[\])])?"
    rf"|(?P<zone>{IANA_NAME}|[a-z]{{2,9}}))?$",
    re.IGNORECASE | re.ASCII,
)
_NUMBER = re.compile(r"[0-9]{1,19}(?:[.,][0-9]+)?")
_PACKED = re.compile(
    r"((?:19|20)\d\d(?:0[1-9]|1[012])[0-3]\d)(?:[ T_-]?(\d\d)(\d\d)(\d\d)(?:[ .,]?(\d{3,9}))?|[ T_-]?(\d\d)(\d\d))"
    "(Z?)",
    re.ASCII,
)


class Stamp(NamedTuple):
    """A time of day, with the date and the zone that its cell gives."""

    day: str
    """The date as written; empty for a time of day alone."""
    since_midnight: timedelta
    zone: tzinfo | None = None


def bare_number(cell: Cell) -> float | None:
    """Returns a cell's number, unless the cell is text or its digits spell a date and a time."""
    text = text_of(cell)[:80]
    if isinstance(cell, float) and 0 <= cell < 1:
        return cell
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) and not _PACKED.fullmatch(text) else None


def stamp_of_text(cell: Cell, local: ZoneInfo | None) -> Stamp | None:
    """Returns a cell's time. `local` settles an abbreviation that zones share, such as EST."""
    text = text_of(cell)[:80].replace("\N{NARROW NO-BREAK SPACE}", " ").replace("\N{NO-BREAK SPACE}", " ")
    if packed := _PACKED.fullmatch(text):
        day, hour, minute, second, fraction, lone_hour, lone_minute, utc = packed.groups("")
        text = f"{day} {hour or lone_hour}:{minute or lone_minute}:{second or '00'}.{fraction or 0}{utc}"
    if not (match := _TIME.search(text)):
        return None
    hours, minutes = int(match["hour"]), int(match["minute"])
    seconds = float((match["second"] or "0").replace(",", ".").replace(":", "."))
    if hours > (12 if match["half"] else 23) or minutes >= 60 or seconds >= 60:
        return None
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    zone: tzinfo | None = UTC if match["utc"] else None
    if match["sign"]:
        zone = fixed_zone(match["sign"], match["hours"], match["minutes"])
    elif match["zone"] and (zone := zone_in_cell(match["zone"], local)) is None:
        return None
    return Stamp(text[: match.start()], timedelta(hours=hours, minutes=minutes, seconds=seconds), zone)
