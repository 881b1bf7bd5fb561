"""Backward induction."""

import numpy as np

from engines.grid.quote import FINEST_TOLERANCE, default_tolerance, grid_values, work_of_solve
from engines.grid.unwinding import running_values
from engines.methods.base import Deterministic, SpotValues, checked_tolerance
from engines.methods.options import Allowance, Options
from engines.problem.problem import Problem


class Grid(Deterministic):
    name = "grid"
    summary = "Deterministic backward induction on adaptive panels, with its own error estimate."
    refuses_parisian = models_unwind = True
    own_options = ("tolerance",)

    def obstacle(self, problem: Problem, options: Options) -> str | None:
        contract, model = problem.contract, problem.model
        if model.jumps and model.diffusion.lowest_volatility() < 1e-4:
            return "jumps with no diffusion between them"
        if model.jumps and contract.unwind:
            return "jumps by day in an `unwind` window"
        lower, upper = contract.lower, contract.upper
        if model.jumps and contract.is_continuous and lower and upper and lower.growth != upper.growth:
            return "jumps between two barriers that grow at different rates"
        return None

    def resolve(self, problem: Problem, options: Options) -> Options:
        tolerance = checked_tolerance(problem, options, FINEST_TOLERANCE)
        return options._replace(tolerance=tolerance or default_tolerance(problem))

    def work(self, problem: Problem) -> float:
        return work_of_solve(problem)

    def value(self, problem: Problem, spots: list[float], options: Options, allowance: Allowance) -> SpotValues:
        assert options.tolerance is not None
        if problem.contract.is_unwinding:
            prices, error = running_values(problem, np.array(spots))
            return SpotValues(prices.tolist(), [1.0] * len(spots), error)
        values = grid_values(problem, np.array(spots), options.tolerance, allowance.grid_nodes)
        return SpotValues(
            values.prices.tolist(),
            values.knock_probabilities.tolist(),
            values.error,
            values.deltas.tolist(),
            values.gammas.tolist(),
        )
