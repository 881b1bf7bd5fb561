"""exp, log, sine and cosine as branch-free polynomials.

Numba does not vectorise calls to libm, so one `math.exp` would make a whole loop scalar.
Each of these is good to a few units in the last place.
"""

import math

import numpy as np

from engines.arrays import Floats
from engines.compiled import inlined

LOG_TWO_HIGH = float(np.float32(math.log(2)))
LOG_TWO_LOW = -1.904654299957768e-09  # log(2) less its leading 24 bits
ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest integer in a double's low bits
ROUNDER_BITS = np.float64(ROUNDER).view(np.int64)
ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)

EXP_SERIES = np.array([1 / math.factorial(power) for power in range(13)])
ARTANH_SERIES = np.array([2 / (2 * power + 1) for power in range(10)])
SINE_SERIES = np.array([(-1) ** power / math.factorial(2 * power + 1) for power in range(8)])
COSINE_SERIES = np.array([(-1) ** power / math.factorial(2 * power) for power in range(9)])


@inlined
def polynomial(coefficients: Floats, argument: float) -> float:
    """Horner's rule on the even and the odd powers apart, which halves the chain of dependent operations."""
    square = argument * argument
    count = len(coefficients)
    even = coefficients[(count - 1) // 2 * 2]
    for index in range((count - 1) // 2 - 1, -1, -1):
        even = even * square + coefficients[2 * index]
    odd = coefficients[count // 2 * 2 - 1]
    for index in range(count // 2 - 2, -1, -1):
        odd = odd * square + coefficients[2 * index + 1]
    return even + odd * argument


@inlined
def exp(argument: float) -> float:
    """Zero below -708, and finite above 709."""
    clipped = min(max(argument, -708.0), 709.0)
    rounded = clipped * (1 / math.log(2)) + ROUNDER
    twos = rounded - ROUNDER
    series = polynomial(EXP_SERIES, clipped - twos * LOG_TWO_HIGH - twos * LOG_TWO_LOW)
    power_of_two = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return float(series * power_of_two) if argument > -708.0 else 0.0


@inlined
def log(argument: float) -> float:
    """For positive, normal doubles."""
    bits = np.float64(argument).view(np.int64)
    twos = (bits - ROOT_HALF_BITS) >> 52
    mantissa = float(np.int64(bits - (twos << 52)).view(np.float64))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    exponent = float(np.int64(twos + ROUNDER_BITS).view(np.float64)) - ROUNDER
    return exponent * math.log(2) + ratio * polynomial(ARTANH_SERIES, ratio * ratio)


@inlined
def sine_and_cosine(angle: float) -> tuple[float, float]:
    """For angles within pi / 4 of zero."""
    square = angle * angle
    return angle * polynomial(SINE_SERIES, square), polynomial(COSINE_SERIES, square)
