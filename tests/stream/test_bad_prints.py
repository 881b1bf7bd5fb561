"""Suspect ticks, and how a desk mends a book after a mistrade or a wrong clock."""

import pytest

from tests.stream.rig import Rig, in_a_loop
from tests.stream.samples import at, book


@pytest.mark.parametrize(
    ("spots", "hits", "taken"),
    [
        ([10, 101], [], 1),
        ([90, 89], [(["near"], 90)], 2),
        ([81, 84], [(["near", "far"], 81)], 2),
        ([10, 90, 91], [(["near"], 90)], 2),
        ([105], [], 1),
    ],
)
@in_a_loop
async def test_the_next_tick_decides_whether_a_suspect_counts(spots, hits, taken):
    await (rig := Rig()).open(book(), max_move=0.05)
    for spot in spots:
        rig.tick(spot)
    quotes = await rig.settle()
    assert [(ids, spot) for ids, _, spot in rig.knock_outs()] == hits
    assert (quotes["ticks"], quotes["ticks_read"], "suspect" in quotes) == (taken, len(spots), False)


@pytest.mark.parametrize(
    ("fields", "field"),
    [({"spot": 10}, "spot"), ({"low": 10}, "low"), ({"high": 110}, "high"), ({"time": "11:01"}, "valuation_time")],
)
@in_a_loop
async def test_bids_and_asks_are_null_while_a_tick_is_held(fields, field):
    first = await (rig := Rig()).open(book(), max_move=0.05, max_time_step=600)
    rig.tick(**{"spot": 100, **fields})
    quotes, error = await rig.settle(), await rig.message(type="error")
    assert (error["code"], error["errors"][0]["field"]) == ("suspect_tick", field)
    assert (quotes["suspect"], quotes["spot"], quotes["bid"], quotes["ask"]) == (True, 100, [None] * 2, [None] * 2)
    rig.tick(100, "10:00:01")
    assert (await rig.settle())["bid"] == first["bid"]


@in_a_loop
async def test_a_replay_with_true_ages_is_not_suspect():
    await (rig := Rig()).open(book(), max_time_step=600, age=7200)
    rig.tick(96, "11:00", age=3600)
    rig.tick(100, "12:00")
    assert (await rig.settle())["ticks"] == 2 and rig.all(type="error") == []


@in_a_loop
async def test_a_rewind_lets_true_ticks_in_again_and_keeps_hits():
    await (rig := Rig()).open(book(unwind={"minutes": 30}, financing_rate=0.36))
    rig.tick(96.5, "10:01", day=18)
    rig.tick(81, "10:02")
    assert (await rig.message(type="error"))["code"] == "out_of_order"
    quotes = await rig.ask("update", rewind=True, market={"valuation_time": at("10:02"), "spot": 100})
    assert (quotes["valuation_time"], quotes["errors"], rig.rows()["near"][0]) == (at("10:02"), [], "knocked_out")
    rig.tick(96, "10:03")
    rig.tick(82.05, "10:40")
    await rig.settle()
    # The window ran from the rewind, and the live row is back at the first day's barrier.
    assert rig.rows()["near"][:2] == ["knocked_out", 0.9] and len(rig.knock_outs()) == 1
    request = (await rig.ask("snapshot"))["request"]
    assert (await rig.connect().open(request))["errors"] == []


@in_a_loop
async def test_a_revived_row_is_on_offer_again_with_its_position():
    first = await (rig := Rig()).open(book(position=[-5, -7]))
    rig.tick(10)
    quotes = await rig.ask("update", revive=["near", "far"], market={"spot": 100, "valuation_time": at("10:01")})
    assert (quotes["state"], quotes["ask"]) == (["alive"] * 2, first["ask"])
    assert quotes["totals"]["hedge_one_for_one"] == 12
    rig.tick(96, "10:02")
    assert (await rig.settle())["totals"]["hedge_one_for_one"] == 7
    assert [ids for ids, *_ in rig.knock_outs()] == [["near", "far"], ["near"]]


@in_a_loop
async def test_a_row_that_came_touched_is_revived_at_the_levels_of_today():
    await (rig := Rig()).open(book(financing_rate=0.36))
    rig.tick(96, day=18)
    rig.tick(100, day=21)
    await (line := rig.connect()).open((await rig.ask("snapshot"))["request"])
    await line.ask("update", revive=["near", "far"])
    assert line.warnings()["unused_input"]["id"] == ["far"]
    line.tick(96, "10:02", day=21)
    assert (await line.message(type="knock_out"))["barrier"] == pytest.approx([97 * 1.001 * 1.003])


@in_a_loop
async def test_a_halted_book_has_no_quotes_and_still_knocks_out():
    await (rig := Rig()).open(book())
    await rig.ask("update", halted=True)
    rig.tick(96)
    await rig.settle()
    assert rig.rows() == {"near": ["knocked_out", None, None], "far": ["alive", None, None]}
    assert (await rig.connect().open((await rig.ask("snapshot"))["request"]))["bid"] == [None, None]
    assert (await rig.ask("update", halted=False))["bid"][0] == 1
