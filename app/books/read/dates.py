"""A book's groups as engine problems, and for how long those stay right as the clock moves."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.books.read.table import BookTable, RowFaults, SharedTerms
from app.dates.schedules import Schedule, TradingSchedule, schedule_of
from app.dates.trading_days import ExchangeDays
from app.dates.turbo_days import date_of, day_of_terms, exchange_days, past_changes, running_window_end
from app.schemas.books import BookRequest
from app.schemas.contracts import DiscreteMonitoring
from app.settings import limits
from app.translate.problems import Setting
from app.translate.turbos import WORST_PRICE_ASSUMED, needs_nights, no_level_left_error
from engines.arrays import Floats, Integers
from engines.book.reuse.serving import Validity
from engines.book.terms.group import Group, Moment
from engines.book.terms.rows import Rows
from engines.book.tick.knocked import Knocked
from engines.errors import Fault, InputError, Notice
from engines.grid.quote import work_of_solve
from engines.interrupts import checkpoint
from engines.methods.grid import Grid
from engines.methods.options import Options
from engines.problem.levels import published_levels
from engines.problem.problem import Problem

ALIVE, KNOCKED_OUT, EXPIRED, FAILED = range(4)
States = NDArray[np.int8]


class BookTime(NamedTuple):
    """Where a request's valuation time stands."""

    schedule: Schedule
    day: Hashable
    """Two requests whose dates have the same positions have the same `day`. It is None where positions are years."""

    def moment(self, spot: float, floor_scale: float) -> Moment:
        """Gives the request's moment, for the engine."""
        if self.day is None:
            return Moment(spot, None, floor_scale=floor_scale)
        days = self.schedule.days
        return Moment(spot, days.now, days.is_paused, days.resumes, floor_scale)

    @property
    def tomorrow(self) -> float | None:
        """The position that theta looks to, or None where each group has its own."""
        return None if self.day is None else self.schedule.tomorrow


def clock_of(request: BookRequest) -> BookTime:
    """Places a request's valuation time on its clock, and refuses a model that books cannot take."""
    if request.model.type != "black_scholes":
        raise InputError(
            "model.type", "A book is priced by `grid`, under `black_scholes`. For other models use /v1/quotes/batch."
        )
    market = request.market
    schedule = schedule_of(market, request.model.overnight is not None, is_financed=False)
    if not isinstance(schedule, TradingSchedule):
        return BookTime(schedule, None)
    # With no calendar, a date is counted in nights from the valuation time.
    dated_from = market.valuation_time if market.calendar is None else None
    return BookTime(schedule, (schedule.days.identity, dated_from, market.session_left is None))


@dataclass(frozen=True)
class DatedBook:
    """A book's groups as the engine takes them, with their dates as positions and their levels as they stand now."""

    groups: list[Group]
    """The groups that are neither expired nor touched."""
    windows: list[Knocked]
    settled: Integers
    """The places of touched rows with no open window."""
    strikes: Floats
    """The strikes as given, but brought forward to the last session from an earlier one."""
    strikes_in_force: Floats
    """The strikes that go with the spot now. A `touched` row has the one that it was given."""
    states: States
    faults: RowFaults
    notices: list[Notice]
    day: Hashable
    days: ExchangeDays | None
    """The trading days that its positions count, if they are an exchange's."""
    validity: Validity
    """The positions for which all this is right: from now to the next open, close, dividend or other date."""
    fx_rate: float
    """The market's exchange rate, at which the minimum payouts were converted."""

    def moment_at(self, spot: float, seconds: float, fx_rate: float) -> Moment | None:
        """Gives the moment at a time in seconds since 1970, or None if the market has no calendar to place it on."""
        if (days := self.days) is None:
            return None
        now = days.place(seconds)
        return Moment(spot, now, days.is_paused_at(seconds), days.resumes_at(seconds), self.fx_rate / fx_rate)


