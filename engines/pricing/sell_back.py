"""An open-end Turbo can be sold back at its intrinsic value I whenever clients trade. If holding on is worth V,

    price = max(V, I) in trading hours,    price = V outside them

Later redemptions stay at the closes, so this is one last step after any method.

Source: derived above. Test: tests/service/test_trading_hours.py.
"""

from engines.errors import Notice
from engines.pricing.result import Result, Sensitivity
from engines.problem.problem import Problem
from engines.problem.status import intrinsic_value

SHORTFALL_SHARE = 2e-7
"""Of the spot. A price that is less far under its intrinsic value may be so by its own error alone."""
BELOW_INTRINSIC = Notice(
    "below_intrinsic",
    "An open-end Turbo is priced under its intrinsic value, as its holder cannot sell before the market opens and must "
    "pay the night's financing. If your clients trade now, give `market.trading_hours`.",
)


def sale_price(problem: Problem) -> float:
    """Gives what the holder of a live contract can sell it back for now, which is 0 if they cannot."""
    return intrinsic_value(problem) if problem.can_be_sold_back else 0.0


def with_sale(result: Result, problem: Problem) -> Result:
    """Turns the result of holding on into that of selling back, if selling is worth more."""
    if result.state != "alive" or not problem.contract.is_open_end:
        return result
    if not problem.market.trading_hours and problem.clock.is_shut(problem.now):
        error = max(result.numerical_error or 0.0, SHORTFALL_SHARE * problem.contract.scale * problem.spot)
        if result.price < intrinsic_value(problem) - error:
            result.notices = [*result.notices, BELOW_INTRINSIC]
    sale = sale_price(problem)
    if "continuous_price" in result.details:
        result.details["continuous_price"] = max(result.details["continuous_price"], sale)
    if sale > result.price:
        greeks = {"delta": problem.contract.scale * problem.contract.payoff.side}
        if theta := result.greeks.get(("theta", None)):
            greeks["theta"] = theta.value + result.price - sale
        result.price, result.greeks = sale, {key: Sensitivity(greeks.get(key[0], 0.0)) for key in result.greeks}
    return result
