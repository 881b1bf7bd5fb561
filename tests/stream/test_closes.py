"""Auctions, and extremes that span a close."""

import pytest

from tests.stream.rig import Rig, in_a_loop
from tests.stream.samples import at, book

SMART = {"monitoring": {"type": "close"}}
CLOSE, OPEN = {"auction": "close"}, {"auction": "open"}


async def hits_of(request, ticks, **options):
    await (rig := Rig()).open(request, **options)
    for spot, time, day, fields in ticks:
        rig.tick(spot, time, day=day, **fields)
        await rig.settle()
    assert rig.all(type="error") == []
    assert {name for name, cells in rig.rows().items() if cells[0] != "alive"} == {
        name for ids, *_ in rig.knock_outs() for name in ids
    }
    return rig


@pytest.mark.parametrize(
    ("tick", "time"),
    [
        ((96, "16:08", 17, CLOSE), at("16:00")),
        ((96, "15:59:58", 17, CLOSE), at("16:00")),
        ((97.05, "09:20", 18, OPEN), at("09:30", 18)),
        ((97.05, "09:32", 18, OPEN), at("09:30", 18)),
        ((97.05, "16:08", 17, CLOSE), None),
    ],
)
@pytest.mark.parametrize("terms", [{}, {"unwind": {"until": "next_session"}}])
@in_a_loop
async def test_an_auction_counts_at_its_open_or_close_with_that_days_levels(tick, time, terms):
    rig = await hits_of(book(financing_rate=0.36, **terms), [tick])
    assert rig.knock_outs() == ([(["near"], time, tick[0])] if time else [])
    assert (await rig.connect().open((await rig.ask("snapshot"))["request"]))["bid"][0] == rig.rows()["near"][1]


@pytest.mark.parametrize(
    ("ticks", "spot", "is_missing"),
    [
        (
            [(96, "15:59:59", 17, {}), (96, "16:00", 17, {}), (96, "16:05", 17, {}), (98, "16:08", 17, CLOSE)],
            None,
            False,
        ),
        ([(98, "15:59:59", 17, {}), (98, "16:05", 17, {}), (96, "16:08", 17, CLOSE)], 96, False),
        ([(98, "15:59:58", 17, CLOSE), (96, "15:59:59", 17, {})], None, False),
        ([(96.5, "15:59:59", 17, {}), (99, "16:05", 17, {})], 96.5, True),
        ([(96.5, "16:00", 17, {})], 96.5, True),
        ([(98, "15:59:59", 17, {}), (90, "16:05", 17, {})], None, True),
    ],
)
@in_a_loop
async def test_a_smart_turbo_waits_for_the_closing_auction_until_the_next_open(ticks, spot, is_missing):
    rig = await hits_of(book(**SMART), [*ticks, (99, "09:31", 18, {})], auctions=True)
    assert rig.knock_outs() == ([(["near"], at("16:00"), spot)] if spot else [])
    assert ("auction_missing" in rig.warnings()) == is_missing


@in_a_loop
async def test_a_snapshot_goes_on_waiting_for_the_auction():
    rig = await hits_of(book(**SMART), [(96.5, "15:59", 17, {}), (99, "16:05", 17, {})], auctions=True)
    again = await hits_of((await rig.ask("snapshot"))["request"], [(99, "09:31", 18, {})])
    assert (rig.knock_outs(), again.knock_outs()) == ([], [(["near"], at("16:00"), 96.5)])


@pytest.mark.parametrize("time", ["15:59:58", "16:00"])
@in_a_loop
async def test_a_snapshot_knows_of_an_auction_that_came_before_the_close_had_passed(time):
    rig = await hits_of(book(**SMART), [(98, time, 17, CLOSE)], auctions=True)
    again = await hits_of((await rig.ask("snapshot"))["request"], [(96, "16:00", 17, {}), (99, "09:31", 18, {})])
    assert again.knock_outs() == [] and "auction_missing" not in again.warnings()


@in_a_loop
async def test_an_auction_far_before_its_time_is_refused():
    await (rig := Rig()).open(book(**SMART))
    error = await rig.ask("tick", spot=96, valuation_time=at("10:01"), **CLOSE)
    assert (error["errors"][0]["field"], error["ticks_read"], rig.knock_outs()) == ("auction", 1, [])


@pytest.mark.parametrize(
    ("last", "day", "low", "outcome"),
    [
        ("15:00", 18, 96.9, "hit"),
        ("15:00", 18, 97.05, "undated"),
        ("15:00", 18, 97.2, None),
        ("16:00", 18, 97.05, "hit"),
        ("20:00", 18, 97.05, "hit"),
        ("20:00", 21, 97, "undated"),
        # The barrier is 97, then 97.097, then 96.388 after the dividend, and then 96.485.
        ("15:00", 22, 96.45, "undated"),
        ("15:00", 22, 96.3, "hit"),
    ],
)
@in_a_loop
async def test_extremes_that_span_a_close_hit_only_if_they_pass_on_every_day(last, day, low, outcome):
    request = book(financing_rate=0.36)
    request["market"]["dividends"] = [{"at": "2026-12-21", "amount": 1}]
    rig = await hits_of(request, [(100, last, 17, {}), (100, "10:00", day, {"low": low})])
    warning = rig.warnings().get("undated_extreme", {"id": [], "message": ""})
    assert (bool(rig.knock_outs()), warning["id"]) == (outcome == "hit", ["near"] * (outcome == "undated"))
    assert ("'near'" in warning["message"]) == (outcome == "undated")


@in_a_loop
async def test_a_days_low_meets_a_smart_turbos_strike_and_not_its_barrier():
    assert (
        await hits_of(book(**SMART), [(99, "16:00", 17, {"low": 96}), (99, "17:00", 17, {"low": 96})])
    ).knock_outs() == []


@pytest.mark.parametrize(
    ("unwind", "time", "ends"),
    [
        ({"minutes": 30}, "10:01", at("10:31")),
        ({"minutes": 30}, "11:30", at("12:00")),
        ({"minutes": 30}, "11:50", at("13:20")),
        ({"minutes": 30}, "15:50", at("09:50", 18)),
        ({"until": "next_session"}, "12:00", at("16:00")),
        ({"until": "next_session"}, "13:00", at("12:00", 18)),
    ],
)
@in_a_loop
async def test_a_knock_out_says_when_each_window_ends(unwind, time, ends):
    rig = await hits_of(book(barrier=97, unwind=[unwind, None]), [(97, time, 17, {})])
    assert (await rig.message(type="knock_out"))["unwind_ends"] == [ends, None]
