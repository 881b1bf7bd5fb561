"""One contract at many spots. A deterministic method serves them all from one solve."""

from engines.catalog import AUTO, candidates, check_options
from engines.interrupts import giving_way
from engines.methods.base import Deterministic
from engines.methods.options import Allowance, Options
from engines.pricing.continuous import continuous_prices
from engines.pricing.deterministic import is_rough, missed_tolerance, unused_options
from engines.pricing.quote import start_quote
from engines.pricing.result import Result
from engines.pricing.sell_back import with_sale
from engines.pricing.simulated import Pending
from engines.problem.gapless import is_gapless
from engines.problem.problem import Problem
from engines.problem.status import status_of
from engines.spectral.mesh import GridTooLargeError


def start_profile(
    problem: Problem, spots: list[float], options: Options, seed: int, allowance: Allowance
) -> list[Result | Pending]:
    """Prices a contract at each spot, or plans the simulations that will. `seed` is for one that was given none."""
    check_options(options)
    statuses = [status_of(problem.with_spot(spot)) for spot in giving_way(spots)]
    alive = [each.problem for each in statuses if each.value is None and not each.was_hit]
    solved = _solve_together(alive[0], [each.spot for each in alive], options, allowance) if alive else {}
    points: list[Result | Pending] = []
    for spot, status in giving_way(zip(spots, statuses, strict=True), every=1):
        point = solved.get(spot) or start_quote(problem.with_spot(spot), options, (), allowance, seed)
        if isinstance(point, Result) and status.value is not None:
            point.details["continuous_price"] = point.price
        points.append(point)
    return points


def _solve_together(
    problem: Problem, spots: list[float], options: Options, allowance: Allowance
) -> dict[float, Result]:
    # A method that can price both ends of the range can price what lies between.
    choices = [next(candidates(problem.with_spot(spot), options), None) for spot in (max(spots), min(spots))]
    if not (choices[0] and choices[1]) or not isinstance(method := choices[1][0], Deterministic):
        return {}
    problem, resolved = problem.with_spot(min(spots)), choices[1][1]
    try:
        valuation = method.value(problem, spots, resolved, allowance)
    except GridTooLargeError:
        return {}
    if options.name == AUTO and is_rough(method, resolved, valuation.error):
        return {}
    bias, prices = method.bias(problem, resolved), valuation.prices
    notices = missed_tolerance(resolved, valuation.error) + unused_options(method, options)
    continuous = prices if is_gapless(problem) else continuous_prices(problem, spots, allowance)
    details = [{} if gapless is None else {"continuous_price": gapless} for gapless in continuous]
    return {
        spot: with_sale(Result(resolved, "alive", bias, price, details=found, notices=notices), problem.with_spot(spot))
        for spot, price, found in giving_way(zip(spots, prices, details, strict=True))
    }
