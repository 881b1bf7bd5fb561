"""A tick as the server and the workers both hold it, and the order in which ticks must come."""

import math
from datetime import datetime
from typing import Any, NamedTuple

from app.dates.schedules import FIRST_YEAR, LAST_YEAR, read_iso
from engines.errors import InputError

LONGEST_LEAP_SECONDS = 366 * 86_400
"""A longer one is a mistyped year. Taken, it would leave the rows unwatched and make every true tick too old."""
Name = str | int


class Prices(NamedTuple):
    """A tick."""

    spot: float
    time: str | None
    moment: float
    """`time` in seconds since 1970; minus infinity for none."""
    fx_rate: float | None = None
    low: float | None = None
    high: float | None = None


class ModelForm(NamedTuple):
    """What of a model decides the hours in which a barrier is watched, and which rows can be priced at all."""

    has_nights: bool
    has_jumps: bool

    @classmethod
    def of(cls, model: dict[str, Any]) -> "ModelForm":
        return cls(model.get("overnight") is not None, model.get("jumps") is not None)


def moment_of(time: str | None, field: str) -> float:
    if time is None:
        return -math.inf
    moment = read_iso(time, field)
    if not isinstance(moment, datetime):
        raise InputError(field, "Add the time of day and its zone: 2026-12-18T17:15:00+01:00.")
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise InputError(field, f"Give a time from {FIRST_YEAR} to {LAST_YEAR}.")
    return moment.timestamp()


def check_order(prices: Prices, last: Prices, field: str) -> None:
    if prices.time is None and last.time is not None:
        raise InputError(field, "Add this field: it is required.")
    if prices.moment < last.moment:
        raise InputError(field, f"This is older than the book's last tick, at {last.time}. Send ticks in order.")
    if last.time is not None and prices.moment - last.moment > LONGEST_LEAP_SECONDS:
        raise InputError(field, f"This is over a year after the book's last tick, at {last.time}. Check the year.")
