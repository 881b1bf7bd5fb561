"""The 95% interval covers the true price about 95% of the time, and variance reduction reduces variance."""

import pytest
from scipy import stats

from tests.support.pricing import changed, codes, price, quote
from tests.support.samples import DOWN_AND_OUT, INDEX_TURBO, MERTON, NIGHT_JUMP

SEEDS = 300
LEAST, MOST = stats.binom(SEEDS, 0.95).interval(0.999)
FIXINGS = changed(DOWN_AND_OUT, contract={"monitoring": {"type": "discrete", "count": 20}})
FAT_NIGHTS = changed(INDEX_TURBO, model={"overnight": {"volatility": 0.08, "jump": NIGHT_JUMP}})


def covered(request, name, **options):
    truth = price(request, "grid", tolerance=1e-9)
    intervals = (quote(request, name, seed=seed, **options)["confidence_interval"] for seed in range(SEEDS))
    return sum(low <= truth <= high for low, high in intervals)


@pytest.mark.parametrize("spot", [100.05, 101, 108, 112])
def test_turbo_coverage(spot):
    assert LEAST <= covered(changed(INDEX_TURBO, market={"spot": spot}), "min_end", paths=8000) <= MOST


@pytest.mark.parametrize(
    "request_",
    [
        changed(INDEX_TURBO, market={"spot": 118}),
        changed(INDEX_TURBO, market={"spot": 124}),
        changed(FAT_NIGHTS, market={"spot": 122}),
        changed(INDEX_TURBO, market={"spot": 150}, model={"jumps": MERTON}),
    ],
)
def test_where_hits_are_too_rare_to_measure_the_interval_still_covers(request_):
    assert covered(request_, "min_end", paths=4000) >= LEAST


@pytest.mark.parametrize(
    "options",
    [
        {"paths": 4000},
        {"paths": 4000, "antithetic": True, "control": "vanilla"},
        {"paths": 4000, "sampler": "sobol", "control": "none"},
        {"paths": 4000, "importance_sampling": True},
        {"target_std_error": 0.015},
    ],
    ids=str,
)
def test_barrier_coverage(options):
    assert LEAST <= covered(FIXINGS, "naive", **options) <= MOST


def test_a_run_with_no_paying_path_says_so_and_does_not_claim_certainty():
    request = changed(FIXINGS, contract={"strike": 200})
    reply = quote(request, "naive", paths=2000, seed=1, control="none")
    assert reply["price"] == 0 and "few_paying_paths" in codes(reply)
    assert reply["confidence_interval"][1] > price(request) > 0
    assert not quote(FIXINGS, "naive", seed=1)["warnings"]


@pytest.mark.parametrize(
    ("contract", "options", "gain"),
    [
        ({}, {"antithetic": True}, 1.2),
        ({}, {"sampler": "sobol"}, 4),
        ({}, {"control": "vanilla"}, 10),
        ({}, {"control": "loan_parity"}, 10),
        ({"strike": 140}, {"importance_sampling": True}, 30),
        ({"strike": 112, "lower": 87, "knock": "in"}, {"importance_sampling": True}, 30),
    ],
    ids=str,
)
def test_each_technique_cuts_the_variance(contract, options, gain):
    request = changed(FIXINGS, contract=contract)
    plain, reduced = (quote(request, "naive", seed=1, **{"control": "none", **each}) for each in ({}, options))
    assert (plain["std_error"] / reduced["std_error"]) ** 2 > gain
    assert abs(reduced["price"] - price(request)) <= 4 * reduced["std_error"]


def test_importance_sampling_does_not_starve_the_second_barrier():
    request = changed(
        DOWN_AND_OUT, contract={"payoff": "cash", "strike": None, "knock": "in", "lower": 66, "upper": 145}
    )
    reply = quote(request, "brownian_bridge", seed=1, importance_sampling=True)
    assert abs(reply["price"] - price(request)) <= 4 * reply["std_error"] < 0.2 * reply["price"]


@pytest.mark.parametrize(
    "name", ["naive", "adaptive_step", "large_deviations", "barrier_shift", "romberg", "probabilistic"]
)
def test_a_control_never_changes_what_a_method_converges_to(name):
    request = changed(DOWN_AND_OUT, contract={"upper": 130, "rebate": 1}, model={"jumps": {**MERTON, "intensity": 10}})
    options = {"min_step_seconds": 86_400} if name == "adaptive_step" else {"steps": 4}
    plain = quote(request, name, seed=1, paths=400_000, control="none", **options)
    for control in ("loan_parity", "vanilla"):
        reply = quote(request, name, seed=1, paths=400_000, control=control, **options)
        assert abs(reply["price"] - plain["price"]) <= 4 * plain["std_error"]


def test_naive_bias_halves_with_four_times_the_steps():
    truth = price(DOWN_AND_OUT)
    coarse, fine = (price(DOWN_AND_OUT, "naive", steps=steps, seed=1, paths=400_000) - truth for steps in (50, 200))
    assert coarse / fine == pytest.approx(2, abs=0.2)
