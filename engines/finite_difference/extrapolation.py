"""Richardson's extrapolation over meshes of rising fineness, and its error.

On a mesh of fineness n the error is `c / n^2` and terms of higher order. With a coarser mesh m, the first term cancels:

    E = V(n) + (V(n) - V(m)) m^2 / (n^2 - m^2)

The size of that correction would be the usual estimate of the error. But it is far too large where all is smooth, and
too small where a corner or a free boundary lowers the order. So the estimate comes from how E itself still changes.

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_finite_difference.py.
"""

import numpy as np

from engines.arrays import Floats

MIN_MESHES = 4
"""They give three values of E, and so two changes: one alone may be small by chance."""
SAFETY = 2.0
"""At fourth order the error left is a third of the last change; at second order, all of it."""
FASTEST_FALL = 4.0
"""At fourth order each change is this much smaller than the last. One that falls faster does so by chance."""
SLOWEST_RATIO = 0.75
"""Of a change to the one before, at first order. It bounds the geometric series of the changes still to come."""


class Extrapolation:
    """Of rows of quantities, with a column for each spot."""

    def __init__(self) -> None:
        self.finenesses: list[int] = []
        self.latest: Floats = np.empty(0)
        self.extrapolated: list[Floats] = []

    def add(self, fineness: int, values: Floats) -> None:
        if self.finenesses:
            self.extrapolated.append(richardson(self.finenesses[-1], self.latest, fineness, values))
        self.finenesses.append(fineness)
        self.latest = values

    @property
    def best(self) -> Floats:
        return self.extrapolated[-1]

    def change(self, row: int, back: int = 0) -> float:
        """The last change in E, or an earlier one, at the spot where it is largest."""
        return _distance(self.extrapolated[-1 - back][row], self.extrapolated[-2 - back][row])

    def correction(self, row: int) -> float:
        """What the extrapolation added to the finest mesh's own value."""
        return _distance(self.best[row], self.latest[row])

    def error(self, row: int) -> float:
        """It needs MIN_MESHES."""
        last, before = self.change(row), self.change(row, back=1)
        ratio = min(last / before, SLOWEST_RATIO) if before else 0.0
        return SAFETY * max(last, last * ratio / (1 - ratio), before / FASTEST_FALL)


def _distance(one: Floats, other: Floats) -> float:
    return float(max(map(abs, (one - other).tolist())))


def richardson(coarse: int, coarse_values: Floats, fine: int, fine_values: Floats) -> Floats:
    return fine_values + (fine_values - coarse_values) * (coarse**2 / (fine**2 - coarse**2))
