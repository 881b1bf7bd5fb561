"""A book's output fields. Each is worked out only when it is asked for, from the scenarios that it needs."""

import math
from collections.abc import Callable, Collection, Hashable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats
from engines.book.gap_premium import GapPremiums, without_gaps
from engines.book.hits import (
    NO_EXTREMES,
    Extremes,
    fill_knocked,
    fill_settled,
    merged,
    new_windows,
    passed_levels,
    with_extremes,
    with_new_windows,
)
from engines.book.reuse.floors import MovingFloors
from engines.book.reuse.kept import Group, Moment
from engines.book.reuse.pricer import Pricer, Scenario
from engines.book.solve.solver import SolveLimits
from engines.book.tick.knocked import Knocked
from engines.book.tick.valuer import DELTA, GAMMA, KNOCK_PROBABILITY, PRICE, Values
from engines.book.vegas import VegaStencils
from engines.errors import InputError
from engines.grid.quote import work_of_solve
from engines.methods.options import Allowance, Options
from engines.pricing.deterministic import held_to_horizon
from engines.pricing.quote import complete, start_quote
from engines.pricing.result import Result
from engines.problem.levels import changes_between
from engines.problem.problem import Problem

BASE = "base"
READY_FIELDS = {"price": PRICE, "delta": DELTA, "gamma": GAMMA, "knock_probability": KNOCK_PROBABILITY}
"""Every tick integrates these together."""
GREEKS = ("delta", "gamma", "vega", "overnight_vega", "theta")
VEGA_TOLERANCE = 1e-6
"""By default, for a central difference. Its two solves err alike: measured, a vega moves by 1e-6 of the spot."""
HELD_TOLERANCE = 1e-6
"""Only the knock probability of this scenario is read, and it comes out within 1e-4."""


class Measures(NamedTuple):
    columns: dict[str, Floats]
    """Money is per unit of the underlying."""
    is_knocked: Flags
    """Whether the spot, `low` or `high` has knocked the row out."""
    windows: list[Knocked]
    """The unwind windows that are open."""
    errors: dict[int, InputError]


