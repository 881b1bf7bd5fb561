"""The time to an error of 1e-5 of the spot, beside QuantLib's finite differences at their best mesh, in process.

QuantLib's meshes were found by a search over its schemes and sizes. The best is the cheapest that is within the error
and stays so when any one size is doubled: on some coarser ones two errors cancel, which only the true price reveals.
We are told the error alone, and our time includes the coarser meshes, the error estimate and the chance of a hit.
"""

from dataclasses import replace
from typing import NamedTuple

from app.schemas.base import validate
from app.schemas.quotes import QuoteRequest
from app.translate.problems import allowance, problem_of
from benchmarks.measure import check, medians, print_table, reference, timed, verdict
from benchmarks.quantlib_peer import Mesh, finite_differences
from engines.methods.options import Options
from engines.pricing.quote import start_quote
from engines.pricing.result import Result
from tests.support.pricing import quote

ERROR, ROUNDS = 1e-5, 15


class Race(NamedTuple):
    case: str
    mesh: Mesh
    target: float
    is_reached: bool = True
    """If not, no mesh up to this one is within the error, and the ratio is a lower bound."""


RACES = (
    Race("heston-up-out-call", Mesh("ModifiedCraigSneyd", 200, 1200, 120), target=10, is_reached=False),
    Race("american-put", Mesh("Douglas", 900, 300), target=10),
    Race("heston-down-out-call", Mesh("Hundsdorfer", 28, 120, 17), target=3),
    Race("local-up-out-call", Mesh("TrBDF2", 1700, 140), target=3),
)
WITH_GREEKS = ("cev-discrete-down-out-put", "heston-up-out-call", "turbo-cev-long", "turbo-heston-long")


def _race(race: Race) -> tuple[str, ...]:
    request, truth = reference(race.case)
    parsed, allowed = validate(QuoteRequest, request), ERROR * request["market"]["spot"]
    problem = problem_of(parsed.contract, parsed.market, parsed.model)[0]
    options, limits, theirs = (
        Options("finite_difference", tolerance=allowed),
        allowance(),
        finite_differences(request, race.mesh),
    )

    def ours() -> float:
        # A copy, or its timeline would be remembered.
        result = start_quote(replace(problem), options, (), limits)
        assert isinstance(result, Result)
        return result.price

    our_price, (their_price, their_seconds) = ours(), timed(theirs)
    check(our_price, truth, allowed)
    if (abs(their_price - truth) <= allowed) != race.is_reached:
        raise AssertionError(f"QuantLib now errs by {their_price - truth} on {race.case}: search for its mesh again")
    if race.is_reached:
        our_seconds, their_seconds = medians(ours, theirs, rounds=ROUNDS)
    else:
        (our_seconds,) = medians(ours, rounds=ROUNDS)
    ratio, *judged = verdict(their_seconds / our_seconds, race.target)
    return (
        f"`{race.case}`",
        f"{1000 * our_seconds:.1f}",
        f"{(our_price - truth) / problem.spot:+.1e}",
        f"{1000 * their_seconds:,.1f}",
        f"{(their_price - truth) / problem.spot:+.1e}",
        str(race.mesh),
        ratio if race.is_reached else f"over {ratio}",
        *judged,
    )


def _with_greeks(case: str) -> tuple[str, ...]:
    request = {**reference(case)[0], "greeks": []}
    reply = quote(request)
    seconds = medians(lambda: quote(request), lambda: quote(request, greeks=["delta", "gamma"]), rounds=3)
    error, estimate = abs(reply["price"] - reference(case)[1]), reply["numerical_error"]
    return f"`{case}`", *(f"{1000 * each:.0f}" for each in seconds), f"{error:.1e}", f"{estimate:.1e}"


def run() -> None:
    header = (
        "Case",
        "Ours, ms",
        "Error",
        "QuantLib, ms",
        "Error",
        "Its steps x spots x variances",
        "Ratio",
        "Target",
        "",
    )
    print_table(header, [_race(race) for race in RACES])
    header_at_default = (
        "At the default tolerance",
        "Price, ms",
        "With delta and gamma, ms",
        "Error",
        "`numerical_error`",
    )
    print_table(header_at_default, [_with_greeks(case) for case in WITH_GREEKS])
