"""One quote: settle it, price it at once, or plan its simulation."""

import math

from engines.catalog import AUTO, candidates, check_options, no_method_error
from engines.errors import InputError
from engines.methods.base import Deterministic, Simulation
from engines.methods.options import Allowance, Options
from engines.pricing.continuous import continuous_prices
from engines.pricing.deterministic import is_rough, price_deterministic, price_settled, unused_options
from engines.pricing.result import Result
from engines.pricing.sell_back import with_sale
from engines.pricing.simulated import Pending, plan_simulation
from engines.problem.gapless import is_gapless
from engines.problem.problem import Problem
from engines.problem.status import Status, intrinsic_value, status_of
from engines.spectral.mesh import GridTooLargeError

MIN_PRICE_SHARE = 1e-12
"""Of the exposure. A smaller price is rounding, and has no leverage."""


def start_quote(
    problem: Problem, options: Options, greeks: tuple[str, ...], allowance: Allowance, seed: int | None = None
) -> Result | Pending:
    """Prices a contract, or plans the simulation that will. `seed` is for a simulation that was given none."""
    check_options(options)
    if (options.paths or 0) > allowance.paths:
        raise InputError("method.paths", f"Ask for at most {allowance.paths:,} paths.")
    status = status_of(problem)
    if status.was_hit and status.state == "alive" and problem.can_be_sold_back:
        # Doomed in a lunch break, it can still be sold. Only a method that prices open-end Turbos knows that.
        next(candidates(problem, options), None)
    if status.value is None:
        started = _by_best_method(status, options, greeks, allowance, seed)
    else:
        started = price_settled(status, Options("closed_form") if options.name == AUTO else options, greeks)
    _add_details(started if isinstance(started, Result) else started.draft, status, allowance)
    return with_sale(started, problem) if isinstance(started, Result) else started


def _by_best_method(
    status: Status, options: Options, greeks: tuple[str, ...], allowance: Allowance, seed: int | None
) -> Result | Pending:
    refusal, rough = None, None
    for method, resolved in candidates(status.problem, options):
        if isinstance(method, Simulation):
            seeded = resolved._replace(seed=seed) if resolved.seed is None else resolved
            return plan_simulation(status, method, seeded, greeks, allowance, options.name == AUTO)
        assert isinstance(method, Deterministic)
        try:
            result = price_deterministic(status, method, resolved, greeks, allowance)
        except GridTooLargeError as error:
            refusal = error
            continue
        result.notices += unused_options(method, options)
        if not is_rough(method, resolved, result.numerical_error):
            return result
        rough = result
    if rough:
        return rough
    raise refusal or no_method_error(status.problem)


def _add_details(result: Result, status: Status, allowance: Allowance) -> None:
    problem, details = status.problem, result.details
    if status.was_hit or (status.value is not None and problem.contract.has_barrier):
        details["knock_probability"] = float(status.was_hit)
        if problem.contract.is_open_end:
            details["knock_probability_held"] = float(status.was_hit)
    if problem.contract.is_unwinding and status.value is None:
        result.unwind_ends = problem.contract.expiry
    if status.state in ("knocked_out", "expired") or problem.contract.is_unwinding:
        return
    details["intrinsic_value"] = intrinsic_value(problem)
    if problem.contract.turbo:
        result.exposure = problem.contract.scale * problem.spot
    if not (problem.contract.has_barrier or status.was_hit):
        return
    result.is_gapless = status.value is not None or is_gapless(problem)
    if not result.is_gapless and (price := continuous_prices(problem, [problem.spot], allowance)[0]) is not None:
        details["continuous_price"] = price


def complete(result: Result) -> None:
    """Adds the details that follow from the price. Refuses a result that is not finite."""
    details = result.details
    if result.price > MIN_PRICE_SHARE * result.exposure > 0:
        details["leverage"] = result.exposure / result.price
    if result.is_gapless:
        details["continuous_price"] = result.price
    if "continuous_price" in details:
        details["gap_premium"] = result.price - details["continuous_price"]
    numbers = [
        result.price,
        result.half_width,
        *details.values(),
        *(part for greek in result.greeks.values() for part in greek),
    ]
    if not math.isfinite(sum(numbers)):
        raise overflow_error()


def overflow_error() -> InputError:
    """Makes the error for inputs whose price is not finite."""
    return InputError(
        "model", "These inputs overflow a double. Lower the volatility, the jumps, the rates or the expiry."
    )