class BookQuoter:
    def __init__(self, count: int, tolerance: float | None, allowance: Allowance) -> None:
        self.pricer = Pricer(count, SolveLimits(allowance.grid_nodes, allowance.work))
        self.tolerance, self.allowance, self._stencils = tolerance, allowance, VegaStencils()
        self.take([], [], 1.0, False)

    def take(self, groups: list[Group], windows: list[Knocked], spot: float, floors_may_move: bool) -> None:
        """The groups that are neither expired nor touched, and the open windows of touched rows."""
        self.base, self.windows = Scenario(BASE, groups, self.tolerance), windows
        self.floors = MovingFloors(self.pricer, self.base, spot, floors_may_move)
        self._derived: dict[str, tuple[Hashable, Scenario]] = {}
        self._gaps: GapPremiums | None = None
        self._refusals: dict[Hashable, InputError] = {}
        self._unwinding = [group for group in groups if group.problem.contract.unwind]

    def measures(self, fields: Collection[str], moment: Moment, tomorrow: float | None, extremes: Extremes) -> Measures:
        """`tomorrow` is the position that theta looks to, or None for each group's own."""
        unsolved: dict[int, tuple[Group, int]] = {}

        def values_of(scenario: Scenario, moment: Moment = moment) -> Values:
            values = self.floors.values(scenario, moment)
            for group, rows in values.unsolved:
                own = next(each for each in self.base.groups if each.key == group.key)
                unsolved.update((place, (own, row)) for place, row in zip(own.places[rows].tolist(), rows, strict=True))
            return values

        base = values_of(self.base)
        columns, prices = {name: base.numbers[row] for name, row in READY_FIELDS.items()}, base.numbers[PRICE]
        if "gap_premium" in fields:
            columns["gap_premium"] = self._gap_premiums(base, moment, values_of)
        for name in ("vega", "overnight_vega"):
            if name in fields:
                columns[name] = self._vegas(name, prices, values_of)
        if "theta" in fields:
            scenario, then = self._tomorrow(tomorrow), moment._replace(now=tomorrow)
            later = with_new_windows(values_of(scenario, then), scenario.groups, then)
            columns["theta"] = np.where(base.is_hit & (not moment.is_paused), 0.0, later - prices)
        if "knock_probability_held" in fields:
            held = self._scenario("held", None, _held, tolerance=HELD_TOLERANCE)
            chances, own = values_of(held).numbers[KNOCK_PROBABILITY], base.numbers[KNOCK_PROBABILITY].copy()
            for group in held.groups:
                own[group.places] = chances[group.places]
            columns["knock_probability_held"] = own
        errors = self._one_by_one(unsolved, columns, moment, base.is_hit) if unsolved else {}
        return Measures(columns, *self._fill_hits(columns, base.is_hit, moment, tomorrow, extremes), errors)

    def _fill_hits(
        self, columns: dict[str, Floats], is_hit: Flags, moment: Moment, tomorrow: float | None, extremes: Extremes
    ) -> tuple[Flags, list[Knocked]]:
        """Gives which rows are knocked out, and the open windows. In a lunch break the spot knocks out none, as yet."""
        is_knocked = np.zeros_like(is_hit) if moment.is_paused else is_hit.copy()
        windows = [with_extremes(each, moment, extremes) for each in self.windows]
        for group in self._unwinding if extremes == NO_EXTREMES else self.base.groups:
            passed, rows = passed_levels(group, moment.of(group), extremes), group.rows
            if group.problem.contract.unwind:
                windows += new_windows(group, moment, is_hit[group.places], passed, extremes)
            if passed is not None:
                own = np.flatnonzero(~np.isnan(passed) & ~is_knocked[group.places])
                payouts = np.maximum(rows.sides * (passed - rows.strikes), moment.floor_scale * rows.floors)
                fill_settled(columns, group.places[own], payouts[own])
                is_knocked[group.places[own]] = True
        for knocked in (windows := merged(windows)):
            assert moment.now is not None
            stencil_of = partial(self._stencils.of, knocked.problem.model)
            fill_knocked(columns, knocked, moment.spot, moment.now, tomorrow, stencil_of)
        return is_knocked, windows

    def _scenario(
        self,
        name: str,
        version: Hashable,
        changed: Callable[[Group], Group | None],
        tolerance: float | None = None,
        like: str = "",
        is_gapless: bool = False,
    ) -> Scenario:
        """Made again when the groups or `version` change. `changed` gives None for a group that it leaves out."""
        if name not in self._derived or self._derived[name][0] != version:
            groups = [own for group in self.base.groups if (own := changed(group))]
            self._derived[name] = version, Scenario(name, groups, tolerance or self.tolerance, like, is_gapless)
        return self._derived[name][1]

    def _gap_premiums(self, base: Values, moment: Moment, values_of: Callable[[Scenario], Values]) -> Floats:
        on_a_timeline = self._scenario("gapless", None, without_gaps, is_gapless=True)
        if self._gaps is None or self._gaps.runs is not self.pricer.runs[BASE]:
            self._gaps = GapPremiums(self.pricer.runs[BASE], on_a_timeline.groups, moment)
        return self._gaps.at(moment, base, values_of(on_a_timeline) if on_a_timeline.groups else base)

    def _vegas(self, name: str, prices: Floats, values_of: Callable[[Scenario], Values]) -> Floats:
        vegas, groups = np.zeros(len(prices)), self.base.groups
        weights = [weight for weight, _ in self._stencils.of(groups[0].problem.model, name)] if groups else []
        # A one-sided difference reads the prices themselves, so it must be solved as they were.
        tolerance = self.tolerance or (None if sum(weights) else VEGA_TOLERANCE)
        for index, weight in enumerate(weights):

            def bumped(group: Group, index: int = index) -> Group:
                return replace(
                    group, problem=replace(group.problem, model=self._stencils.of(group.problem.model, name)[index][1])
                )

            vegas += weight * (
                values_of(self._scenario(f"{name} {index}", None, bumped, tolerance, like=BASE)).numbers[PRICE] - prices
            )
        return vegas

    def _tomorrow(self, tomorrow: float | None) -> Scenario:
        def one_day_on(group: Group) -> Group:
            problem, rows = group.problem, group.rows
            then = min(problem.tomorrow if tomorrow is None else tomorrow, problem.contract.expiry)
            changes = changes_between(problem.clock, problem.dividends, problem.now, then)
            return replace(group, problem=replace(problem, now=then), rows=rows.after(problem.contract, changes))

        dividends = self.base.groups[0].problem.market.dividends if self.base.groups else ()
        version = tomorrow and (math.floor(tomorrow), sum(dividend.at <= tomorrow for dividend in dividends))
        return self._scenario("tomorrow", version, one_day_on, like=BASE)

    def _one_by_one(
        self, rows: dict[int, tuple[Group, int]], columns: dict[str, Floats], moment: Moment, is_hit: Flags
    ) -> dict[int, InputError]:
        """Rows that no mesh could hold go to the grid of single quotes, on every tick, unless that refuses them."""
        greeks, errors = tuple(name for name in GREEKS if name in columns), {}
        # The price's own solve gives delta and gamma, and each other Greek takes two more.
        solves = 1 + 2 * len(set(greeks) - set(READY_FIELDS))
        if solves * sum(work_of_solve(group.problem) for group, _ in rows.values()) > self.allowance.work:
            raise InputError("turbos", "Too much work: this model needs a grid for each row. Split the book.")
        for place, (group, row) in rows.items():
            if (key := (place, greeks, bool(is_hit[place]))) in self._refusals:
                errors[place] = self._refusals[key]
                continue
            problem = member_of(group, row, moment)
            options = Options("grid", tolerance=self.tolerance and self.tolerance * moment.spot)
            try:
                result = start_quote(problem, options, greeks, self.allowance)
                assert isinstance(result, Result)
                complete(result)
            except InputError as error:
                # A copy, since the error's traceback holds the whole failed solve.
                errors[place] = self._refusals[key] = InputError.of(list(error.faults))
                continue
            found = {
                "price": result.price,
                **result.details,
                **{key[0]: each.value for key, each in result.greeks.items()},
            }
            found.setdefault("knock_probability_held", found["knock_probability"])
            for name, column in columns.items():
                column[place] = found.get(name, 0.0 if result.state != "alive" or problem.paused else math.nan)
        return errors


def _held(group: Group) -> Group | None:
    return replace(group, problem=held_to_horizon(group.problem)) if group.problem.contract.is_open_end else None


def member_of(group: Group, row: int, moment: Moment) -> Problem:
    """One row as a problem of its own, per unit."""
    problem = group.problem
    rows = group.rows._replace(floors=moment.floor_scale * group.rows.floors)
    now = moment.of(group)
    tomorrow = problem.tomorrow + now - problem.now
    return replace(
        problem.with_spot(moment.spot),
        contract=rows.contract_of(problem.contract, row),
        now=now,
        tomorrow=tomorrow,
        paused=moment.is_paused,
        resumes=moment.resumes,
    )
