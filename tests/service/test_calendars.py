"""The caller's own days and hours, and what happens where an exchange's data end."""

import math
import random
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import exchange_calendars
import pytest

from app.dates.exchanges import CalendarTerms, sessions_of
from engines.errors import InputError
from tests.support.pricing import book, changed, codes, price, quote
from tests.support.samples import DAX_TURBO

DAY, NIGHT, WEEKEND = 0.15, 0.11, 0.2


def call(calendar, now, expiry, **market):
    return {
        "contract": {"type": "vanilla", "payoff": "call", "strike": 100, "expiry": expiry},
        "market": {"spot": 100, "rate": 0, "calendar": calendar, "valuation_time": now, **market},
        "model": {
            "type": "black_scholes",
            "volatility": DAY,
            "overnight": {"volatility": NIGHT, "weekend_volatility": WEEKEND},
        },
    }


def worth(sessions, nights=0, weekends=0, yearly=252):
    """Black's formula at the money."""
    variance = (sessions * DAY**2 + nights * NIGHT**2 + weekends * WEEKEND**2) / yearly
    return pytest.approx(100 * math.erf(math.sqrt(variance / 8)), abs=1e-9)


@pytest.mark.parametrize("exchange", ["XETR", "XHKG", "XNYS", "CMES", "24/7"])
def test_sessions_are_the_librarys(exchange):
    theirs = exchange_calendars.get_calendar(exchange, start="2025-01-01", end="2029-12-31")
    ours = sessions_of(CalendarTerms(exchange), 2025, 2029)
    assert ours.days == [day.toordinal() for day in theirs.sessions]
    assert ours.opens == [time.timestamp() for time in theirs.opens]
    assert ours.closes == [time.timestamp() for time in theirs.closes]
    assert ours.break_ends == [time.timestamp() for time in theirs.break_ends.fillna(theirs.closes)]


def test_any_own_hours_fall_on_the_local_clock_and_never_overlap():
    draw, zone = random.Random(1), ZoneInfo("Europe/Berlin")
    for _ in range(20):
        opens, closes = (f"{draw.randrange(3, 24):02}:{draw.choice(['00', '30'])}" for _ in range(2))
        sessions = sessions_of(CalendarTerms("XETR", opens, closes), 2026, 2030)
        for day, start, end in zip(sessions.days, sessions.opens, sessions.closes, strict=True):
            assert f"{datetime.fromtimestamp(end, zone):%F %R}" == f"{date.fromordinal(day)} {closes}"
            assert (
                f"{datetime.fromtimestamp(start, zone):%F %R}" == f"{date.fromordinal(day - (closes <= opens))} {opens}"
            )


@pytest.mark.parametrize(
    ("own", "expected"),
    [
        ({}, worth(4, 2, 1)),
        ({"holidays": ["2027-01-12"]}, worth(3, 0, 2)),
        ({"holidays": ["2027-01-16", "1999-01-04"]}, worth(4, 2, 1)),
        ({"trading_days": ["2027-01-09"]}, worth(5, 3, 1)),
        ({"trading_days": ["2027-01-09", "2027-01-10", "2027-01-11"]}, worth(6, 5)),
        ({"early_closes": {"2027-01-12": "13:15"}}, worth(3.5, 2, 1)),
        ({"trading_days": ["2027-01-09"], "early_closes": {"2027-01-09": "13:15"}}, worth(4.5, 3, 1)),
        ({"open": "08:00"}, worth(3 + 8.5 / 9.5, 2, 1)),
        ({"close": "22:00", "early_closes": {"2027-01-12": "15:30"}}, worth(3.5, 2, 1)),
        ({"open": "23:00", "close": "22:00"}, worth(3 + 13 / 23, 2, 1)),
        ({"open": "22:00", "close": "22:00", "early_closes": {"2027-01-11": "10:00"}}, worth(2.5 + 13 / 24, 2, 1)),
    ],
)
def test_own_days_and_hours_from_a_friday_to_a_wednesday(own, expected):
    reply = quote(call({"exchange": "XETR", **own}, "2027-01-08T09:00:00+01:00", "2027-01-13"))
    assert (reply["price"], codes(reply)) == (expected, set())


def test_a_session_that_spans_midnight_belongs_to_the_day_of_its_close():
    hours = {"exchange": "XETR", "open": "23:00", "close": "22:00"}
    assert price(call(hours, "2027-01-17T23:30:00+01:00", "2027-01-18")) == worth(22.5 / 23)
    assert price(call(hours, "2027-01-17T22:00:00+01:00", "2027-01-18")) == worth(1, 0, 1 / 49)
    cash = changed(call(hours, "2027-01-14T23:30:00+01:00", "2027-01-18", rate=0.05), contract={"payoff": "cash"})
    assert price(cash) == pytest.approx(math.exp(-0.05 * 3 / 365), abs=1e-12)


@pytest.mark.parametrize(("close", "hours"), [("11:00", 1.5), ("12:30", 2.5), ("14:00", 3.5)])
@pytest.mark.parametrize("day", ["2026-12-22", "2026-12-24"])
def test_an_early_close_keeps_the_lunch_break(day, close, hours):
    calendar = {"exchange": "XHKG", "early_closes": {day: close}}
    assert price(call(calendar, f"{day}T09:30:00+08:00", day)) == worth(hours / 5.5)


