"""exp, log, sine and cosine as branch-free polynomials.

Numba does not vectorise calls to libm, so one `math.exp` would make a whole loop scalar. Each function takes a power
of two out of its argument, through the bits of the double, and sums a Taylor series for what is left:

    exp(k ln 2 + r) = 2^k exp(r),                            |r| <= ln(2) / 2
    log(2^k m) = k ln 2 + 2 artanh((m - 1) / (m + 1)),       sqrt(1/2) <= m < sqrt(2)

Each series stops where its next term is lost in rounding, so all are good to a few units in the last place.

Source: derived above. Test: tests/engines/test_numerics.py.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numba import float64
from numba.extending import intrinsic

from engines.compiled import inlined

MANTISSA_BITS, EXPONENT_BIAS = 52, 1023  # of an IEEE 754 double
LOWEST_EXPONENT, HIGHEST_EXPONENT = -708.0, 709.0  # between these, exp is a normal double
LOG_TWO_HIGH = float(np.float32(math.log(2)))
LOG_TWO_LOW = -1.904654299957768e-09  # log(2) less its leading 24 bits
ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest integer in a double's low bits
ROUNDER_BITS = np.float64(ROUNDER).view(np.int64)
ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)

EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13))
ARTANH_SERIES = tuple(2 / (2 * power + 1) for power in range(10))
SINE_SERIES = tuple((-1) ** power / math.factorial(2 * power + 1) for power in range(8))
COSINE_SERIES = tuple((-1) ** power / math.factorial(2 * power) for power in range(9))


def _type_polynomial(typing_context: Any, coefficients: Any, argument: Any) -> Any:
    """Writes a polynomial out term by term. As a loop it would stop the loop around it from vectorising.

    Even and odd powers go by Horner's rule apart, which halves the chain of dependent operations.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def multiply_add(first: Any, second: Any, addend: Any) -> Any:
            return builder.fadd(builder.fmul(first, second, flags=("contract",)), addend, flags=("contract",))

        terms = [builder.extract_value(arguments[0], index) for index in range(coefficients.count)]
        square = builder.fmul(arguments[1], arguments[1])
        even, odd = (
            reduce(lambda total, term: multiply_add(total, square, term), reversed(terms[first::2])) for first in (0, 1)
        )
        return multiply_add(odd, arguments[1], even)

    return float64(coefficients, float64), generate


polynomial: Callable[[tuple[float, ...], float], float] = intrinsic(_type_polynomial)


@inlined
def exp(argument: float) -> float:
    """Gives the exponential: zero below the range of normal doubles, and finite above it."""
    clipped = min(max(argument, LOWEST_EXPONENT), HIGHEST_EXPONENT)
    rounded = clipped * (1 / math.log(2)) + ROUNDER
    twos = rounded - ROUNDER
    series = polynomial(EXP_SERIES, clipped - twos * LOG_TWO_HIGH - twos * LOG_TWO_LOW)
    power_of_two = np.int64((np.float64(rounded).view(np.int64) + EXPONENT_BIAS) << MANTISSA_BITS).view(np.float64)
    return float(series * power_of_two) if argument > LOWEST_EXPONENT else 0.0


@inlined
def log(argument: float) -> float:
    """Gives the logarithm of a positive, normal double."""
    bits = np.float64(argument).view(np.int64)
    twos = (bits - ROOT_HALF_BITS) >> MANTISSA_BITS
    mantissa = float(np.int64(bits - (twos << MANTISSA_BITS)).view(np.float64))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    exponent = float(np.int64(twos + ROUNDER_BITS).view(np.float64)) - ROUNDER
    return exponent * math.log(2) + ratio * polynomial(ARTANH_SERIES, ratio * ratio)


@inlined
def sine_and_cosine(angle: float) -> tuple[float, float]:
    """Gives both, for an angle within pi / 4 of zero."""
    square = angle * angle
    return angle * polynomial(SINE_SERIES, square), polynomial(COSINE_SERIES, square)
