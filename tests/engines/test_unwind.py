"""Knock-outs that pay on the worst price in a window, against closed forms and a plain simulation."""

import json
import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from app.command.main import main
from engines.errors import InputError
from tests.support.pricing import changed, codes, price, profile, quote

SHAPE = [{"probability": 0.8, "mean": 0.1, "std": 0.6}, {"probability": 0.2, "mean": -0.4, "std": 1.8}]
CBBC = {
    "contract": {
        "type": "turbo",
        "direction": "long",
        "strike": 94,
        "barrier": 99,
        "expiry": "2027-01-13",
        "unwind": {"until": "next_session"},
    },
    "market": {"spot": 100, "rate": 0, "calendar": "XHKG", "valuation_time": "2027-01-12T09:30:00+08:00"},
    "model": {"type": "black_scholes", "volatility": 0.3, "overnight": {"volatility": 0.2}},
}
MINI = changed(
    CBBC,
    contract={"unwind": {"minutes": 30}},
    market={"calendar": "XETR", "valuation_time": "2027-01-12T12:00:00+01:00"},
)
SHORT = {"direction": "short", "strike": 106, "barrier": 101}
MORNING, AFTERNOON = 0.3**2 / 252 * 150 / 330, 0.3**2 / 252 * 180 / 330


def hit(request, time, worst, now, spot):
    terms = {"touched": True, "knock_out_time": time, "knock_out_spot": worst}
    return changed(request, contract=terms, market={"valuation_time": now, "spot": spot})


def lookback(spot, worst, strike, variance):
    """The stack of no-touches of a long, by the reflection principle."""

    def no_touch(level):
        depth, std = math.log(spot / level), math.sqrt(variance)
        return norm.cdf(depth / std - std / 2) - spot / level * norm.cdf(-depth / std - std / 2)

    return quad(no_touch, strike, min(worst, spot), epsabs=1e-11)[0]


def simulated(request, stretches, last_counted, expiry, paths=200_000):
    """Each stretch is (variance, is it a night, cash dividend). A hit in stretch i counts up to `last_counted[i]`."""
    terms, draw = request["contract"], np.random.default_rng(1)
    side = 1 if terms["direction"] == "long" else -1
    spots, worsts = [np.full(paths, 100.0)], []
    for variance, is_night, cash in stretches:
        move = math.sqrt(variance) * draw.standard_normal(paths) - variance / 2
        extreme = (move - side * np.sqrt(move**2 - 2 * variance * np.log(draw.random(paths)))) / 2
        spots.append(spots[-1] * np.exp(move) - cash)
        worsts.append(side * (spots[-1] if is_night else spots[-2] * np.exp(extreme)))
    strike, floor = side * terms["strike"], terms.get("minimum_payout", 0)
    payouts, stopped = side * spots[expiry + 1] - strike, spots[expiry + 1] + sum(s[2] for s in stretches[: expiry + 1])
    for index in range(expiry, -1, -1):
        is_hit = worsts[index] <= side * terms["barrier"]
        worst = np.min(worsts[index : last_counted[index] + 1], axis=0)
        payouts = np.where(is_hit, np.maximum(worst - strike, floor), payouts)
        stopped = np.where(is_hit, spots[index + 1] + sum(s[2] for s in stretches[: index + 1]), stopped)
    payouts -= side * (stopped - 100)
    return payouts.mean(), payouts.std() / math.sqrt(paths)


@pytest.mark.parametrize("terms", [{}, {**SHORT, "minimum_payout": 2.5}])
def test_next_session_with_cash_dividends_an_event_and_a_curve(terms):
    curve = [{"until": "2027-01-12", "value": 0.3}, {"until": "2027-01-14", "value": 0.6}]
    request = changed(
        CBBC,
        contract=terms,
        market={"dividends": [{"at": "2027-01-13", "amount": 2}, {"at": "2027-01-14", "amount": 3}]},
        model={"volatility": curve, "overnight": {"volatility": 0.2, "events": [{"at": "2027-01-14", "move": 0.02}]}},
    )
    night, later = 0.2**2 / 252, [(4 * MORNING, False, 0), (4 * AFTERNOON, False, 0)]
    stretches = [
        (MORNING, False, 0),
        (AFTERNOON, False, 0),
        (night, True, 2),
        *later,
        (night + 4e-4, True, 3),
        later[0],
    ]
    mean, error = simulated(request, stretches, [1, 3, 4, 4, 6], expiry=4)
    assert abs(price(request) - mean) < 4 * error


