"""What a sample cannot know: the outcome that it has not met.

If no path paid, or none was hit, the sample's variance is near zero and the true one is not. So the
error always allows for one more outcome of typical size. Over n paths, that adds `size^2 / n * min(1 / n, chance)` to
the variance of the price, `chance` being a bound on its probability. With plenty of them seen, it adds nothing.

Source: derived above. Test: tests/engines/test_error_bars.py.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.problem.models import BlackScholes
from engines.problem.problem import Problem
from engines.problem.returns import cumulant, leg_variances
from engines.problem.timeline import Timeline
from engines.simulation.moments import Moments
from engines.simulation.scheme import Scheme
from engines.simulation.unwinding import timeline_after_expiry

DOOB_POWERS = np.geomspace(1.5, 1e4, 60)
"""Any power gives a bound. The best is about the distance over the variance, and these span what that may be."""
OUTCOMES_TO_FIT_CONTROL = 64
"""With this many outcomes of typical size in the sample, the regression has found the payoff's slope."""
MEAN_OVERSHOOT = 0.4
"""In standard deviations: the mean of a normal's positive part."""


class UnseenOutcome(NamedTuple):
    size: float
    """By how much it would change one path's value."""
    chance: float = 1.0
    """An upper bound on its probability."""
    controlled_size: float = math.inf
    """A bound on what the control leaves of it, once enough paths have paid to fit the control."""

    def variance(self, moments: Moments) -> float:
        paths = moments.paths
        have_paid = moments.comoments[0, 0, 0] > OUTCOMES_TO_FIT_CONTROL * self.size**2
        size = min(self.size, self.controlled_size) if have_paid else self.size
        return size**2 / paths * min(1 / paths, self.chance)


def unseen_outcome(problem: Problem, timeline: Timeline, scheme: Scheme) -> UnseenOutcome:
    contract, model = problem.contract, problem.model
    std_dev = math.sqrt(leg_variances(model, timeline).sum())
    likelihood = math.exp(-(scheme.drift.before_hit**2) / 2) if scheme.drift else 1.0
    if contract.turbo and scheme.control != "none" and not contract.is_unwinding:
        size, chance = (
            _loan_surprise(problem, timeline) + _lost_in_window(problem, timeline),
            _hit_bound(problem, timeline),
        )
        return UnseenOutcome(contract.scale * likelihood * size, 1.0 if scheme.drift else chance)
    payoff, spots = contract.payoff, np.array(problem.market.spots)
    weights = contract.basket.weights if contract.basket else (1.0,)
    level = float(spots.mean() if isinstance(weights, str) else np.abs(weights) @ spots)
    cash = payoff.cash if payoff.side or contract.has_barrier else 0.0
    at_barriers = (
        payoff(np.exp(timeline.barrier_levels())).max(initial=0.0) if contract.knock_in and not contract.basket else 0.0
    )
    size = max(abs(payoff.slope) * level * min(std_dev, 1.0), at_barriers, cash, *contract.rebates) if std_dev else 0.0
    controlled = _left_by_loan_parity(problem, timeline) if scheme.control != "none" and not scheme.drift else math.inf
    return UnseenOutcome(contract.scale * likelihood * size, controlled_size=contract.scale * controlled)


def _left_by_loan_parity(problem: Problem, timeline: Timeline) -> float:
    """A down-and-out call or an up-and-out put is a Turbo, but for the span from its strike to its barrier."""
    contract, payoff = problem.contract, problem.contract.payoff
    barrier = contract.lower if payoff.side > 0 else contract.upper
    if contract.knock_in or not payoff.slope or contract.barriers != (barrier,) or not contract.is_continuous:
        return math.inf
    if contract.is_unwinding or not contract.has_steady_barriers(problem.now):
        return math.inf
    span = float(np.abs(np.exp(timeline.barrier_levels()) - payoff.strike).max(initial=0.0))
    return span + _loan_surprise(problem, timeline)


def _loan_surprise(problem: Problem, timeline: Timeline) -> float:
    """What a hit costs or saves the lender: a gap, a jump, or interest and yield to expiry."""
    contract, model = problem.contract, problem.model
    gaps = leg_variances(model, timeline)[timeline["is_gap"] > 0]
    jump = math.sqrt(model.jumps.mean_square) if model.jumps else 0.0
    strike, floor = contract.payoff.strike, max(contract.rebates)
    early = abs(strike - timeline["strike"][-1] * timeline.discount)
    early += strike * abs((timeline["interest"] - timeline["carry"]).sum())
    return float(strike * max(MEAN_OVERSHOOT * math.sqrt(gaps.max(initial=0.0)), jump) + early / 2 + floor)


def _lost_in_window(problem: Problem, timeline: Timeline) -> float:
    """What an unwind window takes off a hit: a Brownian motion's mean extreme, up to the barrier's whole buffer."""
    if not problem.contract.unwind:
        return 0.0
    std_dev = math.sqrt(leg_variances(problem.model, timeline_after_expiry(problem, 1)).sum())
    strike = problem.contract.payoff.strike
    buffer = float(np.abs(np.exp(timeline.barrier_levels()) - strike).max(initial=0.0))
    return min(2 * MEAN_OVERSHOOT * std_dev * strike, buffer)


def _hit_bound(problem: Problem, timeline: Timeline) -> float:
    """Doob's inequality for the exponential martingale, at the best of a range of powers."""
    if not isinstance(problem.model.diffusion, BlackScholes) or problem.dividends:
        return 1.0
    side, name = (1.0, "lower") if problem.contract.lower else (-1.0, "upper")
    tightest = max((side * timeline[f"{name}_end"]).max(), (side * timeline[f"{name}_check"]).max())
    distance = side * math.log(problem.spot) - tightest - np.abs(timeline["carry"]).sum()
    powers = -side * DOOB_POWERS
    if problem.model.jumps:
        lowest, highest = problem.model.jumps.finite_powers
        powers = powers[(lowest < powers) & (powers < highest)]
    with np.errstate(over="ignore", invalid="ignore"):
        exponents = cumulant(problem.model, timeline, powers) - np.abs(powers) * distance
    return math.exp(np.nanmin(exponents, initial=0.0))
