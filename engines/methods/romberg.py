"""Romberg extrapolation in the square root of the step."""

from engines.methods.base import Simulation
from engines.methods.options import Options
from engines.problem.problem import Problem
from engines.simulation.driver import Recipe
from engines.simulation.monitors.steps import RombergMonitor


class Romberg(Simulation):
    name = "romberg"
    summary = "Extrapolates the naive price from `steps` and twice as many, on the same paths."
    refuses_parisian = True
    usual_bias = "discretisation"
    steps_a_year = 250

    def obstacle(self, problem: Problem, options: Options) -> str | None:
        if problem.contract.is_discrete:
            return "fixings, which leave nothing to extrapolate"
        return super().obstacle(problem, options)

    def recipe(self, problem: Problem, options: Options) -> Recipe:
        return Recipe((RombergMonitor,), halves_legs=True)
