"""How far a sound quote lies from its fitted price, and how little a stray one counts.

Quote i has the standard deviation

    sigma_i^2 = tick_i^2 / 12 + (scatter * units_i)^2

The first term is its rounding. The second is whatever the model misses, taken to be alike for each unit of the
underlying, and estimated from the median residual. A residual of z standard deviations costs c^2 rho((z / c)^2), with

    rho(u) = 2 (sqrt(1 + u) - 1)   at first, which is convex and so has one minimum
    rho(u) = ln(1 + u)             at the end, under which a far quote counts for next to nothing

These are the `soft_l1` and `cauchy` losses of scipy.optimize.least_squares. Tested in tests/fit/test_noise.py.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engines.arrays import Floats

# The median size of a standard normal.
MEDIAN_SIZE = 0.6745
# With this c, the Cauchy loss is 95% as efficient as least squares when the errors are normal.
LOSS_SCALE = 2.385
# A normal error is this large once in 16,000 quotes. Under the Cauchy loss such a quote has a quarter of full weight.
OUTLIER_SCORE = 4.0
TICKS = np.outer(10.0 ** np.arange(-6, 3), (1, 2, 5)).ravel()
# A tick is read from so many quotes of like price, of which one may be off it. A table of ticks changes with the price.
NEIGHBOURS = 9
# A coarser step is a sign of round numbers, and not of an exchange's tick.
MAX_TICK_SHARE = 0.1
# In ticks. It allows for a quote that was once held in single precision.
ON_TICK = 1e-3

Loss = Callable[[Floats], Floats]
"""Takes squared residuals, and gives the rows rho, rho' and rho'', as SciPy wants them."""


def ticks_of(quotes: Floats) -> Floats:
    """Return the tick to which each quote seems to be rounded, or 0 where it seems not to be."""
    order, width = np.argsort(quotes), min(NEIGHBOURS, quotes.size)
    steps = quotes[order, None] / TICKS
    is_on = np.abs(steps - steps.round()) < ON_TICK
    counts = sliding_window_view(is_on, width, axis=0).sum(axis=-1)
    windows = np.clip(np.arange(quotes.size) - width // 2, 0, quotes.size - width)
    is_shared = counts[windows] >= width - (width == NEIGHBOURS)
    ticks = np.empty(quotes.size)
    ticks[order] = np.where(is_shared & (steps * MAX_TICK_SHARE >= 1), TICKS, 0.0).max(axis=1)
    return ticks


def robust_size(sizes: Floats, parameters: int) -> float:
    """Return the median of the residuals' sizes, without the smallest few, which a fit can set to 0 at will."""
    return float(np.median(np.sort(sizes)[min(parameters, sizes.size - 1) :]))


def standard_deviations(residuals: Floats, rounding: Floats, units: Floats, parameters: int) -> Floats:
    """Return each quote's sigma, with the scatter at which the median residual is that of normal errors."""
    scatters = np.sqrt(np.maximum((residuals / MEDIAN_SIZE) ** 2 - rounding**2, 0.0)) / units
    return np.hypot(rounding, robust_size(scatters, parameters) * units)


def convex_loss(squares: Floats) -> Floats:
    """The loss that finds the quotes from far away."""
    root = np.sqrt(1 + squares)
    return np.array([2 * (root - 1), 1 / root, -0.5 / root**3])


def rejecting_loss(squares: Floats) -> Floats:
    """The loss that lets go of outliers, once the fit is near."""
    return np.array([np.log1p(squares), 1 / (1 + squares), -1 / (1 + squares) ** 2])


def on_quotes_alone(loss: Loss, quotes: int) -> Loss:
    """Apply the loss to the first so many residuals. The rest pull parameters toward given values, and stay squares."""

    def mixed(squares: Floats) -> Floats:
        rows = loss(squares)
        rows[0, quotes:], rows[1, quotes:], rows[2, quotes:] = squares[quotes:], 1.0, 0.0
        return rows

    return mixed
