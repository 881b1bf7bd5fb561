"""The leg that is running now, at any moment until its end."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np

from engines.analytic.barriers import Totals
from engines.book.terms.cohort import Cohort, with_still_levels
from engines.book.terms.stages import Session
from engines.book.tick.integration import RestOfLeg
from engines.problem.mixtures import leg_mixtures
from engines.problem.models import Model
from engines.problem.problem import Problem
from engines.problem.returns import leg_variances
from engines.problem.timeline import Timeline, build_timeline


def totals_of_timeline(model: Model, timeline: Timeline) -> Totals:
    """Sums a timeline's variance, interest and growth. Jumps count as variance, and dividends are left out."""
    variance = float(leg_variances(model, timeline).sum())
    return Totals(variance, float(timeline["interest"].sum()), float(timeline["carry"].sum()))


def rest_of(session: Session) -> RestOfLeg:
    """Gives what is left of a session in the form that a tick's kernel takes."""
    normals = np.array([[1.0, session.drift, math.sqrt(session.variance)]])
    return RestOfLeg(
        session.is_watched, session.interest, session.carry - session.jump_drift, session.arrivals, normals
    )


class RunningLeg:
    """Gives the law of what is left of the running session or night, as the clock moves through it."""

    def __init__(self, problem: Problem, end: float, session: Session | None) -> None:
        """`session` is what is left of it at `problem.now`, or None in a gap."""
        self.problem, self.end, self.session = problem, end, session
        self._latest: tuple[float, RestOfLeg, Totals] | None = None

    @classmethod
    def of(cls, cohort: Cohort) -> "RunningLeg":
        """Gives the first leg of the cohort's timeline."""
        return cls(cohort.problem, float(cohort.timeline["end"][0]), cohort.first_session)

    @cached_property
    def whole_night(self) -> Totals:
        """The totals of a night from its start."""
        return self._in_gap(self.end - 1)[1]

    def share_left(self, now: float) -> float:
        """Gives what is left of the leg at `now`, as a share of what was left when it was made."""
        return (self.end - now) / (self.end - self.problem.now)

    def at(self, now: float) -> tuple[RestOfLeg, Totals]:
        """Gives the rest of the leg from `now`, and its totals. The groups of one tick share the last answer."""
        if self._latest is None or self._latest[0] != now:
            self._latest = now, *(self._in_session(self.session, now) if self.session else self._in_gap(now))
        return self._latest[1:]

    def _in_session(self, whole: Session, now: float) -> tuple[RestOfLeg, Totals]:
        session = whole.scaled(self.share_left(now))
        variance = session.variance + (session.arrivals * session.jumps.mean_square if session.jumps else 0.0)
        return rest_of(session), Totals(variance, session.interest, session.carry)

    def _in_gap(self, now: float) -> tuple[RestOfLeg, Totals]:
        """A night does not shrink in proportion: its event and its dividend apply whole."""
        problem = with_still_levels(
            replace(self.problem, now=now, contract=replace(self.problem.contract, expiry=self.end))
        )
        timeline = build_timeline(problem)
        leg, normals = timeline.legs[0], np.array([each[0] for each in leg_mixtures(problem.model, timeline)]).T.copy()
        remainder = RestOfLeg(False, leg.interest, leg.carry + math.log(leg.dividend_keep), 0.0, normals)
        return remainder, totals_of_timeline(problem.model, timeline)


class RunningLegs:
    """Cohorts with the same leg share one, so that a tick works it out once."""

    def __init__(self) -> None:
        self._legs: dict[Hashable, RunningLeg] = {}

    def shared(self, leg: RunningLeg, now: float) -> RunningLeg:
        """Gives the first such leg that it was shown. All must be of one market and model."""
        key = now, leg.end, leg.problem.clock.is_continuous, leg.session and leg.session.is_watched
        return self._legs.setdefault(key, leg)
