"""How far to move a barrier so that one kind of monitoring prices another (Gobet 2009, section 2)."""

import math

MEAN_OVERSHOOT = 0.5826
"""-zeta(1/2) / sqrt(2 pi): by how many step deviations a Gaussian walk overshoots a distant level."""


def overshoot(distance: float, step_deviation: float, shift: str) -> float:
    """In step deviations. `abast` allows for a barrier a few steps away (Gobet's equation 33)."""
    if shift == "bast" or abs(distance) >= 20 * step_deviation:
        return MEAN_OVERSHOOT
    return MEAN_OVERSHOOT + 0.1245 * math.exp(-2.7 * math.pow(abs(distance) / step_deviation, 1.2))
