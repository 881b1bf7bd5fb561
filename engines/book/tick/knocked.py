"""Rows that have been hit, and whose unwind windows are still open.

Source: `engines.spectral.worst_price` has the law of their payout. Test: tests/service/test_books.py.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats, Integers
from engines.book.terms.rows import Rows
from engines.interrupts import checkpoint
from engines.problem.payouts import hit_payout
from engines.problem.problem import Problem
from engines.problem.unwind import unwinding
from engines.spectral.windows import WindowCalendar
from engines.spectral.worst_price import Windows, expected_payouts

WINDOWS_A_TABLE = 32
"""Each row is evaluated in all of a table's windows, and needs one."""
SPOT_BUMP = 2e-3
"""The spot is bumped by this share of the distance over which the value bends. That is good to about 1e-5."""
SMALLEST_BUMP = 1e-7
"""The bump is at least this share of the spot, for a window that is all but over."""
ONE_SIDED = np.array([[1.0, 0.0, 0.0, 0.0], [-11 / 6, 3.0, -1.5, 1 / 3], [2.0, -5.0, 4.0, -1.0]])
"""This takes values at 0, 1, 2 and 3 bumps to the value and its two derivatives. Gamma steps at the worst price."""


class Knocked(NamedTuple):
    """Some rows that have been hit, and that will pay on the worst price of a window."""

    problem: Problem
    """Any Turbo with their kind of window."""
    rows: Rows
    """The rows have the levels of their hits."""
    places: Integers
    worsts: Floats
    """The worst price so far; the spot need not be among them."""
    ends: Floats
    """The position at which each window ends."""


def knocked_values(knocked: Knocked, spot: float, now: float) -> Floats:
    """Gives the rows' value, delta and gamma per unit, as three rows of an array."""
    rows, values = knocked.rows, np.zeros((3, len(knocked.ends)))
    worsts = rows.sides * np.minimum(rows.sides * knocked.worsts, rows.sides * spot)
    values[0] = hit_payout(rows.sides, worsts, rows.strikes, rows.floors)
    ends = np.unique(knocked.ends[knocked.ends > now]).tolist()
    if not ends:
        return values
    calendar = WindowCalendar(unwinding(replace(knocked.problem, now=now), spot, ends[-1]))
    running = {end: calendar.running(end) for end in ends}
    for gaps in {windows.gaps for windows in running.values()}:
        alike = [end for end in ends if running[end].gaps == gaps]
        for first in range(0, len(alike), WINDOWS_A_TABLE):
            checkpoint()
            tabled = alike[first : first + WINDOWS_A_TABLE]
            windows = running[tabled[0]]._replace(variances=tuple(running[end].variances[0] for end in tabled))
            for side in (1.0, -1.0):
                if len(members := np.flatnonzero(np.isin(knocked.ends, tabled) & (rows.sides == side))):
                    columns = np.searchsorted(tabled, knocked.ends[members])
                    values[:, members] = _in_windows(
                        windows, columns, rows.take(members), knocked.worsts[members], spot
                    )
    return values


def _in_windows(windows: Windows, columns: Integers, rows: Rows, worsts: Floats, spot: float) -> Floats:
    by_night = sum(each.weight * each.std**2 for gap in windows.gaps for each in gap.components)
    stds = np.sqrt(np.sum(windows.variances, axis=1) + by_night)[columns]
    # Beside the worst price the value bends over what is left of the session, however long the window runs after it.
    today = np.sqrt(np.array(windows.variances)[columns, 0])
    stds = np.where(today > 0, np.clip(np.abs(np.log(spot / worsts)), today, stds), stds)
    bumps = np.where(spot < worsts, -spot, spot) * np.maximum(SPOT_BUMP * stds, SMALLEST_BUMP)
    spots = (spot + np.outer(np.arange(4), bumps)).ravel()
    strikes, floors, worsts = (np.tile(each, 4) for each in (rows.strikes, rows.floors, worsts))
    payouts = expected_payouts(windows, float(rows.sides[0]), strikes, floors, spots, worsts).values
    return (
        ONE_SIDED @ payouts[np.arange(len(spots)), np.tile(columns, 4)].reshape(4, -1) / bumps ** np.arange(3)[:, None]
    )
