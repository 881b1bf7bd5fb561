"""Warns where a history, or the options that came with it, give reason to doubt a forecast."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

import numpy as np

from app.dates.closures import DAYS_A_WEEK
from app.schemas.forecasts import ForecastOptions
from app.services.forecasts.history import ForecastHistory
from app.tables.cells import listed
from engines.errors import Notice
from engines.forecast.backtest import LEARNING_NIGHTS, can_backtest
from engines.forecast.past import WARM_UP_NIGHTS, nights_after
from engines.forecast.signals import DailyReturns
from engines.forecast.steps import STEP_END_WEEKS
from engines.problem.clock import SESSIONS_PER_YEAR

# Reports are called misdated if, over at least this many, the nights after them were this many times as large.
FEWEST_REPORTS_TO_JUDGE, MISDATED_RATIO = 4, 1.5
# A market trades round the clock if its weekday gaps are under this share of a session's move, and its weekend gaps
# this many times as large. A stock index with stale opens meets the first test alone.
ROUND_THE_CLOCK_GAP, ROUND_THE_CLOCK_WEEKEND = 0.1, 3.0
# In such a market these two are no sign of a bad source.
SMALL_NIGHT_CODES = ("stale_opens", "small_overnight_share")
# Even the right calendar misses a typhoon here and there, and a source a day.
MISMATCHED_SHARE, MIN_MISMATCHES = 0.02, 3


def forecast_warnings(history: ForecastHistory, options: ForecastOptions, today: date) -> Iterator[Notice]:
    """Give the warnings about the options, and then those about the file."""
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
    if (year := options.sessions_per_year) not in (None, SESSIONS_PER_YEAR):
        message = f"These volatilities are for a year of {year:g} sessions, which the model does not say."
        yield Notice("sessions_per_year", f"{message} Price it with that `market.sessions_per_year`.")
    if history.calendar and history.calendar.last_known_day < history.as_of + timedelta(weeks=STEP_END_WEEKS[-1]):
        yield Notice(
            "holidays_unknown",
            f"This calendar's holidays are known up to {history.calendar.last_known_day}. Later ones are not in "
            "`events`, so their nights are forecast too low. Add them there yourself.",
        )
    yield from history_warnings(history, options)


def history_warnings(history: ForecastHistory, options: ForecastOptions) -> Iterator[Notice]:
    """Give the warnings about the file itself, and about how it suits its kind and its calendar."""
    yield from _calendar_warnings(history)
    is_round_the_clock, learns_weekends = _is_round_the_clock(history.days), options.kind in ("commodity", "currency")
    if is_round_the_clock and not learns_weekends:
        yield Notice(
            "round_the_clock",
            "These prices look like those of a market that trades round the clock: weekday nights hardly gap. As "
            f"`kind={options.kind}`, its weekends are forecast far too low. Set `kind=currency` for an exchange "
            "rate, or `kind=commodity` for anything else; both learn the weekend from the file.",
        )
    for notice in history.notices:
        if notice.code == "missing_days" and not history.calendar:
            yield Notice(notice.code, f"{notice.message} Better, set `calendar`, which also sizes the coming holidays.")
        elif not (is_round_the_clock and learns_weekends and notice.code in SMALL_NIGHT_CODES):
            yield notice


def _is_round_the_clock(days: DailyReturns) -> bool:
    """Say whether only weekends gap. The last year or so decides, since a source may change its hours."""
    recent = slice(-LEARNING_NIGHTS, None)
    gaps, weekend, moves = np.abs(days.nights[recent]), days.weekend[recent], days.sessions[recent]
    weekdays, weekends = (gaps[~np.isnan(gaps) & flags] for flags in (~weekend, weekend))
    if not weekdays.size or weekdays.mean() >= ROUND_THE_CLOCK_GAP * np.abs(moves).mean():
        return False
    if weekends.size:
        return bool(weekends.mean() > ROUND_THE_CLOCK_WEEKEND * weekdays.mean())
    # Rows for a whole week with no break in them: the market never closes.
    return weekdays.size >= DAYS_A_WEEK


def _calendar_warnings(history: ForecastHistory) -> Iterator[Notice]:
    if not (calendar := history.calendar):
        return
    days = [day for day in history.dates if calendar.first_known_day <= day <= calendar.last_known_day]
    extra, lacking = np.count_nonzero(~calendar.trades(days)), int(calendar.sessions_between(days).sum())
    if extra + lacking >= max(MISMATCHED_SHARE * len(days), MIN_MISMATCHES):
        yield Notice(
            "calendar_mismatch",
            f"The file has prices on {extra:,} days that the calendar closes, and none on {lacking:,} that it trades. "
            "Check `calendar`: its holidays become `events`, whether or not this market keeps them.",
        )


def _earnings_warnings(history: ForecastHistory, reports: Sequence[date]) -> Iterator[Notice]:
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


def _is_a_day_early(days: DailyReturns) -> bool:
    reports = np.flatnonzero(days.earnings[:-1])
    on_the_day, a_day_later = (np.nansum(np.abs(days.nights[rows])) for rows in (reports, reports + 1))
    return reports.size >= FEWEST_REPORTS_TO_JUDGE and bool(a_day_later > MISDATED_RATIO * on_the_day)
