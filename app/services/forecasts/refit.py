"""Fits the pooled constants to many price histories, for `turboquote fit-constants`."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields, replace
from typing import Any, NamedTuple

import numpy as np

from app.schemas.base import validate
from app.schemas.forecast_constants import CONSTANTS_VERSION, SavedConstants
from app.schemas.forecasts import ForecastOptions
from app.services.forecasts.history import ForecastHistory
from app.services.forecasts.pools import pool_for
from engines.errors import InputError, Notice
from engines.forecast.constants import PoolName, SignalWeights, shipped_constants
from engines.forecast.refit import FitRules, FittedConstants, fit_constants, training_series
from engines.forecast.signals import DailyReturns, signals_of

# Below the first a set is not fitted at all. Below the second its rarest normal has been seen some 30 times or fewer.
MIN_NIGHTS, ENOUGH_NIGHTS = 250, 10_000
# Far finer than any constant's standard error.
SIGNIFICANT_DIGITS = 4
# Round the clock, a weekday gap is the noise between two ticks. Its level must not bend the shape, which all nights
# share, and a currency's shape is its weekends'. A pair can be quoted either way up, so it has no skew and no trend.
RULES: dict[PoolName, FitRules] = {
    "commodity": FitRules(fixed=("night.sensitivities",)),
    "currency": FitRules(
        fixed=(
            *("night.sensitivities", "night.means", "session_response.trend_weight"),
            *(f"night_response.{field.name}" for field in fields(SignalWeights)),
        ),
        weekends_only=True,
    ),
}


class PooledSeries(NamedTuple):
    """A price history, with the options by which it was read."""

    history: ForecastHistory
    options: ForecastOptions


def refit(series: Mapping[str, PooledSeries], progress: Callable[[float], None] = lambda share: None) -> SavedConstants:
    """Fit both sets of each pool that these histories, by name, belong to. Each starts from the shipped constants."""
    members: dict[PoolName, dict[str, ForecastHistory]] = {}
    for name, (history, options) in series.items():
        members.setdefault(pool_for(options), {})[name] = history
        # A share with known reports also shows what a share looks like whose reports are not known.
        if options.earnings:
            days = replace(history.days, earnings=np.zeros_like(history.days.earnings))
            members.setdefault("share", {})[name] = replace(history, days=days)
    pools: dict[str, Any] = {}
    notices: list[Notice] = []
    for pool, histories in members.items():
        progress(len(pools) / len(members))
        pools[pool] = _fit_pool(pool, histories, notices)
    document = {"version": CONSTANTS_VERSION, "pools": pools, "warnings": [vars(notice) for notice in notices]}
    rounded = json.loads(json.dumps(document), parse_float=lambda text: float(f"{float(text):.{SIGNIFICANT_DIGITS}g}"))
    try:
        return validate(SavedConstants, rounded)
    except InputError as error:
        message = f"These prices give no usable {error.faults[0].field}. Check the files that draw warnings."
        raise InputError("folder", message) from None


def _fit_pool(pool: PoolName, histories: Mapping[str, ForecastHistory], notices: list[Notice]) -> dict[str, Any]:
    returns = [history.days for history in histories.values()]
    plain = _fit_set(pool, [replace(days, ranges=np.full_like(days.ranges, np.nan)) for days in returns], False)
    if plain is None:
        message = f"The pool {pool} has fewer than {MIN_NIGHTS} nights to fit. Add longer histories, or more of them."
        raise InputError("folder", message)
    if (ranged := _fit_set(pool, returns, True)) is None:
        message = f"Too few nights of {pool} have highs and lows, so its `ranges` set is the shipped one."
        notices.append(Notice("no_ranges", message))
    main = ranged or plain
    if main.nights < ENOUGH_NIGHTS:
        message = f"The pool {pool} has {main.nights:,} nights, so its rarest gaps are mostly the shipped constants'."
        notices.append(Notice("few_nights", f"{message} Add series, up to {ENOUGH_NIGHTS:,} nights or more."))
    if not (plain.has_converged and main.has_converged):
        message = f"The fit of {pool} stopped before it had settled. Check the files that draw warnings."
        notices.append(Notice("not_converged", message))
    return {
        "ranges": asdict(ranged.constants if ranged else shipped_constants(pool).ranges),
        "no_ranges": asdict(plain.constants),
        "fitted_to": {
            "series": list(histories),
            "nights": main.nights,
            "start": str(min(history.start for history in histories.values())),
            "end": str(max(history.as_of for history in histories.values())),
            "log_density_gain": main.gain,
        },
    }


def _fit_set(pool: PoolName, returns: list[DailyReturns], uses_ranges: bool) -> FittedConstants | None:
    start = shipped_constants(pool).chosen(uses_ranges)
    series = [training_series(days, signals_of(days, start.learns_weekends), uses_ranges) for days in returns]
    rules = RULES.get(pool, FitRules())
    scored = (each.weekends() if rules.weekends_only else each for each in series)
    nights = sum(np.count_nonzero(each.rows - each.closes == 1) for each in scored)
    return fit_constants(series, start, rules) if nights >= MIN_NIGHTS else None
