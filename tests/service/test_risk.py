"""Risk reports, against single quotes at the next open and a simulation of the night."""

import json
import math
import random

import numpy as np
import pytest

from app.schemas.risk import RiskReport
from engines.errors import InputError
from tests.support.books import SHAPE, columns_of, row_of
from tests.support.pricing import book, changed, codes, quote, risk

TODAY, TOMORROW = "2027-01-28", "2027-01-29"
JUMP = {"probability": 0.1, "mean": -0.005, "std": 0.02}
MODEL = {"type": "black_scholes", "volatility": 0.25, "overnight": {"volatility": 0.15, "jump": JUMP}}
DATED, OPEN_END = {"expiry": "2027-02-04"}, {"financing_rate": 0.05, "horizon": "2027-02-04"}
TERMS = [
    DATED,
    OPEN_END,
    {**OPEN_END, "financing_rate": -0.3, "minimum_payout": 0.02},
    {**OPEN_END, "monitoring": {"type": "close"}},
    {**OPEN_END, "barrier_reset": {"day": 29, "buffer": 0.02}, "terms_as_of": "2027-01-25"},
    {**DATED, "unwind": {"minutes": 30}, "minimum_payout": 0.01},
    {**DATED, "unwind": {"until": "next_session"}, "fx_rate": 1.3},
    {"expiry": TOMORROW, "unwind": {"minutes": 600}},
]


def at(time, day=TODAY):
    return f"{day}T{time}:00+01:00"


def request_of(rows, time="17:00", model=MODEL, **market):
    market = {"spot": 100, "rate": 0.03, "calendar": "XETR", "valuation_time": at(time), **market}
    return {"turbos": columns_of(rows), "market": market, "model": model, "tolerance": 1e-6}


def rows_of(draw, terms, count, side=None):
    for _ in range(count):
        own = side or draw.choice([1, -1])
        barrier = 100 * (1 - own * draw.uniform(0.004, 0.06))
        levels = {"barrier": barrier, "strike": barrier * (1 - own * draw.choice([0, draw.uniform(0.005, 0.03)]))}
        position = draw.choice([-1, -1, 1]) * draw.randint(1, 1000)
        yield {"direction": "long" if own > 0 else "short", "ratio": 0.1, "position": position, **levels, **terms}


def random_request(seed):
    draw, market = random.Random(seed), {}
    night = draw.choice([{"jump": JUMP}, {"shape": SHAPE}, {}]) | {"volatility": 0.15}
    night |= {"events": [{"at": TOMORROW, "move": 0.03}]} if seed % 4 == 1 else {}
    market |= {"dividends": [{"at": TOMORROW, draw.choice(["amount", "fraction"]): 0.02}]} if seed % 3 == 0 else {}
    market |= {"fx_rate": 0.8, "discount_rate": 0.05} if seed % 2 else {}
    rows = [row for terms in (TERMS[seed % len(TERMS)], draw.choice(TERMS)) for row in rows_of(draw, terms, 2)]
    return request_of(
        rows, ["10:00", "17:25", "17:30", "21:00", "15:00"][seed % 5], MODEL | {"overnight": night}, **market
    )


def scale_of(single):
    contract = single["contract"]
    return contract["ratio"] * contract.get("fx_rate", 1) * single["market"].get("fx_rate", 1)


def at_the_open(request, row, spot, **terms):
    time = f"{TOMORROW}T09:30:00+08:00" if request["market"]["calendar"] == "XHKG" else at("09:00", TOMORROW)
    single = changed(row_of(request, row), market={"spot": spot, "valuation_time": time})
    single["market"] = {name: value for name, value in single["market"].items() if name not in ("low", "high")}
    single["contract"] = {"terms_as_of": TODAY, **single["contract"], **terms}
    return quote(single, "grid", tolerance=1e-7 * spot * scale_of(single))


def signed_intrinsic(request, row, spot, terms):
    """From the intrinsic value at a spot far inside the money, where it is not floored."""
    single = row_of(request, row)
    side = 1 if single["contract"]["direction"] == "long" else -1
    far = single["contract"]["strike"] * (1 + 0.3 * side)
    details = at_the_open(request, row, far, **terms, expiry="2027-02-01", horizon=None)["details"]
    return details["intrinsic_value"] + side * (spot - far) * scale_of(single)


