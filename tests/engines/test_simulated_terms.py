"""Simulation follows each unwind window along its paths, and so checks the grid on a prospectus's terms."""

import numpy as np
import pytest

from engines.errors import InputError
from tests.support.pricing import changed, quote
from tests.support.samples import CEV, HESTON, KOU, MERTON, NIGHT_JUMP, Draw

SHAPE = [{"probability": 0.8, "mean": 0.1, "std": 0.6}, {"probability": 0.2, "mean": -0.4, "std": 1.8}]
TIMES = {
    "XHKG": [f"{time}:00+08:00" for time in ("09:00", "10:15", "11:55", "12:30", "13:00", "15:50", "19:00")],
    "XETR": [f"{time}:00+01:00" for time in ("08:00", "09:00", "12:00", "17:10", "17:30", "21:00")],
}
RUNS = [
    ("min_end", {}),
    ("brownian_bridge", {}),
    ("brownian_bridge", {"trigger": "sample", "steps": 9, "antithetic": True}),
    ("min_end", {"control": "none", "sampler": "sobol"}),
    ("brownian_bridge", {"importance_sampling": True}),
]
CBBC = {
    "contract": {
        "type": "turbo",
        "direction": "long",
        "strike": 96,
        "barrier": 99,
        "expiry": "2027-01-14",
        "unwind": {"until": "next_session"},
    },
    "market": {"spot": 100, "rate": 0.03, "calendar": "XHKG", "valuation_time": "2027-01-12T10:15:00+08:00"},
    "model": {"type": "black_scholes", "volatility": 0.25, "overnight": {"volatility": 0.15}},
}
RUNNING = changed(
    CBBC, contract={"touched": True, "knock_out_time": "2027-01-12T10:00:00+08:00", "knock_out_spot": 98.8}
)


def random_terms(seed):
    """Around the lunar new year of 2027, so that Hong Kong's half day and holidays fall in some windows."""
    draw = Draw(seed)
    calendar, side, day = draw.choice(list(TIMES)), draw.choice([1, -1]), draw.randint(2, 4)
    barrier = 100 - side * draw.uniform(-0.3, 2.5)
    contract = {
        "type": "turbo",
        "direction": "long" if side > 0 else "short",
        "barrier": barrier,
        "strike": barrier - side * draw.uniform(0.3, 5),
        "expiry": draw.choice(["2027-02-04", "2027-02-05", "2027-02-11"]),
        "financing_rate": draw.choice([0, draw.uniform(-0.1, 0.3)]),
        "minimum_payout": draw.choice([0, 0, 0.2]),
        "unwind": draw.choice([{"until": "next_session"}] * 2 + [{"minutes": m} for m in (15, 180, 700)] + [None]),
    }
    contract |= {"barrier_reset": {"day": day + 1, "buffer": draw.uniform(0.005, 0.03)}} if draw.chance(0.3) else {}
    market = {"spot": 100, "rate": draw.uniform(-0.02, 0.2), "dividend_yield": draw.choice([0, 0.1])}
    market |= {"calendar": calendar, "valuation_time": f"2027-02-0{day}T{draw.choice(TIMES[calendar])}"}
    if draw.chance(0.4):
        size = draw.choice([{"amount": 1.5}, {"fraction": 0.02}])
        market["dividends"] = [{"at": draw.choice(["2027-02-05", "2027-02-12"]), **size}]
    market |= {"discount_rate": draw.uniform(0, 0.5)} if draw.chance(0.3) else {}
    market |= {"quanto": {"fx_volatility": 0.4, "correlation": -0.8, "rate": 0.1}} if draw.chance(0.3) else {}
    if contract["unwind"] and draw.chance(0.2):
        market["low" if side > 0 else "high"] = side * min(side * barrier, side * 100) - side * 0.1
    night = {"volatility": draw.uniform(0.05, 0.3), **draw.choice([{}, {"jump": NIGHT_JUMP}, {"shape": SHAPE}])}
    model = {"type": "black_scholes", "volatility": draw.uniform(0.1, 0.4), "overnight": night}
    return {"contract": contract, "market": market, "model": model}


