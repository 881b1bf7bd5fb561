"""What a fit may move, and how well the quotes can tell each of those.

With J the prices' derivatives, each row over its quote's standard deviation, the parameters have the covariance

    (J'J + diag(1 / width^2))^-1

A pulled parameter has its `width` there, and a free one has in effect none. One that stays as given has its `width`
too, so that the others' standard errors allow for its being wrong. This is the Laplace approximation under normal
priors. Tested in tests/fit/test_recovery.py.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats

# A free parameter's prior, in widths. It changes no standard error that matters, and keeps the matrix invertible.
FREE_WIDTHS = 100.0
# Quotes that leave a pulled parameter with more than this share of its prior's width have said nothing about it.
PULLED_SHARE = 0.9
SPOT = 0
"""The spot is always the first parameter."""


class Parameter(NamedTuple):
    """One number that a fit may move. In a list, those that should be the last to stay as given come first."""

    name: str
    given: float
    width: float
    """How far from `given` it plausibly lies. A standard error beyond this means that the quotes cannot tell it."""
    lower: float = -math.inf
    upper: float = math.inf
    is_pulled: bool = False
    """Whether the fit draws it toward `given`, as a normal prior of that width would."""
    is_exact: bool = False
    """Whether one solve gives the exact prices at any value of it."""


def identified(parameters: Sequence[Parameter], slopes: Floats, is_wanted: Flags) -> Flags:
    """Return the wanted parameters that the quotes can tell, by dropping the last that they cannot until none is left.

    `slopes` is J. Dropping one parameter often settles another, of which it was nearly a copy.
    """
    widths, is_pulled = _widths(parameters)
    is_free = is_wanted.copy()
    while (free := np.flatnonzero(is_free)).size:
        errors = _errors_in_widths(slopes[:, free] * widths[free], is_pulled[free])
        if not (unknown := free[errors > np.where(is_pulled[free], PULLED_SHARE, 1.0)]).size:
            break
        is_free[unknown[-1]] = False
    return is_free


def standard_errors(parameters: Sequence[Parameter], slopes: Floats, is_wanted: Flags, is_free: Flags) -> Floats:
    """Return the standard error of each free parameter, and NaN for the others."""
    widths, is_pulled = _widths(parameters)
    errors = np.full(len(parameters), np.nan)
    has_prior = (is_pulled | ~is_free)[is_wanted]
    errors[is_wanted] = widths[is_wanted] * _errors_in_widths((slopes * widths)[:, is_wanted], has_prior)
    return np.where(is_free, errors, np.nan)


def _widths(parameters: Sequence[Parameter]) -> tuple[Floats, Flags]:
    return np.array([each.width for each in parameters]), np.array([each.is_pulled for each in parameters])


def _errors_in_widths(slopes: Floats, has_prior: Flags) -> Floats:
    # Forming J'J would square a condition number that exact quotes take beyond 1e8.
    stacked = np.vstack([slopes, np.diag(np.where(has_prior, 1.0, 1 / FREE_WIDTHS))])
    _, singular, directions = np.linalg.svd(stacked, full_matrices=False)
    return np.sqrt(((directions / singular[:, None]) ** 2).sum(axis=0))
