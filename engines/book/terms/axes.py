"""The few numbers that tell two Turbos of a cohort apart, in units of their levels, and the levels that follow."""

from typing import NamedTuple

from engines.arrays import Floats

OTHER_LEVEL, FLOOR, FINANCING_RATE, RESET_BUFFER, CASH_UNIT = range(5)
"""The axes. The first is the strike, or a Smart Turbo's barrier. The last is what 1 of cash is worth."""
AXES = 5


class LevelPaths(NamedTuple):
    """The levels of the Turbos that are solved together, one a column, in units of today's watched level."""

    strikes: Floats
    barriers: Floats
    watched: Floats
    """These three are legs x columns, as each leg starts, with a last row for expiry."""
    floors: Floats
    units: Floats
    """What 1 of cash is worth."""