@pytest.mark.parametrize("seed", range(60))
def test_grid_and_simulation_agree_on_random_terms(seed):
    request, (name, options) = random_terms(seed), RUNS[seed % len(RUNS)]
    grid, simulated = quote(request, "grid"), quote(request, name, seed=seed, paths=60_000, **options)
    assert (simulated["bias"], simulated["state"]) == ("none", grid["state"])
    assert abs(simulated["price"] - grid["price"]) <= 4 * simulated["std_error"] + 1e-6
    assert simulated["details"].get("unwind_ends") == grid["details"].get("unwind_ends")
    if not options.get("importance_sampling"):
        hits = simulated["details"]["knock_probability"]
        assert hits == pytest.approx(grid["details"]["knock_probability"], abs=4 * 0.5 / 60_000**0.5)


@pytest.mark.parametrize("request_", [CBBC, RUNNING, changed(RUNNING, market={"spot": 98.8})])
def test_greeks_match_the_grid_before_the_hit_and_in_the_window(request_):
    names = ["delta", "gamma", "vega", "overnight_vega", "rho", "theta", "lower_barrier"]
    simulated, grid = quote(request_, "brownian_bridge", names, seed=1), quote(request_, "grid", names)
    for name in names:
        got, wanted = simulated["greeks"][name], grid["greeks"][name]["value"]
        assert abs(got["value"] - wanted) <= 4 * got["std_error"] + 0.01 * abs(wanted) + 1e-9, name
    assert simulated["greeks"]["delta"]["std_error"] < 0.02


@pytest.mark.parametrize(
    "model",
    [
        {**CEV, "exponent": 1},
        {**HESTON, "initial_variance": 0.0625, "long_run_variance": 0.0625, "vol_of_vol": 0},
        {"type": "black_scholes", "volatility": 0.25, "jumps": {**MERTON, "intensity": 500, "mean": 0, "std": 1e-9}},
    ],
    ids=["cev", "heston", "jumps of no size"],
)
def test_other_models_that_amount_to_black_scholes_give_its_price(model):
    reply = quote({**CBBC, "model": {**model, "overnight": CBBC["model"]["overnight"]}}, seed=1, paths=50_000, steps=16)
    assert abs(reply["price"] - quote(CBBC)["price"]) <= 4 * reply["std_error"]


def test_jumps_count_towards_the_worst_price():
    """With no diffusion and jumps down alone the price drifts up, so its worst comes straight after a jump."""
    intensity, rate, years, paths = 5000, 200, 30 / 330 / 252, 200_000
    draw = np.random.default_rng(1)
    times = np.cumsum(draw.exponential(1 / intensity, (paths, 14)), axis=1)
    logs = intensity / (rate + 1) * times - np.cumsum(draw.exponential(1 / rate, times.shape), axis=1)
    payouts = np.maximum(98.8 * np.exp(np.where(times < years, np.minimum(logs, 0), 0).min(axis=1)) - 96, 0)
    request = changed(
        RUNNING,
        contract={"unwind": {"minutes": 45}},
        market={"spot": 98.8, "rate": 0},
        model={"volatility": 0, "jumps": {**KOU, "intensity": intensity, "up_probability": 0, "down_rate": rate}},
    )
    reply = quote(request, seed=1)
    assert reply["bias"] == "none"
    assert abs(reply["price"] - payouts.mean()) <= 4 * np.hypot(reply["std_error"], payouts.std() / paths**0.5)


def test_a_method_that_follows_no_window_names_those_that_do():
    with pytest.raises(InputError, match="These can: `grid`, `brownian_bridge`, `min_end`;"):
        quote(CBBC, "naive")
