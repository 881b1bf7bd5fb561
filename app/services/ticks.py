"""Turns a file of trades, quotes or bars into the ticks of a stream."""

from datetime import datetime
from zoneinfo import ZoneInfo

from app.dates.exchanges import CalendarTerms
from app.dates.store import published_calendar
from app.schemas.problems import warnings_of
from app.schemas.ticks import ParsedTicks, TickColumns, TickOptions
from app.tables.ticks.bars import as_ticks
from app.tables.ticks.hours import BarrierHours
from app.tables.ticks.moments import Defaults
from app.tables.ticks.read import read_tick_rows
from engines.errors import InputError
from engines.interrupts import giving_way


def parse_ticks(data: bytes, options: TickOptions) -> ParsedTicks:
    """Reads the bytes of a CSV file or a workbook. One bad row refuses it, since that row may be a knock-out."""
    try:
        zone = ZoneInfo(published_calendar(options.calendar).zone)
    except InputError as error:
        raise InputError("calendar", error.faults[0].message) from None
    rows = read_tick_rows(data, options, Defaults(zone.key, options.day))
    terms = CalendarTerms(options.calendar, options.barrier_open, options.barrier_close)
    ticks, notices = as_ticks(rows, BarrierHours(terms, rows.moments[0], rows.moments[-1]), options.bar_time)
    return ParsedTicks(
        ticks=TickColumns(
            valuation_time=[datetime.fromtimestamp(tick.moment, zone).isoformat() for tick in giving_way(ticks)],
            spot=[tick.spot for tick in ticks],
            low=[tick.low for tick in ticks],
            high=[tick.high for tick in ticks],
        ),
        lines=[tick.line for tick in ticks],
        warnings=warnings_of((*rows.notices, *notices)),
    )


def ticks_json(data: bytes, options: TickOptions) -> bytes:
    """Answers `POST /v1/ticks/parse`."""
    return parse_ticks(data, options).model_dump_json().encode()
