"""Plain simulation."""

from functools import partial

from engines.methods.base import ALL_CONTRACTS, ALL_MODELS, Simulation
from engines.methods.options import Options
from engines.problem.problem import Problem
from engines.simulation.driver import Recipe
from engines.simulation.monitors.basket import BasketMonitor
from engines.simulation.monitors.parisian import ParisianMonitor
from engines.simulation.monitors.steps import StepMonitor


class Naive(Simulation):
    name = "naive"
    summary = "Checks the barrier at the steps alone: exact for fixings, too kind to a continuous barrier."
    contracts, models = ALL_CONTRACTS, ALL_MODELS
    usual_bias = "discretisation"
    steps_a_year = 500

    def recipe(self, problem: Problem, options: Options) -> Recipe:
        if problem.contract.basket:
            return Recipe((partial(BasketMonitor, bridges=False),))
        return Recipe((ParisianMonitor if problem.contract.parisian else StepMonitor,))
