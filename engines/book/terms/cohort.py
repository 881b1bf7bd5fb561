"""Turbos that share their dates and their rules: one timeline, and the levels of any of them along it.

Test: tests/book/test_terms.py.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engines.arrays import Floats, Integers
from engines.book.terms.axes import AXES, CASH_UNIT, FINANCING_RATE, FLOOR, OTHER_LEVEL, RESET_BUFFER, LevelPaths
from engines.book.terms.rows import Rows
from engines.book.terms.stages import NO_CHECK, Session, Stages, stages_of
from engines.book.terms.windows import SharedCalendar
from engines.compiled import kernel
from engines.problem.contracts import TurboTerms
from engines.problem.gapless import gapless_timeline
from engines.problem.levels import Changes, Rules, changes_between, fill_path
from engines.problem.models import Model
from engines.problem.problem import Problem
from engines.problem.timeline import Timeline, build_timeline

LONGER_FIRST_LEG = 1.25
"""With no sessions to count from, a solve allows for a valuation time this much further from the first leg's end."""
MARKING_RATE = 0.01
"""Any rate but zero would do. It makes the timeline keep the nights on which levels move; rows bring their own."""


def terms_of(problem: Problem) -> TurboTerms:
    """Gives the Turbo terms of a problem that is known to be a Turbo."""
    assert problem.contract.turbo is not None
    return problem.contract.turbo


def with_still_levels(problem: Problem) -> Problem:
    """Gives the problem with no financing, adjustment or reset. Its timeline says when each level counts, for any
    row."""
    still = replace(terms_of(problem), financing_rate=0.0, dividend_adjustment=0.0, reset=None)
    return problem.with_contract(replace(problem.contract, turbo=still))


