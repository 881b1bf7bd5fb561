"""How to simulate, with every choice made; and a leg as the stages see it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.interrupts import giving_way
from engines.problem.jumps import Normal
from engines.problem.mixtures import leg_mixtures
from engines.problem.problem import Problem
from engines.problem.returns import day_jump_drifts
from engines.problem.timeline import Leg, Timeline
from engines.simulation.importance import Drift


@dataclass(frozen=True)
class Scheme:
    seed: int
    steps: int
    control: str = "none"
    antithetic: bool = False
    sobol: bool = False
    drift: Drift | None = None


class Step(NamedTuple):
    """A leg, with what has built up before it."""

    number: int
    leg: Leg
    growth: float
    """Log drift by day, but for the diffusion's own convexity term."""
    discount: float
    """From the start of the leg to today."""
    deflator: float
    """Times the spot at the start of the leg, this is a martingale that starts at 1."""
    is_watched: bool
    is_checked: bool
    gap: tuple[Normal, ...]
    """The law of a gap's log move, with its carry and proportional dividends; empty for diffusion."""


def steps_of(problem: Problem, timeline: Timeline, spot: float) -> list[Step]:
    forward_growth = timeline["carry"] + np.log(timeline["dividend_keep"])
    growths = timeline["carry"] - day_jump_drifts(problem.model, timeline)
    discounts = np.exp(timeline["interest"] - np.cumsum(timeline["interest"]))
    deflators = np.exp(forward_growth - np.cumsum(forward_growth)) / spot
    mixtures = leg_mixtures(problem.model, timeline)
    mixtures = mixtures._replace(means=mixtures.means + forward_growth[:, None])
    gaps = [mixtures.of_leg(number) if leg.is_gap else () for number, leg in enumerate(giving_way(timeline.legs))]
    columns = zip(timeline.legs, growths.tolist(), discounts.tolist(), deflators.tolist(), gaps, strict=True)
    return [
        Step(number, leg, growth, discount, deflator, leg.is_watched, leg.is_checked, gap)
        for number, (leg, growth, discount, deflator, gap) in enumerate(giving_way(columns))
    ]
