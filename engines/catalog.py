"""Every method, in the order that `auto` prefers them. It drives `auto`, the refusals and `/v1/methods`."""

from collections.abc import Iterator

from engines.errors import Fault, InputError
from engines.methods.adaptive_step import AdaptiveStep
from engines.methods.barrier_shift import BarrierShift
from engines.methods.base import Method
from engines.methods.brownian_bridge import BrownianBridge
from engines.methods.closed_form import ClosedForm
from engines.methods.finite_difference import FiniteDifference
from engines.methods.grid import Grid
from engines.methods.large_deviations import LargeDeviations
from engines.methods.min_end import MinEnd
from engines.methods.naive import Naive
from engines.methods.options import SIMULATION_OPTIONS, Options
from engines.methods.probabilistic import Probabilistic
from engines.methods.romberg import Romberg
from engines.problem.problem import Problem

AUTO = "auto"
METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        ClosedForm(),
        Grid(),
        FiniteDifference(),
        BrownianBridge(),
        MinEnd(),
        Naive(),
        AdaptiveStep(),
        LargeDeviations(),
        BarrierShift(),
        Romberg(),
        Probabilistic(),
    )
}


def options_of(name: str) -> tuple[str, ...]:
    """Lists the options that a method takes."""
    return SIMULATION_OPTIONS if name == AUTO else METHODS[name].own_options + METHODS[name].shared_options


def check_options(options: Options) -> None:
    """Refuses options that the method does not take, or that contradict each other."""
    taken = options_of(options.name)
    faults = [
        Fault(f"method.{option}", f"`{options.name}` has no such option. Remove it, or use {_with_option(option)}.")
        for option in options.given()
        if option != "name" and option not in taken
    ]
    if options.paths is not None and options.target_std_error is not None:
        faults.append(Fault("method.paths", "Give `paths` or `target_std_error`, not both."))
    if faults:
        raise InputError.of(faults)


def _with_option(option: str) -> str:
    return " or ".join(f"`{name}`" for name in METHODS if option in options_of(name))


def obstacle(method: Method, problem: Problem, options: Options) -> str | None:
    if problem.contract.kind not in method.contracts:
        return f"a `{problem.contract.kind}` contract"
    if problem.model.diffusion.name not in method.models:
        return f"the `{problem.model.diffusion.name}` model"
    if problem.contract.parisian and method.refuses_parisian:
        return "a Parisian clock"
    if problem.contract.unwind and not method.models_unwind:
        return "an `unwind` window"
    if problem.contract.is_american and not method.models_exercise:
        return "American exercise"
    return method.obstacle(problem, options)


def able_methods(problem: Problem) -> list[str]:
    return [name for name, method in METHODS.items() if obstacle(method, problem, Options(name)) is None]


def candidates(problem: Problem, options: Options) -> Iterator[tuple[Method, Options]]:
    """Gives the method asked for; or for `auto` the unbiased ones, fastest first, and then those that steps can
    mend."""
    if options.name != AUTO:
        method = METHODS[options.name]
        if reason := obstacle(method, problem, options):
            raise InputError("method.name", f"`{method.name}` cannot price {reason}. {_alternatives(problem)}")
        yield method, method.resolve(problem, options)
        return
    # A method that yields comes last, so a simulation's options are used if any simulation can use them.
    has_options = any(option in SIMULATION_OPTIONS for option in options.given())
    last = [each for each in METHODS.values() if each.yields_to_simulation and (has_options or each.is_slow(problem))]
    yield from _best_first(problem, options, [each for each in METHODS.values() if each not in last])
    yield from _best_first(problem, options, last)


def _best_first(problem: Problem, options: Options, methods: list[Method]) -> Iterator[tuple[Method, Options]]:
    for wanted in ("none", "discretisation"):
        for method in methods:
            passed = options._replace(name=method.name) if method.shared_options else Options(method.name)
            if obstacle(method, problem, passed) is None and method.bias(problem, passed) == wanted:
                yield method, method.resolve(problem, passed)


def no_method_error(problem: Problem) -> InputError:
    """Makes the error for a contract with early exercise or redemption that neither the grid nor differences can
    price."""
    by_grid, by_differences = (
        obstacle(METHODS[name], problem, Options(name)) for name in ("grid", "finite_difference")
    )
    if problem.contract.is_american:
        return InputError(
            "contract.exercise",
            f"Only `finite_difference` prices American exercise, and it cannot price {by_differences}. "
            "Leave that out, or use `european`.",
        )
    return InputError(
        "contract.expiry",
        f"An open-end Turbo needs `grid`, which cannot price {by_grid}, or `finite_difference`, which cannot price "
        f"{by_differences}. Give an expiry, or leave one of those out.",
    )


def _alternatives(problem: Problem) -> str:
    names = ", ".join(f"`{name}`" for name in able_methods(problem))
    return (
        f"These can: {names}; or leave the choice to `auto`." if names else no_method_error(problem).faults[0].message
    )