class _Dating:
    """Takes a book's groups one by one."""

    def __init__(self, request: BookRequest, table: BookTable, clock: BookTime, fx_rate: float) -> None:
        self.table, self.fx_rate, self.has_trading_clock = table, fx_rate, clock.day is not None
        self.market = request.market.model_copy(update=dict.fromkeys(("fx_rate", "low", "high")))
        self.model, self.settings = request.model, dict[bool, Setting]()
        self.states, self.faults = np.full(table.count, ALIVE, np.int8), RowFaults(table.faults.rows_of)
        self.strikes, self.now, self.work = table.rows.strikes.copy(), clock.schedule.now, 0.0
        self.groups: list[Group] = []
        self.windows: list[Knocked] = []
        self.settled = [np.empty(0, np.int64)]
        self.dates: list[float] = [math.floor(self.now), math.floor(self.now) + 1]
        self.dates += [dividend.at for dividend in self._setting(False).market.dividends]
        self.dates += self._setting(False).schedule.turns

    def _setting(self, is_financed: bool) -> Setting:
        """A market that never closes counts days for financed rows alone, so a book may need two settings."""
        if (key := is_financed and not self.has_trading_clock) not in self.settings:
            self.settings[key] = Setting(self.market, self.model, key)
            self.settings[key].schedule.contract_name = "turbos"
        return self.settings[key]

    def take(self, terms: SharedTerms) -> None:
        """Dates one group, and files its rows as live, touched or expired."""
        sample, rows, setting = terms.sample, terms.rows, self._setting(needs_nights(terms.sample))
        schedule = setting.schedule
        first_day = day_of_terms(schedule, sample.terms_as_of)
        # The sample's levels are stand-ins, so it is the rows that are rolled and that give a worst price.
        stand_ins: dict[str, object] = {"knock_out_spot": sample.barrier} if sample.touched else {}
        if first_day < 0:
            stand_ins["terms_as_of"] = date_of(exchange_days(schedule, "terms_as_of"), 0).isoformat()
        problem = setting.problem(sample.model_copy(update=stand_ins) if stand_ins else sample)
        if reason := Grid().obstacle(problem, Options("grid")):
            field = "contract.unwind" if problem.contract.unwind and problem.model.jumps else "model"
            raise InputError(field, f"A book is priced by `grid`, which cannot price {reason}. Use /v1/quotes/batch.")
        expiry, places = problem.contract.expiry, terms.places
        monitoring = problem.contract.monitoring
        is_spread_from_now = isinstance(sample.monitoring, DiscreteMonitoring) and bool(sample.monitoring.count)
        self.dates += [self.now] if is_spread_from_now else [monitoring.start, monitoring.end]
        self.dates += [expiry, *(monitoring.fixings or ())[:1]]
        rows = rows if self.fx_rate == 1 else rows._replace(floors=rows.floors / self.fx_rate)
        self.states[places] = ALIVE if expiry > problem.now else EXPIRED
        if sample.touched:
            self._take_touched(problem, rows, places, schedule)
        elif expiry >= problem.now:
            if first_day < 0:
                rows, places = self._rolled(problem, rows, places, schedule, first_day)
            self.groups += [Group.of(terms.key, problem, rows, places)] if len(places) else []
            self.work += work_of_solve(problem)

    def _take_touched(self, problem: Problem, rows: Rows, places: Integers, schedule: Schedule) -> None:
        unwind, ends = problem.contract.unwind, np.full(len(places), np.nan)
        times: dict[str, list[int]] = {}
        for row, place in enumerate(places.tolist() if self.table.hit_times else ()):
            if place in self.table.hit_times:
                times.setdefault(self.table.hit_times[place], []).append(row)
        if unwind and np.isnan(self.table.knock_out_spots[places]).any():
            schedule.notices.append(WORST_PRICE_ASSUMED)
        if times and not unwind:
            schedule.warn("unused_input", "contract.knock_out_time", " plays no part with no `unwind`.")
        for time, members in times.items():
            checkpoint()
            try:
                ends[members] = running_window_end(schedule, unwind, time) if unwind else None
            except InputError as error:
                self.refuse(error, places[members])
        is_open = ~np.isnan(ends)
        if is_open.any():
            self.dates.append(float(ends[is_open].min()))
            self.states[places[is_open]], worsts = KNOCKED_OUT, self.table.hit_spots[places[is_open]]
            self.windows.append(Knocked(problem, rows.take(is_open), places[is_open], worsts, ends[is_open]))
        if problem.contract.expiry >= problem.now:
            self.states[places] = KNOCKED_OUT
            self.settled.append(places[~is_open])
        elif is_open.all():
            # Each window outlasts the expiry, so these rows are still worth something.
            for notice in [each for each in schedule.notices if each.code == "expired"][-1:]:
                schedule.notices.remove(notice)

    def _rolled(
        self, problem: Problem, rows: Rows, places: Integers, schedule: Schedule, first_day: int
    ) -> tuple[Rows, Integers]:
        """Applies the nights since an earlier `terms_as_of`, as the roll would."""
        days = exchange_days(schedule, "terms_as_of")
        steps = self.table.strike_steps[places], self.table.barrier_steps[places]
        rules = rows.rules(problem.contract).as_published(rows.strikes, *steps)
        rows = rows.with_levels(
            published_levels(rows.levels, rules, past_changes(schedule, self.market.dividends, first_day))
        )
        message = f"Levels given for {date_of(days, first_day)} were rolled to {date_of(days, 0)}."
        schedule.notices.append(Notice("terms_rolled", f"{message} Check them against the issuer's own."))
        self.strikes[places], is_sound = rows.strikes, np.minimum(rows.strikes, rows.barriers) > 0
        if not is_sound.all():
            self.refuse(no_level_left_error(), places[~is_sound])
        return rows.take(is_sound), places[is_sound]

    def refuse(self, error: InputError, places: Integers) -> None:
        """A fault in the contract is its rows' alone. Any other is the whole book's."""
        if not error.faults[0].field.startswith("contract."):
            raise error
        self.faults.add((Fault(each.field.removeprefix("contract."), each.message) for each in error.faults), places)


def dated_book(request: BookRequest, table: BookTable, clock: BookTime, fx_rate: float) -> DatedBook:
    """Dates a book's groups at the request's time. A fault in one group's terms fails its rows alone."""
    dating = _Dating(request, table, clock, fx_rate)
    for terms in table.groups:
        checkpoint()
        try:
            dating.take(terms)
        except InputError as error:
            dating.refuse(error, terms.places)
        if dating.work > limits().max_work:
            raise InputError("turbos", "Too much work: this book has too many different expiries and terms. Split it.")
    notices = [each for setting in dating.settings.values() for each in setting.schedule.notices]
    in_force = dating.strikes.copy()
    for group in dating.groups:
        in_force[group.places] = group.levels_in_force().strikes
    return DatedBook(
        dating.groups,
        dating.windows,
        np.concatenate(dating.settled),
        dating.strikes,
        in_force,
        dating.states,
        dating.faults,
        notices,
        clock.day,
        days if clock.day and isinstance(days := clock.schedule.days, ExchangeDays) else None,
        Validity(dating.now, min(date for date in dating.dates if date >= dating.now)),
        fx_rate,
    )
