"""How far to move a barrier so that one kind of monitoring prices another (Gobet 2009, section 2).

With s the std of the log spot between fixings, a discrete barrier acts as a continuous one that is y s further
away. For a barrier u such standard deviations from the spot:

    bast      y = MEAN_OVERSHOOT
    abast     y = MEAN_OVERSHOOT + NEAR_EXCESS exp(-NEAR_DECAY u^NEAR_POWER)

Source: Gobet (2009), sections 2.3 and 2.4. Test: tests/service/test_reference_cases.py.
"""

import math

MEAN_OVERSHOOT = 0.5826
"""-zeta(1/2) / sqrt(2 pi): by how many step standard deviations a Gaussian walk overshoots a distant level."""
NEAR_EXCESS, NEAR_DECAY, NEAR_POWER = 0.1245, 2.7, 1.2
"""Gobet's fit, his equation 33."""
FAR_STDS = 20
"""From here on the fit adds nothing to a double."""


def overshoot(distance: float, step_std_dev: float, shift: str) -> float:
    """Gives the shift, in a step's standard deviations. `abast` allows for a barrier a few steps away."""
    if shift == "bast" or abs(distance) >= FAR_STDS * step_std_dev:
        return MEAN_OVERSHOOT
    return MEAN_OVERSHOOT + NEAR_EXCESS * math.exp(-NEAR_DECAY * math.pow(abs(distance) / step_std_dev, NEAR_POWER))
