"""Van Bommel's min-end simulation."""

from engines.methods.base import Simulation
from engines.methods.options import Options
from engines.problem.problem import Problem
from engines.simulation.driver import Recipe
from engines.simulation.monitors.extreme import ExtremeMonitor


class MinEnd(Simulation):
    name = "min_end"
    summary = "Draws each interval's extreme and end together: exact for one barrier, at three draws a day."
    refuses_parisian = models_unwind = True

    def obstacle(self, problem: Problem, options: Options) -> str | None:
        contract = problem.contract
        if contract.is_double and contract.is_continuous:
            return "two continuous barriers, since it draws one extreme"
        return super().obstacle(problem, options)

    def is_exact(self, problem: Problem, options: Options) -> bool:
        return True

    def recipe(self, problem: Problem, options: Options) -> Recipe:
        return Recipe((ExtremeMonitor,))
