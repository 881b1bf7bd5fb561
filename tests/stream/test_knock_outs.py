"""When a row is hit, and what it then pays."""

import pytest

from tests.stream.samples import at, book, ladder
from tests.support.pricing import codes


def test_a_row_stays_knocked_out_when_the_spot_comes_back(desk):
    desk.open(book())
    desk.step(96.5, at("10:01"))
    assert [each["type"] for each in desk.messages] == ["quotes", "knock_out", "quotes"]
    assert desk.step(101, at("10:02"))["id"] == ["far"]
    assert desk.step(96, at("10:03"))["id"] == ["far"]
    assert desk.knock_outs() == [(["near"], at("10:01"), 96.5)]
    near = desk.rows["A"]["near"]
    assert (near["state"], near["price"], near["delta"], near["bid"], near["ask"]) == ("knocked_out", 1.5, 0, 1.5, None)


def test_the_opening_spot_can_hit_but_a_touched_row_is_not_announced(desk):
    desk.open(book(barrier=[100, 82], touched=[False, True]))
    assert desk.knock_outs() == [(["near"], at("10:00"), 100)]


def test_a_burst_loses_no_hit(desk):
    desk.open(ladder(500))
    for row in range(400):
        desk.tick(round(99 - row / 100, 2), at("10:01"))
        desk.tick(100, at("10:01"))
    desk.quotes(ticks=800)
    assert desk.knock_outs() == [([row], at("10:01"), round(99 - row / 100, 2)) for row in range(400)]
    assert [row["state"] for row in desk.rows["A"].values()] == ["knocked_out"] * 400 + ["alive"] * 100


def test_only_barrier_hours_count(desk):
    desk.open(book())
    for time in (at("12:00:01"), at("12:59:59"), at("16:00:01"), at("09:29:59", 18), at("11:00", 19)):
        desk.step(90, time)
    assert desk.knock_outs() == []
    desk.step(96, at("09:30", 21))
    assert desk.knock_outs() == [(["near"], at("09:30", 21), 96)]


def test_a_low_hits_at_each_barrier_and_when_trading_stopped(desk):
    desk.open(book())
    desk.step(100, at("12:30"), low=81)
    assert desk.knock_outs() == [(["far"], at("12:00"), 82), (["near"], at("12:00"), 97)]
    assert [row["price"] for row in desk.rows["A"].values()] == [2, 2]


@pytest.mark.parametrize(
    ("ticks", "hits"),
    [
        ([(96, "15:00"), (98, "15:59"), (90, "17:00")], []),
        ([(96, "15:59"), (98, "16:00"), (96, "17:00")], []),
        ([(98, "15:59"), (96, "16:00")], [(["near"], at("16:00"), 96)]),
        ([(96, "15:59"), (99, "17:00")], [(["near"], at("16:00"), 96)]),
        ([(94, "15:00"), (99, "16:00")], [(["near"], at("15:00"), 94)]),
    ],
)
def test_a_smart_turbo_is_hit_by_the_closing_price_or_at_its_strike(desk, ticks, hits):
    desk.open(book(monitoring={"type": "close"}))
    for spot, time in ticks:
        desk.tick(spot, at(time))
    desk.quotes(ticks=len(ticks))
    assert desk.knock_outs() == hits


def test_a_window_keeps_the_worst_price_across_a_night(desk):
    desk.open(book(strike=[90, 80], unwind={"minutes": 30}))
    for spot, time in ((97, at("15:50")), (91, at("20:00")), (94, at("09:50", 18)), (92, at("09:50:01", 18))):
        desk.tick(spot, time)
    desk.quotes(ticks=4)
    assert desk.rows["A"]["near"]["price"] == 4


def test_a_window_that_came_open_goes_on(desk):
    hit = {"touched": [True, None], "knock_out_time": [at("09:55"), None], "knock_out_spot": [96.5, None]}
    desk.open(book(unwind={"minutes": 30}, **hit))
    desk.tick(96, at("10:20"))
    desk.step(95.5, at("10:26"))
    assert (desk.rows["A"]["near"]["price"], desk.knock_outs()) == (1, [])


def test_levels_roll_over_a_weekend_and_stop_at_the_hit(desk):
    desk.open(book(financing_rate=0.36))
    growth = 1.001 * 1.003
    assert "terms_rolled" in codes(desk.step(97.3, at("10:00", 21)))
    assert desk.hits["A"]["near"]["barrier"] == pytest.approx(97 * growth)
    desk.send("update", quoting=None)
    desk.step(100, at("10:00", 22))
    assert desk.rows["A"]["near"]["price"] == pytest.approx(97.3 - 95 * growth)


def test_an_expired_row_is_not_hit(desk):
    desk.open(book(expiry=at("11:00")))
    assert desk.step(90, at("11:00:01"))["state"] == ["expired", "expired"]
    assert desk.knock_outs() == []


def test_a_book_with_no_calendar_or_time_is_always_watched(desk):
    plain = {"market": {"spot": 100, "rate": 0.02}, "model": {"type": "black_scholes", "volatility": 0.2}}
    assert codes(desk.open(book(expiry=0.1) | plain)) == {"no_calendar", "counted_from_tick"}
    desk.step(96, None)
    desk.step(81, at("03:00"))
    assert desk.knock_outs() == [(["near"], None, 96), (["far"], at("03:00"), 81)]
