"""The law of the log return over a timeline. Its legs are independent, so their cumulants add up.

With X = ln(S at expiry / forward), V the legs' normal variance, n the mean number of jumps J by day, and p a power:

    ln E[exp(p X)] = V p (p - 1) / 2 + n (E[exp(p J)] - 1 - p (E[exp(J)] - 1)) + what mixed nights add to a normal's

It is 0 at p = 1, which makes the forward the mean.

Source: the cumulants of normal and compound Poisson laws. Test: tests/engines/test_nights.py.
"""

import math
from typing import Any

import numpy as np

from engines.arrays import Floats
from engines.problem.jumps import Normal, Overnight
from engines.problem.mixtures import leg_mixtures
from engines.problem.models import Model
from engines.problem.timeline import Timeline

MIN_FORWARD_SHARE = 1e-12
"""Of the spot. It keeps a logarithm for a forward that cash dividends would take to zero."""


def day_jump_drifts(model: Model, timeline: Timeline) -> Floats:
    """Gives what each leg's log drift gives up, so that jumps by day leave the forward alone."""
    rate = model.jumps.intensity * (model.jumps.moment(1.0) - 1) if model.jumps else 0.0
    return rate * timeline["duration"]


def leg_variances(model: Model, timeline: Timeline) -> Floats:
    """Gives the variance of each leg's log return, jumps included."""
    night, probability = (model.overnight or Overnight).jump, timeline["jump_probability"]
    variances = timeline["variance"] + probability * night.mean_square - (probability * night.mean) ** 2
    if model.jumps:
        variances += model.jumps.intensity * model.jumps.mean_square * timeline["duration"]
    return variances


def log_growth(timeline: Timeline) -> float:
    """Gives the log of the forward over the spot, cash dividends aside."""
    return float(timeline["carry"].sum() + np.log(timeline["dividend_keep"]).sum())


def forwards(timeline: Timeline, spots: Floats) -> Floats:
    """Gives the forward at each spot, with cash dividends too, as long as they cannot take the whole spot."""
    growths = np.exp(np.cumsum(timeline["carry"] + np.log(timeline["dividend_keep"])))
    return np.maximum((spots - (timeline["dividend_amount"] / growths).sum()) * growths[-1], MIN_FORWARD_SHARE * spots)


def cumulant(model: Model, timeline: Timeline, powers: Any) -> Any:
    """Gives log E[(S_T / forward)^power] under Black-Scholes with jumps and nights, for an array of powers."""
    convexity = powers * (powers - 1) / 2
    total = timeline["variance"].sum() * convexity - powers * day_jump_drifts(model, timeline).sum()
    if model.jumps:
        total = total + model.jumps.intensity * timeline["duration"].sum() * (model.jumps.moment(powers) - 1)
    if model.has_mixed_nights:
        # A model has one of the two, and nights that agree in it depart from their normal alike.
        mixing = timeline["jump_probability"] + timeline["shaped_variance"]
        mixtures = leg_mixtures(model, timeline)
        for amount, leg, nights in zip(*np.unique(mixing, return_index=True, return_counts=True), strict=True):
            if amount:
                of_night = _mixture_cumulant(mixtures.of_leg(leg), powers)
                total = total + nights * (of_night - timeline["variance"][leg] * convexity)
    return total


def _mixture_cumulant(components: tuple[Normal, ...], powers: Any) -> Any:
    exponents = np.array([math.log(weight) + powers * (mean + powers * std**2 / 2) for weight, mean, std in components])
    largest = exponents.real.max(axis=0)
    return largest + np.log(np.exp(exponents - largest).sum(axis=0))
