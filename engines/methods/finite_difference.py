"""Finite differences: the smile models, and American exercise."""

import numpy as np

from engines.finite_difference.quote import FINEST_TOLERANCE, PATH_STEPS_PER_LEG, EquationSolution, default_tolerance
from engines.methods.base import Deterministic, SpotValues, checked_tolerance
from engines.methods.options import Allowance, Options
from engines.problem.problem import Problem
from engines.simulation.dynamics import DYNAMICS

ROLLBACKS = 8
"""What a price with its chance of a hit usually takes."""
MAX_QUICK_LEGS = 4000
"""Each takes a millisecond or two, so with more a request with Greeks could miss a deadline that a simulation meets."""


class FiniteDifference(Deterministic):
    name = "finite_difference"
    summary = "The pricing equation on finer and finer meshes, extrapolated, with its own error estimate."
    models = tuple(name for name, dynamics in DYNAMICS.items() if dynamics.diffusion.has_equation)
    refuses_parisian = models_exercise = yields_to_simulation = True
    own_options = ("tolerance",)

    def obstacle(self, problem: Problem, options: Options) -> str | None:
        return "jumps by day" if problem.model.jumps else None

    def resolve(self, problem: Problem, options: Options) -> Options:
        tolerance = checked_tolerance(problem, options, FINEST_TOLERANCE)
        return options._replace(tolerance=tolerance or default_tolerance(problem))

    def is_slow(self, problem: Problem) -> bool:
        return _legs(problem) > MAX_QUICK_LEGS

    def work(self, problem: Problem) -> float:
        return ROLLBACKS * PATH_STEPS_PER_LEG * _legs(problem)

    def value(self, problem: Problem, spots: list[float], options: Options, allowance: Allowance) -> SpotValues:
        assert options.tolerance is not None
        solution = EquationSolution(problem, np.array(spots), options.tolerance, allowance.grid_nodes, allowance.work)
        return SpotValues(
            solution.prices.tolist(), solution.knock_probabilities.tolist(), solution.error, mesh=solution
        )


def _legs(problem: Problem) -> int:
    return len(problem.clock.periods) + len(problem.contract.monitoring.fixings or ())
