"""Each past night is measured against what the route would have answered at the close before it."""

import math

import numpy as np
import pytest

from tests.support.histories import NASDAQ, forecast_of, shipped, simulated, warned

REPORTS = range(40, 320, 60)
BARS = simulated(320, extra=dict.fromkeys(REPORTS, 0.06))
OPTIONS = {"kind": "share", "earnings": [BARS[row].date for row in REPORTS]}


@pytest.mark.parametrize("row", [61, 100, 160, 315, 319])
def test_a_gap_is_in_the_standard_deviations_forecast_from_the_rows_before_it(row):
    nights, day = forecast_of(BARS, past_nights=True, **OPTIONS).past_nights, BARS[row].date
    night = forecast_of(BARS[:row], **OPTIONS).model.overnight
    volatility = (night.weekend_volatility if day.weekday() == 0 else night.volatility)[0].value
    variance = volatility**2 / 252 + sum(event.move**2 for event in night.events if event.at == day)
    expected = math.log(BARS[row].open / BARS[row - 1].close) / math.sqrt(variance)
    assert nights.gap[nights.day.index(day)] == pytest.approx(expected, abs=1e-4)


def test_real_gaps_have_about_unit_variance():
    assert np.std(forecast_of(shipped(NASDAQ), past_nights=True).past_nights.gap) == pytest.approx(1, abs=0.1)


def test_a_short_history_has_no_past_nights_and_says_so():
    answer = forecast_of(BARS[:61], past_nights=True)
    assert answer.past_nights.day == answer.past_nights.gap == [] and "no_past_nights" in warned(answer)
    assert forecast_of(BARS).past_nights is None
