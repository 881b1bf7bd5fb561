"""Scores the forecast and the long-run model on a history, each night from the days before it alone.

For a set of nights, a side and a distance, a model is right when

    sum of max(side * (exp(-side * distance) - exp(r)), 0) = sum of its expected gap losses

r being a night's log return. Log density, a proper score, compares the two models over the whole distribution.
Tested in tests/forecast/test_backtest.py.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.calibration.fit import fit_nights
from engines.forecast.constants import PoolConstants
from engines.forecast.mixtures import NightMixtures
from engines.forecast.past import past_forecasts
from engines.forecast.signals import SMALLEST_MEAN, DailyReturns, Signals
from engines.interrupts import checkpoint, giving_way
from engines.problem.clock import SESSIONS_PER_YEAR

MarketState = Literal["calm", "normal", "stressed", "all"]
RANKED_STATES: tuple[MarketState, ...] = ("calm", "normal", "stressed")
DISTANCES = (0.005, 0.01, 0.02, 0.03, 0.05)
# Both models need about a year of nights before they are worth scoring.
LEARNING_NIGHTS = 250
# The long-run model is used as a desk would use it: five years of prices, fitted again each year.
WINDOW, REFIT_EVERY = 5 * SESSIONS_PER_YEAR, SESSIONS_PER_YEAR
SESSIONS_PER_MONTH = 21


@dataclass(frozen=True)
class MeanLosses:
    """The gap losses of one side, distance and state: means a night, as shares of the close."""

    state: MarketState
    side: int
    distance: float
    nights: int
    gaps: int
    """Nights that opened beyond the strike."""
    realised: float
    forecast: float
    long_run: float


@dataclass(frozen=True)
class BacktestScores:
    """How the two models fared."""

    tested: Integers
    """The days whose nights were scored; the next three arrays follow it."""
    gaps: Floats
    forecast_variances: Floats
    long_run_variances: Floats
    log_density_gain: float
    losses: list[MeanLosses]


def can_backtest(days: DailyReturns) -> bool:
    """Say whether any night is left to score once both models have learnt."""
    return int(np.count_nonzero(~np.isnan(days.nights))) > LEARNING_NIGHTS


def backtest(days: DailyReturns, signals: Signals, pool: PoolConstants) -> BacktestScores:
    """Score both models on every known night after the first LEARNING_NIGHTS."""
    known = np.flatnonzero(~np.isnan(days.nights))
    tested = known[LEARNING_NIGHTS:]
    gaps = days.nights[tested]
    forecast = past_forecasts(days, signals, pool, tested).as_priced()
    long_run = _long_run_models(days.nights[known], days.weekend[known]).as_priced()
    return BacktestScores(
        tested=tested,
        gaps=gaps,
        forecast_variances=forecast.variance(),
        long_run_variances=long_run.variance(),
        log_density_gain=float(np.mean(forecast.log_density(gaps) - long_run.log_density(gaps))),
        losses=_losses(gaps, _states(days, tested), forecast, long_run),
    )


def _long_run_models(returns: Floats, weekend: Flags) -> NightMixtures:
    """The calibration in force on each night, as two normals: the night without its jump, and with it."""
    probabilities, means, stds = (np.zeros((returns.size, 2)) for _ in range(3))
    for start in range(LEARNING_NIGHTS, returns.size, REFIT_EVERY):
        checkpoint()
        past, year = slice(max(start - WINDOW, 0), start), slice(start, start + REFIT_EVERY)
        model = fit_nights(returns[past], weekend[past])
        plain = np.where(weekend[year], model.weekend_volatility, model.volatility) / math.sqrt(SESSIONS_PER_YEAR)
        probabilities[year] = 1 - model.jump_probability, model.jump_probability
        means[year] = 0.0, model.jump_mean
        # Years of stale opens fit a standard deviation of 0, which has no density.
        stds[year] = np.maximum(np.hypot(plain[:, None], (0.0, model.jump_std)), SMALLEST_MEAN)
    return NightMixtures(probabilities[LEARNING_NIGHTS:], means[LEARNING_NIGHTS:], stds[LEARNING_NIGHTS:])


def _states(days: DailyReturns, tested: Integers) -> Integers:
    """For each night, the third of the window before it in which the last month's variance falls."""
    squares = (np.nan_to_num(days.nights) + days.sessions) ** 2
    monthly = np.convolve(squares, np.ones(SESSIONS_PER_MONTH))
    ranks = [
        np.mean(monthly[max(day - WINDOW, SESSIONS_PER_MONTH - 1) : day] < monthly[day - 1])
        for day in giving_way(tested)
    ]
    return (np.array(ranks) * len(RANKED_STATES)).astype(np.int64)


def _losses(gaps: Floats, states: Integers, forecast: NightMixtures, long_run: NightMixtures) -> list[MeanLosses]:
    groups: dict[MarketState, Flags] = {state: states == rank for rank, state in enumerate(RANKED_STATES)}
    groups["all"] = np.ones(gaps.size, dtype=bool)
    rows = []
    for side, distance in product((1, -1), DISTANCES):
        checkpoint()
        realised = np.maximum(side * (math.exp(-side * distance) - np.exp(gaps)), 0.0)
        by_forecast, by_long_run = forecast.gap_loss(side, distance), long_run.gap_loss(side, distance)
        rows += [
            MeanLosses(
                state=state,
                side=side,
                distance=distance,
                nights=int(chosen.sum()),
                gaps=int(np.count_nonzero(realised[chosen])),
                realised=float(realised[chosen].mean()),
                forecast=float(by_forecast[chosen].mean()),
                long_run=float(by_long_run[chosen].mean()),
            )
            for state, chosen in groups.items()
            if chosen.any()
        ]
    return rows
