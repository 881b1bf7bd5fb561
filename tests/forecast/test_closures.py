"""Weekends and holidays are learnt from made-up markets whose truth is known."""

import math
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest

from app.dates.closures import ClosedDays
from engines.errors import InputError
from engines.forecast.constants import shipped_constants
from tests.support.histories import forecast_of, simulated, warned
from tests.support.pricing import book, price

SESSION, TICK_NOISE = 0.006, 1e-5


def round_the_clock(count, weekend, seed=1):
    """A market whose weekday nights are the noise between two ticks."""
    is_monday = np.array([bar.date.weekday() == 0 for bar in simulated(count)])
    return simulated(count, seed, night=np.where(is_monday, weekend, TICK_NOISE), day=SESSION)


def shanghai(closed_day, end="2026-09-30", count=2600):
    """Each closed weekday adds a move of this size. The history ends before the week of National Day."""
    bars, calendar = simulated(count, end=end), ClosedDays("XSHG")
    trades, generator = calendar.trades([bar.date for bar in bars]), np.random.default_rng(2)
    kept, level = [], 1.0
    for bar, is_session in zip(bars, trades, strict=True):
        if is_session:
            kept.append(bar._replace(**{name: level * getattr(bar, name) for name in bar._fields[1:]}))
        else:
            previous = bars[bars.index(bar) - 1].close
            level *= previous / bar.close * math.exp(closed_day * generator.standard_normal())
    return kept


@pytest.mark.parametrize("kind", ["currency", "commodity"])
@pytest.mark.parametrize("weekend", [0.0005, 0.004])
def test_the_weekend_is_learnt_and_stays_out_of_the_weekday_nights(kind, weekend):
    answer = forecast_of(round_the_clock(2000, weekend), kind, past_nights=True)
    is_monday, sizes = np.array([day.weekday() == 0 for day in answer.past_nights.day]), np.abs(answer.past_nights.gap)
    # The made-up gaps are normal and the forecast's are not, so it is their mean sizes that should agree.
    shape = answer.model.overnight.shape
    expected = math.sqrt(2 / math.pi) * sum(part.probability * math.hypot(part.mean, part.std) for part in shape)
    assert sizes[is_monday].mean() == pytest.approx(expected, rel=0.1)
    # Counted among the weekday nights, the weekends would make those ten times as large or more.
    assert answer.model.overnight.volatility[0].value / math.sqrt(252) < 3 * TICK_NOISE
    assert warned(answer) == set()


def test_a_short_history_keeps_the_pooled_weekend():
    model, night = forecast_of(round_the_clock(9, 0.02), "currency").model, shipped_constants("currency").ranges.night
    weekday, session = model.overnight.volatility[0].value, model.volatility[0].value
    expected = night.weekend * weekday + night.weekend_excess * math.hypot(weekday, session)
    assert model.overnight.weekend_volatility[0].value == pytest.approx(expected, abs=5e-6)


@pytest.mark.parametrize("kind", ["index", "share"])
def test_the_wrong_kind_for_a_round_the_clock_market_is_told_the_right_one(kind):
    (warning,) = (each for each in forecast_of(round_the_clock(300, 0.002), kind).warnings if "clock" in each.code)
    assert "kind=currency" in warning.message


def test_stale_opens_are_not_taken_for_a_round_the_clock_market():
    stale = [bar._replace(open=before.close, high="", low="") for before, bar in pairwise(simulated(300))]
    assert "round_the_clock" not in warned(forecast_of(stale))
    assert "stale_opens" in warned(forecast_of(stale, "currency"))


def test_a_currency_forecast_prices_alike_in_a_book_and_a_quote():
    model = forecast_of(round_the_clock(400, 0.002), "currency").model.model_dump(mode="json")
    hours = {"exchange": "XETR", "open": "23:00", "close": "22:00"}
    market = {"spot": 1.172, "rate": 0.03, "calendar": hours, "valuation_time": "2026-12-18T21:55:00+01:00"}
    turbo = {"direction": "long", "strike": 1.17, "ratio": 100, "expiry": "2027-01-15"}
    (in_book,) = book({"turbos": turbo, "market": market, "model": model, "tolerance": 1e-6})["price"]
    assert in_book == pytest.approx(
        price({"contract": {"type": "turbo", **turbo}, "market": market, "model": model}), abs=2e-4
    )
    assert in_book > 0.21


