"""Trading hours in a quote, against formulas on the wall clock.

With no interest by day, a Turbo whose barrier is its strike and which expires at the next close is worth its intrinsic
value at the open. So before the open it is a call on what is left of the night.
"""

import math

import pytest
from scipy.stats import norm

from engines.catalog import METHODS
from engines.errors import InputError
from tests.support.books import ALL_FIELDS, assert_rows_match_quotes
from tests.support.pricing import book, changed, codes, price, profile, quote, risk
from tests.support.samples import HESTON, NIGHT_JUMP

HOURS = {"open": "08:00", "close": "22:00"}
WEEKDAY, WEEKEND = 0.1**2 / 252, 0.13**2 / 252
EVENING, MORNING = 4.5 / 15.5 * WEEKDAY, 1 / 15.5 * WEEKDAY
TURBO = {
    "contract": {"type": "turbo", "direction": "long", "strike": 99.9, "expiry": {"nights": 1}},
    "market": {"spot": 100, "rate": 0.3, "calendar": "XETR", "trading_hours": HOURS},
    "model": {
        "type": "black_scholes",
        "volatility": 0.15,
        "overnight": {"volatility": 0.1, "weekend_volatility": 0.13},
    },
}
OPEN_END = changed(
    TURBO,
    contract={"strike": 90, "expiry": None, "financing_rate": 0.06, "horizon": "2027-01-22"},
    market={"rate": 0.02},
)
GREEKS = ["delta", "gamma", "vega", "overnight_vega", "rho", "theta"]


def at(request, time, **market):
    """`time` is a day and a time of January 2027 in Frankfurt, or a whole timestamp. The 15th is a Friday."""
    stamp = time if time.startswith("202") else f"2027-01-{time}+01:00"
    return changed(request, market={"valuation_time": stamp, **market})


def by_night(request, **fields):
    return changed(request, model={"overnight": request["model"]["overnight"] | fields})


def call(variance, days, forward=100.0):
    discount, std = math.exp(-0.3 * days / 365), math.sqrt(variance)
    score = math.log(forward / discount / 99.9) / std + std / 2
    return forward * norm.cdf(score) - 99.9 * discount * norm.cdf(score - std)


@pytest.mark.parametrize(
    ("time", "night", "variance", "days"),
    [
        ("12T19:45", {}, WEEKDAY - EVENING / 2, 1),
        ("13T03:00", {}, (WEEKDAY - EVENING + MORNING) / 2, 0.5),
        ("13T08:00", {}, MORNING, 0),
        ("15T22:00", {}, WEEKEND - EVENING, 3),
        ("17T03:00", {}, (WEEKEND - EVENING + MORNING) / 2, 1.5),
        ("18T08:00", {}, MORNING, 0),
        ("18T08:45", {"morning_share": 0.4}, 0.1 * WEEKDAY, 0),
        ("15T19:45", {"evening_share": 0.6, "morning_share": 0.2, "weekend_volatility": 0.05}, WEEKDAY / 4 * 0.625, 3),
        ("12T19:45", {"evening_share": 1, "morning_share": 0}, WEEKDAY / 2, 1),
        # The year's last session closes at 14:00 and has no evening, so the dark lasts 114 hours.
        ("2026-12-30T20:00+01:00", {}, MORNING + (WEEKEND - MORNING) * 108 / 114, 5 * 108 / 114),
        # The clocks go forward in this night, which leaves the dark 57 hours.
        ("2026-03-29T12:00+02:00", {}, MORNING + (WEEKEND - EVENING - MORNING) * 20 / 57, 3 * 20 / 57),
    ],
)
def test_what_is_left_of_the_night(time, night, variance, days):
    request = at(by_night(TURBO, **night), time)
    assert price(request) == pytest.approx(call(variance, days), abs=1e-6)
    assert_rows_match_quotes(as_book(request), [0])


def as_book(request, **fields):
    turbos = {name: term for name, term in request["contract"].items() if name != "type"}
    return {"turbos": turbos, "market": request["market"], "model": request["model"], **fields}


@pytest.mark.parametrize(
    ("hours", "time", "share"),
    [
        ({"open": "08:00", "close": "02:00"}, "13T01:00", 8 / 15.5),
        ({"open": "23:00", "close": "22:00"}, "12T23:30", 9.5 / 15.5),
    ],
)
def test_hours_may_span_midnight(hours, time, share):
    days = 1 if hours["close"] == "02:00" else 0
    assert price(at(TURBO, time, trading_hours=hours)) == pytest.approx(call(share * WEEKDAY, days), abs=1e-6)


