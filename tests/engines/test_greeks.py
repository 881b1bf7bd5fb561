import pytest

from tests.support.pricing import changed, price, quote
from tests.support.samples import DAX_TURBO, DOWN_AND_OUT, HESTON, INDEX_TURBO, TWO_ASSETS

ALL = ["delta", "gamma", "vega", "overnight_vega", "rho", "theta", "lower_barrier", "upper_barrier"]
CORRIDOR = changed(DOWN_AND_OUT, contract={"lower": 90, "upper": 130, "rebate": 1})


def assert_close(simulated, exact, names=ALL):
    """Wide bumps leave a bias of second order, which the docs put under 1%."""
    for name in names:
        got, wanted = simulated["greeks"][name], exact["greeks"][name]["value"]
        assert abs(got["value"] - wanted) <= 4 * got["std_error"] + 0.01 * abs(wanted), name


@pytest.mark.parametrize(
    ("request_", "name"),
    [
        (CORRIDOR, "brownian_bridge"),
        (changed(DOWN_AND_OUT, market={"spot": 95.01}), "brownian_bridge"),
        (changed(CORRIDOR, contract={"monitoring": {"type": "discrete", "count": 10}}), "naive"),
        (INDEX_TURBO, "brownian_bridge"),
        (
            changed(
                DAX_TURBO, contract={"direction": "short", "strike": 24400, "barrier": 24200, "financing_rate": -0.02}
            ),
            "min_end",
        ),
    ],
)
def test_simulated_greeks_match_the_grid(request_, name):
    simulated = quote(request_, name, ALL, seed=1, paths=200_000)
    assert_close(simulated, quote(request_, "grid", ALL))
    assert 0 < simulated["greeks"]["delta"]["std_error"] < 0.02


@pytest.mark.parametrize(
    "name", ["adaptive_step", "large_deviations", "barrier_shift", "romberg", "probabilistic", "naive"]
)
def test_every_method_gives_every_greek(name):
    reply = quote(CORRIDOR, name, ALL, seed=1, paths=2000)
    assert list(reply["greeks"]) == ALL
    assert all(greek["std_error"] > 0 for key, greek in reply["greeks"].items() if key != "overnight_vega")


def test_greeks_leave_the_price_alone():
    assert quote(INDEX_TURBO, "min_end", ALL, seed=1)["price"] == pytest.approx(
        price(INDEX_TURBO, "min_end", seed=1), rel=1e-12
    )


def test_theta_is_the_price_a_night_on():
    monday = changed(DAX_TURBO, market={"valuation_time": "2026-12-21T17:15:00+01:00"})
    assert quote(DAX_TURBO, greeks=["theta"])["greeks"]["theta"]["value"] == pytest.approx(
        price(monday) - price(DAX_TURBO), abs=1e-6
    )


def test_theta_charges_the_nights_financing():
    friday = changed(DAX_TURBO, contract={"financing_rate": 0.05, "strike": 23000})
    monday = changed(
        friday,
        contract={"strike": 23000 * (1 + 0.05 * 3 / 360)},
        market={"valuation_time": "2026-12-21T17:15:00+01:00"},
    )
    assert quote(friday, greeks=["theta"])["greeks"]["theta"]["value"] == pytest.approx(
        price(monday) - price(friday), abs=1e-6
    )


def test_theta_on_the_last_day_runs_to_the_payoff():
    request = changed(DOWN_AND_OUT, contract={"expiry": 0.001, "strike": 99})
    assert quote(request, greeks=["theta"])["greeks"]["theta"]["value"] == pytest.approx(1 - price(request))


def test_heston_vega_moves_both_volatilities():
    flat = {**CORRIDOR, "model": {**HESTON, "initial_variance": 0.09, "long_run_variance": 0.09, "vol_of_vol": 0}}
    assert_close(quote(flat, None, ["vega"], seed=1), quote(CORRIDOR, greeks=["vega"]), ["vega"])


def test_several_assets_give_lists():
    request = changed(
        TWO_ASSETS, contract={"barriers": [{"asset": 0, "lower": 95}], "expiry": 0.2}, market={"rate": 0.1}
    )
    greeks, exact = quote(request, None, ALL, seed=1)["greeks"], quote(DOWN_AND_OUT, greeks=ALL)
    for name in ("delta", "gamma", "vega"):
        greeks[name], other = greeks[name]
        assert other["value"] == pytest.approx(0, abs=1e-9)
    assert_close({"greeks": greeks}, exact)


def test_a_rebate_due_at_expiry_still_has_rho():
    request = changed(DOWN_AND_OUT, contract={"touched": True, "rebate": 3, "rebate_paid": "at_expiry"})
    reply = quote(request, greeks=ALL)
    assert reply["greeks"]["rho"]["value"] == pytest.approx(-0.2 * reply["price"])
    assert reply["greeks"]["delta"]["value"] == 0
