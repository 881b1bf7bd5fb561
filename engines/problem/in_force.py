"""The levels in force now: a Turbo's strike and barrier on the same side of tonight's changes as the price they meet.

While the market is closed there are two sets of levels, the last session's L and the coming session's C = D(F(L)).
F is the night's financing and any reset, and D its dividend adjustment. A request may give either set. The levels for

    `low` and `high`    are L, since those prices were made in the last session
    the spot            have F in the morning of trading hours, and D once the spot shows the dividend

With no trading hours there is no morning, and the spot's levels have F if the given ones do. Whatever compares a price
with a level outside a timeline gets the level here. `tests/service/test_levels_in_force.py` holds both sets to
one answer.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

from engines.problem.levels import Changes, Levels, Rules, changes_between, levels_after, levels_before
from engines.problem.problem import Dividend, Problem
from engines.problem.timeline import TINY_LEVEL


def are_for_coming_session(problem: Problem) -> bool:
    """Says whether a Turbo's given levels hold tonight's changes already."""
    return problem.contract.turbo is not None and problem.contract.turbo.as_of > problem.now


def _is_financed_now(problem: Problem) -> bool:
    hours = problem.market.trading_hours
    return hours.part_at(problem.now) == "morning" if hours else are_for_coming_session(problem)


def _adjusted_at(problem: Problem) -> float:
    """Gives the position of tonight's changes, or now in a session. A clock with no nights knows it from the terms."""
    assert problem.contract.turbo is not None
    if problem.clock.is_shut(problem.now):
        return float(math.ceil(problem.now))
    shown = (dividend.at for dividend in problem.market.dividends if dividend.is_in_spot)
    return max(problem.now, problem.contract.turbo.as_of, *shown)


def _tonight(problem: Problem, dividends: Iterable[Dividend], with_financing: bool = True) -> Changes:
    changes = changes_between(problem.clock, dividends, problem.now, _adjusted_at(problem))
    return changes if with_financing else Changes(*(column[changes.days == 0] for column in changes))


def _dividends_tonight(problem: Problem, is_in_spot: bool) -> list[Dividend]:
    opening = _adjusted_at(problem)
    return [each for each in problem.dividends if each.at <= opening and each.is_in_spot == is_in_spot]


def _unsettled(rules: Rules) -> Rules:
    return rules._replace(as_of=-math.inf)


def last_session_levels(problem: Problem, levels: Levels, rules: Rules) -> Levels:
    """Gives the levels of the session that is running or has last closed, which `low` and `high` meet.

    `levels` and `rules` are those of any Turbos with the problem's dates. `hides_last_barrier` has the one exception.
    """
    if not are_for_coming_session(problem):
        return levels
    return levels_before(levels, rules, _tonight(problem, problem.dividends))


def hides_last_barrier(problem: Problem) -> bool:
    """Says whether tonight's reset is in the given levels. The last session's strike then stands in for its barrier."""
    terms = problem.contract.turbo
    return bool(
        terms and terms.reset and are_for_coming_session(problem) and _tonight(problem, ()).resets(terms.reset.day)
    )


def levels_in_force(problem: Problem, levels: Levels, rules: Rules) -> Levels:
    """Gives the levels that go with the spot now, for any Turbos with the problem's dates."""
    if _adjusted_at(problem) == problem.now:
        return levels
    is_financed = _is_financed_now(problem)
    if is_financed and are_for_coming_session(problem):
        return _before_dividends_due(problem, levels, rules)
    changes = _tonight(problem, _dividends_tonight(problem, True), is_financed)
    last = last_session_levels(problem, levels, rules)
    in_force = levels_after(last, _unsettled(rules), changes) if len(changes.at) else last
    if hides_last_barrier(problem):
        # The reset barrier is the only one known, and it is the next that the spot can hit.
        return in_force._replace(barriers=_before_dividends_due(problem, levels, rules).barriers)
    return in_force


def _before_dividends_due(problem: Problem, coming: Levels, rules: Rules) -> Levels:
    """Puts back into the coming session's levels those of tonight's dividends that the spot has yet to show."""
    return levels_before(coming, rules, _tonight(problem, _dividends_tonight(problem, False), False))


def strike_in_force(problem: Problem) -> float:
    """Gives the strike that goes with the spot now, for the problem's own Turbo."""
    contract = problem.contract
    if _adjusted_at(problem) == problem.now:
        return contract.payoff.strike
    return float(levels_in_force(problem, Levels.of(contract), Rules.of(contract)).strikes[0])


def restated(problem: Problem, levels: Levels, rules: Rules) -> tuple[Problem, Levels]:
    """Restates Turbos for a market that never closes, in which their levels meet the spot from now on.

    The new levels go with the spot, and the new problem's timeline takes them to the same ones at the next open. The
    problem's own levels are left as they were.
    """
    if _adjusted_at(problem) == problem.now:
        return problem, levels
    shown, is_due = _dividends_tonight(problem, True), bool(_dividends_tonight(problem, False))
    if _is_financed_now(problem) and not is_due:
        levels, as_of = levels_in_force(problem, levels, rules), _adjusted_at(problem)
    else:
        levels, as_of = last_session_levels(problem, levels, rules), -math.inf
        if shown:
            # An amount of cash comes off after the financing, so it is worth a little less before it.
            rules = _unsettled(rules)
            coming = levels_after(levels, rules, _tonight(problem, shown).without_resets())
            levels = levels_before(coming, rules, _tonight(problem, ()).without_resets())
    assert problem.contract.turbo is not None
    contract = replace(problem.contract, turbo=replace(problem.contract.turbo, as_of=as_of))
    to_come = tuple(each for each in problem.market.dividends if not each.is_in_spot)
    return replace(problem, contract=contract, market=replace(problem.market, dividends=to_come)), levels


def restated_turbo(problem: Problem) -> Problem:
    """Applies `restated` to the problem's own Turbo. Another contract only loses the dividends that the spot shows."""
    if problem.contract.turbo is None:
        to_come = tuple(each for each in problem.market.dividends if not each.is_in_spot)
        return replace(problem, market=replace(problem.market, dividends=to_come))
    later, levels = restated(problem, Levels.of(problem.contract), Rules.of(problem.contract))
    return problem if later is problem else _with_levels(later, levels)


def meets_spot_now(problem: Problem) -> bool:
    """Says whether a live Turbo must be `restated` to be priced at all, since with no nights it is watched now."""
    return problem.contract.turbo is not None and problem.model.overnight is None and not problem.contract.touched


def in_last_session(problem: Problem) -> Problem:
    """Gives the problem with its Turbo's levels as they stood in the last session, for a hit that happened in it."""
    if not are_for_coming_session(problem):
        return problem
    return _with_levels(problem, last_session_levels(problem, Levels.of(problem.contract), Rules.of(problem.contract)))


def _with_levels(problem: Problem, levels: Levels) -> Problem:
    barrier = max(float(levels.barriers[0]), TINY_LEVEL)
    return problem.with_contract(problem.contract.with_turbo_levels(float(levels.strikes[0]), barrier))
