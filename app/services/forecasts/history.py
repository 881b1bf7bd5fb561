"""A price history and its report days, as the forecast reads them."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from datetime import date

import numpy as np

from app.dates.closures import ClosedDays
from app.dates.iso import LAST_YEAR
from app.schemas.forecasts import ForecastOptions
from app.tables.history.read import DailyBar, read_history
from app.tables.history.returns import FEWEST_NIGHTS, LARGEST_MOVE, log_returns
from engines.errors import InputError, Notice
from engines.forecast.signals import DailyReturns
from engines.interrupts import checkpoint


@dataclass(frozen=True)
class ForecastHistory:
    """The returns, the day of each, and what there is to say about the file."""

    days: DailyReturns
    dates: list[date]
    start: date
    ex_dividend_nights: int
    notices: list[Notice]
    calendar: ClosedDays | None

    @property
    def as_of(self) -> date:
        """The last day used."""
        return self.dates[-1]


def read_forecast_history(data: bytes, options: ForecastOptions) -> ForecastHistory:
    """Read the bytes of a CSV file or a workbook, and mark its weekends, holidays and reports."""
    calendar = None if options.calendar is None else ClosedDays(options.calendar)
    history = read_history(data, options)
    checkpoint()
    all_days = [session.day for session in history.sessions]
    counts = calendar.skipped(all_days).tolist() if calendar else ()
    skipped = {day: count for day, count in zip(all_days[1:], counts, strict=False) if count}
    returns = log_returns(history.sessions, options.longest_night, skipped)
    checkpoint()
    rows = {day: row for row, day in enumerate(returns.dates)}
    # The session after a long holiday or a split still tells of the market, though its night is left out.
    sessions = [session for session in history.sessions[1:] if session.day in rows or _is_sound(session)]
    dates = [session.day for session in sessions]
    has_night = np.array([day in rows for day in dates])
    nights, weekend, earnings = np.full(len(dates), np.nan), np.zeros_like(has_night), np.zeros_like(has_night)
    nights[has_night] = np.where(returns.ex_dividend, np.nan, returns.nights)
    weekend[has_night] = returns.weekend
    # Like an event, a report on a day with no trading shows at the next open.
    first_day = history.sessions[0].day
    earnings[[bisect_left(dates, day) for day in options.earnings if first_day < day <= dates[-1]]] = True
    if dates[-1].year > LAST_YEAR:
        raise InputError("body", f"The history ends on {dates[-1]}, too late to price from. Mend it, or set `end`.")
    if np.count_nonzero(~np.isnan(nights) & ~earnings) < FEWEST_NIGHTS:
        raise InputError(
            "body",
            f"Fewer than {FEWEST_NIGHTS} nights are left without a report or a dividend. Send a longer history, "
            "and check `earnings` and the adjusted close.",
        )
    days = DailyReturns(
        nights=nights,
        sessions=np.log([session.close / session.open for session in sessions]),
        ranges=np.log([(session.high or math.nan) / (session.low or math.nan) for session in sessions]),
        weekend=weekend,
        earnings=earnings,
        skipped=np.array([skipped.get(day, 0) for day in dates]),
    )
    notices = [*returns.notices, *history.notices]
    return ForecastHistory(days, dates, first_day, int(returns.ex_dividend.sum()), notices, calendar)


def _is_sound(session: DailyBar) -> bool:
    return 0 < abs(math.log(session.close / session.open)) <= LARGEST_MOVE
