"""Van Bommel's adaptive step."""

from functools import partial

from engines.methods.base import Simulation
from engines.methods.options import Options
from engines.problem.problem import Problem
from engines.simulation.driver import Recipe
from engines.simulation.monitors.adaptive import AdaptiveMonitor

TYPICAL_EXTRA_STEPS = 600.0
"""Sizes chunks and the work limit alone: a path that lingers at the barrier takes about this many."""


class AdaptiveStep(Simulation):
    name = "adaptive_step"
    summary = "Steps that shorten near the barrier by Lambert's W; misses touches between them."
    refuses_parisian = True
    own_options = ("min_step_seconds",)
    usual_bias = "discretisation"

    def resolve(self, problem: Problem, options: Options) -> Options:
        return options._replace(min_step_seconds=options.min_step_seconds or 0.01)

    def extra_steps(self, problem: Problem, options: Options) -> float:
        return TYPICAL_EXTRA_STEPS if problem.contract.is_continuous else 0.0

    def recipe(self, problem: Problem, options: Options) -> Recipe:
        assert options.min_step_seconds is not None
        return Recipe((partial(AdaptiveMonitor, min_step_seconds=options.min_step_seconds),), splits_legs=True)
