"""Rostan, Rostan and Racicot's probabilistic Monte Carlo, offered for comparison."""

from engines.methods.base import Simulation
from engines.methods.options import Bias, Options
from engines.problem.problem import Problem
from engines.simulation.driver import Recipe
from engines.simulation.monitors.probabilistic import ProbabilisticMonitor


class Probabilistic(Simulation):
    name = "probabilistic"
    summary = "Rostan's PMC: survival probability times mean payoff. It converges to the wrong price."
    refuses_parisian = True
    usual_bias = "inconsistent"
    steps_a_year = 250

    def obstacle(self, problem: Problem, options: Options) -> str | None:
        if options.sampler == "sobol" or options.importance_sampling:
            return "Sobol points or importance sampling, since it pairs independent paths"
        return super().obstacle(problem, options)

    def bias(self, problem: Problem, options: Options) -> Bias:
        return "inconsistent"

    def recipe(self, problem: Problem, options: Options) -> Recipe:
        return Recipe((ProbabilisticMonitor,), shares_payoffs=True)
