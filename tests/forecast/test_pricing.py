"""The forecast's dated steps mean the same on any calendar, from the last close until the next."""

import math

import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from tests.support.histories import forecast_of, simulated
from tests.support.pricing import price


@pytest.mark.parametrize(
    ("calendar", "last_day", "now", "coming_day", "night"),
    [
        ("XETR", "2026-12-16", "2026-12-16T17:30:00+01:00", "2026-12-17", "volatility"),
        ("XNYS", "2026-12-18", "2026-12-18T16:00:00-05:00", "2026-12-21", "weekend_volatility"),
        ("XETR", "2026-04-02", "2026-04-02T17:30:00+02:00", "2026-04-07", "weekend_volatility"),
        ("XETR", "2025-12-23", "2025-12-23T17:30:00+01:00", "2025-12-29", "weekend_volatility"),
        ("XETR", "2026-12-16", "2026-12-17T09:00:00+01:00", "2026-12-17", None),
    ],
)
def test_the_first_step_holds_for_the_coming_night_and_session(calendar, last_day, now, coming_day, night):
    """With a normal night, an option's implied variance is that of the night plus that of the session."""
    model = forecast_of(simulated(200, end=last_day)).model.model_dump(mode="json")
    del model["overnight"]["shape"]
    request = {
        "contract": {"type": "vanilla", "payoff": "call", "strike": 100, "expiry": coming_day},
        "market": {"spot": 100, "rate": 0, "calendar": calendar, "valuation_time": now},
        "model": model,
    }
    value = price(request)
    implied = brentq(lambda std: 100 * (2 * norm.cdf(std / 2) - 1) - value, 0, 1)
    expected = math.hypot(model["volatility"][0]["value"], model["overnight"][night][0]["value"] if night else 0)
    assert implied * math.sqrt(252) == pytest.approx(expected, rel=1e-5)
