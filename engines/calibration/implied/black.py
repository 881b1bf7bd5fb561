"""Black's formula for the option that is out of the money, and its inverse.

    b(k, s) = exp(-|k| / 2) N(s / 2 - |k| / s) - exp(|k| / 2) N(-s / 2 - |k| / s)

k is the log of strike over forward, s the standard deviation of the log price, and b the undiscounted price over
the root of strike times forward.

The formula is that of Black (1976), in the symmetric form of Jäckel (2006).
Tested in tests/implied/test_fits.py.
"""

import math

import numpy as np
from scipy.special import ndtr

from engines.arrays import Floats

MIN_PRICE = 1e-12
"""The fits resolve no less. It is added to a model's prices, so that a far wing's volatility is smooth, not noise."""
FURTHEST_STDS = 8.0
"""An option further out is worth less than `MIN_PRICE`."""
LARGEST_STD = 10.0
"""Beyond it the price is its upper bound, to six digits."""
MAX_ITERATIONS = 50
LAST_STEP = 1e-6
"""As a share of s. Newton's method leaves about its square."""


def black_prices(moneyness: Floats, stds: Floats | float) -> Floats:
    """Return b for options at these log strikes and standard deviations."""
    distance = np.abs(moneyness)
    centre, growth = -distance / stds, np.exp(distance / 2)
    return ndtr(centre + stds / 2) / growth - growth * ndtr(centre - stds / 2)


def black_vegas(moneyness: Floats, stds: Floats) -> Floats:
    """Return the derivative of b by s."""
    return np.exp(-((moneyness / stds) ** 2) / 2 - stds**2 / 8) / math.sqrt(2 * math.pi)


def implied_stds(moneyness: Floats, prices: Floats, guesses: Floats) -> Floats:
    """Return the s at which b is each price, by Newton's method on ln b. That is concave in s, so it converges."""
    targets = np.log(np.maximum(prices, 0.0) + MIN_PRICE)
    smallest = np.abs(moneyness) / FURTHEST_STDS + MIN_PRICE
    stds = np.clip(guesses, smallest, LARGEST_STD)
    for _ in range(MAX_ITERATIONS):
        found = black_prices(moneyness, stds)
        steps = (targets - np.log(found)) * found / black_vegas(moneyness, stds)
        previous = stds
        stds = np.clip(stds + steps, np.maximum(smallest, stds / 4), LARGEST_STD)
        if np.abs(stds / previous - 1).max() < LAST_STEP:
            break
    return stds
