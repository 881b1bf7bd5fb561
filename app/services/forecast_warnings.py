"""Reasons to doubt a forecast, beyond those that its prices give."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

import numpy as np

from app.schemas.forecasts import ForecastOptions
from app.services.forecast_history import DatedDays
from app.tables.cells import listed
from engines.errors import Notice
from engines.forecast.backtest import LEARNING_NIGHTS, can_backtest
from engines.forecast.past import WARM_UP_NIGHTS, nights_after
from engines.forecast.signals import Days
from engines.forecast.steps import STEP_END_WEEKS

# Reports are called misdated if, over at least this many, the nights after them were this many times as large.
FEWEST_REPORTS_TO_JUDGE, MISDATED_RATIO = 4, 1.5


def forecast_warnings(history: DatedDays, options: ForecastOptions, today: date) -> Iterator[Notice]:
    if today - history.as_of > timedelta(weeks=STEP_END_WEEKS[0]):
        yield Notice(
            "stale_history",
            f"The history ends on {history.as_of}, {(today - history.as_of).days:,} days ago, so the forecast is for "
            "the nights that followed then, and knows nothing of the market since. Send prices up to the last close.",
        )
    if options.backtest and not can_backtest(history.days):
        yield Notice(
            "no_backtest",
            f"There is no backtest: it learns from the first {LEARNING_NIGHTS} nights, and scores only those after "
            "them. Send several years of prices, or widen `start` and `end`.",
        )
    if options.past_nights and not nights_after(history.days, WARM_UP_NIGHTS).size:
        yield Notice(
            "no_past_nights",
            f"`past_nights` is empty: the forecast learns from the first {WARM_UP_NIGHTS} nights, and lists only those "
            "after them. Send several years of prices, or widen `start` and `end`.",
        )
    if options.earnings:
        yield from _earnings_warnings(history, sorted(set(options.earnings)))
    elif options.kind == "share":
        yield Notice(
            "no_earnings_dates",
            "No `earnings` dates were given. Reports cause a share's largest gaps, so the risk of those nights is "
            "far above this forecast. List the past and coming days whose open shows a report.",
        )


def _earnings_warnings(history: DatedDays, reports: Sequence[date]) -> Iterator[Notice]:
    days = history.days
    if reports[-1] <= history.as_of:
        yield Notice(
            "no_coming_earnings",
            f"No date in `earnings` is after {history.as_of}, so the model holds no report, and underprices a Turbo "
            "that lives through the next one. Add the coming dates.",
        )
    if np.isnan(days.nights[days.earnings]).all():
        yield Notice(
            "no_past_earnings",
            "No date in `earnings` is a night of this history, so a report's move is that of a typical share. "
            "Add the past dates, to size it from this share's own.",
        )
    known = set(history.dates)
    if unmatched := [day for day in reports if history.start < day <= history.as_of and day not in known]:
        yield Notice(
            "earnings_moved",
            f"The history has no session on these days in `earnings`, so the next open is used: {listed(unmatched)}.",
        )
    if _is_a_day_early(days):
        yield Notice(
            "earnings_misdated",
            "The gaps one day after the dates in `earnings` are larger than those on them. For a report after the "
            "close, give the next trading day: the one whose open shows it.",
        )


def _is_a_day_early(days: Days) -> bool:
    reports = np.flatnonzero(days.earnings[:-1])
    on_the_day, a_day_later = (np.nansum(np.abs(days.nights[rows])) for rows in (reports, reports + 1))
    return reports.size >= FEWEST_REPORTS_TO_JUDGE and bool(a_day_later > MISDATED_RATIO * on_the_day)
