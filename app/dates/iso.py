"""Reads the dates and timestamps of a request."""

from datetime import date, datetime

from engines.errors import InputError

FIRST_YEAR, LAST_YEAR = 1980, 2150
"""A valuation time must lie in these years."""


def read_iso(text: str, field: str) -> date | datetime:
    """Reads an ISO date or a zoned timestamp, and refuses anything else in the name of `field`."""
    try:
        moment = date.fromisoformat(text) if len(text) <= len("2027-01-15") else datetime.fromisoformat(text)
    except ValueError:
        message = f"{text!r} is not a date. Write 2027-01-15, or a zoned timestamp such as 2027-01-15T17:30:00+01:00."
        raise InputError(field, message) from None
    if isinstance(moment, datetime) and moment.tzinfo is None:
        raise InputError(field, "Add the time zone to this timestamp: `Z`, or an offset such as `+01:00`.")
    if moment.year < 1900:
        raise InputError(field, "Give a date after 1900, with a four-digit year.")
    return moment


def read_valuation_time(text: str, field: str) -> datetime:
    """Reads the time of a request or a tick, which must be a zoned timestamp in the supported years."""
    moment = read_iso(text, field)
    if not isinstance(moment, datetime):
        raise InputError(field, "Add the time of day and its zone: 2026-12-18T17:15:00+01:00.")
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise InputError(field, f"Give a time from {FIRST_YEAR} to {LAST_YEAR}.")
    return moment