@pytest.mark.parametrize(
    ("own", "now", "expiry", "warns"),
    [
        ({"close": "22:00"}, "28T10", "2026-12-30", True),
        ({"open": "08:00", "close": "22:00"}, "30T21", "2027-01-15", True),
        ({"close": "22:00"}, "28T10", "2026-12-29", False),
        ({"close": "22:00"}, "30T23", "2027-01-15", False),
        ({"close": "13:00"}, "28T10", "2027-01-15", False),
        ({"open": "08:00"}, "28T10", "2027-01-15", False),
        ({"close": "22:00", "early_closes": {"2026-12-30": "22:00"}}, "28T10", "2027-01-15", False),
        ({"close": "22:00", "holidays": ["2026-12-30"]}, "28T10", "2027-01-15", False),
    ],
)
def test_own_hours_that_run_past_an_early_close_warn(own, now, expiry, warns):
    reply = quote(call({"exchange": "XETR", **own}, f"2026-12-{now}:00:00+01:00", expiry))
    assert codes(reply) == ({"early_close_ignored"} if warns else set())


def test_past_its_data_an_exchange_trades_every_weekday_with_a_warning():
    end = date.fromordinal(sessions_of(CalendarTerms("XSES"), 2025, 2029).last_known_day)
    monday = end + timedelta(days=14 - end.weekday())
    now, next_monday = f"{monday}T09:00:00+08:00", str(monday + timedelta(days=7))
    reply = quote(call("XSES", now, next_monday))
    assert (reply["price"], codes(reply)) == (worth(6, 4, 1), {"calendar_ended"})
    holiday = {"exchange": "XSES", "holidays": [str(monday + timedelta(days=4))]}
    assert price(call(holiday, now, next_monday)) == worth(5, 3, 1)
    before = f"{end - timedelta(days=30)}T09:00:00+08:00"
    assert "calendar_ended" not in codes(quote(call("XSES", before, str(end))))
    request = call("XSES", before, next_monday)
    turbos = {"direction": "long", "strike": 90, "financing_rate": 0.03}
    assert "calendar_ended" in codes(book({"market": request["market"], "model": request["model"], "turbos": turbos}))
    assert "calendar_ended" in codes(quote(changed(request, model={"overnight": None})))


def test_sessions_per_year_replaces_252_and_is_asked_for_where_it_matters():
    request = call("24/7", "2027-01-08T00:00:01Z", "2027-01-18T00:00:01Z")
    assert codes(quote(request)) == {"sessions_per_year"}
    for yearly in (252, 365):
        reply = quote(changed(request, market={"sessions_per_year": yearly}))
        assert (reply["price"], codes(reply)) == (worth(10, 10, yearly=yearly), set())
    assert price(call(None, None, {"nights": 3}, sessions_per_year=300)) == worth(4, 3, yearly=300)
    assert codes(quote(changed(request, model={"overnight": None}))) == set()


@pytest.mark.parametrize("name", ["grid", "brownian_bridge", "book"])
def test_sessions_per_year_scales_every_variance_and_intensity(name):
    def value(yearly):
        scale, options = yearly / 252, {"seed": 1, "paths": 4000} if name == "brownian_bridge" else {}
        model = {"volatility": DAY * scale**0.5, "overnight": {"volatility": NIGHT * scale**0.5}}
        model["jumps"] = {"type": "merton", "intensity": 20 * scale, "mean": 0, "std": 0.01}
        request = changed(
            DAX_TURBO, contract={"expiry": "2026-12-22"}, market={"sessions_per_year": yearly}, model=model
        )
        if name != "book":
            return price(request, name, **options)
        turbos = {field: term for field, term in request["contract"].items() if field != "type"}
        return book({"market": request["market"], "model": request["model"], "turbos": turbos})["price"][0]

    assert value(365) == pytest.approx(value(252), rel=1e-6)


@pytest.mark.parametrize(
    ("own", "complaint"),
    [
        ({"holidays": ["15.01.2027"]}, r"holidays\.0: Write a date"),
        ({"trading_days": [20270116]}, r"trading_days\.0: Write a date"),
        ({"holidays": ["2027-01-15"], "trading_days": ["2027-01-15"]}, "trading_days: 2027-01-15 is in `holidays`"),
        ({"early_closes": {"Friday": "13:00"}}, r"early_closes\.Friday: Write a date"),
        ({"early_closes": {"2027-01-12": "1pm"}}, r"early_closes\.2027-01-12: .*HH:MM"),
        ({"early_closes": {"2027-01-12": "08:00"}}, r"early_closes\.2027-01-12: .*after that day's open"),
        ({"early_closes": {"2027-01-12": "18:00"}}, r"early_closes\.2027-01-12: .*usual close"),
        ({"exchange": "../XETR"}, "Unknown calendar.*XETR"),
        ({"exchange": "Xetra"}, r"The nearest that we know: XETR(, \w+){0,2}\.$"),
        ({"exchange": "?"}, r"such as XETR, XNYS or XHKG\.$"),
    ],
)
def test_a_bad_calendar_names_its_field(own, complaint):
    with pytest.raises(InputError, match=complaint):
        price(changed(DAX_TURBO, market={"calendar": {"exchange": "XETR", **own}}))


def test_an_early_close_on_a_day_that_does_not_trade_warns():
    calendar = {"exchange": "XETR", "early_closes": {"2027-01-09": "13:00"}}
    assert codes(quote(changed(DAX_TURBO, market={"calendar": calendar}))) == {"unused_input"}
