"""The backtest sees no future, scores what the route would have answered, and favours the forecast on real prices."""

import math
from itertools import pairwise

import numpy as np
import pytest

from app.schemas.calibrations import CalibrationOptions
from app.services.calibrations import calibrate
from tests.support.histories import NASDAQ, as_csv, forecast_of, shipped, simulated, warned

REPORTS = range(40, 620, 60)
BARS = simulated(620, extra={row: 0.06 * (-1) ** (row // 60) for row in REPORTS})
OPTIONS = {"kind": "share", "earnings": [BARS[row].date for row in REPORTS]}


@pytest.fixture(scope="module")
def backtest():
    return forecast_of(BARS, backtest=True, **OPTIONS).backtest


@pytest.mark.parametrize("first_changed", [252, 400, 503])
def test_changing_later_prices_changes_no_earlier_forecast(backtest, first_changed):
    """The night before the first changed row is itself forecast from unchanged days."""
    wild = [bar._replace(high="", low="") for bar in simulated(620, seed=2, night=0.02, day=0.03)]
    scale = 1.03 * BARS[first_changed].open / wild[first_changed].open
    later = [bar._replace(open=bar.open * scale, close=bar.close * scale) for bar in wild[first_changed:]]
    changed = forecast_of(BARS[:first_changed] + later, backtest=True, **OPTIONS).backtest.by_night
    count = changed.day.index(BARS[first_changed].date) + 1
    assert changed.forecast_volatility[:count] == backtest.by_night.forecast_volatility[:count]
    assert changed.long_run_volatility[:count] == backtest.by_night.long_run_volatility[:count]
    assert changed.forecast_volatility[count] != backtest.by_night.forecast_volatility[count]


@pytest.mark.parametrize("row", [251, 280, 301, 302, 619])
def test_each_night_is_scored_on_the_model_of_the_day_before(backtest, row):
    night, day = forecast_of(BARS[:row], **OPTIONS).model.overnight, BARS[row].date
    volatility = (night.weekend_volatility if day.weekday() == 0 else night.volatility)[0].value
    variance = volatility**2 + 252 * sum(event.move**2 for event in night.events if event.at == day)
    scored = backtest.by_night.day.index(day)
    assert backtest.by_night.forecast_volatility[scored] == pytest.approx(math.sqrt(variance), abs=2e-5)
    assert backtest.by_night.gap[scored] == pytest.approx(math.log(BARS[row].open / BARS[row - 1].close), abs=1e-6)


def test_the_long_run_model_is_the_calibration_of_the_days_before(backtest):
    night = calibrate(as_csv(BARS[:251]), CalibrationOptions()).model.overnight
    jump = night.jump
    jumps = jump.probability * (jump.std**2 + (1 - jump.probability) * jump.mean**2)
    assert backtest.start == BARS[251].date and backtest.start.weekday() != 0
    expected = math.sqrt(night.volatility**2 + 252 * jumps)
    assert backtest.by_night.long_run_volatility[0] == pytest.approx(expected, abs=1e-5)


def test_realised_losses_by_hand_and_the_states_add_up(backtest):
    opens = np.array([bar.open / before.close for before, bar in pairwise(BARS[250:])])
    for side, losses in (("long", math.exp(-0.01) - opens), ("short", opens - math.exp(0.01))):
        *states, whole = (row for row in backtest.gap_losses if (row.side, row.distance) == (side, 0.01))
        assert [row.state for row in (*states, whole)] == ["calm", "normal", "stressed", "all"]
        assert (whole.nights, whole.gaps) == (opens.size, (losses > 0).sum())
        assert whole.realised == pytest.approx(losses.clip(min=0).mean())
        assert whole.forecast_ratio == pytest.approx(whole.realised / whole.forecast)
        assert sum(row.nights * row.long_run for row in states) == pytest.approx(whole.nights * whole.long_run)


def test_a_short_history_has_no_backtest_and_says_so():
    answer = forecast_of(BARS[:251], backtest=True)
    assert answer.backtest is None and "no_backtest" in warned(answer)
    assert forecast_of(BARS[:252], backtest=True).backtest.nights == 1


def test_years_of_stale_opens_still_give_finite_scores():
    stale = [bar._replace(open=before.close) for before, bar in pairwise(BARS[:400])]
    answer = forecast_of(as_csv(stale + BARS[400:], ("date", "open", "close")), backtest=True)
    assert "stale_opens" in warned(answer) and math.isfinite(answer.backtest.log_density_gain)


def test_on_the_nasdaq_the_forecast_is_right_in_calm_and_in_stress_and_the_long_run_model_is_not():
    scores = forecast_of(shipped(NASDAQ), backtest=True).backtest
    rows = {row.state: row for row in scores.gap_losses if (row.side, row.distance) == ("long", 0.005)}
    assert scores.log_density_gain > 0.18
    assert all(0.6 < row.forecast_ratio < 1.4 for row in rows.values())
    assert rows["calm"].long_run_ratio < 0.6 and rows["stressed"].long_run_ratio > 1.4
