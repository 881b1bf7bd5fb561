"""The bias that time steps leave under Heston, CEV and local volatility: its measure, and the steps that remove it.

A pilot prices each of its paths twice, on coarse steps of mean length H and on those steps halved. If the bias is
proportional to the step, a run whose steps have mean length h has

    bias = (coarse price - halved price) * 2 h / H

The schemes mostly converge faster than that, so the estimate errs on the large side. The pilot's steps are far longer
than the run's, where the bias is large enough to measure cheaply. It leaves out jumps by day, which are drawn exactly.

Source: derived in docs/methods.md. Test: tests/engines/test_discretisation.py.
"""

import math
import secrets
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engines.errors import Notice
from engines.methods.options import Allowance
from engines.pricing.steps import STEPS_BESIDE_A_BARRIER, Steps
from engines.problem.timeline import Timeline
from engines.simulation.driver import Recipe
from engines.simulation.dynamics import DYNAMICS
from engines.simulation.moments import Moments
from engines.simulation.monitors.bridge import BridgeMonitor
from engines.simulation.plan import Plan

TOLERATED_BIAS = 0.5
"""In standard errors. Beyond it a 95% interval covers less than 92% of the time."""
INTENDED_BIAS = 0.25
"""What the steps are chosen for: it leaves 94.3%, and room for the pilot's own noise."""
USUAL_PATHS = 100_000
"""A model's default steps suit this many paths. The bias falls as about steps^-1.5, so more take the cube root more."""
MIN_PILOT_STEPS = 16
"""With fewer, the bias often changes sign from one halving to the next."""
PILOT_COARSENING = 16
"""Its halved steps are then eight times the run's, and so is their bias."""
PILOT_SHARE, LARGEST_PILOT_SHARE = 0.25, 2.0
"""Of the run's own work. A run of few steps is cheap and the likeliest to be biased, so its pilot takes more."""
PILOT_STEP_COST = 4.5
"""One whole step and two halves, each half as dear again for its coupled draws."""
MIN_PILOT_PATHS = 1024
"""Fewer would take no less time."""
SUSPECTED, CERTAIN = 1.5, 3.0
"""An estimate this many of its own standard errors from zero doubles the steps; or is taken at its word."""
LARGEST_REFINEMENT = 4.0
"""Of the steps in one round. The next pilot is finer, and so extrapolates less."""


class BiasEstimate(NamedTuple):
    value: float
    """The simulated price less the true one."""
    std_error: float


@dataclass(frozen=True)
class Discretisation:
    """What is known of a plan's steps before it runs."""

    pilot: Plan
    extrapolation: float
    """2 h / H."""
    pilot_paths_per_path: float
    pilot_share: float
    steps: int
    """All that diffuse: those asked for, and those that sessions and fixings add."""
    legs: int
    fixed_legs: int
    default_steps: int
    allowance: Allowance

    def pilot_for(self, paths: float) -> Plan:
        """Plans a pilot. Its size is a power of two, so the one that chose the steps mostly serves the run too."""
        wanted = max(paths * self.pilot_paths_per_path, MIN_PILOT_PATHS)
        return replace(self.pilot, max_paths=2 ** round(math.log2(wanted)))

    def bias(self, pilot: Moments, run: Moments) -> BiasEstimate:
        """Estimates the bias. That of the controls counts too, with the weights that the run gives them."""
        estimate = pilot.combined(0, run.regression_weights(0, self.pilot.rounding(0)))
        return BiasEstimate(self.extrapolation * estimate.value, self.extrapolation * math.sqrt(estimate.variance))

    def usual_steps(self, paths: float) -> int:
        return math.ceil(self.default_steps * max(paths / USUAL_PATHS, 1.0) ** (1 / 3))

    def steps_wanted(self, bias: BiasEstimate, std_error: float) -> int:
        """Gives the steps that the bias calls for, or zero if the present ones will do."""
        size, intended = abs(bias.value), INTENDED_BIAS * std_error
        if size <= max(intended, SUSPECTED * bias.std_error) or not intended:
            return 0
        maximum = LARGEST_REFINEMENT if size > CERTAIN * bias.std_error else 2.0
        return math.ceil(self.steps * min((size + bias.std_error) / intended, maximum))

    def max_steps(self, paths: float, work_per_path: float) -> int:
        affordable = self.legs * self.allowance.work / (work_per_path * (paths + 1))
        return int(min(self.allowance.steps, affordable)) - self.fixed_legs

    def notice(self, bias: BiasEstimate, std_error: float, paths: int) -> Notice | None:
        """Steps far short of the usual must be shown to be harmless; any others must be shown to do harm."""
        size, tolerated = abs(bias.value), TOLERATED_BIAS * std_error
        is_shown = size > max(tolerated + bias.std_error, CERTAIN * bias.std_error)
        is_doubtful = 2 * self.steps < self.usual_steps(paths) and size + bias.std_error > tolerated
        if not (is_shown or is_doubtful):
            return None
        return Notice(
            "discretisation_bias",
            f"The bias of these steps is estimated at {bias.value:+.2g} ± {bias.std_error:.2g}, which "
            f"{'is' if is_shown else 'may be'} over half the standard error; the interval does not allow for it. "
            "Leave `steps` out or raise it, or ask for less precision.",
        )


def discretisation_of(plan: Plan, timeline: Timeline, steps: Steps, allowance: Allowance) -> Discretisation:
    problem = plan.scenarios[0]
    problem = replace(problem, model=replace(problem.model, jumps=None))
    # Weights have the same mean as a monitor that draws its hits, with far less noise.
    monitors = plan.recipe.monitors if problem.contract.parisian else (BridgeMonitor,)
    recipe = Recipe(monitors, is_coupled=True, time_to_barrier=steps.time_to_barrier)
    count = steps.number
    coarse_steps = max(count // PILOT_COARSENING, min(math.ceil(count / 2), MIN_PILOT_STEPS), steps.minimum)
    coarse = recipe.timeline(problem, coarse_steps)
    path_cost = PILOT_STEP_COST * len(coarse)
    pilot = replace(
        plan,
        token=secrets.token_hex(8),
        scheme=replace(plan.scheme, steps=coarse_steps, antithetic=False, sobol=False),
        recipe=recipe,
        scenarios=(problem, problem),
        weights=np.array([[1.0, -1.0]]),
        path_cost=path_cost * DYNAMICS[problem.model.diffusion.name].step_cost(problem),
        target_std_error=None,
    )
    share = min(PILOT_SHARE * max(STEPS_BESIDE_A_BARRIER / len(timeline), 1.0), LARGEST_PILOT_SHARE)
    return Discretisation(
        pilot=pilot,
        extrapolation=2 * _mean_step(timeline) / _mean_step(coarse),
        pilot_paths_per_path=share * len(timeline) / path_cost,
        pilot_share=share,
        steps=int(np.count_nonzero(timeline["duration"])),
        legs=len(timeline),
        fixed_legs=len(recipe.timeline(problem, 1)),
        default_steps=steps.default,
        allowance=allowance,
    )


def _mean_step(timeline: Timeline) -> float:
    """The length of the step that a random moment falls in."""
    durations = timeline["duration"]
    return float(durations @ durations / durations.sum())
