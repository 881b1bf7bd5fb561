"""What the engine is asked to price: groups of rows, at a moment."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

from engines.arrays import Integers
from engines.book.terms.rows import Rows
from engines.book.terms.stages import AT_BARRIER, AT_STRIKE, NO_CHECK
from engines.problem.in_force import last_session_levels, levels_in_force, meets_spot_now, restated
from engines.problem.levels import Levels
from engines.problem.problem import Problem
from engines.problem.status import watched_levels


@dataclass(frozen=True, eq=False)
class Group:
    """The rows of a book that share their dates and their rules."""

    key: Hashable
    """It names those terms, and is the same in every version of the book."""
    problem: Problem
    """A long Turbo with those terms, whose barrier is above its strike, at the same or an earlier moment."""
    rows: Rows
    places: Integers
    """Where the rows stand in the book."""
    last_session_levels: Levels | None = None
    """The levels that `low` and `high` meet, where the rows hold others."""

    @classmethod
    def of(cls, key: Hashable, problem: Problem, rows: Rows, places: Integers) -> "Group":
        """Makes the group of live rows whose levels are as the problem's terms say."""
        last = last_session_levels(problem, rows.levels, rows.rules(problem.contract))
        group = cls(key, problem, rows, places, last)
        return group.restated() if meets_spot_now(problem) else group

    @property
    def rows_in_last_session(self) -> Rows:
        """The rows with the levels of the session that is running or has last closed."""
        return self.rows.with_levels(self.last_session_levels) if self.last_session_levels else self.rows

    def levels_in_force(self) -> Levels:
        """Gives the rows' levels that go with the spot at `problem.now`."""
        return levels_in_force(self.problem, self.rows.levels, self.rows.rules(self.problem.contract))

    def restated(self) -> "Group":
        """Gives the group for a market that never closes, as `engines.problem.in_force.restated` does."""
        problem, levels = restated(self.problem, self.rows.levels, self.rows.rules(self.problem.contract))
        return self if problem is self.problem else replace(self, problem=problem, rows=self.rows.with_levels(levels))


class Moment(NamedTuple):
    """All that changes from one tick to the next."""

    spot: float
    now: float | None
    """The position on the clock. None means that each group stands at the `now` of its problem."""
    is_paused: bool = False
    resumes: bool = False
    """These two describe a lunch break, as in `Problem`."""
    floor_scale: float = 1.0
    """The minimum payouts now, over those in the groups' rows. An exchange rate moves it away from 1."""

    def of(self, group: Group) -> float:
        """Gives the position at which a group is valued, which is never after its expiry."""
        problem = group.problem
        return problem.now if self.now is None else min(self.now, problem.contract.expiry)


def check_now(problem: Problem) -> int:
    """Says which level knocks a row out at `problem.now`: AT_BARRIER, AT_STRIKE or NO_CHECK."""
    level = watched_levels(problem)[0]
    return NO_CHECK if not level else AT_STRIKE if level == problem.contract.payoff.strike else AT_BARRIER


def member_of(group: Group, row: int, moment: Moment, tomorrow: float | None = None) -> Problem:
    """Gives one row of a group as a single quote's problem, per unit of the underlying."""
    problem = group.problem
    rows = group.rows._replace(floors=moment.floor_scale * group.rows.floors)
    now = moment.of(group)
    return replace(
        problem.with_spot(moment.spot),
        contract=rows.contract_of(problem.contract, row),
        now=now,
        tomorrow=problem.tomorrow if tomorrow is None else tomorrow,
        paused=moment.is_paused,
        resumes=moment.resumes,
    )
