"""Money has no natural size: scaling every amount scales every price, error and Greek, whatever the method."""

import pytest

from engines.catalog import METHODS
from engines.errors import InputError
from tests.support.pricing import changed, codes, quote
from tests.support.samples import CEV, DOWN_AND_OUT, HESTON, SURFACE, TWO_ASSETS, Draw

AMOUNTS = {"spot", "spots", "strike", "barrier", "lower", "upper", "level", "rebate", "amount", "minimum_payout"}
POWERS = {
    "delta": 0,
    "gamma": -1,
    "vega": 1,
    "overnight_vega": 1,
    "rho": 1,
    "theta": 1,
    "lower_barrier": 0,
    "upper_barrier": 0,
}
CORRIDOR = {
    "contract": {"type": "barrier", "payoff": "cash", "amount": 1, "expiry": 0.02, "lower": 98.8, "upper": 101},
    "market": {"spot": 100, "rate": 0.03},
    "model": {"type": "black_scholes", "volatility": 0.07},
}
REQUESTS = {
    "corridor": CORRIDOR,
    "knock-in": changed(DOWN_AND_OUT, contract={"knock": "in", "rebate": 1}),
    "far strike": changed(DOWN_AND_OUT, contract={"strike": 170}),
    "fixings": changed(DOWN_AND_OUT, contract={"monitoring": {"type": "discrete", "count": 5}}),
    "parisian": changed(DOWN_AND_OUT, contract={"parisian": {"window": 0.06}}),
    "two assets": TWO_ASSETS,
    **{model["type"]: {**DOWN_AND_OUT, "model": model} for model in (HESTON, CEV, SURFACE)},
    **{f"barrier {seed}": Draw(seed).rich_barrier() for seed in range(5)},
    **{f"turbo {seed}": Draw(seed).turbo(open_end=0.3) for seed in range(6)},
}
FOR_EVERY_METHOD = {"corridor", "knock-in", "fixings", "turbo 0"}


def scaled(value, factor, is_amount=False):
    if isinstance(value, dict):
        return {
            key: scaled(each, factor, key in AMOUNTS or (is_amount and key == "value")) for key, each in value.items()
        }
    if isinstance(value, list):
        return [scaled(each, factor, is_amount) for each in value]
    return value * factor if is_amount and value is not None else value


def figures(reply, factor):
    """Each with its standard error, in the money that was not scaled."""
    found = {"price": (reply["price"] / factor, reply["std_error"] / factor)}
    for name, greek in reply["greeks"].items():
        for asset, each in enumerate(greek if isinstance(greek, list) else [greek]):
            found[name, asset] = each["value"] / factor ** POWERS[name], each["std_error"] / factor ** POWERS[name]
    return found


@pytest.mark.parametrize("label", REQUESTS)
def test_scaling_every_amount_scales_every_figure(label):
    request, able = REQUESTS[label], 0
    for name in METHODS if label in FOR_EVERY_METHOD else ("closed_form", "grid", "brownian_bridge"):
        method = METHODS[name]
        options = {"seed": 1, "paths": 500, "steps": 4} if method.shared_options else {}
        options |= {"min_step_seconds": 200_000} if name == "adaptive_step" else {}
        try:
            usual = quote(request, name, list(POWERS), **options)
        except InputError:
            continue
        able += 1
        for factor in (1e-4, 1e4):
            reply = quote(scaled(request, factor), name, list(POWERS), **options)
            assert codes(reply) == codes(usual), (name, factor)
            got = figures(reply, factor)
            for key, wanted in figures(usual, 1).items():
                assert got[key] == pytest.approx(wanted, rel=1e-5, abs=1e-6), (name, factor, key)
    assert able
