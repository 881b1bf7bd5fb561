"""What a method declares. The catalog does the checking."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from engines.errors import InputError
from engines.finite_difference.quote import EquationSolution
from engines.grid.quote import typical_size
from engines.methods.options import SIMULATION_OPTIONS, Allowance, Bias, Options
from engines.problem.problem import Problem
from engines.problem.timeline import build_timeline
from engines.problem.unwind import through_last_window
from engines.simulation.driver import Recipe
from engines.simulation.dynamics import DYNAMICS

ONE_ASSET_CONTRACTS = ("vanilla", "barrier", "turbo")
ALL_CONTRACTS = (*ONE_ASSET_CONTRACTS, "multi_asset")
ALL_MODELS = tuple(DYNAMICS)
ONE_ASSET_MODELS = tuple(name for name in DYNAMICS if name != "correlated_black_scholes")


class Method(ABC):
    """A way to price, with what the catalog needs to list it, check its options and choose it."""

    name: ClassVar[str]
    summary: ClassVar[str]
    contracts: ClassVar[tuple[str, ...]] = ONE_ASSET_CONTRACTS
    models: ClassVar[tuple[str, ...]] = ONE_ASSET_MODELS
    shared_options: ClassVar[tuple[str, ...]] = ()
    own_options: ClassVar[tuple[str, ...]] = ()
    refuses_parisian: ClassVar[bool] = False
    models_unwind: ClassVar[bool] = False
    models_exercise: ClassVar[bool] = False
    yields_to_simulation: ClassVar[bool] = False
    """Whether `auto` simulates instead when it is given a simulation's options."""
    usual_bias: ClassVar[Bias] = "none"
    """For a continuous barrier under Black-Scholes."""

    def obstacle(self, problem: Problem, options: Options) -> str | None:
        """Names what in this request the method cannot model, beyond the kind of contract and model, or gives None."""
        return None

    def is_slow(self, problem: Problem) -> bool:
        """Says whether a method that yields to simulation should do so here, whatever the options."""
        return False

    def resolve(self, problem: Problem, options: Options) -> Options:
        """Gives the options with the method's defaults filled in."""
        return options

    def bias(self, problem: Problem, options: Options) -> Bias:
        return self.usual_bias


class SpotValues(NamedTuple):
    """For each of several spots."""

    prices: Sequence[float]
    knock_probabilities: Sequence[float]
    error: float | None = None
    deltas: Sequence[float] | None = None
    gammas: Sequence[float] | None = None
    """Given by a method that has them without bumping."""
    mesh: EquationSolution | None = None
    """Given by finite differences, which find their Greeks on the meshes that the price needed."""


def checked_tolerance(problem: Problem, options: Options, finest_share: float) -> float | None:
    finest = finest_share * typical_size(problem) * problem.contract.scale
    if options.tolerance is not None and options.tolerance < finest * (1 - 1e-9):
        raise InputError("method.tolerance", f"Rounding allows no less than {finest:.3g} here. Raise the tolerance.")
    return options.tolerance


class Deterministic(Method):
    """A method that draws no random numbers."""

    models: ClassVar[tuple[str, ...]] = ("black_scholes",)

    def work(self, problem: Problem) -> float:
        """Estimates the work of one valuation, in simulated path-steps."""
        return 0.0

    @abstractmethod
    def value(self, problem: Problem, spots: list[float], options: Options, allowance: Allowance) -> SpotValues:
        """Values the contract at these spots, at each of which it is alive."""


class Simulation(Method):
    """A Monte Carlo method. It says how many steps to take and how to watch the barriers, and one driver does the
    rest."""

    shared_options = SIMULATION_OPTIONS
    steps_a_year: ClassVar[int] = 0
    """The default, for a method whose view of a continuous barrier improves with steps."""

    @abstractmethod
    def recipe(self, problem: Problem, options: Options) -> Recipe: ...

    def obstacle(self, problem: Problem, options: Options) -> str | None:
        return "an open-end Turbo, whose holder may redeem early" if problem.contract.is_open_end else None

    def min_steps(self, problem: Problem, options: Options) -> int:
        """Gives the fewest steps that leave the method rough, and not wrong."""
        return 1

    def default_steps(self, problem: Problem, options: Options) -> int:
        """Gives the steps to take when the caller names none."""
        if not (self.steps_a_year and problem.contract.is_continuous):
            return 1
        return min(math.ceil(self.steps_a_year * max(problem.life, 0.25)), 4 * self.steps_a_year)

    def extra_steps(self, problem: Problem, options: Options) -> float:
        """Gives the steps that a typical path takes beyond the timeline's. Following a window doubles a leg's work."""
        return float(len(build_timeline(through_last_window(problem)))) if problem.contract.unwind else 0.0

    def is_exact(self, problem: Problem, options: Options) -> bool:
        """Says whether the method sees the barriers without bias, if the model's steps are exact."""
        return not problem.contract.is_continuous

    def bias(self, problem: Problem, options: Options) -> Bias:
        is_exact = problem.model.diffusion.is_lognormal and self.is_exact(problem, options)
        return "none" if is_exact else "discretisation"


def hit_time_matters(problem: Problem) -> bool:
    """Says whether a touch pays something that earns interest from the moment of the touch."""
    contract = problem.contract
    has_buffer = contract.turbo is not None and (
        contract.turbo.reset is not None or contract.barriers[0].level.values != (contract.payoff.strike,)
    )
    pays = contract.rebate_at_hit and not contract.knock_in and (any(contract.rebates) or has_buffer)
    return pays and problem.model.overnight is None and any(problem.market.discounting.values)
