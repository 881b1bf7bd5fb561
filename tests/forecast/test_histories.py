"""Earnings, dividends, holes and warnings."""

from datetime import date, timedelta

import pytest

from engines.errors import InputError
from tests.support.histories import Bar, as_csv, forecast_of, simulated, warned

REPORTS = range(32, 760, 60)
BARS = simulated(760, extra={row: 0.08 * (-1) ** (row // 60) for row in REPORTS})
PAST, COMING = [BARS[row].date for row in REPORTS], date(2027, 1, 28)


def tonight(answer):
    return answer.model.overnight.volatility[0].value


def test_past_reports_size_the_move_and_stay_out_of_ordinary_nights():
    answer = forecast_of(BARS, "share", earnings=[COMING, *PAST, COMING, date(2027, 5, 1), date(1999, 1, 4)])
    events = answer.model.overnight.events
    assert [event.at for event in events] == [COMING, date(2027, 5, 1)]
    assert 0.07 < events[0].move < 0.08
    assert (answer.earnings_nights, answer.warnings) == (len(PAST), [])
    assert tonight(answer) == tonight(forecast_of(simulated(760), "share", earnings=[*PAST, COMING]))


@pytest.mark.parametrize(
    ("earnings", "code"),
    [
        ([], "no_earnings_dates"),
        (PAST, "no_coming_earnings"),
        ([COMING], "no_past_earnings"),
        ([*PAST, date(2026, 12, 12), COMING], "earnings_moved"),
        ([*(BARS[row - 1].date for row in REPORTS), COMING], "earnings_misdated"),
    ],
)
def test_doubtful_earnings_dates_draw_a_warning(earnings, code):
    assert warned(forecast_of(BARS, "share", earnings=earnings)) == {code}


def test_an_index_takes_no_earnings():
    assert forecast_of(BARS).warnings == []
    with pytest.raises(InputError, match="`kind=share`"):
        forecast_of(BARS, earnings=[COMING])


@pytest.mark.parametrize(("days", "codes"), [(0, set()), (7, set()), (8, {"stale_history"})])
def test_a_history_that_ends_over_a_week_ago_is_stale(days, codes):
    assert warned(forecast_of(BARS, today=BARS[-1].date + timedelta(days))) == codes


def test_end_gives_the_forecast_of_that_day():
    day = BARS[500].date
    answer = forecast_of(BARS, "share", earnings=PAST, end=day)
    assert answer.as_of == day
    assert answer.model == forecast_of(BARS[:501], "share", earnings=PAST).model
    assert [event.at for event in answer.model.overnight.events] == [report for report in PAST if report > day]


def test_the_size_of_a_dividend_does_not_reach_the_forecast():
    def with_dividend(fraction):
        lines = ["date,open,high,low,close,adj close"]
        for row, bar in enumerate(simulated(300)):
            kept = 1 - fraction * (row >= 297)
            lines.append(
                ",".join(map(str, (bar.date, *(price * kept for price in bar[1:]), bar.close * (1 - fraction))))
            )
        return forecast_of("\n".join(lines).encode())

    small, large = with_dividend(0.01), with_dividend(0.06)
    assert (large.ex_dividend_nights, large.observations) == (1, 298)
    assert small.model == large.model


def test_the_session_after_a_long_holiday_is_the_last_day_used():
    reopening = Bar(date(2026, 12, 30), *(price * 0.9 for price in BARS[-1][1:]))
    answer = forecast_of([*BARS, reopening])
    assert (answer.as_of, answer.observations) == (reopening.date, len(BARS) - 1)
    assert warned(answer) == {"missing_days"}


def test_a_history_with_no_ordinary_night_or_no_future_is_refused():
    with pytest.raises(InputError, match="without a report"):
        forecast_of(BARS[:6], "share", earnings=[bar.date for bar in BARS[:6]])
    with pytest.raises(InputError, match="9999-12-30"):
        forecast_of(simulated(30, end="9999-12-30"))


def test_prices_too_wild_for_a_model_are_refused():
    with pytest.raises(InputError, match="volatility of"):
        forecast_of(as_csv([bar._replace(close=bar.open * 1.9) for bar in simulated(50)], ("date", "open", "close")))