@pytest.mark.parametrize("volatility", [0.1, 0])
def test_the_jump_shrinks_with_the_variance(volatility):
    night = {"volatility": volatility, "weekend_volatility": None, "jump": NIGHT_JUMP, "morning_share": 0.2}
    chance, variance, growth = 0.1 * 0.2, 0.2 * volatility**2 / 252, math.exp(-0.005 + 0.02**2 / 2)
    forward = 100 / (1 + chance * (growth - 1))
    expected = (1 - chance) * call(variance + 1e-30, 0, forward) + chance * call(
        variance + 0.02**2, 0, forward * growth
    )
    assert price(at(by_night(TURBO, **night), "18T08:00")) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", METHODS)
def test_each_method_follows_the_hours_or_names_those_that_can(name):
    request = at(changed(TURBO, contract={"type": "vanilla", "payoff": "call", "direction": None}), "18T08:00")
    del request["contract"]["direction"]
    options = {"seed": 1, "paths": 20_000} if METHODS[name].shared_options else {}
    try:
        reply = quote(changed(request, model={"volatility": 0.01}), name, **options)
    except InputError as error:
        assert "These can: " in str(error)
    else:
        assert reply["price"] == pytest.approx(call(MORNING + 0.01**2 / 252, 0), abs=1e-3 + 4 * reply["std_error"])
    if options:
        with pytest.raises(InputError, match="These can: `grid`, `finite_difference`"):
            quote(at(OPEN_END, "15T20:00"), name, **options)


@pytest.mark.parametrize("model", [{}, {"volatility": None, **HESTON}])
def test_a_turbo_that_is_sold_back_has_the_greeks_of_its_intrinsic_value(model):
    request = changed(at(OPEN_END, "15T20:00"), contract={"horizon": "2027-01-19", "ratio": 0.1}, model=model)
    request["model"] = {name: value for name, value in request["model"].items() if value is not None}
    reply = quote(request, greeks=GREEKS)
    greeks = {name: greek["value"] for name, greek in reply["greeks"].items()}
    assert (reply["price"], reply["details"]["gap_premium"], codes(reply)) == (1, 0, set())
    assert greeks == pytest.approx(dict.fromkeys(GREEKS, 0) | {"delta": 0.1, "theta": -9 * 0.06 * 3 / 360}, abs=1e-9)


@pytest.mark.parametrize(
    ("time", "later"),
    [
        ("14T08:30", "15T08:30"),
        ("15T08:30", "18T08:30"),
        ("18T08:30", "19T08:30"),
        ("15T20:00", "18T20:00"),
        ("18T03:00", "19T03:00"),
    ],
)
@pytest.mark.parametrize("strike", [90, 99.8])
def test_theta_is_the_same_quote_a_night_later(time, later, strike):
    dividends = [{"at": "2027-01-15", "amount": 0.5}]
    request = changed(
        OPEN_END, contract={"strike": strike, "terms_as_of": "2027-01-13"}, market={"dividends": dividends}
    )
    reply = quote(at(request, time), greeks=["theta"])
    assert reply["greeks"]["theta"]["value"] == pytest.approx(price(at(request, later)) - reply["price"], abs=3e-6)
    assert ("dividend_in_theta" in codes(reply)) == (time == "14T08:30")
    assert_rows_match_quotes(as_book(at(request, time), fields=ALL_FIELDS), [0])


@pytest.mark.parametrize(
    ("terms", "model", "name"),
    [
        ({}, {}, "grid"),
        ({"monitoring": {"type": "close"}}, {}, "grid"),
        ({}, {}, "finite_difference"),
        ({}, {"overnight": None}, "grid"),
    ],
)
def test_theta_moves_a_default_horizon_along(terms, model, name):
    terms = {"strike": 80, "financing_rate": 0, "horizon": None, **terms}
    request = changed(OPEN_END, contract=terms, model=model, market={"trading_hours": None})
    reply, later = quote(at(request, "12T12:00"), name, ["theta"]), price(at(request, "13T12:00"), "grid")
    theta = reply["greeks"]["theta"]["value"]
    assert theta == pytest.approx(later - price(at(request, "12T12:00"), "grid"), abs=3e-6 if name == "grid" else 1e-4)
    assert book(as_book(at(request, "12T12:00"), fields=["theta"]))["theta"] == pytest.approx([theta], abs=1e-4)


