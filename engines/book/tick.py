"""One repricing of a book: today's leg on top of the cached tails."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from engines.analytic.barriers import Totals, totals_of
from engines.analytic.gapless import gapless_turbos
from engines.arrays import Flags, Floats
from engines.book.family import Family
from engines.book.interpolate import FIRST_ERROR_ROW, interpolate
from engines.book.patches import refine
from engines.book.tails import Tail, TailKey, member, scaled_touch, solve_tail
from engines.grid.induction import HIT_TOLERANCE, power_of_two_above, reach_of
from engines.grid.mesh import GridTooLargeError
from engines.grid.panels import Piecewise
from engines.grid.quote import in_spot_terms, work_of_solve
from engines.grid.stepper import Stepper
from engines.problem.problem import Problem
from engines.problem.returns import day_jump_drifts, leg_variances
from engines.problem.standing import watched_levels
from engines.problem.timeline import Timeline, build_timeline
from engines.remembered import Remembered

PRICE, DELTA, GAMMA, KNOCK_PROBABILITY, GAP_PREMIUM = range(5)
TOLERANCE = 1e-8
"""As a share of the spot; ten times that with jumps by day or early redemption."""

_later_totals = lru_cache(maxsize=1024)(totals_of)


class FamilyValues(NamedTuple):
    rows: Floats
    """PRICE to GAP_PREMIUM, per unit of the underlying."""
    is_hit: Flags


class _Today(NamedTuple):
    timeline: Timeline
    growth: float
    variance: float
    reach: float
    stepper: Stepper


def work_of(problem: Problem, family: Family) -> float:
    """Of pricing the family with nothing cached, in simulated path-steps."""
    solves = sum(math.prod(patch.box.counts) for patch in family.layout(problem).patches)
    return solves * work_of_solve(problem)


class Tick:
    """Families with the same first leg share its matrices."""

    def __init__(self, cache: Remembered[Tail], most_nodes: int) -> None:
        self.cache, self.most_nodes = cache, most_nodes
        self._todays: dict[Hashable, _Today] = {}

    def price(self, problem: Problem, family: Family) -> FamilyValues:
        """`problem` holds any Turbo of the family whose barrier differs from its strike."""
        contract, spot = problem.contract, problem.spot
        intrinsic = contract.payoff.side * (spot - family.strikes)
        is_hit = family.is_hit(problem, watched_levels(problem))
        rows = np.zeros((5, len(intrinsic)))
        if contract.expiry == problem.now:
            rows[PRICE] = np.maximum(intrinsic, 0.0)
        elif not is_hit.all():
            rows[:GAP_PREMIUM] = self._alive(problem, family, ~is_hit)
            spots = np.full(len(intrinsic), spot)
            terms = family.strikes, family.barriers, family.floors, family.financing_rates
            gapless = (
                np.maximum(intrinsic, 0.0)
                if contract.is_open_end
                else gapless_turbos(problem, self._totals(problem), spots, *terms)
            )
            rows[GAP_PREMIUM] = rows[PRICE] - gapless
        if is_hit.any():
            rows[:, is_hit] = 0.0
            rows[PRICE, is_hit], rows[KNOCK_PROBABILITY, is_hit] = np.maximum(intrinsic, family.floors)[is_hit], 1.0
        return FamilyValues(rows, is_hit)

    def _alive(self, problem: Problem, family: Family, is_alive: Flags) -> Floats:
        layout, today = family.layout(problem), self._today(problem)
        tolerance = TOLERANCE * (10 if problem.model.jumps or problem.contract.is_open_end else 1)
        # Redemption puts kinks in the terms, and a series then converges more slowly than its last terms suggest.
        allowed = tolerance / (20 if problem.contract.is_open_end else 1)
        points = np.log(problem.spot / layout.units)
        # Far from the barrier a dated Turbo is linear in the spot; redemption and cash dividends are not.
        bends_far = problem.contract.is_open_end or problem.has_cash_dividends
        moneyness = math.ceil(np.abs(points[is_alive]).max()) if bends_far else 0.0
        close = today.timeline.legs[0].end
        market = replace(problem.market, spots=(1.0,), dividends=problem.dividends)
        later = replace(problem, market=market, now=max(close - 1e-7, problem.now), tomorrow=0.0, paused=False)
        results, patches = np.zeros((FIRST_ERROR_ROW, len(points))), list(layout.patches)
        while patches:
            patch = patches.pop()
            key = TailKey(later, patch.box, moneyness, tolerance / 8, self.most_nodes)
            tail = self.cache.get(key, partial(solve_tail, key))
            try:
                function = self._step(today, tail, tolerance)
            except GridTooLargeError:
                # Each solve in a box brings its own kinks, so a smaller box may fit.
                if max(patch.box.counts) == 1:
                    raise
                patches.extend(
                    refine(layout.terms, patch.rows, patch.box, int(np.argmax(patch.box.counts)), layout.scales)
                )
                continue
            counts = np.array(patch.box.counts)
            found = interpolate(function.edges, function.coefficients, points[patch.rows], patch.coordinates, counts)
            results[:, patch.rows] = found[:FIRST_ERROR_ROW]
            errors = found[FIRST_ERROR_ROW:]
            failed = (errors.sum(axis=0) > allowed * np.exp(points[patch.rows])) & is_alive[patch.rows]
            if failed.any():
                axis = int(errors[:, failed].max(axis=1).argmax())
                patches.extend(refine(layout.terms, patch.rows[failed], patch.box, axis, layout.scales))
        results[:-1] *= layout.units * math.exp(-today.timeline.legs[0].interest)
        return in_spot_terms(problem, problem.spot, family.strikes, results)

    def _totals(self, problem: Problem) -> Totals:
        """Like the tails, those from the end of the first leg on stay the same all day."""
        today = self._today(problem)
        first = today.timeline.legs[0]
        if problem.dividends or first.end == problem.contract.expiry:
            return totals_of(problem)
        later = _later_totals(replace(problem.with_spot(1.0), now=first.end, tomorrow=0.0, paused=False))
        return Totals(later.variance + today.variance, later.interest + first.interest, later.growth + first.carry)

    def _today(self, problem: Problem) -> _Today:
        contract = problem.contract
        until = contract.expiry if problem.clock.is_continuous else min(contract.expiry, math.floor(problem.now) + 1)
        assert contract.turbo is not None
        key = until, contract.payoff.side, contract.monitoring, contract.turbo.watches_strike, problem.clock.periods[:2]
        if key not in self._todays:
            timeline = build_timeline(
                member(problem.with_contract(replace(contract, expiry=until)), (1.0, 0.0, 0.0, 0.0))
            )
            growth = float((timeline["carry"] - day_jump_drifts(problem.model, timeline))[0])
            stepper = Stepper(problem.model, np.empty(0), np.empty(0), self.most_nodes)
            self._todays[key] = _Today(
                timeline,
                growth,
                float(leg_variances(problem.model, timeline)[0]),
                reach_of(problem.model, timeline),
                stepper,
            )
        return self._todays[key]

    def _step(self, today: _Today, tail: Tail, tolerance: float) -> Piecewise:
        leg, stepper, function = today.timeline.legs[0], today.stepper, tail.function
        half = function.coefficients.shape[1] // 2
        stepper.tolerances, stepper.sizes = np.repeat([tolerance / 100, HIT_TOLERANCE], half), np.ones(2 * half)
        touch = tail.touch if leg.is_watched else None
        if touch and leg.interest:
            touch = scaled_touch(touch, np.repeat([math.exp(leg.interest), 1.0], half))
        extent = max(-function.edges[0], function.edges[-1])
        # The tail's mesh ends where the function has long been linear, so a short leg needs no more.
        far = power_of_two_above(extent + (today.reach if today.reach > extent / 4 else 0.0))
        return stepper.back(function, leg, today.growth, (leg.lower_start, leg.upper_start), (-far, far), touch)