def test_a_half_day_is_one_session():
    """On the eve of the lunar new year the morning's window runs through the holiday to the next morning's end."""
    request = changed(CBBC, contract={"expiry": "2027-02-05"}, market={"valuation_time": "2027-02-05T09:30:00+08:00"})
    mean, error = simulated(request, [(MORNING, False, 0), (0.2**2 / 252, True, 0), (MORNING, False, 0)], [2], expiry=0)
    assert abs(price(request) - mean) < 4 * error


@pytest.mark.parametrize("terms", [{}, SHORT])
def test_minutes_go_on_after_the_close(terms):
    """Two hours are left. A hit comes in the middle of a two-minute step, so 61 minutes end with the 30th after."""
    request = changed(
        MINI,
        contract={**terms, "expiry": "2027-01-12", "unwind": {"minutes": 61}},
        market={"valuation_time": "2027-01-12T15:30:00+01:00", "dividends": [{"at": "2027-01-13", "amount": 1}]},
    )
    step = (0.3**2 / 252 * 2 / 510, False, 0)
    last_counted = [index + 30 + (index >= 30) for index in range(60)]
    mean, error = simulated(request, [step] * 60 + [(0.2**2 / 252, True, 1)] + [step] * 30, last_counted, 59, 50_000)
    assert abs(price(request) - mean) < 4 * error


def test_a_running_window_is_a_lookback_with_its_greeks():
    request = hit(MINI, "2027-01-12T11:50:00+01:00", 98.9, "2027-01-12T12:00:00+01:00", 99.1)
    reply = quote(request, greeks=["delta", "gamma", "vega", "theta", "lower_barrier"])

    def value(spot=99.1, volatility=0.3):
        return lookback(spot, 98.9, 94, volatility**2 / 252 * 20 / 510)

    assert (reply["state"], reply["details"]["unwind_ends"]) == ("knocked_out", "2027-01-12T12:20:00+01:00")
    assert reply["price"] == pytest.approx(value(), abs=1e-8)
    expected = {
        "delta": (value(99.101) - value(99.099)) / 0.002,
        "gamma": (value(99.101) - 2 * value() + value(99.099)) / 1e-6,
        "vega": (value(volatility=0.301) - value(volatility=0.299)) / 0.002,
        "theta": 4.9 - value(),
        "lower_barrier": 0,
    }
    assert {name: greek["value"] for name, greek in reply["greeks"].items()} == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("terms", "worst", "spot"), [({}, 98, 101), ({}, 98, 96), (SHORT, 102, 107)])
def test_a_cash_dividend_in_a_window_that_ends_at_the_open_is_a_spread(terms, worst, spot):
    request = hit(MINI, "2027-01-12T17:29:00+01:00", worst, "2027-01-13T01:15:00+01:00", spot)
    request = changed(
        request, contract=terms, market={"dividends": [{"at": "2027-01-13", "amount": 4}]}, model={"volatility": 0}
    )
    std = 0.2 * math.sqrt(0.5 / 252)

    def call(strike):
        score = math.log(spot / (strike + 4)) / std + std / 2
        return spot * norm.cdf(score) - (strike + 4) * norm.cdf(score - std)

    expected = 4 - call(worst) + call(106) if terms else call(94) - call(worst)
    reply = quote(request)
    assert abs(reply["price"] - expected) <= reply["numerical_error"] < 1e-5


@pytest.mark.parametrize(
    ("time", "ends"),
    [
        ("12T09:30:00", "12T16:00:00"),
        ("12T12:00:00", "12T16:00:00"),
        ("12T13:00:00", "13T12:00:00"),
        ("12T16:00:00", "13T12:00:00"),
        ("15T15:00:00", "18T12:00:00"),
    ],
)
def test_a_hit_belongs_to_the_session_that_opens_or_closes(time, ends):
    now, request = f"2027-01-{time}+08:00", changed(CBBC, contract={"expiry": "2027-01-15"})
    earlier, at_once = hit(request, now, 98, now, 98), changed(request, market={"spot": 98, "valuation_time": now})
    replies = quote(earlier), quote(at_once)
    assert [reply["details"]["unwind_ends"] for reply in replies] == [f"2027-01-{ends}+08:00"] * 2
    assert replies[0]["price"] == pytest.approx(replies[1]["price"])


