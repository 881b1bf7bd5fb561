"""Black's formula for the option that is out of the money, and its inverse.

    b(k, s) = exp(-|k| / 2) N(s / 2 - |k| / s) - exp(|k| / 2) N(-s / 2 - |k| / s)

k is the log of strike over forward, s the standard deviation of the log price, and b the undiscounted price over
the root of strike times forward.
"""

import math

import numpy as np
from scipy.special import ndtr

from engines.arrays import Floats

LEAST_PRICE = 1e-12
"""The fits resolve no less. It is added to a model's prices, so that a far wing's volatility is smooth, not noise."""
FURTHEST_DEVIATIONS = 8.0
"""An option further out is worth less than `LEAST_PRICE`."""
LARGEST_DEVIATION = 10.0
"""Beyond it the price is its upper bound, to six digits."""
MOST_ITERATIONS = 50
LAST_STEP = 1e-6
"""As a share of s. Newton's method leaves about its square."""


def black_prices(moneyness: Floats, deviations: Floats | float) -> Floats:
    distance = np.abs(moneyness)
    centre, growth = -distance / deviations, np.exp(distance / 2)
    return ndtr(centre + deviations / 2) / growth - growth * ndtr(centre - deviations / 2)


def black_vegas(moneyness: Floats, deviations: Floats) -> Floats:
    """db / ds."""
    return np.exp(-((moneyness / deviations) ** 2) / 2 - deviations**2 / 8) / math.sqrt(2 * math.pi)


def implied_deviations(moneyness: Floats, prices: Floats, guesses: Floats) -> Floats:
    """Newton's method on ln b, which is concave in s: after one step it rises to the root."""
    targets = np.log(np.maximum(prices, 0.0) + LEAST_PRICE)
    least = np.abs(moneyness) / FURTHEST_DEVIATIONS + LEAST_PRICE
    deviations = np.clip(guesses, least, LARGEST_DEVIATION)
    for _ in range(MOST_ITERATIONS):
        found = black_prices(moneyness, deviations)
        steps = (targets - np.log(found)) * found / black_vegas(moneyness, deviations)
        previous = deviations
        deviations = np.clip(deviations + steps, np.maximum(least, deviations / 4), LARGEST_DEVIATION)
        if np.abs(deviations / previous - 1).max() < LAST_STEP:
            break
    return deviations
