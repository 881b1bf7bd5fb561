"""Places a chain's expiries as a quote would place them, so that the fit and later prices share one clock."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from app.dates.iso import read_iso
from app.dates.schedules import schedule_of
from app.schemas.base import validate
from app.schemas.contracts import Vanilla
from app.schemas.implied import ImpliedOptions
from app.schemas.json_text import read_json
from app.schemas.market import MarketInputs
from app.schemas.models import BlackScholesModel, OvernightGaps
from app.settings import limits
from app.tables.chain.read import Chain
from app.translate.problems import Setting
from engines.arrays import Floats, Integers
from engines.calibration.implied.chain import KnownNights
from engines.errors import Fault, InputError, Notice
from engines.problem.clock import DAYS_PER_YEAR
from engines.problem.timeline import Timeline, build_timeline

MAX_EXPIRIES = 250
"""A surface lists two times for each, and every one is a step of each later price."""
SHORTEST_YEARS = 1e-5
"""Five minutes. Times that are closer than this are one expiry."""
DISAGREEMENT_YEARS, DISAGREEMENT_SHARE = 1.5 / DAYS_PER_YEAR, 0.01
"""A file's own count may be rounded to days, and its year may have 365.25 of them."""


class Expiry(NamedTuple):
    """One expiry, on the wire and in years from now."""

    when: float | str
    """As a contract or a curve takes it."""
    years: float


@dataclass(frozen=True)
class Expiries:
    """A chain's expiries, and which of them each row has."""

    live: list[Expiry]
    """Rising."""
    of_rows: Integers
    """Each row's place in `live`, or -1."""
    years: Floats
    """Each row's, live or not."""
    timing: dict[str, str]
    """The market's `valuation_time` and `calendar`, where there are any."""

    def take(self, rows: Integers) -> "Expiries":
        """Returns the expiries of these rows alone."""
        return Expiries(self.live, self.of_rows[rows], self.years[rows], self.timing)


@contextmanager
def _named_as_options() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        faults = [
            Fault(each.field.removeprefix("market.").removeprefix("model."), each.message) for each in error.faults
        ]
        raise InputError.of(faults) from None


def read_overnight(text: str) -> OvernightGaps:
    """Reads the nights from the JSON of a forecast, of its model, or of that model's `overnight`."""
    try:
        document = read_json(text.encode())
    except InputError as error:
        message = f"Give the JSON of a forecast, or of its `model.overnight`. {error.faults[0].message}"
        raise InputError("overnight", message) from None
    for name in ("model", "overnight"):
        if isinstance(document, dict) and name in document:
            document = document[name]
    if not isinstance(document, dict) or "type" in document:
        raise InputError("overnight", "This has no nights. Give a forecast, or its `model.overnight`.")
    try:
        return validate(OvernightGaps, document)
    except InputError as error:
        raise InputError.of([Fault(f"overnight.{each.field}", each.message) for each in error.faults]) from None


def place_expiries(chain: Chain, options: ImpliedOptions, notices: list[Notice]) -> Expiries:
    """Finds each row's time to expiry, and sorts the rows that have not expired by it."""
    now = read_iso(options.valuation_time, "valuation_time") if options.valuation_time else None
    if options.overnight and not options.calendar:
        raise InputError("calendar", "`overnight` needs to know when the nights are: add `calendar`, such as XETR.")
    if options.calendar and not isinstance(now, datetime):
        raise InputError("valuation_time", "A `calendar` needs `valuation_time`, such as 2026-12-18T17:30:00+01:00.")
    timing = {"valuation_time": now.isoformat()} if isinstance(now, datetime) else {}
    timing |= {"calendar": options.calendar} if options.calendar else {}
    with _named_as_options():
        found = _expiries_of_rows(chain, now, timing, bool(options.overnight))
    years = np.array([each.years if each else math.nan for each in found])
    if chain.dates and chain.years is not None and now:
        _compare(years, chain, notices)
    live: list[Expiry] = []
    places: dict[Expiry | None, int] = {}
    for each in sorted({each for each in found if each}, key=lambda each: (each.years, each.when)):
        if SHORTEST_YEARS <= each.years <= limits().max_expiry_years:
            if not live or each.years - live[-1].years >= SHORTEST_YEARS:
                live.append(each)
            places[each] = len(live) - 1
    if len(live) > MAX_EXPIRIES:
        message = f"The file has {len(live):,} expiries. Send at most {MAX_EXPIRIES}, all quoted at one time."
        raise InputError("body", message)
    of_rows = np.array([places.get(each, -1) for each in found])
    years[of_rows >= 0] = np.array([each.years for each in live])[of_rows[of_rows >= 0]]
    return Expiries(live, of_rows, years, timing)


