"""The steps that a simulation starts with, and how they are spaced. `discretisation` may add more."""

import math
from typing import NamedTuple

from engines.errors import InputError, Notice
from engines.methods.base import Simulation
from engines.methods.options import Options
from engines.problem.problem import Problem
from engines.problem.timeline import build_timeline
from engines.simulation.dynamics import DYNAMICS

TURNING_STEPS = 32
"""A knock-in's drift turns at the end of the step that has the hit, so it needs this many to turn in time."""
STEPS_BESIDE_A_BARRIER = 128
"""Under a model with no exact step. At eight times its pilot's, the estimate of the bias has little noise."""


class Steps(NamedTuple):
    number: int
    minimum: int
    """Fewer, spaced in the same way, would make the method or the scheme wrong."""
    default: int
    time_to_barrier: float
    """Grades them where it is finite."""
    is_measured: bool
    """Whether they leave a bias, and are its only source."""
    notices: tuple[Notice, ...]


def first_steps(problem: Problem, method: Simulation, options: Options, max_steps: int, affordable: float) -> Steps:
    """Chooses the steps to start with. `affordable` is how many legs the limit on work leaves each path."""
    contract, dynamics = problem.contract, DYNAMICS[problem.model.diffusion.name]
    turns = options.importance_sampling and contract.knock_in and contract.is_continuous
    minimum = needed = max(method.min_steps(problem, options), dynamics.min_steps(problem))
    default = max(
        method.default_steps(problem, options), dynamics.default_steps(problem), TURNING_STEPS if turns else 1
    )
    count, time_to_barrier = max(options.steps or default, minimum), math.inf
    is_measured = (
        method.bias(problem, options) == "discretisation" and method.is_exact(problem, options) and problem.life > 0
    )
    if is_measured and contract.is_continuous:
        default = max(default, STEPS_BESIDE_A_BARRIER)
        if options.steps is None and default + len(build_timeline(problem)) <= min(max_steps, affordable):
            count = max(count, default)
        # The last of graded steps are up to twice as long as equal ones.
        min_graded = 2 * minimum if minimum > 1 else 1
        if count >= min_graded:
            minimum, time_to_barrier = min_graded, _time_to_barrier(problem)
    if count > max_steps:
        if needed > max_steps:
            field = "contract.parisian.window" if contract.parisian else "method.name"
            message = f"`{method.name}` needs {needed:,} steps here, and the limit is {max_steps:,}."
            raise InputError(field, f"{message} Widen the window or the corridor, or use `naive`.")
        raise InputError("method.steps", f"Use at most {max_steps:,} steps.")
    raised = Notice("steps_raised", f"`{method.name}` needs at least {count} steps here, and took that many.")
    notices = (raised,) if options.steps and count > options.steps else ()
    return Steps(count, minimum, default, time_to_barrier, is_measured, notices)


def _time_to_barrier(problem: Problem) -> float:
    """The model time in which the spot's standard deviation grows to its distance from the nearer barrier."""
    lower, upper = problem.contract.levels_after(problem.now)
    distance = min(abs(math.log(level / problem.spot)) for level in (lower, upper) if level)
    variance = problem.model.diffusion.typical_volatility(problem.spot).after(problem.now) ** 2
    return distance**2 / variance if distance**2 < variance * problem.life else math.inf
