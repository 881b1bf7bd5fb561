"""Valid requests with some numbers pushed to the ends of their ranges."""

import copy

from engines.catalog import METHODS
from tests.support.samples import CEV, HESTON, SURFACE, TWO_ASSETS, Draw

LEVELS, SHARES, RATES = [1e-12, 1e-3, 100, 1e12], [0, 1e-300, 1e-9, 1], [-1, -1e-300, 0, 1]
VOLATILITIES = [0, 1e-300, 1e-9, 1e-4, 5]
ENDS = {
    **dict.fromkeys(["spot", "strike", "level", "lower", "barrier"], LEVELS),
    **dict.fromkeys(["amount", "rebate", "minimum_payout"], (0, 1e-300, 1e12)),
    **dict.fromkeys(["rate", "dividend_yield", "financing_rate", "growth", "correlation"], RATES),
    **dict.fromkeys(
        ["volatility", "weekend_volatility", "vol_of_vol", "initial_variance", "long_run_variance"], VOLATILITIES
    ),
    **dict.fromkeys(["session_left", "probability", "up_probability", "dividend_adjustment"], SHARES),
    **dict.fromkeys(["std", "move"], (0, 1e-9, 2)),
    **dict.fromkeys(["expiry", "window"], (0, 1e-300, 1e-12, 50)),
    "nights": [0, 1],
    "mean": [-5, 0, 2],
    "intensity": [1e-300, 1000],
    "up_rate": [1.000001, 1e6],
    "down_rate": [0.01, 1e6],
    "mean_reversion": [0, 1000],
    "exponent": [-5, 0, 1, 3],
    "fraction": [0, 0.999],
    "ratio": [1e-9, 1e9],
    "count": [1, 200],
}
GREEKS = ["delta", "gamma", "vega", "overnight_vega", "rho", "theta", "lower_barrier", "upper_barrier"]


def _numbers(part):
    for key, value in part.items() if isinstance(part, dict) else enumerate(part):
        if isinstance(value, dict | list):
            yield from _numbers(value)
        elif key in ENDS and not isinstance(value, str):
            yield part, key


def extreme_request(seed):
    draw = Draw(seed)
    request = copy.deepcopy(
        draw.choice(
            [draw.plain_barrier(), draw.rich_barrier(), draw.rich_barrier(), draw.turbo(0.2), draw.turbo(), TWO_ASSETS]
        )
    )
    if "volatility" in request["model"] and draw.chance(0.3):
        extras = {name: value for name, value in request["model"].items() if name in ("jumps", "overnight")}
        request["model"] = {**copy.deepcopy(draw.choice([HESTON, CEV, SURFACE])), **extras}
    if request["contract"]["type"] == "barrier" and draw.chance(0.15):
        request["contract"] |= {
            "monitoring": None,
            "parisian": {"window": 0.02, "clock": draw.choice(["consecutive", "cumulative"])},
        }
    for part, key in draw.sample(list(_numbers(request)), draw.randint(1, 3)):
        part[key] = draw.choice(ENDS[key])
    name = draw.choice(["auto"] * 5 + list(METHODS))
    reduction = draw.choice(
        [{}, {}, {"antithetic": True}, {"sampler": "sobol"}, {"importance_sampling": True}, {"control": "vanilla"}]
    )
    options = (
        {}
        if name in ("closed_form", "grid", "finite_difference")
        else {"paths": draw.choice([2, 300]), "steps": draw.choice([1, 9]), "seed": seed, **reduction}
    )
    return {**request, "method": {"name": name, **options}, "greeks": GREEKS if draw.chance(0.3) else []}
