"""A book's rows that have been hit: by the spot, by `low` or `high`, or earlier with a window that is still open."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.book.measures import MEASURES, Source
from engines.book.terms.cohort import terms_of
from engines.book.terms.group import Group, Moment
from engines.book.terms.rows import Rows
from engines.book.tick.integrator import PRICE, Values
from engines.book.tick.knocked import Knocked, knocked_values
from engines.problem.models import Model
from engines.problem.status import counts_extremes, last_traded
from engines.problem.unwind import window_end


class Extremes(NamedTuple):
    """The lowest and highest price in barrier hours, since the caller last asked."""

    low: float = math.inf
    high: float = 0.0

    def worst(self, sides: Floats) -> Floats:
        """Gives the low for each long and the high for each short."""
        return np.where(sides > 0, self.low, self.high)


NO_EXTREMES = Extremes()


def passed_levels(group: Group, now: float, extremes: Extremes) -> Floats | None:
    """Gives for each row the level that the extremes have passed, or NaN; or None if they have passed none."""
    if extremes == NO_EXTREMES or not counts_extremes(problem := replace(group.problem, now=now)):
        return None
    rows = group.rows_in_last_session
    # An extreme is no closing price, so even after a fixing it meets a Smart Turbo's strike alone.
    levels = rows.strikes if terms_of(problem).watches_strike else rows.barriers
    is_passed = rows.sides * extremes.worst(rows.sides) <= rows.sides * levels
    return np.where(is_passed, levels, np.nan) if is_passed.any() else None


def new_windows(
    group: Group, moment: Moment, is_hit: Flags, passed: Floats | None, extremes: Extremes
) -> Iterator[Knocked]:
    """Gives the windows that open now, for a group with `unwind`. `is_hit` marks its rows that the spot itself hits."""
    # The spot hits nothing while the market is closed, so either kind of hit has the last session's levels.
    problem, rows = replace(group.problem, now=moment.of(group)), group.rows_in_last_session
    rows = rows._replace(floors=moment.floor_scale * rows.floors)
    is_passed = np.zeros(len(is_hit), dtype=bool) if passed is None else ~np.isnan(passed)
    for which, worsts, hit, is_after_break in (
        (is_passed, extremes.worst(rows.sides), last_traded(problem), moment.resumes and not moment.is_paused),
        (is_hit & ~is_passed, rows.barriers, problem.now, moment.resumes),
    ):
        if which.any():
            ends = np.full(np.count_nonzero(which), window_end(problem, hit, is_after_break))
            yield Knocked(problem, rows.take(which), group.places[which], worsts[which], ends)


def with_new_windows(values: Values, groups: list[Group], moment: Moment) -> Floats:
    """Gives the prices, with those of rows that the spot hits at this moment paid over their windows."""
    prices = values.numbers[PRICE]
    for group in (group for group in groups if group.problem.contract.unwind):
        for knocked in new_windows(group, moment, values.is_hit[group.places], None, NO_EXTREMES):
            prices[knocked.places] = knocked_values(knocked, moment.spot, moment.of(group))[0]
    return prices


def with_extremes(knocked: Knocked, moment: Moment, extremes: Extremes) -> Knocked:
    """Brings open windows up to date with the extremes, and with the moment's minimum payouts."""
    sides = knocked.rows.sides
    worsts = sides * np.minimum(sides * knocked.worsts, sides * extremes.worst(sides))
    return knocked._replace(worsts=worsts, rows=knocked.rows._replace(floors=moment.floor_scale * knocked.rows.floors))


def merged(windows: list[Knocked]) -> list[Knocked]:
    """Joins the open windows into one set. Such a window depends on its end alone, so all can share their tables."""
    if len(windows) < 2:
        return windows
    problem = max((each.problem for each in windows), key=lambda problem: len(problem.clock.periods))
    rows = Rows.concat([each.rows for each in windows])
    return [Knocked(problem, rows, *map(np.concatenate, zip(*(each[2:] for each in windows), strict=True)))]


def fill_knocked(
    columns: dict[str, Floats],
    knocked: Knocked,
    spot: float,
    now: float,
    tomorrow: float | None,
    stencil_of: Callable[[str], list[tuple[float, Model]]],
) -> None:
    """Writes the fields of rows whose windows are open. `stencil_of` gives a vega's weights and bumped models."""
    values = knocked_values(knocked, spot, now)
    found = dict(zip(("price", "delta", "gamma"), values, strict=True))
    for name in columns.keys() & {"vega", "overnight_vega"}:
        bumped = (
            (weight, knocked._replace(problem=replace(knocked.problem, model=model)))
            for weight, model in stencil_of(name)
        )
        found[name] = sum(
            (weight * (knocked_values(each, spot, now)[0] - values[0]) for weight, each in bumped), 0 * values[0]
        )
    if "theta" in columns:
        assert tomorrow is not None
        sides = knocked.rows.sides
        later = knocked._replace(worsts=sides * np.minimum(sides * knocked.worsts, sides * spot))
        found["theta"] = knocked_values(later, spot, tomorrow)[0] - values[0]
    fill_settled(columns, knocked.places, values[0])
    for name, column in columns.items():
        # NaN fails the row, where a measure that nobody has worked out for a window would else pass for 0.
        if MEASURES[name].source is Source.SOLVES and MEASURES[name].runs_in_a_window:
            column[knocked.places] = found.get(name, math.nan)


def fill_settled(columns: dict[str, Floats], places: Integers, payouts: Floats) -> None:
    """Writes the measures of rows that have been knocked out and paid."""
    for name, column in columns.items():
        column[places] = payouts if name == "price" else MEASURES[name].settled
