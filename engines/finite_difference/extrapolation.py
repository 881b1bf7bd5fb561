"""Richardson's extrapolation over meshes of rising fineness n, and its error.

A mesh's error is `c / n^2` and terms of higher order, so two meshes give a value without the first:

    E = V(n) + (V(n) - V(m)) m^2 / (n^2 - m^2)

The error of the latest E is judged from how the earlier ones differ.
"""

import math

from engines.arrays import Floats

SAFETY = 2.0
FASTEST_FALL = 4.0


class Extrapolation:
    def __init__(self) -> None:
        self.finenesses: list[int] = []
        self.values: list[Floats] = []
        self.extrapolated: list[Floats] = []

    def add(self, fineness: int, values: Floats) -> None:
        if self.values:
            self.extrapolated.append(richardson(self.finenesses[-1], self.values[-1], fineness, values))
        self.finenesses.append(fineness)
        self.values.append(values)

    @property
    def best(self) -> Floats:
        return self.extrapolated[-1]

    @property
    def error(self) -> float:
        if len(self.extrapolated) < 3:
            return math.inf
        latest, before = (float(abs(self.extrapolated[-k][0] - self.extrapolated[-k - 1][0]).max()) for k in (1, 2))
        return SAFETY * max(latest, before / FASTEST_FALL)


def richardson(coarse: int, coarse_values: Floats, fine: int, fine_values: Floats) -> Floats:
    return fine_values + (fine_values - coarse_values) * (coarse**2 / (fine**2 - coarse**2))
