"""What `set`, `add` and new dividends keep of a row, and the totals of a book in another currency."""

import pytest

from app.settings import limits
from tests.stream.rig import Rig, in_a_loop
from tests.stream.samples import at, book, ladder


@in_a_loop
async def test_set_keeps_hits_and_positions():
    await (rig := Rig()).open(book())
    await rig.ask("update", positions={"near": -10, "far": -100})
    rig.tick(96)
    rig.tick(100, "10:02")
    before = await rig.settle()
    bid, ask = rig.rows()["far"][1:]
    quotes = await rig.ask("update", set={"id": ["near", "far"], "spread": 0.22})
    assert rig.rows() == {
        "near": ["knocked_out", 1, None],
        "far": ["alive", *map(pytest.approx, (bid - 0.1, ask + 0.1))],
    }
    assert quotes["totals"] == pytest.approx(before["totals"])
    await rig.ask("update", set={"id": ["near", "far"], "barrier": [96, 83], "strike": [90, 80], "position": [None, 3]})
    assert rig.rows()["near"] == ["knocked_out", 1, None] and len(rig.knock_outs()) == 1
    assert (await rig.settle())["totals"]["hedge_one_for_one"] == -3


@in_a_loop
async def test_a_set_of_no_rows_changes_nothing():
    await (rig := Rig()).open(book())
    before = rig.rows()
    quotes = await rig.ask("update", set={"id": [], "strike": []})
    assert (quotes["type"], quotes["update"], rig.rows()) == ("quotes", 1, before)


@in_a_loop
async def test_a_bid_only_row_has_no_ask():
    first = await (rig := Rig()).open(book(bid_only=[True, None]))
    assert [ask is None for ask in first["ask"]] == [True, False]
    quotes = await rig.ask("update", set={"id": ["near", "far"], "bid_only": [False, True]})
    assert ([ask is None for ask in quotes["ask"]], quotes["bid"]) == ([False, True], first["bid"])


@pytest.mark.parametrize(
    ("columns", "levels"),
    [
        ({"barrier": 98}, (95 * 1.001 * 1.003, 98 * 1.003)),
        ({"strike": 90}, (90 * 1.003, 97 * 1.001 * 1.003)),
        ({"financing_rate": 0.72}, (95 * 1.001 * 1.006, 97 * 1.001 * 1.006)),
        ({"terms_as_of": "2026-12-18"}, (95 * 1.003, 97 * 1.003)),
        ({"terms_as_of": "2026-12-17", "strike": 90}, (90 * 1.001 * 1.003, 97 * 1.001 * 1.003)),
    ],
)
@in_a_loop
async def test_a_new_term_acts_from_the_day_on_which_it_is_set(columns, levels):
    await (rig := Rig()).open(book(financing_rate=0.36))
    rig.tick(100, day=18)
    rig.send("update", set={"id": "near", **columns})
    rig.tick(96, day=21)
    hit = await rig.message(type="knock_out")
    assert (*hit["strike"], *hit["barrier"]) == pytest.approx(levels)


@pytest.mark.parametrize("is_reopened", [False, True])
@pytest.mark.parametrize("terms", [{}, {"unwind": {"minutes": 30}}])
@in_a_loop
async def test_the_spot_of_a_hit_can_be_corrected(terms, is_reopened):
    await (line := (rig := Rig())).open(book(**terms))
    rig.tick(95.5)
    rig.tick(100, "10:02")
    if is_reopened:
        await (line := rig.connect()).open((await rig.ask("snapshot"))["request"])
    error = await line.ask("update", set={"id": "near", "knock_out_spot": 97.5})
    assert error["errors"][0]["field"] == "set.knock_out_spot"
    line.send("update", set={"id": "near", "knock_out_spot": 96.75})
    line.tick(100, "11:00")
    await line.settle()
    assert line.rows()["near"] == ["knocked_out", 1.75, None]


@in_a_loop
async def test_add_warns_that_it_forgets_a_hit():
    await (rig := Rig()).open(book())
    rig.tick(96)
    rig.tick(100)
    quotes = await rig.ask("update", add=book()["turbos"])
    assert (quotes["state"], rig.warnings()["hit_forgotten"]["id"]) == (["alive"] * 2, ["near"])


@pytest.mark.parametrize(
    ("dividends", "taken_off"),
    [([{"at": "2026-12-28", "amount": 1}], 2), (None, 2), ([{"at": "2026-12-18", "amount": 1.5}], 1.5)],
)
@in_a_loop
async def test_a_dividend_that_has_adjusted_the_levels_stays_unless_it_is_corrected(dividends, taken_off):
    request = book(financing_rate=0)
    request["market"]["dividends"] = [{"at": "2026-12-18", "amount": 2}, {"at": "2026-12-21", "amount": 3}]
    await (rig := Rig()).open(request)
    rig.tick(96, day=18)
    await rig.ask("update", market={"dividends": dividends})
    assert (rig.knock_outs(), "dividend_kept" in rig.warnings()) == ([], taken_off == 2)
    await (line := rig.connect()).open((await rig.ask("snapshot"))["request"])
    line.tick(90, day=21)
    assert (await line.message(type="knock_out"))["barrier"] == [97 - taken_off]


@pytest.mark.parametrize(("rates", "differ"), [(0.853, False), ([0.853, 0.9], True)])
@in_a_loop
async def test_the_hedge_counts_shares_whichever_field_has_the_exchange_rate(rates, differ):
    plain = await (rig := Rig()).open(request := book(position=[-1000, -3000], ratio=0.1))
    request["turbos"]["fx_rate"], request["market"]["fx_rate"] = rates, 1.1
    quotes = await rig.open(request, "B")
    assert quotes["totals"]["hedge"] == pytest.approx(plain["totals"]["hedge"])
    assert (quotes["totals"]["hedge_one_for_one"], "fx_rates_differ" in rig.warnings()) == (400, differ)


@in_a_loop
async def test_a_snapshot_of_a_bad_cell_is_json_and_as_bad():
    await (rig := Rig()).open(book(barrier=[97, float("nan")]))
    request = (await rig.ask("snapshot"))["request"]
    assert (request["turbos"]["barrier"], request["market"]["valuation_time"]) == ([97, "NaN"], at("10:00"))
    assert (await rig.connect().open(request))["state"] == ["alive", None]


def test_books_that_outgrow_a_workers_cache_are_warned(monkeypatch):
    monkeypatch.setattr(
        "app.stream.server.capacity.limits", lambda: limits().model_copy(update={"cache_bytes": 2 << 20})
    )

    @in_a_loop
    async def fill():
        await (rig := Rig()).open(book())
        assert "cache_too_small" not in rig.warnings()
        await rig.open(ladder(5000), "B")
        assert "TURBOQUOTE_CACHE_BYTES" in rig.warnings()["cache_too_small"]["message"]

    fill()
