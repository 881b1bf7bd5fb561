"""Places `market.trading_hours` on an exchange's nights."""

from datetime import datetime, timedelta

from app.dates.exchanges import seconds_of_day
from app.dates.trading_days import ExchangeDays, TradingDays
from app.schemas.market import ClientHours
from engines.errors import InputError
from engines.lru import LruCache
from engines.problem.clock import SECONDS_PER_DAY
from engines.problem.hours import DarkSpan, TradingHours

FIELD = "market.trading_hours"
NIGHTS = 2
"""Tonight, and the night that theta looks into."""

_placed = LruCache[TradingHours](512)


def trading_hours_of(hours: ClientHours, days: TradingDays) -> TradingHours:
    """Gives the hours with their default shares, which are those of a regular weekday night's clock time."""
    if not isinstance(days, ExchangeDays):
        raise InputError(FIELD, "`trading_hours` are local times on trading days: add `market.calendar`.")
    return _placed.get((days.identity, hours.open, hours.close), lambda: _place(hours, days))


def _place(hours: ClientHours, days: ExchangeDays) -> TradingHours:
    barrier_open, barrier_close = days.sessions.regular_hours[:, days.today].tolist()
    opens, closes = _enclosing(hours, barrier_open, barrier_close)
    night = max(SECONDS_PER_DAY - (barrier_close - barrier_open), 1)
    spans = tuple(_dark_span(days, number, opens, closes) for number in range(NIGHTS))
    return TradingHours(spans, (closes - barrier_close) / night, (barrier_open - opens) / night)


def _enclosing(hours: ClientHours, barrier_open: int, barrier_close: int) -> tuple[int, int]:
    """Gives the trading open and close in seconds from the trading day's midnight. They may span a midnight."""
    opens, closes = seconds_of_day(hours.open), seconds_of_day(hours.close)
    readings = [(opens, closes)]
    if closes <= opens:
        readings = [(opens - SECONDS_PER_DAY, closes), (opens, closes + SECONDS_PER_DAY)]
    for first, last in readings:
        if first <= barrier_open and barrier_close <= last:
            return first, last
    message = (
        f"`trading_hours` must enclose the barrier's hours, {_clock_time(barrier_open)} to "
        f"{_clock_time(barrier_close)}. Widen them, or give other barrier hours in `market.calendar`."
    )
    raise InputError(FIELD, message)


def _clock_time(seconds: int) -> str:
    minutes = (seconds if seconds == SECONDS_PER_DAY else seconds % SECONDS_PER_DAY) // 60
    return f"{minutes // 60:02}:{minutes % 60:02}"


def _dark_span(days: ExchangeDays, number: int, opens: int, closes: int) -> DarkSpan:
    """Of the night after a trading day."""
    close = 2.0 * number + 1
    if not days.has_day(number + 1):
        return DarkSpan(close, close + 1)
    sessions, index = days.sessions, days.today + number

    def place(index: int, seconds: int) -> float:
        local = datetime.fromordinal(sessions.days[index]) + timedelta(seconds=seconds)
        return min(max(days.place(local.replace(tzinfo=sessions.zone).timestamp()), close), close + 1)

    start = close if sessions.closes_early[index] else place(index, closes)
    return DarkSpan(start, max(place(index + 1, opens), start))


def one_night_on(days: ExchangeDays, hours: TradingHours) -> float:
    """Gives the place at the same time of day after the next night. Friday's morning leads to Monday's."""
    part = hours.part_at(days.now)
    if part in ("session", "evening") or not days.has_day(2):
        return days.one_night_on()
    dates, local = days.sessions.days, days.valuation_time.astimezone(days.sessions.zone)
    for index in range(days.today + (part == "morning"), days.today + NIGHTS):
        place = days.place((local + timedelta(dates[index + 1] - dates[index])).timestamp())
        if 3 < place < 4 and hours.part_at(place) == part:
            return place
    # The next night has no such time of day, so the same share of the same part stands in for it.
    tonight, next_night = hours.dark_spans
    if part == "morning":
        return 4 - (4 - next_night.end) * (2 - days.now) / (2 - tonight.end)
    return next_night.start + (next_night.end - next_night.start) * (1 - hours.interest_left(days.now))
