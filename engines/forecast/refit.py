"""Fits a set of pooled constants to many histories, by penalised maximum likelihood.

The night's constants minimise

    - sum over nights of ln density(r) + sum over constants of ((c - start) / PRIOR_WIDTH)^2 / 2

and the session's the same with its normal density. A constant that must be positive enters by its log. Each night
counts twice, as it was forecast at the close before it and from further back, so that the fade is fitted too. The
density is the one that a forecast uses, and its gradient is by differences. BFGS starts from the outer product of the
nights' gradients (Berndt, Hall, Hall and Hausman 1974), and so needs few steps.
Tested in tests/forecast/test_refit.py.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats, Integers
from engines.forecast.ahead import session_stds
from engines.forecast.constants import ForecastConstants
from engines.forecast.past import WARM_UP_NIGHTS, forecasts_from
from engines.forecast.signals import DailyReturns, Signals

# A few hundred nights outweigh this pull on the constants that matter, and those that the nights cannot tell stay put.
PRIOR_WIDTH = 0.25
# In trading days. The nights take these in turn, so that each step of a forecast has its share.
FAR_HORIZONS = np.array([3, 6, 10, 15, 25, 40, 70, 110, 170, 250])
# In usual gaps. A mixture's likelihood grows without bound as one normal shrinks onto the opens that equal the close.
ROUNDING = 0.1
# In standard errors of the constants.
GRADIENT_TOLERANCE, MAX_STEPS = 0.2, 100
BUMP = 1e-6
SIGNED = ("sensitivities", "means", "spreads", "spread", "level_weight", "burst_weight", "trend_weight")
"""The constants that may be negative."""

LogDensities = Callable[[ForecastConstants], Floats]


class TrainingSeries(NamedTuple):
    """One history, and the pairs of a close and a later day on which to score it."""

    days: DailyReturns
    signals: Signals
    closes: Integers
    rows: Integers

    def weekends(self) -> "TrainingSeries":
        """Keep the pairs whose night is a weekend."""
        is_weekend = self.days.weekend[self.rows]
        return self._replace(closes=self.closes[is_weekend], rows=self.rows[is_weekend])


class FitRules(NamedTuple):
    """What a pool's fit leaves out."""

    fixed: Collection[str] = ()
    """The constants that stay as they start, each as `part.name`."""
    weekends_only: bool = False
    """Whether the night's constants are fitted to weekends alone."""


class FittedConstants(NamedTuple):
    """A set of constants, and how its fit went."""

    constants: ForecastConstants
    nights: int
    gain: float
    """In the mean log density of the coming night, over the starting constants."""
    has_converged: bool


def training_series(days: DailyReturns, signals: Signals, uses_ranges: bool) -> TrainingSeries:
    """Pair each known night with the close before it and with a far one, among the closes that would use this set."""
    near = np.flatnonzero(~np.isnan(days.nights))
    rows = np.r_[near, near]
    closes = rows - np.r_[np.ones_like(near), np.resize(FAR_HORIZONS, near.size)]
    is_kept = (closes >= WARM_UP_NIGHTS) & (signals.uses_ranges[np.maximum(closes, 0)] == uses_ranges)
    return TrainingSeries(days, signals, closes[is_kept], rows[is_kept])


def fit_constants(series: Sequence[TrainingSeries], start: ForecastConstants, rules: FitRules) -> FittedConstants:
    """Fit the session's constants and then the night's, whose weekends and holidays are measured against sessions."""
    scored = [each.weekends() for each in series] if rules.weekends_only else series

    def nights(constants: ForecastConstants) -> Floats:
        return np.concatenate([_night_densities(each, constants) for each in scored])

    def sessions(constants: ForecastConstants) -> Floats:
        return np.concatenate([_session_densities(each, constants) for each in series])

    with_sessions, sessions_converged = _maximise(sessions, start, ("session", "session_response"), rules)
    fitted, nights_converged = _maximise(nights, with_sessions, ("night", "night_response"), rules)
    is_coming = np.concatenate([each.rows - each.closes == 1 for each in scored])
    gain = float((nights(fitted) - nights(start))[is_coming].mean())
    return FittedConstants(fitted, int(is_coming.sum()), gain, sessions_converged and nights_converged)


def _night_densities(series: TrainingSeries, constants: ForecastConstants) -> Floats:
    days, signals, closes, rows = series
    nights = forecasts_from(days, signals, constants, closes, rows).widened(ROUNDING * signals.usual_gap[closes])
    return nights.log_density(days.nights[rows])


def _session_densities(series: TrainingSeries, constants: ForecastConstants) -> Floats:
    days, signals, closes, rows = series
    stds = session_stds(signals.at(closes), constants, (rows - closes).astype(float))
    return -np.log(stds) - (days.sessions[rows] / stds) ** 2 / 2


def _moved(start: ForecastConstants, free: Sequence[tuple[str, str]], moves: Floats) -> ForecastConstants:
    """The starting constants with one move added to each number of the free ones, or to its log."""
    left, entry = iter(moves.tolist()), asdict(start)

    def moved(name: str, value: float) -> float:
        return value + next(left) if name in SIGNED else value * float(np.exp(next(left)))

    for part, name in free:
        value = entry[part][name]
        entry[part][name] = [moved(name, each) for each in value] if np.ndim(value) else moved(name, value)
    return ForecastConstants.of(entry)


def _maximise(
    densities: LogDensities, start: ForecastConstants, parts: Sequence[str], rules: FitRules
) -> tuple[ForecastConstants, bool]:
    from scipy.optimize import minimize  # Slow to import, and a forecast does not need it.

    entry = asdict(start)
    given = [(part, name) for part in parts for name, value in entry[part].items() if value is not None]
    free = [(part, name) for part, name in given if f"{part}.{name}" not in rules.fixed]
    count = sum(np.size(entry[part][name]) for part, name in free)

    def at(moves: Floats) -> Floats:
        return densities(_moved(start, free, moves))

    base, bumps = at(np.zeros(count)), BUMP * np.eye(count)
    gradients = np.array([(at(bump) - base) / BUMP for bump in bumps])
    information = gradients @ gradients.T + np.eye(count) / PRIOR_WIDTH**2
    # Under this change of variables a unit step is about one standard error, in any direction.
    to_moves = np.linalg.inv(np.linalg.cholesky(information)).T

    def cost(steps: Floats) -> tuple[float, Floats]:
        moves = to_moves @ steps
        with np.errstate(all="ignore"):
            total = at(moves).sum()
            slopes = np.array([(at(moves + bump).sum() - total) / BUMP for bump in bumps])
        if not np.isfinite(slopes).all():
            return np.inf, np.zeros(count)
        return moves @ moves / (2 * PRIOR_WIDTH**2) - total, to_moves.T @ (moves / PRIOR_WIDTH**2 - slopes)

    options = {"gtol": GRADIENT_TOLERANCE, "maxiter": MAX_STEPS}
    found = minimize(cost, np.zeros(count), method="BFGS", jac=True, options=options)
    return _moved(start, free, to_moves @ found.x), bool(found.success)
