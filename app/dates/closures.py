"""The weekdays on which an exchange does not trade, in a price history and in the year after it."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from app.dates.store import published_calendar
from engines.arrays import Flags, Integers
from engines.errors import InputError

# A day is a weekday if its day of the week trades at least so often in the eight weeks around it. That follows an
# exchange whose week starts on Sunday, or has changed.
NEARBY_WEEKS, MIN_TRADING_WEEKS = np.array([-4, -3, -2, -1, 1, 2, 3, 4]), 3
DAYS_A_WEEK = 7


class Closure(NamedTuple):
    """A night that skips weekdays."""

    reopens: date
    skipped: int


class ClosedDays:
    """Counts the weekdays that an exchange's calendar skips."""

    def __init__(self, exchange: str) -> None:
        try:
            calendar = published_calendar(exchange)
        except InputError as error:
            raise InputError("calendar", error.faults[0].message) from None
        self._sessions = calendar.days
        self.first_known_day = date.fromordinal(int(calendar.days[0]))
        self.last_known_day = date.fromordinal(calendar.last_known_day)

    def trades(self, days: Sequence[date]) -> Flags:
        """Say which of these days are sessions."""
        return self._trades(_ordinals(days))

    def sessions_between(self, days: Sequence[date]) -> Integers:
        """Count the sessions that lie between each of these rising days and the next."""
        ordinals = _ordinals(days)
        return np.searchsorted(self._sessions, ordinals[1:]) - np.searchsorted(self._sessions, ordinals[:-1], "right")

    def skipped(self, days: Sequence[date]) -> Integers:
        """Count the closed weekdays between each of these rising days and the next; 0 where a session lies there."""
        ordinals = _ordinals(days)
        span = np.arange(max(ordinals[0], self._sessions[0]), min(ordinals[-1], self._sessions[-1]))
        idle = span[~self._trades(span)]
        nearby = self._trades(idle[:, None] + DAYS_A_WEEK * NEARBY_WEEKS)
        closed = idle[nearby.sum(axis=1) >= MIN_TRADING_WEEKS]
        counts = np.searchsorted(closed, ordinals[1:]) - np.searchsorted(closed, ordinals[:-1], "right")
        is_known = (ordinals[:-1] >= self._sessions[0]) & (
            ordinals[1:] <= self.last_known_day.toordinal() + DAYS_A_WEEK
        )
        return np.where(is_known & (self.sessions_between(days) == 0), counts, 0)

    def coming(self, after: date, until: date) -> list[Closure]:
        """List the nights that skip a weekday, from the close of `after` to the open of `until`."""
        first, last = np.searchsorted(self._sessions, _ordinals((after, until)), "right")
        days = [after, *map(date.fromordinal, self._sessions[first:last].tolist())]
        return [Closure(day, count) for day, count in zip(days[1:], self.skipped(days).tolist(), strict=True) if count]

    def _trades(self, ordinals: Integers) -> Flags:
        places = np.minimum(np.searchsorted(self._sessions, ordinals), self._sessions.size - 1)
        return np.equal(self._sessions[places], ordinals)


def _ordinals(days: Sequence[date]) -> Integers:
    return np.array([day.toordinal() for day in days], dtype=np.int64)
