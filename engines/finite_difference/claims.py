"""What is rolled back. Each is a claim on the same spot, with its own payoff and its own payout at a hit.

a knock-out or a Turbo   the payoff, and at a hit max(rebate, residual slope * (S - strike))
a knock-in               its rebate at expiry, and at a hit the value of its vanilla, American or not
the chance of a hit      nothing at expiry, and 1 at a hit, with no discounting

Source: derived above, and in docs/numerics.md. Test: tests/engines/test_american.py.
"""

from typing import NamedTuple

from engines.problem.contracts import Contract, Payoff

NOTHING = Payoff(side=0.0, strike=0.0, slope=0.0)


class Claim(NamedTuple):
    payoff: Payoff
    has_barriers: bool = True
    rebates: tuple[float, float] = (0.0, 0.0)
    rebate_at_hit: bool = True
    residual_slope: float = 0.0
    exercise_slope: float = 0.0
    """The holder may take this times `S - strike` at any time."""
    is_discounted: bool = True


HIT = Claim(NOTHING, rebates=(1.0, 1.0), is_discounted=False)


def claim_of(contract: Contract) -> Claim:
    if contract.knock_in:
        return Claim(Payoff(side=0.0, strike=0.0, slope=0.0, cash=max(contract.rebates)))
    return Claim(
        contract.payoff,
        rebates=contract.rebates,
        rebate_at_hit=contract.rebate_at_hit,
        residual_slope=contract.residual_slope,
        exercise_slope=contract.payoff.slope if contract.is_american else 0.0,
    )


def vanilla_of(contract: Contract) -> Claim:
    return claim_of(contract.without_barriers())._replace(has_barriers=False)
