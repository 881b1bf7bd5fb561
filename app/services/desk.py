"""What the desk page needs beside the API: barrier hours, markets tables and tick files."""

from datetime import date

from app.dates.schedules import schedule_of
from app.dates.trading_days import ExchangeDays
from app.schemas.base import parse
from app.schemas.desk import Sessions, SessionsRequest, TickFile, TickFileOptions, TradingDay
from app.schemas.files import FileOptions
from app.schemas.problems import warnings_of
from app.tables.markets import read_markets
from app.tables.ticks.moments import Defaults
from app.tables.ticks.read import read_tick_rows
from engines.errors import InputError

LISTED_DAYS = 260
"""A year of trading: more than anyone watches."""


def _trading_day(days: ExchangeDays, number: int) -> TradingDay:
    sessions, index = days.sessions, days.today + number
    opens, closes = sessions.opens[index], sessions.closes[index]
    pauses, resumes = sessions.break_starts[index], sessions.break_ends[index]
    return TradingDay(
        day=date.fromordinal(sessions.days[index]).isoformat(),
        hours=[(opens, pauses), (resumes, closes)] if pauses < resumes else [(opens, closes)],
        offset=days.timestamp(closes)[-6:],
    )


def sessions_json(body: bytes) -> bytes:
    """Answers `/desk/sessions`, which lists an exchange's barrier hours from the last day that has opened."""
    schedule = schedule_of(parse(SessionsRequest, body).market, has_nights=True, is_financed=False)
    days = schedule.days
    if not isinstance(days, ExchangeDays):
        raise InputError("market.calendar", "The live view needs an exchange's hours. Name one, such as XETR.")
    listed = [_trading_day(days, number) for number in range(LISTED_DAYS) if days.has_day(number)]
    terms_day = listed[schedule.default_terms_day].day
    return Sessions(zone=str(days.sessions.zone), days=listed, terms_day=terms_day).model_dump_json().encode()


def markets_json(data: bytes, options: FileOptions) -> bytes:
    """Answers `/desk/markets`. The table's paths come back as text, and the server opens none of them."""
    return read_markets(data, options).model_dump_json().encode()


def tick_file_json(data: bytes, options: TickFileOptions) -> bytes:
    """Answers `/desk/ticks`, which has a tick for each row of the file and knows no barrier hours."""
    rows = read_tick_rows(data, options, Defaults(options.usual_zone, options.usual_day))
    warnings = warnings_of(rows.notices)
    file = TickFile(
        line=rows.lines, moment=rows.moments, spot=rows.spots, low=rows.lows, high=rows.highs, warnings=warnings
    )
    return file.model_dump_json().encode()