@dataclass(frozen=True, eq=False)
class Cohort:
    """A group's dates and rules as the solver takes them: with their timeline from one moment on, and without its
    rows."""

    problem: Problem
    """A long Turbo with these dates and rules, whose barrier is above its strike."""
    timeline: Timeline
    model: Model
    is_smart: bool
    """Whether the level that is watched continuously is the strike."""
    calendar: SharedCalendar | None = None
    """The calendar of its unwind windows, if it has any."""
    is_reset_relative: bool = False
    """Whether a reset's buffer is counted from the row's present one. Where the two go together, that saves an axis."""
    is_gapless: bool = False

    @classmethod
    def of(cls, problem: Problem, calendar: SharedCalendar | None) -> "Cohort":
        """Builds the timeline of a group's problem, from `problem.now`."""
        timeline = build_timeline(with_still_levels(problem))
        return cls(problem, timeline, problem.model, terms_of(problem).watches_strike, calendar)

    def without_gaps(self) -> "Cohort":
        """Gives the cohort in a market that never closes or jumps. The problem's barrier must be watched throughout."""
        terms = terms_of(self.problem)
        marked = replace(terms, financing_rate=MARKING_RATE * bool(terms.financing_rate), dividend_adjustment=0.0)
        timeline = gapless_timeline(self.problem.with_contract(replace(self.problem.contract, turbo=marked)))
        return Cohort(self.problem, timeline, Model(self.model.diffusion), is_smart=False, is_gapless=True)

    @cached_property
    def stages(self) -> Stages:
        """The timeline as the stages of the induction."""
        return stages_of(self.timeline, self.model, self.problem.contract.payoff.strike)

    @cached_property
    def is_always_watched(self) -> bool:
        """Whether every leg starts on the living side of the barrier, so that the dead side needs no results."""
        table, moves = self.stages.table, self.stages.moves[:-1]
        has_unchecked_gap = (table["gap_check"][table["is_gap"] > 0] == NO_CHECK).any()
        return all(move.is_watched for move in moves if isinstance(move, Session)) and not has_unchecked_gap

    @property
    def first_leg(self) -> Timeline:
        """The timeline of the running leg alone."""
        return Timeline(self.timeline.table[:, :1])

    @property
    def first_session(self) -> Session | None:
        """What is left of the running session, or None in a gap."""
        move = self.stages.moves[self.stages.table["move"][0]]
        return move if isinstance(move, Session) else None

    @cached_property
    def longest_first_move(self) -> Session | None:
        """The running session as it was at its start."""
        move, now = self.first_session, self.problem.now
        if move is None:
            return None
        end = float(self.timeline["end"][0])
        is_continuous = self.problem.clock.is_continuous
        return move.scaled(LONGER_FIRST_LEG if is_continuous else max((end - math.floor(now)) / (end - now), 1.0))

    @cached_property
    def cash(self) -> float:
        """The sum of the cash dividends that may bear on the value. An unwind window can run past expiry."""
        problem = self.problem
        last = len(problem.clock.periods) if problem.contract.unwind else problem.contract.expiry
        return sum(dividend.amount for dividend in problem.market.dividends if problem.now < dividend.at <= last)

    @cached_property
    def changes(self) -> Changes:
        """The nights and dividends that are still to move the levels."""
        problem = self.problem
        changes = changes_between(problem.clock, problem.dividends, problem.now, problem.contract.expiry)
        first = changes.at.searchsorted(terms_of(problem).as_of, "right")
        return Changes(*(column[first:] for column in changes))

    @cached_property
    def changes_by_leg(self) -> Integers:
        """How many of the changes have come by the start of each leg. Levels move in gaps alone."""
        counts = self.changes.at.searchsorted(self.timeline["end"], "right") * (self.timeline["is_gap"] > 0)
        return np.maximum.accumulate(np.concatenate(((0,), counts)))

    @cached_property
    def first_digest(self) -> int:
        """The digest of all its stages."""
        return self.digest(0)

    def digest(self, stage: int) -> int:
        """Gives a hash of the stages from this one on. It leaves out how much is left of the first of them."""
        return self.stages.digest(stage, self.changes, self.changes_by_leg)

    def suits_relative_reset(self, rows: Rows) -> bool:
        """Says whether the rows' reset buffers vary less once their present buffers are taken off."""
        if not terms_of(self.problem).reset:
            return False
        return bool(np.ptp(rows.reset_buffers - np.abs(rows.barriers / rows.strikes - 1)) < np.ptp(rows.reset_buffers))

    def with_relative_reset(self) -> "Cohort":
        """Gives the cohort with `is_reset_relative` set."""
        return replace(self, is_reset_relative=True)

    def watched_levels(self, rows: Rows) -> Floats:
        """Gives the level that is watched continuously in each row, from which x is measured."""
        return rows.strikes if self.is_smart else rows.barriers

    def terms(self, rows: Rows) -> Floats:
        """Gives the rows' places on the axes of a box, as rows x AXES.

        Where cash matters it has an axis, and the floor is counted in cash.
        """
        levels, terms = self.watched_levels(rows), np.empty((len(rows.sides), AXES))
        terms[:, OTHER_LEVEL] = (rows.barriers if self.is_smart else rows.strikes) / levels
        terms[:, FLOOR] = rows.floors if self.cash else rows.floors / levels
        terms[:, FINANCING_RATE], terms[:, CASH_UNIT] = rows.financing_rates, 1 / levels if self.cash else 1.0
        terms[:, RESET_BUFFER] = rows.reset_buffers
        if self.is_reset_relative:
            others = terms[:, OTHER_LEVEL]
            terms[:, RESET_BUFFER] -= np.abs((others if self.is_smart else 1 / others) - 1)
        return terms

    def columns(self, side: float, terms: Floats, legs: int | None = None) -> LevelPaths:
        """Gives the levels of Turbos with these terms as the first `legs` start; by default for all legs, and at
        expiry."""
        rules, counts = Rules.of(self.problem.contract), self.changes_by_leg[:legs]
        adjustment, reset_day, as_of = map(float, (rules.dividend_adjustments, rules.reset_days, rules.as_of))
        strikes, barriers, floors, units = _levels(
            terms, self.is_smart, self.is_reset_relative, side, adjustment, reset_day, as_of, self.changes, counts
        )
        return LevelPaths(strikes, barriers, strikes if self.is_smart else barriers, floors, units)


@kernel
def _levels(
    terms: Floats,
    is_smart: bool,
    is_reset_relative: bool,
    side: float,
    adjustment: float,
    reset_day: float,
    as_of: float,
    changes: Changes,
    counts: Integers,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Gives the strikes, barriers, floors and units of `LevelPaths`. It undoes `Cohort.terms`."""
    strikes, barriers = np.empty((len(counts), len(terms))), np.empty((len(counts), len(terms)))
    floors, units = np.empty(len(terms)), np.empty(len(terms))
    for row in range(len(terms)):
        unit, other, buffer = terms[row, CASH_UNIT], terms[row, OTHER_LEVEL], terms[row, RESET_BUFFER]
        if is_reset_relative:
            buffer += abs((other if is_smart else 1 / other) - 1)
        rules = Rules(side, terms[row, FINANCING_RATE], adjustment, reset_day, buffer, as_of, 0.0, 0.0)
        watched, unwatched = 1 / unit, other / unit
        strike, barrier = (watched, unwatched) if is_smart else (unwatched, watched)
        fill_path(strikes, barriers, row, strike, barrier, rules, changes, counts)
        for leg in range(len(counts)):
            strikes[leg, row], barriers[leg, row] = strikes[leg, row] / watched, barriers[leg, row] / watched
        floors[row], units[row] = terms[row, FLOOR] * unit, unit
    return strikes, barriers, floors, units
