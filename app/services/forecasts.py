"""From a history of daily prices to a forecast of the coming nights."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta

import numpy as np

from app.schemas import forecasts as wire
from app.schemas.models import LARGEST_DEVIATION, ShapeComponent
from app.schemas.problems import warnings_of
from app.services.calibrations import check_volatility
from app.services.forecast_history import DatedDays, read_days
from app.services.forecast_warnings import forecast_warnings
from engines.errors import InputError
from engines.forecast.backtest import Losses, backtest, can_backtest
from engines.forecast.constants import Pool
from engines.forecast.past import WARM_UP_NIGHTS, nights_after, standardised_gaps
from engines.forecast.signals import Signals, signals_of
from engines.forecast.steps import TermStructure, term_structure

# Enough for a desk to read, and far finer than a forecast's own error.
DIGITS = 6
# As a share of the close. A ratio to a smaller prediction is rounding, and could overflow.
LEAST_PREDICTED_LOSS = 1e-15


def forecast(data: bytes, options: wire.ForecastOptions, today: date | None = None) -> wire.Forecast:
    """Forecast the trading-clock model from the daily prices in a CSV file or a workbook."""
    pool, history = _pool(options), read_days(data, options)
    signals = signals_of(history.days)
    structure = term_structure(signals, pool)
    coming = sorted({day for day in options.earnings if day > history.as_of})
    notices = [*forecast_warnings(history, options, today or date.today()), *history.notices]
    is_used = ~np.isnan(history.days.nights)
    return wire.Forecast(
        model=_model(structure, history.as_of, coming),
        as_of=history.as_of,
        start=history.start,
        observations=int(is_used.sum()),
        ex_dividend_nights=history.ex_dividend_nights,
        earnings_nights=int(is_used[history.days.earnings].sum()),
        uses_ranges=structure.uses_ranges,
        backtest=_backtest(history, signals, pool) if options.backtest and can_backtest(history.days) else None,
        past_nights=_past_nights(history, signals, pool) if options.past_nights else None,
        warnings=warnings_of(notices),
    )


def forecast_json(data: bytes, options: wire.ForecastOptions) -> bytes:
    return forecast(data, options).model_dump_json().encode()


def _pool(options: wire.ForecastOptions) -> Pool:
    if not options.earnings:
        return options.kind
    if options.kind == "index":
        raise InputError("earnings", "An index has no reports of its own: remove these dates, or set `kind=share`.")
    return "share_with_earnings"


def _model(structure: TermStructure, as_of: date, reports: Sequence[date]) -> wire.ForecastModel:
    steps = structure.steps
    check_volatility(max(max(step.session, step.weekend) for step in steps))
    if reports and structure.earnings_move > LARGEST_DEVIATION:
        raise InputError("body", "These gaps are too large to size a report from. Check the opens and the closes.")

    def curve(values: Iterable[float]) -> list[wire.ForecastStep]:
        return [
            wire.ForecastStep(until=as_of + timedelta(weeks=step.end_week), value=round(value, DIGITS))
            for step, value in zip(steps, values, strict=True)
        ]

    shape = [
        ShapeComponent(
            probability=round(normal.probability, DIGITS),
            mean=round(normal.mean, DIGITS),
            std=round(normal.deviation, DIGITS),
        )
        for normal in structure.shape
    ]
    overnight = wire.ForecastOvernight(
        volatility=curve(step.night for step in steps),
        weekend_volatility=curve(step.weekend for step in steps),
        shape=shape,
        events=[wire.ForecastEvent(at=day, move=round(structure.earnings_move, DIGITS)) for day in reports],
    )
    return wire.ForecastModel(
        type="black_scholes", volatility=curve(step.session for step in steps), overnight=overnight
    )


def _past_nights(history: DatedDays, signals: Signals, pool: Pool) -> wire.PastNights:
    rows = nights_after(history.days, WARM_UP_NIGHTS)
    gaps = standardised_gaps(history.days, signals, pool, rows)
    return wire.PastNights(day=[history.dates[row] for row in rows], gap=gaps.round(DIGITS).tolist())


def _backtest(history: DatedDays, signals: Signals, pool: Pool) -> wire.Backtest:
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
            forecast_volatility=scores.forecast_volatility.round(DIGITS).tolist(),
            long_run_volatility=scores.long_run_volatility.round(DIGITS).tolist(),
        ),
    )


def _loss(losses: Losses) -> wire.BacktestLoss:
    def ratio_to(predicted: float) -> float | None:
        return losses.realised / predicted if predicted > LEAST_PREDICTED_LOSS else None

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