def test_the_coming_holidays_become_events():
    answer = forecast_of(simulated(300), calendar="XETR")
    skipped = {closure.at: closure.skipped for closure in answer.closures}
    assert skipped == {date(2026, 12, 28): 2, date(2027, 1, 4): 2, date(2027, 3, 30): 2}
    assert [(event.at, event.move) for event in answer.model.overnight.events] == [
        (closure.at, closure.move) for closure in answer.closures
    ]
    without = forecast_of(simulated(300))
    assert without.closures is None and without.model.overnight.volatility == answer.model.overnight.volatility
    assert "calendar_mismatch" in warned(answer)


@pytest.mark.parametrize("closed_day", [0.004, 0.012])
def test_a_long_holiday_is_sized_from_the_past_ones(closed_day):
    bars = shanghai(closed_day)
    answer, without = forecast_of(bars, calendar="XSHG"), forecast_of(bars)
    holiday = answer.closures[0]
    assert (holiday.at, holiday.skipped) == (date(2026, 10, 8), 5)
    assert holiday.move == pytest.approx(closed_day * math.sqrt(5), rel=0.3)
    assert answer.model.overnight.volatility[0].until == holiday.at
    assert answer.observations == len(bars) - 1 > without.observations
    assert "missing_days" in warned(without) and not {"missing_days", "calendar_mismatch"} & warned(answer)


def test_a_holiday_is_scored_on_the_model_of_its_eve():
    bars, options = shanghai(0.01, end="2026-10-30", count=500), {"calendar": "XSHG", "sessions_per_year": 243}
    nights = forecast_of(bars, "commodity", backtest=True, **options).backtest.by_night
    night = forecast_of(bars, "commodity", end="2026-09-30", **options).model.overnight
    expected = math.sqrt(night.weekend_volatility[0].value ** 2 + 243 * night.events[0].move ** 2)
    assert nights.forecast_volatility[nights.day.index(date(2026, 10, 8))] == pytest.approx(expected, abs=2e-5)


def test_a_hole_that_the_calendar_does_not_explain_is_still_left_out():
    bars = shanghai(0.01, count=300)
    holed = [bar for bar in bars if not date(2026, 7, 6) <= bar.date <= date(2026, 7, 17)]
    answer = forecast_of(holed, calendar="XSHG")
    assert "missing_days" in warned(answer) and answer.observations == len(holed) - 2


def test_a_week_that_starts_on_sunday_has_no_holiday_on_its_fridays():
    thursday = date(2025, 5, 8)
    assert ClosedDays("XSAU").skipped([thursday, thursday + timedelta(3)]).tolist() == [0]


def test_a_report_at_a_reopening_shares_its_event():
    day, options = date(2026, 12, 28), {"kind": "share", "earnings": [date(2026, 12, 28)]}
    answer, (report,) = (
        forecast_of(simulated(300), calendar="XETR", **options),
        forecast_of(simulated(300), **options).model.overnight.events,
    )
    (event,) = (each for each in answer.model.overnight.events if each.at == day)
    assert event.move == pytest.approx(math.hypot(report.move, answer.closures[0].move), abs=2e-6)


def test_the_year_changes_the_volatilities_and_not_a_nights_variance():
    usual, longer = forecast_of(simulated(300)), forecast_of(simulated(300), sessions_per_year=260)
    for pick in (lambda model: model.volatility, lambda model: model.overnight.weekend_volatility):
        variances = [step.value**2 / 252 for step in pick(usual.model)]
        assert [step.value**2 / 260 for step in pick(longer.model)] == pytest.approx(variances, rel=1e-4)
    assert (usual.sessions_per_year, longer.sessions_per_year) == (None, 260) and warned(longer) == {
        "sessions_per_year"
    }


@pytest.mark.parametrize(
    ("options", "field"),
    [({"calendar": "XXXX"}, "calendar"), ({"kind": "currency", "earnings": "2027-01-28"}, "earnings")],
)
def test_a_bad_option_is_refused_by_name(options, field):
    with pytest.raises(InputError) as refusal:
        forecast_of(simulated(20), **options)
    assert refusal.value.faults[0].field == field