def assert_gaps_match_quotes(request, terms_of=lambda row: {}):
    report, now = risk(request), book({name: request[name] for name in request.keys() - {"moves", "hedge"}})
    RiskReport.model_validate_json(json.dumps(report))
    positions, market = request["turbos"]["position"], request["market"]
    held = [row for row, position in enumerate(positions) if position]
    allowed = 2e-6 * sum(abs(positions[row]) * scale_of(row_of(request, row)) for row in held)
    for gap in report["gaps"]:
        spot, later = gap["spot"], {row: at_the_open(request, row, gap["spot"], **terms_of(row)) for row in held}
        knocked = [row for row in held if (now["state"][row], later[row]["state"]) == ("alive", "knocked_out")]
        profit = sum(positions[row] * (later[row]["price"] - now["price"][row]) for row in held)
        profit += request.get("hedge", -report["totals"]["delta"]) * (spot - market["spot"])
        loss = sum(
            -positions[row] * (later[row]["price"] - signed_intrinsic(request, row, spot, terms_of(row)))
            for row in knocked
        )
        assert gap["knocked_out"] == len(knocked) or len(held) < len(positions)
        assert (gap["profit"], gap["gap_loss"]) == pytest.approx((profit, loss), abs=allowed * max(spot, 100))
    return report


@pytest.mark.parametrize("seed", range(16))
def test_gaps_match_single_quotes_at_the_next_open(seed):
    assert_gaps_match_quotes(random_request(seed) | {"moves": [0.045, -0.05, -0.015, 0.002]})


@pytest.mark.parametrize("terms", [TERMS[2], TERMS[5]])
def test_rows_that_share_columns_match_too(terms):
    rows = list(rows_of(random.Random(1), terms, 200))
    rows[4:] = [row | {"position": 0} for row in rows[4:]]
    assert_gaps_match_quotes(request_of(rows) | {"moves": [-0.03, 0.001, 0.03], "hedge": -40})


@pytest.mark.parametrize(
    ("terms", "inputs"),
    [
        pytest.param(OPEN_END, {"model": MODEL | {"overnight": {"volatility": 0}}}, id="a still night"),
        pytest.param({"expiry": at("09:00", TOMORROW)}, {}, id="expiry at the open"),
        pytest.param(
            DATED | {"monitoring": {"type": "discrete", "times": [at("17:10"), at("09:00", TOMORROW)]}},
            {},
            id="fixings",
        ),
        pytest.param(DATED, {"dividends": [{"at": "2027-02-02", "amount": 55}]}, id="no shared mesh"),
    ],
)
def test_unusual_days_match_single_quotes(terms, inputs):
    rows = [row | {"dividend_adjustment": 1} for row in rows_of(random.Random(2), terms, 3)]
    assert_gaps_match_quotes(request_of(rows, **inputs) | {"moves": [-0.05, 0.001, 0.05]})


def test_a_dividend_later_today_adjusts_the_levels():
    rows = list(rows_of(random.Random(2), DATED | {"dividend_adjustment": 1}, 3))
    request = request_of(rows, dividends=[{"at": at("17:15"), "amount": 1}]) | {"moves": [-0.06, 0.001, 0.05]}
    report = assert_gaps_match_quotes(
        request, lambda row: {name: rows[row][name] - 1 for name in ("strike", "barrier")}
    )
    assert "dividend_tonight" in codes(report)


def test_the_days_solve_serves_after_the_close():
    rows = list(rows_of(random.Random(4), TERMS[4], 3))
    for time in ("16:00", "22:00"):
        assert_gaps_match_quotes(request_of(rows, time) | {"moves": [-0.03, 0.01]})


def test_hong_kongs_contracts_match_single_quotes_in_the_lunch_break():
    rows = list(rows_of(random.Random(5), TERMS[6], 3))
    rows[0] |= {"direction": "long", "strike": 98, "barrier": 100.3}
    calendar = {"calendar": "XHKG", "valuation_time": f"{TODAY}T12:30:00+08:00"}
    assert_gaps_match_quotes(request_of(rows, **calendar) | {"moves": [-0.03, 0.001, 0.04]})


def test_a_gap_may_be_far_beyond_the_days_mesh():
    rows = [{"direction": "long", "strike": 19.8}, {"direction": "short", "strike": 303}]
    request = request_of([row | {"ratio": 1, "position": -10, **DATED} for row in rows])
    assert_gaps_match_quotes(request | {"moves": [2, -0.8, 0, -0.99, 4]})


def test_windows_that_are_open_run_on_or_end():
    hit = {"direction": "long", "strike": 97, "barrier": 100.5, "ratio": 1, "position": -10, **DATED}
    earlier = hit | {"touched": True, "knock_out_time": at("16:50"), "knock_out_spot": 100.2}
    rows = [
        earlier | {"unwind": {"minutes": 180}},
        earlier | {"unwind": {"minutes": 30}},
        earlier | {"knock_out_time": None},
        hit | {"unwind": {"minutes": 60}, "barrier": 99.8},
    ]
    changes = [{"knock_out_spot": 99.6}] * 2 + [
        {},
        {"touched": True, "knock_out_time": at("17:00"), "knock_out_spot": 99.6},
    ]
    report = assert_gaps_match_quotes(request_of(rows, low=99.6) | {"moves": [-0.04, -0.01, 0.02]}, changes.__getitem__)
    assert (report["ladder"], report["overnight"]["mean_gap_loss"]) == ([], 0)