def test_a_profile_agrees_with_quotes():
    request, spots, times = (
        changed(OPEN_END, contract={"barrier": 92}),
        [89, 91, 92.1, 100],
        ["15T20:00", "16T12:00", "18T08:30"],
    )
    stamps = [at(request, time)["market"]["valuation_time"] for time in times]
    reply = profile({**request, "spots": spots, "valuation_times": stamps})
    for row, time in enumerate(times):
        alone = [quote(at(request, time, spot=spot)) for spot in spots]
        assert reply["prices"][row] == pytest.approx([each["price"] for each in alone], abs=2e-6)
        assert reply["continuous_prices"][row] == pytest.approx([each["details"]["continuous_price"] for each in alone])


@pytest.mark.parametrize(
    ("time", "strike", "warns"), [("15T18:00", 90, True), ("15T18:00", 99.9, False), ("15T17:00", 90, False)]
)
def test_with_no_hours_a_price_under_the_intrinsic_value_draws_a_warning(time, strike, warns):
    request = at(changed(OPEN_END, contract={"strike": strike}), time, trading_hours=None)
    for reply in (quote(request), book(as_book(request)), profile({**request, "spots": [100]})):
        assert codes(reply) == ({"below_intrinsic"} if warns else set())
    assert not codes(book(as_book(at(request, time, trading_hours=HOURS))))


def test_the_value_at_risk_does_not_step_at_the_close():
    turbos = {
        "direction": "long",
        "strike": [90, 95],
        "barrier": [90, 99.5],
        "position": -1e4,
        "unwind": {"minutes": 60},
    }
    request = changed(as_book(OPEN_END), turbos=turbos)
    before, after = (risk(at(request, time)) for time in ("15T17:29:59.999", "15T17:30:00.001"))
    assert after["totals"]["value"] == before["totals"]["value"] == pytest.approx(-15e4)
    assert after["overnight"] == pytest.approx(before["overnight"], rel=1e-4)


@pytest.mark.parametrize("time", ["15T12:00", "15T20:00", "18T08:30"])
def test_a_gap_scenario_is_the_book_at_the_open_where_rows_can_be_sold_back(time):
    turbos = {"strike": 95, "barrier": 99.5, "position": -1, "unwind": {"minutes": 60}, "terms_as_of": "2027-01-15"}
    request = changed(as_book(OPEN_END), turbos=turbos)
    report = risk(at(request, time) | {"moves": [-0.01, -0.003, 0.02], "hedge": 0})
    for gap in report["gaps"]:
        value = -book(at(request, "18T09:00", spot=gap["spot"]))["price"][0]
        assert gap["profit"] == pytest.approx(value - report["totals"]["value"], abs=5e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"market": {"trading_hours": {"open": "08:00", "close": "17:00"}}}, "trading_hours: .*09:00 to 17:30"),
        ({"market": {"trading_hours": {"open": "22:00", "close": "08:00"}}}, "trading_hours: .*09:00 to 17:30"),
        ({"market": {"trading_hours": {"open": "8", "close": "22:00"}}}, "trading_hours.open"),
        ({"market": {"calendar": None}}, "trading_hours: .*market.calendar"),
        ({"model": {"overnight": None}}, "trading_hours: .*model.overnight"),
        ({"model": {"overnight": {"volatility": 0.1, "evening_share": 0.95}}}, "evening_share: .*sum to 1"),
        ({"model": {"overnight": {"volatility": 0.1, "morning_share": 1.5}}}, "morning_share"),
    ],
)
def test_bad_hours_are_refused(change, message):
    request = changed(at(TURBO, "15T20:00"), **change)
    for service, body in ((quote, request), (book, as_book(request))):
        with pytest.raises(InputError, match=message):
            service(body)


@pytest.mark.parametrize("hours", [None, {"open": "08:00", "close": "17:30"}])
def test_a_share_with_no_hours_to_fall_in_draws_a_warning(hours):
    request = at(TURBO, "15T20:00", trading_hours=hours)
    reply = quote(by_night(request, evening_share=0.5))
    assert (reply["price"], codes(reply)) == (price(request), {"unused_input"})