def _expiries_of_rows(chain: Chain, now: date | None, timing: dict[str, str], has_nights: bool) -> list[Expiry | None]:
    dates, years = chain.dates, chain.years
    if dates and (has_nights or not isinstance(now, datetime)):
        # The trading clock ends an option at a close, and a bare valuation date counts whole days.
        dates = [day.date() if isinstance(day, datetime) else day for day in dates]
    if dates and now and not isinstance(now, datetime):
        years = np.array([(day - now).days / DAYS_PER_YEAR if day else math.nan for day in dates])
    if isinstance(now, datetime) and (dates or has_nights):
        if not dates and years is not None:
            # The trading clock takes no years.
            dates = [_day_after(now.date(), each) for each in years.tolist()]
        schedule = schedule_of(validate(MarketInputs, {"spot": 1, **timing}), has_nights=False, is_financed=False)
        placed = {
            day: Expiry(day.isoformat(), schedule.position(day.isoformat(), "expiry") if day.year >= now.year else -1.0)
            for day in set(dates or ())
            if day
        }
        return [placed[day] if day else None for day in dates or ()]
    if years is None:
        message = "The expiries are dates, so say when the quotes were taken: set `valuation_time`."
        raise InputError("valuation_time", message)
    return [None if math.isnan(each) else Expiry(each, each) for each in years.tolist()]


def _day_after(today: date, years: float) -> date | None:
    limit = limits().max_expiry_years + 1
    return None if math.isnan(years) else today + timedelta(round(min(max(years, -1.0), limit) * DAYS_PER_YEAR))


def _compare(years: Floats, chain: Chain, notices: list[Notice]) -> None:
    assert chain.years is not None
    apart = np.flatnonzero(np.abs(years - chain.years) > DISAGREEMENT_YEARS + DISAGREEMENT_SHARE * np.abs(years))
    if apart.size:
        row = apart[0]
        message = (
            f"Line {chain.lines[row]} expires {years[row] * DAYS_PER_YEAR:.1f} days after `valuation_time`, which is "
            f"used, but by the file it has {chain.years[row] * DAYS_PER_YEAR:.1f} to run. Check `valuation_time`."
        )
        notices.append(Notice("expiries_disagree", message))


def nights_until(
    expiries: list[Expiry], market: MarketInputs, overnight: OvernightGaps, notices: list[Notice]
) -> list[KnownNights]:
    """Gives, for each expiry, the legs that a quote would take to it, with no volatility by day."""
    model = BlackScholesModel(type="black_scholes", volatility=0.0, overnight=overnight)
    with _named_as_options():
        setting = Setting(market, model, is_financed=False)
        problem = setting.problem(Vanilla(type="vanilla", payoff="cash", expiry=expiries[-1].when))
        ends = [setting.schedule.position(each.when, "expiry") for each in expiries]
    notices += [notice for notice in setting.schedule.notices if notice not in notices]
    timeline = build_timeline(problem)
    counts = np.searchsorted(timeline["end"], ends, "right")
    return [KnownNights(problem.model, Timeline(timeline.table[:, :count])) for count in counts]
