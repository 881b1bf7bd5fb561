"""A forecast on the wire: the model with its dates, and what else the options ask for."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from app.schemas import forecasts as wire
from app.schemas.models import MAX_STD, ShapeComponent
from app.schemas.problems import warnings_of
from app.services.calibrations import check_volatility
from app.services.forecasts.doubts import forecast_warnings
from app.services.forecasts.history import ForecastHistory, read_forecast_history
from app.services.forecasts.pools import constants_for
from engines.arrays import Floats
from engines.errors import InputError
from engines.forecast.backtest import MeanLosses, backtest, can_backtest
from engines.forecast.constants import PoolConstants
from engines.forecast.past import WARM_UP_NIGHTS, nights_after, standardised_gaps
from engines.forecast.signals import Signals, signals_of
from engines.forecast.steps import STEP_END_WEEKS, TermStructure, term_structure
from engines.interrupts import checkpoint
from engines.problem.clock import SESSIONS_PER_YEAR

# Enough for a desk to read, and far finer than a forecast's error.
DIGITS = 6
# As a share of the close. A ratio to a smaller prediction is rounding, and could overflow.
MIN_PREDICTED_LOSS = 1e-15


def forecast(data: bytes, options: wire.ForecastOptions, today: date | None = None) -> wire.Forecast:
    """Forecast the trading-clock model from the daily prices in a CSV file or a workbook."""
    pool, history = constants_for(options), read_forecast_history(data, options)
    checkpoint()
    signals = signals_of(history.days, pool.ranges.learns_weekends)
    structure, year = term_structure(history.days, signals, pool), options.sessions_per_year or SESSIONS_PER_YEAR
    ends, closures = _ends_and_closures(history, structure)
    reports = [day for day in options.earnings if day > history.as_of]
    is_used, has_backtest = ~np.isnan(history.days.nights), options.backtest and can_backtest(history.days)
    return wire.Forecast(
        model=_model(structure, ends, _events(structure, reports, closures), year),
        as_of=history.as_of,
        start=history.start,
        observations=int(is_used.sum()),
        ex_dividend_nights=history.ex_dividend_nights,
        earnings_nights=int(is_used[history.days.earnings].sum()),
        uses_ranges=structure.uses_ranges,
        sessions_per_year=options.sessions_per_year,
        closures=closures if history.calendar else None,
        backtest=_backtest(history, signals, pool, year) if has_backtest else None,
        past_nights=_past_nights(history, signals, pool) if options.past_nights else None,
        warnings=warnings_of(forecast_warnings(history, options, today or date.today())),
    )


def forecast_json(data: bytes, options: wire.ForecastOptions) -> bytes:
    """Give the forecast as the route answers it."""
    return forecast(data, options).model_dump_json().encode()


def _ends_and_closures(
    history: ForecastHistory, structure: TermStructure
) -> tuple[list[date], list[wire.ForecastClosure]]:
    """The last day of each step, and the holidays up to the last of those."""
    ends = [history.as_of + timedelta(weeks=weeks) for weeks in STEP_END_WEEKS]
    if not history.calendar:
        return ends, []
    coming = history.calendar.coming(history.as_of, ends[-1])
    # The first step holds the coming night, even if that lasts more than a week.
    if coming and ends[0] < (reopens := coming[0].reopens) < ends[1]:
        ends[0] = ends[0] if history.calendar.sessions_between((history.as_of, reopens)).any() else reopens
    variances = [skipped * structure.closed_days[bisect_left(ends, day)] for day, skipped in coming]
    return ends, [
        wire.ForecastClosure(at=day, skipped=skipped, move=round(math.sqrt(variance), DIGITS))
        for (day, skipped), variance in zip(coming, variances, strict=True)
    ]


def _events(
    structure: TermStructure, reports: Sequence[date], closures: Sequence[wire.ForecastClosure]
) -> list[wire.ForecastEvent]:
    """One event a day: a report that shows at a reopening shares the holiday's."""
    moves = {closure.at: closure.move for closure in closures}
    moves |= {day: math.hypot(structure.earnings_move, moves.get(day, 0.0)) for day in reports}
    if max(moves.values(), default=0.0) > MAX_STD:
        raise InputError("body", "These gaps are too large to size an event from. Check the opens and the closes.")
    return [wire.ForecastEvent(at=day, move=round(moves[day], DIGITS)) for day in sorted(moves)]


def _annual(variances: Floats, sessions_per_year: float) -> list[float]:
    return [round(volatility, DIGITS) for volatility in np.sqrt(sessions_per_year * variances).tolist()]


def _model(
    structure: TermStructure, ends: Sequence[date], events: list[wire.ForecastEvent], sessions_per_year: float
) -> wire.ForecastModel:
    def curve(variances: Floats) -> list[wire.ForecastStep]:
        check_volatility(max(values := _annual(variances, sessions_per_year)))
        return [wire.ForecastStep(until=until, value=value) for until, value in zip(ends, values, strict=True)]

    unit = structure.shape
    normals = np.vstack((unit.probabilities, unit.means, unit.stds)).T.round(DIGITS).tolist()
    overnight = wire.ForecastOvernight(
        volatility=curve(structure.nights),
        weekend_volatility=curve(structure.weekends),
        shape=[ShapeComponent(probability=probability, mean=mean, std=std) for probability, mean, std in normals],
        events=events,
    )
    return wire.ForecastModel(type="black_scholes", volatility=curve(structure.sessions), overnight=overnight)


def _past_nights(history: ForecastHistory, signals: Signals, pool: PoolConstants) -> wire.PastNights:
    rows = nights_after(history.days, WARM_UP_NIGHTS)
    gaps = standardised_gaps(history.days, signals, pool, rows)
    return wire.PastNights(day=[history.dates[row] for row in rows], gap=gaps.round(DIGITS).tolist())


def _backtest(
    history: ForecastHistory, signals: Signals, pool: PoolConstants, sessions_per_year: float
) -> wire.Backtest:
    scores = backtest(history.days, signals, pool)
    days = [history.dates[row] for row in scores.tested]
    return wire.Backtest(
        nights=len(days),
        start=days[0],
        end=days[-1],
        log_density_gain=scores.log_density_gain,
        gap_losses=[_loss(losses) for losses in scores.losses],
        by_night=wire.BacktestNights(
            day=days,
            gap=scores.gaps.round(DIGITS).tolist(),
            forecast_volatility=_annual(scores.forecast_variances, sessions_per_year),
            long_run_volatility=_annual(scores.long_run_variances, sessions_per_year),
        ),
    )


def _loss(losses: MeanLosses) -> wire.BacktestLoss:
    def ratio_to(predicted: float) -> float | None:
        return losses.realised / predicted if predicted > MIN_PREDICTED_LOSS else None

    return wire.BacktestLoss(
        state=losses.state,
        side="long" if losses.side > 0 else "short",
        distance=losses.distance,
        nights=losses.nights,
        gaps=losses.gaps,
        realised=losses.realised,
        forecast=losses.forecast,
        long_run=losses.long_run,
        forecast_ratio=ratio_to(losses.forecast),
        long_run_ratio=ratio_to(losses.long_run),
    )