def test_a_row_that_expires_today_is_paid_at_todays_spot():
    request = request_of([{"direction": "long", "strike": 99.7, "position": 5, "expiry": TODAY}])
    report, change = risk(request | {"hedge": 0}), 5 * (0.3 - book(request)["price"][0])
    assert [gap["profit"] for gap in report["gaps"]] == pytest.approx([change] * 14, abs=1e-12)
    assert list(report["overnight"].values()) == pytest.approx([0, -change, -change, change], abs=1e-12)
    assert "expires_today" in codes(report)


def simulated_opens(request, share_left, count=1_000_000):
    """From the model's description, and none of the engine."""
    random_numbers, night, market = np.random.default_rng(1), request["model"]["overnight"], request["market"]
    draws = random_numbers.standard_normal(count)
    if "shape" in night:
        weights, means, widths = np.array([list(part.values()) for part in night["shape"]]).T
        parts, mean = random_numbers.choice(len(weights), count, p=weights), weights @ means
        draws = (means[parts] + widths[parts] * draws - mean) / math.sqrt(weights @ (means**2 + widths**2) - mean**2)
    moves = night["volatility"] * math.sqrt(share_left / 252) * draws
    if jump := night.get("jump"):
        has_jump = random_numbers.random(count) < share_left * jump["probability"]
        moves += has_jump * random_numbers.normal(jump["mean"], jump["std"], count)
    moves += sum(random_numbers.normal(0, event["move"], count) for event in night.get("events", ()))
    opens = market["spot"] * math.exp(market["rate"] * share_left / 365) * np.exp(moves) / np.exp(moves).mean()
    for dividend in market.get("dividends", ()):
        opens = opens * (1 - dividend.get("fraction", 0)) - dividend.get("amount", 0)
    return opens


@pytest.mark.parametrize("seed", [0, 1, 3, 5, 6, 9])
def test_the_night_matches_a_simulation(seed):
    request = random_request(seed) | ({"hedge": 0} if seed == 6 else {})
    opens = simulated_opens(request, 12 / 15.5 if "T21" in request["market"]["valuation_time"] else 1)
    spots = np.concatenate([np.linspace(opens.min(), opens.max(), 200), np.linspace(93.01, 107.01, 800)])
    report = risk(request | {"moves": (np.sort(spots) / 100 - 1).tolist()})
    gaps, night = columns_of(report["gaps"]), report["overnight"]
    losses, gap_losses = (
        -np.interp(opens, gaps["spot"], gaps["profit"]),
        np.interp(opens, gaps["spot"], gaps["gap_loss"]),
    )

    error, quantile = 4 / math.sqrt(len(opens)), np.quantile(losses, 0.99)
    lowest, highest = np.quantile(losses, 0.99 + error * math.sqrt(0.0099) * np.array([-1, 1]))
    excesses, interpolation = np.maximum(losses - quantile, 0) / 0.01, 2e-4 * losses.std()
    assert lowest - interpolation <= night["value_at_risk"] <= highest + interpolation
    assert abs(night["expected_shortfall"] - quantile - excesses.mean()) <= error * excesses.std() + interpolation
    assert abs(night["mean_gap_loss"] - gap_losses.mean()) <= error * gap_losses.std()


def test_a_hedge_alone_has_the_lognormal_tail():
    row = {"direction": "long", "strike": 90, "position": 0, **DATED}
    report = risk(request_of([row], model=MODEL | {"overnight": {"volatility": 0.15}}, fx_rate=2) | {"hedge": 3})
    std, forward, score = 0.15 / math.sqrt(252), 100 * math.exp(0.03 / 365), -2.3263478740408408
    worst = forward * math.exp(std * score - std**2 / 2)
    mean = forward * math.erfc((std - score) / math.sqrt(2)) / 2 / 0.01
    assert list(report["overnight"].values()) == pytest.approx([0, 6 * (100 - worst), 6 * (100 - mean), 0], rel=1e-9)


def test_totals_are_the_books_own_columns_times_its_positions():
    request, names = random_request(1), ["price", "delta", "gamma", "vega", "overnight_vega", "theta"]
    reply, totals = book(request | {"fields": names}), risk(request)["totals"]
    sums = [np.dot(request["turbos"]["position"], reply[name]) for name in names]
    assert [totals[name] for name in ("value", *names[1:])] == pytest.approx(sums, rel=1e-12)