def test_a_spot_beyond_the_barrier_at_lunch_is_a_hit_when_trading_resumes():
    lunch, resumed = (
        quote(changed(CBBC, market={"spot": 98, "valuation_time": f"2027-01-12T{time}:00+08:00"}))
        for time in ("12:30", "13:00")
    )
    assert (lunch["state"], resumed["state"]) == ("alive", "knocked_out")
    assert lunch["price"] == pytest.approx(resumed["price"])


def test_a_window_outlives_expiry_and_then_settles():
    def at(now):
        return quote(hit(CBBC, "2027-01-13T16:08:00+08:00", 98, f"2027-01-14T{now}:00+08:00", 98.5))

    running = at("11:00")
    assert running["price"] == pytest.approx(lookback(98.5, 98, 94, MORNING * 60 / 150), abs=1e-8)
    assert codes(running) == {"rolled_back"}
    assert at("12:00")["price"] == pytest.approx(4)
    assert at("12:01")["state"] == "expired"


def test_the_command_prints_when_a_window_ends(tmp_path, capsys):
    (file := tmp_path / "called.json").write_text(json.dumps(changed(CBBC, market={"spot": 98})))
    assert main(["quote", str(file)]) == 0
    assert "2027-01-12T16:00:00+08:00" in capsys.readouterr().out


def test_the_low_is_the_worst_price_so_far():
    expected = lookback(99.5, 98.8, 94, 0.3**2 / 252 * 30 / 510)
    now = MINI["market"]["valuation_time"]
    for request in (changed(MINI, market={"spot": 99.5}), hit(MINI, now, 99, now, 99.5)):
        assert price(changed(request, market={"low": 98.8})) == pytest.approx(expected, abs=1e-8)
    at_night = changed(MINI, market={"valuation_time": "2027-01-12T19:00:00+01:00", "low": 98.8})
    assert quote(at_night)["details"]["unwind_ends"] == "2027-01-13T09:30:00+01:00"


@pytest.mark.parametrize("now", ["09:00:00", "16:59:59", "17:00:00", "17:29:59", "17:30:00"])
def test_the_price_runs_on_across_the_barrier(now):
    request = changed(
        MINI,
        contract={"expiry": None, "financing_rate": 0.05, "horizon": "2027-01-14"},
        market={"valuation_time": f"2027-01-12T{now}+01:00"},
        model={"overnight": {"volatility": 0.2, "shape": SHAPE}},
    )
    beyond, inside = profile({**request, "spots": [99 - 1e-7, 99 + 1e-7]})["prices"][0]
    # At these two moments a hit an instant later has another window, or the holder can redeem first.
    assert (inside == pytest.approx(beyond, abs=2e-5)) == (now not in ("17:00:00", "17:30:00"))


def test_a_longer_window_is_worth_less_and_none_is_the_plain_turbo():
    windows = [None, {"minutes": 0}, *({"minutes": minutes} for minutes in (1e-4, 30, 510, 1200))]
    prices = [price(changed(MINI, contract={"unwind": window})) for window in windows]
    assert prices[0] == prices[1] == pytest.approx(prices[2], abs=1e-3)
    assert (np.diff(prices[1:]) < 0).all()


@pytest.mark.parametrize(
    ("parts", "named"),
    [
        ({"model": {"overnight": None}}, "model.overnight"),
        (
            {
                "model": {"jumps": {"type": "merton", "intensity": 5, "mean": 0, "std": 0.02}},
                "method": {"name": "grid"},
            },
            "jumps",
        ),
        (
            {
                "model": {"volatility": 5, "overnight": {"volatility": 0}},
                "market": {"dividends": [{"at": "2027-01-13", "amount": 5}]},
                "contract": {"unwind": {"minutes": 600}},
                "method": {"name": "grid"},
            },
            "cannot resolve",
        ),
        ({"method": {"name": "closed_form"}}, "These can: `grid`"),
        ({"contract": {"monitoring": {"type": "close"}}}, "continuous"),
        ({"contract": {"unwind": {}}}, "unwind.minutes"),
        ({"contract": {"knock_out_time": "2027-01-12T10:00:00Z"}}, "touched"),
        ({"contract": {"touched": True, "knock_out_time": "2027-01-12T12:00:00Z"}}, "later than"),
        ({"contract": {"touched": True, "knock_out_time": "2027-01-12"}}, "time of day"),
    ],
)
def test_refusals_say_what_to_do(parts, named):
    with pytest.raises(InputError, match=named):
        quote(changed(MINI, **parts))
