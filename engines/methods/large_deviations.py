"""Baldi, Caramellino and Iovino's corrected simulation."""

from engines.methods.base import Simulation, hit_time_matters
from engines.methods.options import Options
from engines.problem.problem import Problem
from engines.simulation.driver import Recipe
from engines.simulation.monitors.large_deviations import LargeDeviationsMonitor
from engines.simulation.monitors.parisian import BaldiParisianMonitor


class LargeDeviations(Simulation):
    name = "large_deviations"
    summary = "Baldi's exit probability for the nearer barrier, with his two-rebate rule and Parisian scheme."
    usual_bias = "discretisation"
    steps_a_year = 365

    def is_exact(self, problem: Problem, options: Options) -> bool:
        contract = problem.contract
        return not contract.is_continuous or not (contract.is_double or contract.parisian or hit_time_matters(problem))

    def default_steps(self, problem: Problem, options: Options) -> int:
        return 1 if self.is_exact(problem, options) else super().default_steps(problem, options)

    def recipe(self, problem: Problem, options: Options) -> Recipe:
        return Recipe((BaldiParisianMonitor if problem.contract.parisian else LargeDeviationsMonitor,))
