"""What the engine is asked to price: groups of rows, at a moment."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

from engines.arrays import Integers
from engines.book.terms.rows import Rows
from engines.book.terms.stages import AT_BARRIER, AT_STRIKE, NO_CHECK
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


def member_of(group: Group, row: int, moment: Moment) -> Problem:
    """Gives one row of a group as a single quote's problem, per unit of the underlying."""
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
