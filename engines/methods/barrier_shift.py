"""Gobet's barrier shifting, BAST and ABAST."""

from functools import partial

from engines.methods.base import ALL_CONTRACTS, ALL_MODELS, Simulation
from engines.methods.brownian_bridge import BASKET_STEPS_A_YEAR, bounding_recipe
from engines.methods.closed_form import shift_obstacle
from engines.methods.options import Bias, Options
from engines.problem.problem import Problem
from engines.simulation.driver import Recipe
from engines.simulation.monitors.basket import BasketMonitor
from engines.simulation.monitors.shifted import Shift, ShiftedBridgeMonitor, ShiftedStepMonitor

COARSE_FIXINGS = 52
"""The most steps that `d2d` takes by default: a year of daily fixings becomes weekly ones."""


class BarrierShift(Simulation):
    name = "barrier_shift"
    summary = "Prices one kind of monitoring as another, with a shifted barrier: C2D, D2C or D2D."
    refuses_parisian = True
    contracts, models = ALL_CONTRACTS, ALL_MODELS
    own_options = ("shift", "mode")
    usual_bias = "approximation"
    steps_a_year = 500

    def obstacle(self, problem: Problem, options: Options) -> str | None:
        contract = problem.contract
        if contract.is_continuous and options.mode in ("d2c", "d2d"):
            return f"a continuous barrier with `mode: {options.mode}`; use `c2d`"
        if contract.is_discrete and options.mode == "c2d":
            return "fixings with `mode: c2d`; use `d2c` or `d2d`"
        return super().obstacle(problem, options) or (shift_obstacle(problem) if contract.is_discrete else None)

    def resolve(self, problem: Problem, options: Options) -> Options:
        usual_mode = "c2d" if not problem.contract.is_discrete else "d2d" if options.steps else "d2c"
        return options._replace(shift=options.shift or "abast", mode=options.mode or usual_mode)

    def default_steps(self, problem: Problem, options: Options) -> int:
        contract = problem.contract
        if not contract.is_discrete:
            return super().default_steps(problem, options)
        if options.mode == "d2d":
            return min(len(contract.monitoring.fixings or ()), COARSE_FIXINGS)
        return BASKET_STEPS_A_YEAR if contract.basket else 1

    def bias(self, problem: Problem, options: Options) -> Bias:
        return "approximation" if problem.contract.has_barrier else super().bias(problem, options)

    def recipe(self, problem: Problem, options: Options) -> Recipe:
        contract = problem.contract
        spacing = (contract.monitoring.spacing or 0.0) if contract.is_discrete else 0.0
        shift = Shift(options.shift or "abast", spacing, checks_steps=options.mode != "d2c")
        if contract.basket and not shift.checks_steps:
            return bounding_recipe(problem, "average", samples=False, shift=shift)
        if contract.basket:
            monitor = partial(BasketMonitor, bridges=False, shift=shift)
            return Recipe((monitor,), ignores_fixings=contract.is_discrete)
        kind = ShiftedStepMonitor if shift.checks_steps else ShiftedBridgeMonitor
        return Recipe((partial(kind, shift=shift),), ignores_fixings=contract.is_discrete)
