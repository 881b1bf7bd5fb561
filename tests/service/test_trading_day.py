"""Random Turbos walk through two whole days at a still spot, in quotes and in one cached book."""

import random
from datetime import date, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

from tests.support.books import SHAPE, assert_rows_match_quotes, columns_of
from tests.support.pricing import book, changed
from tests.support.samples import NIGHT_JUMP

SPOT, INSTANT = 100.0, timedelta(microseconds=100)
TOLERANCE = 2e-7 * SPOT
"""Twice a book's default for open-end rows, since a step is the difference of two prices."""
HOURS_A_DAY = 14
SEEDS = range(1)
"""One keeps the suite quick. Try more after a change to the night's arithmetic."""
FRANKFURT, HONG_KONG = ("XETR", "+01:00", "08:00", "09:00"), ("XHKG", "+08:00", "09:00", "09:30")
WALKS = {
    "weekdays": (FRANKFURT, {"2027-01-12": ("17:30", "22:00"), "2027-01-13": ("17:30", "22:00")}),
    "weekend": (FRANKFURT, {"2027-01-15": ("17:30", "22:00"), "2027-01-18": ("17:30", "22:00")}),
    "half day": (FRANKFURT, {"2026-12-30": ("14:00", "14:00"), "2027-01-04": ("17:30", "22:00")}),
    "reset": (FRANKFURT, {"2027-01-29": ("17:30", "22:00"), "2027-02-01": ("17:30", "22:00")}),
    "lunch": (HONG_KONG, {"2026-12-23": ("16:00", "22:00"), "2026-12-24": ("12:00", "12:00")}),
}
"""The exchange, its zone, the trading open and the barrier's; then each day's barrier close and trading close."""


def random_rows(draw, first, last):
    """No night takes a barrier as far as the spot, so nothing here is knocked out."""
    for is_open_end in (True, True, True, False):
        side = draw.choice([1, -1])
        barrier = SPOT - side * draw.choice([0.9, 1.5, 8])
        row = {"direction": "long" if side > 0 else "short", "strike": barrier, "terms_as_of": first}
        row |= {"horizon" if is_open_end else "expiry": last, "financing_rate": 0.02 + side * draw.uniform(0, 0.06)}
        row |= {"minimum_payout": draw.choice([0, 0.1]), "dividend_adjustment": draw.choice([1, 1, 0.8])}
        if draw.random() < 0.6:
            row |= {"barrier": barrier, "strike": barrier - side * 2}
            kinds = (
                {"unwind": {"minutes": 60}},
                {"monitoring": {"type": "close"}},
                {"barrier_reset": {"day": 1, "buffer": 0.015}},
            )
            row |= draw.choice(kinds)
        yield row


def steepest_moment(prices_at, start, end):
    """Halves the hour in which a price moves most, down to an instant. That finds a step where none is expected."""
    moments = [start + (end - start) * part / HOURS_A_DAY for part in range(HOURS_A_DAY + 1)]
    prices = [prices_at(each) for each in moments]
    while True:
        at = int(np.abs(np.diff(prices, axis=0)).max(axis=1).argmax())
        earlier, later = moments[at : at + 2]
        if later - earlier <= INSTANT:
            return earlier
        middle = earlier + (later - earlier) / 2
        moments, prices = [earlier, middle, later], [prices[at], prices_at(middle), prices[at + 1]]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("walk", WALKS)
def test_in_trading_hours_no_price_steps_or_falls_under_the_intrinsic_value(walk, seed):
    draw, ((calendar, zone, trading_open, opens), days) = random.Random(f"{walk} {seed}"), WALKS[walk]
    first, second = days
    last = (date.fromisoformat(second) + timedelta(7)).isoformat()
    rows = list(random_rows(draw, first, last))
    night = {"volatility": 0.12, "weekend_volatility": draw.choice([0.05, 0.16])}
    night |= draw.choice([{}, {"jump": NIGHT_JUMP}, {"shape": SHAPE}])
    night |= draw.choice([{}, {"evening_share": 0.6, "morning_share": 0.15}])
    market = {
        "spot": SPOT,
        "rate": 0.02,
        "calendar": calendar,
        "trading_hours": {"open": trading_open, "close": "22:00"},
    }
    market["dividends"] = [{"at": second, **draw.choice([{"amount": 0.4}, {"fraction": 0.004}])}]
    request = {
        "turbos": columns_of(rows),
        "market": market,
        "fields": ["price", "delta", "gap_premium", "intrinsic_value"],
    }
    request["model"] = {"type": "black_scholes", "volatility": 0.2, "overnight": night}

    def priced(moment, checks_quotes):
        now = changed(request, market={"valuation_time": moment.isoformat()})
        reply = book(now)
        if checks_quotes:
            assert_rows_match_quotes(now, range(len(rows)), reply)
        assert reply["state"] == ["alive"] * len(rows)
        return reply

    def traded(moment, checks_quotes=False):
        reply = priced(moment, checks_quotes)
        pairs = zip(rows, reply["price"], reply["intrinsic_value"], strict=True)
        assert all(price >= intrinsic for row, price, intrinsic in pairs if "horizon" in row), moment
        return reply

    for day, closes in days.items():
        start, *inside, end = (datetime.fromisoformat(f"{day}T{time}{zone}") for time in (trading_open, opens, *closes))
        noon = datetime.fromisoformat(f"{day}T12:00{zone}")
        marks = {
            start,
            end,
            noon,
            noon + timedelta(hours=1),
            *inside,
            start + draw.random() * (end - start),
            steepest_moment(lambda moment: traded(moment)["price"], start, end),
        }
        for mark in sorted(each for each in marks if each <= end):
            moments = [each for each in (mark - INSTANT, mark, mark + INSTANT) if start <= each <= end]
            replies = [traded(each, checks_quotes=each == moments[-1]) for each in moments]
            for earlier, later in pairwise(replies):
                for name in ("price", "intrinsic_value"):
                    assert later[name] == pytest.approx(earlier[name], abs=TOLERANCE), (name, mark)
        priced(end + timedelta(hours=draw.uniform(0.1, 9)), checks_quotes=True)
