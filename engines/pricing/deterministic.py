"""Prices and Greeks from a method that draws no random numbers, or from the contract's terms alone."""

import math
from dataclasses import replace

from engines.errors import InputError, Notice
from engines.methods.base import Deterministic
from engines.methods.options import SIMULATION_OPTIONS, Allowance, Options
from engines.pricing.greeks import Bumps, greek_keys
from engines.pricing.result import GreekKey, Result, Sensitivity
from engines.pricing.sell_back import sale_price
from engines.problem.ageing import one_day_on
from engines.problem.problem import Problem
from engines.problem.status import Status, payout_of, status_of
from engines.problem.timeline import build_timeline

ROUGH_TOLERANCES = 30.0
"""An error of this many default tolerances is about that of a default simulation."""


def price_settled(status: Status, options: Options, greeks: tuple[str, ...]) -> Result:
    """Writes up a payout that is fixed. Nothing moves it, but for interest on one that is due at expiry."""
    assert status.value is not None
    problem = status.problem
    result = Result(options, status.state, price=status.value)
    result.greeks = dict.fromkeys(greek_keys(problem, greeks), Sensitivity(0.0))
    if status.state == "alive" and problem.contract.turbo:
        result.greeks |= _greeks_in_a_break(problem, greeks)
    elif status.state != "expired" and not problem.contract.rebate_at_hit:
        bumps, discount = Bumps(problem, is_noisy=False), build_timeline(problem).discount
        for key in result.greeks.keys() & {("rho", None), ("theta", None)}:
            change = sum(weight * build_timeline(bumped).discount for weight, bumped in bumps.stencil(key))
            result.greeks[key] = Sensitivity(status.value * change / discount)
    return result


def _greeks_in_a_break(problem: Problem, greeks: tuple[str, ...]) -> dict[GreekKey, Sensitivity]:
    """A Turbo beyond its barrier at lunch pays at the spot when trading resumes, so its price still moves."""
    contract, payout = problem.contract, payout_of(problem)
    is_above_floor = contract.payoff.at(problem.spot) > max(contract.rebates)
    values = {
        "delta": contract.scale * contract.residual_slope if is_above_floor else 0.0,
        "theta": payout_of(one_day_on(problem)) - payout,
    }
    return {(name, None): Sensitivity(value) for name, value in values.items() if name in greeks}


def held_to_horizon(problem: Problem) -> Problem:
    """Gives an open-end Turbo that is never redeemed early. It is for its hits alone, so what they pay is left out."""
    contract = problem.contract
    assert contract.turbo is not None
    return problem.with_contract(replace(contract, turbo=replace(contract.turbo, redemptions=(), unwind=None)))


def missed_tolerance(options: Options, error: float | None) -> list[Notice]:
    if not (error and options.tolerance and error > options.tolerance):
        return []
    message = f"`numerical_error` stays at {error:.2g}, above the tolerance of {options.tolerance:.2g}."
    return [Notice("tolerance_not_reached", message)]


def is_rough(method: Deterministic, options: Options, error: float | None) -> bool:
    """Says whether `auto` should rather simulate, if it can."""
    return method.yields_to_simulation and (error or 0.0) > ROUGH_TOLERANCES * (options.tolerance or math.inf)


def unused_options(method: Deterministic, asked: Options) -> list[Notice]:
    """Warns of a method that `auto` took although it was given a simulation's options."""
    names = [f"`method.{name}`" for name in asked.given() if name in SIMULATION_OPTIONS]
    if not (names and method.yields_to_simulation):
        return []
    message = f"No simulation can price this, so `{method.name}` did, and made no use of {', '.join(names)}."
    return [Notice("unused_input", message)]


def price_deterministic(
    status: Status, method: Deterministic, options: Options, greeks: tuple[str, ...], allowance: Allowance
) -> Result:
    problem = status.problem
    if method.work(problem) * (1 + 2 * len(greeks)) > allowance.work:
        raise InputError("contract.expiry", "Too much work: ask for an earlier expiry, or fewer fixings or Greeks.")
    valuation = method.value(problem, [problem.spot], options, allowance)
    result = Result(options, status.state, method.bias(problem, options), float(valuation.prices[0]))
    result.numerical_error = valuation.error
    result.notices += missed_tolerance(options, valuation.error)
    if problem.contract.has_barrier:
        result.details["knock_probability"] = float(valuation.knock_probabilities[0])
    if problem.contract.is_open_end:
        held = method.value(held_to_horizon(problem), [problem.spot], options, allowance)
        result.details["knock_probability_held"] = float(held.knock_probabilities[0])
    if not greeks:
        return result
    bumps, prices = Bumps(problem, is_noisy=False), {} if valuation.mesh else {problem: result.price}
    # A difference of two prices magnifies their error.
    finer = options._replace(tolerance=options.tolerance and options.tolerance / 20)

    def price_of(bumped: Problem) -> float:
        if bumped not in prices:
            each = status_of(bumped)
            if each.value is not None:
                prices[bumped] = each.value
            elif valuation.mesh:
                prices[bumped] = valuation.mesh.price_of(each.problem)
            else:
                prices[bumped] = float(method.value(each.problem, [bumped.spot], finer, allowance).prices[0])
        return prices[bumped]

    ready = {"delta": valuation.deltas, "gamma": valuation.gammas}
    if valuation.mesh and ready.keys() & greeks:
        delta, gamma, is_settled = valuation.mesh.derivatives()
        ready = {"delta": [delta], "gamma": [gamma]}
        if not is_settled:
            result.notices.append(Notice("tolerance_not_reached", "Delta and gamma still change on the finest mesh."))
    for key in greek_keys(problem, greeks):
        values = ready.get(key[0])
        value = (
            values[0] if values is not None else sum(weight * price_of(bumped) for weight, bumped in bumps.stencil(key))
        )
        if key[0] == "theta" and problem.contract.is_open_end and problem.market.trading_hours:
            later = one_day_on(problem)
            value += max(sale_price(later) - price_of(later), 0.0) * (status_of(later).state == "alive")
        result.greeks[key] = Sensitivity(float(value))
    return result