@pytest.mark.parametrize(("row_rate", "market_rate"), [(None, 0.8), (0.8, None), (2, 0.4)])
def test_the_hedge_counts_units_of_the_underlying_wherever_the_exchange_rate_stands(row_rate, market_rate):
    rows = list(rows_of(random.Random(1), OPEN_END, 3))
    for hedge in ({}, {"hedge": 25}):
        at_home = risk(request_of(rows) | hedge)
        abroad = risk(request_of([row | {"fx_rate": row_rate} for row in rows], fx_rate=market_rate) | hedge)
        assert abroad["totals"]["hedge"] == pytest.approx(at_home["totals"]["hedge"])
        assert abroad["overnight"] == pytest.approx({name: 0.8 * value for name, value in at_home["overnight"].items()})
        assert "fx_rates_differ" not in codes(abroad)


def test_rows_with_different_exchange_rates_are_each_hedged_at_theirs_with_a_warning():
    rows = list(rows_of(random.Random(1), DATED, 2))
    report = risk(request_of([rows[0] | {"fx_rate": 0.8}, rows[1] | {"fx_rate": 7}]))
    assert report["totals"]["hedge"] == pytest.approx(risk(request_of(rows))["totals"]["hedge"])
    assert "fx_rates_differ" in codes(report)


def test_under_different_exchange_rates_no_hedge_gains_nothing_and_the_default_can_be_given():
    rows = [row | {"fx_rate": rate} for row, rate in zip(rows_of(random.Random(1), DATED, 2), (0.8, 7), strict=True)]

    def profit(rows, **hedge):
        return risk(request_of(rows) | {"moves": [0.02], **hedge})["gaps"][0]["profit"]

    assert profit(rows, hedge=0) == pytest.approx(sum(profit([row], hedge=0) for row in rows), rel=1e-5)
    assert profit(rows, hedge=risk(request_of(rows))["totals"]["hedge"]) == pytest.approx(profit(rows))


def test_the_carry_is_the_profit_at_no_move():
    report = risk(random_request(1) | {"moves": [0]})
    assert report["overnight"]["carry"] == pytest.approx(report["gaps"][0]["profit"]) != 0


def test_the_ladder_counts_live_rows_in_units_of_the_underlying():
    rows = [
        {"direction": "long", "strike": 0.2, "barrier": 0.3, "position": -100, "parity": 10, "fx_rate": 7},
        {"direction": "long", "strike": 0.34, "position": 30},
        {"direction": "short", "strike": 0.39, "position": -8, "ratio": 0.5},
        {"direction": "short", "strike": 0.7, "position": None},
        {"direction": "long", "strike": 0.36, "position": -1},
        {"direction": "long", "strike": 0.1, "position": -1, "touched": True},
    ]
    report = risk(request_of([row | DATED for row in rows], spot=0.35) | {"ladder_step": 0.1})
    assert [tuple(bucket.values()) for bucket in report["ladder"]] == [
        (0.3, 0.4, "long", 2, -20),
        (0.3, 0.4, "short", 1, -4),
        (0.7, 0.8, "short", 1, 0),
    ]
    assert report["totals"]["hedge_one_for_one"] == -24 and "no_position" in codes(report)


def test_an_open_at_the_barrier_knocks_out():
    row = {"direction": "short", "strike": 110, "position": -1, "minimum_payout": 0.5, **DATED}
    (gap,) = risk(request_of([row, row | {"direction": "long", "strike": 50}]) | {"moves": [0.1]})["gaps"]
    assert (gap["spot"], gap["knocked_out"], gap["gap_loss"]) == (110, 1, 0.5)


def test_bad_rows_are_named_and_left_out():
    rows = list(rows_of(random.Random(3), DATED, 2))
    whole = risk(request_of([*rows, rows[0] | {"position": "many"}, rows[0] | {"expiry": "soon"}]))
    assert [(error["row"], error["field"]) for error in whole["errors"]] == [(2, "position"), (3, "expiry")]
    assert "rows_left_out" in codes(whole)
    sound = risk(request_of(rows))
    assert whole["ladder"] == sound["ladder"]
    for part in ("totals", "overnight"):
        assert whole[part] == pytest.approx(sound[part], rel=1e-3)


def test_an_empty_book_has_no_risk():
    report = risk(request_of([]) | {"turbos": {"direction": [], "strike": [], "position": []}, "moves": []})
    assert {*report["totals"].values(), *report["overnight"].values()} == {0}


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"turbos": {"direction": "long", "strike": 90, **DATED}}, "turbos.position"),
        ({"model": {"type": "black_scholes", "volatility": 0.2}}, "model.overnight"),
        ({"moves": [-5]}, "moves.0"),
        ({"ladder_step": 0}, "ladder_step"),
        ({"ladder_step": 1e-12}, "ladder_step"),
    ],
)
def test_bad_input_names_its_field(change, field):
    with pytest.raises(InputError) as caught:
        risk(request_of(list(rows_of(random.Random(3), DATED, 2))) | change)
    assert [fault.field for fault in caught.value.faults] == [field]
