"""The law of the log return over a timeline."""

from typing import Any

import numpy as np

from engines.arrays import Floats
from engines.problem.models import Model
from engines.problem.timeline import Timeline


def jump_drifts(model: Model, timeline: Timeline) -> Floats:
    """What each leg's log drift gives up so that its jumps leave the forward alone."""
    drifts = np.zeros(len(timeline))
    if model.night_jump.intensity:
        drifts += np.log1p(timeline["jump_probability"] * (model.night_jump.moment(1.0) - 1))
    if model.jumps:
        drifts += model.jumps.intensity * (model.jumps.moment(1.0) - 1) * timeline["duration"]
    return drifts


def leg_variances(model: Model, timeline: Timeline) -> Floats:
    """Variance of each leg's log return, jumps included."""
    night, probability = model.night_jump, timeline["jump_probability"]
    variances = timeline["variance"] + probability * night.mean_square - (probability * night.mean) ** 2
    if model.jumps:
        variances += model.jumps.intensity * model.jumps.mean_square * timeline["duration"]
    return variances


def log_growth(timeline: Timeline) -> float:
    """Log of forward over spot."""
    return float(timeline["carry"].sum() + np.log(timeline["dividend_keep"]).sum())


def forwards(timeline: Timeline, spots: Floats) -> Floats:
    """With cash dividends too, as long as they cannot take the whole spot."""
    growths = np.exp(np.cumsum(timeline["carry"] + np.log(timeline["dividend_keep"])))
    return np.maximum((spots - (timeline["dividend_amount"] / growths).sum()) * growths[-1], 1e-12 * spots)


def cumulant(model: Model, timeline: Timeline, powers: Any) -> Any:
    """log E[(S_T / forward)^power] under Black-Scholes with jumps and nights, for an array of powers."""
    total = timeline["variance"].sum() * powers * (powers - 1) / 2 - powers * jump_drifts(model, timeline).sum()
    if model.jumps:
        total = total + model.jumps.intensity * timeline["duration"].sum() * (model.jumps.moment(powers) - 1)
    if model.night_jump.intensity:
        probabilities = timeline["jump_probability"]
        excess = model.night_jump.moment(powers) - 1
        for probability, nights in zip(*np.unique(probabilities[probabilities > 0], return_counts=True), strict=True):
            total = total + nights * np.log(1 + probability * excess)
    return total
