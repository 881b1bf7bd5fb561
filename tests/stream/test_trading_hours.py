"""A stream quotes a Friday evening, the weekend and an ex-dividend Monday morning as single books do."""

import pytest

from tests.support.pricing import book, changed, codes

FRIDAY, MONDAY = "2027-01-15", "2027-01-18"
GROWTH = 1 + 0.06 * 3 / 360
BOOK = {
    "turbos": {
        "id": ["far", "near", "short", "dated"],
        "direction": ["long", "long", "short", "long"],
        "strike": [90, 99.5, 100.5, 95],
        "financing_rate": [0.06, 0.06, -0.02, None],
        "horizon": ["2027-01-22"] * 3 + [None],
        "expiry": [None] * 3 + ["2027-01-22"],
    },
    "market": {
        "spot": 100,
        "rate": 0.02,
        "calendar": "XETR",
        "trading_hours": {"open": "08:00", "close": "22:00"},
        "dividends": [{"at": MONDAY, "amount": 2}],
    },
    "model": {
        "type": "black_scholes",
        "volatility": 0.15,
        "overnight": {"volatility": 0.1, "weekend_volatility": 0.13},
    },
    "fields": ["price", "delta", "gap_premium", "intrinsic_value"],
}
TICKS = [
    (f"{FRIDAY}T17:30:00+01:00", 100.0, {}),
    (f"{FRIDAY}T17:30:01+01:00", 100.0, {}),
    # In the evening a spot beyond a barrier knocks nothing out.
    (f"{FRIDAY}T20:00:00+01:00", 99.4, {}),
    (f"{FRIDAY}T22:00:00+01:00", 100.0, {}),
    ("2027-01-16T12:00:00+01:00", 100.0, {}),
    # These extremes are Friday's, and would pass the short's barrier for Monday.
    (f"{MONDAY}T08:00:00+01:00", 98.0, {"low": 99.6, "high": 100.4}),
    (f"{MONDAY}T08:59:59+01:00", 98.1, {}),
    (f"{MONDAY}T09:00:00+01:00", 98.1, {}),
    (f"{MONDAY}T18:00:00+01:00", 98.1, {}),
]


def at(time, spot=100, **turbos):
    return changed(BOOK, market={"valuation_time": time, "spot": spot}, turbos=turbos)


def assert_as_in_a_book(desk, request):
    expected = book(request)
    for name in BOOK["fields"]:
        assert [row[name] for row in desk.rows["A"].values()] == pytest.approx(expected[name], abs=2e-4), name


def test_rows_keep_their_day_through_the_evening_the_dark_and_the_morning(desk):
    desk.open(at(f"{FRIDAY}T17:00:00+01:00"))
    far = []
    for time, spot, extremes in TICKS:
        assert "below_intrinsic" not in codes({"warnings": desk.step(spot, time, **extremes).get("warnings", [])})
        assert_as_in_a_book(desk, at(time, spot, terms_as_of=FRIDAY))
        far.append(desk.rows["A"]["far"]["price"] - spot)
    assert desk.knock_outs() == []
    assert far[:4] + far[5:] == pytest.approx([-90] * 4 + [2 - 90 * GROWTH] * 4, abs=1e-4)


def test_rows_that_come_in_the_morning_are_the_coming_sessions(desk):
    desk.open(at(f"{MONDAY}T08:10:00+01:00"))
    for time in ("08:30", "09:30"):
        desk.step(100, f"{MONDAY}T{time}:00+01:00")
        assert_as_in_a_book(desk, at(f"{MONDAY}T{time}:00+01:00", terms_as_of=MONDAY))
        assert desk.rows["A"]["far"]["price"] == pytest.approx(10, abs=1e-4)
